"""The papers' experiments whose results do not depend on the machine."""

from __future__ import annotations

from functools import partial

import numpy as np

import robustpen as rp
from benchmarks.scenarios import SCENARIOS, Scenario
from benchmarks.timing import markdown_table
from robustpen import datasets

DRAWS = 10
# Yi and Huang's table 1: the largest relative excess of hqreg, by quantile.
PUBLISHED = {
    "barro": {0.25: 1.5e-3, 0.5: 9.6e-4, 0.75: 1.7e-3},
    "riboflavin": {0.25: 2.6e-2, 0.5: 2.0e-2, 0.75: 2.1e-2},
}


def violations() -> str:
    """Count the columns that each rule wrongly drops, on the designs of Kim, Loh and Basu."""
    models = [partial(rp.HuberLasso, delta=0.5), rp.LeastSquaresLasso]
    rows = []
    for design, rho in (("ar_t4", 0.0), ("ar_t4", 0.8), ("normal_blocks", 0.4)):
        for p in (100, 1000):
            counts = np.zeros((len(models), 2))
            for seed in range(DRAWS):
                X, y, _ = datasets.make_kim(100, p, design=design, rho=rho, random_state=seed)
                for row, model in zip(counts, models, strict=True):
                    fit = partial(model(y, X).fit_path, alpha_min_ratio=0.05, solver="sna")
                    row += [fit(screening=r).n_violations.sum() for r in ("strong", "adaptive")]
            rows.append([f"{design}, {rho}", str(p), *(f"{c / DRAWS:.1f}" for c in counts.flat)])
    losses = [f"{loss}, {rule}" for loss in ("Huber", "Squared") for rule in ("strong", "adaptive")]
    table = markdown_table(["Design, rho", "p", *losses], rows)
    return f"{table}\n\nViolations in a path of 100 alphas on 100 rows, the mean of {DRAWS} draws."


def iterations() -> str:
    """Count iterations on the designs where a paper finds that another method fails."""
    designs = {
        f"{design}, delta 0.5": (datasets.make_kim(100, 500, design=design), 0.5)
        for design in ("compound", "ar_t2", "contaminated", "blocks")
    }
    designs["Yi and Huang's, delta 0.1"] = datasets.make_yi_huang(100, 1000), 0.1
    solvers, rows = ("ecd", "sncd", "sna"), []
    for title, ((X, y, _), delta) in designs.items():
        paths = [rp.HuberLasso(y, X, delta=delta).fit_path(solver=solver) for solver in solvers]
        cells = [f"{p.n_iter.sum():,}{'' if p.converged.all() else ', failed'}" for p in paths]
        rows.append([title, "{} x {}".format(*X.shape), *cells])
    return markdown_table(["Design", "n x p", *solvers], rows)


def _barro(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    frame = datasets.load_barro()
    response = frame.attrs["response"]
    return frame.drop(columns=response).to_numpy(float), frame[response].to_numpy()


def smoothing_error() -> str:
    """Measure how far quantile sncd ends above the exact optimum along the default path."""
    sources = {
        "barro": Scenario("", "", (161, 13), _barro, "quantile"),
        "riboflavin": SCENARIOS["q-riboflavin"],
    }
    rows = []
    for name, scenario in sources.items():
        for q, published in PUBLISHED[name].items() if scenario.available else ():
            X, y = scenario.data()
            model = rp.QuantileLasso(y, X, q=q)
            exact = model.fit_path()
            excess = model.fit_path(exact.alphas, solver="sncd").objective / exact.objective - 1
            rows.append([name, str(q), f"{excess.max():.1e}", f"{published:.1e}"])
    return markdown_table(["Data", "q", "Largest excess", "Published"], rows)
