"""Time the whole ``fit()``, which is what users wait for: ``python -m benchmarks.tuned``."""

from __future__ import annotations

import argparse
from statistics import geometric_mean

import numpy as np

import robustpen as rp
from benchmarks import peers
from benchmarks.scenarios import Scenario
from benchmarks.shapes import SHAPES
from benchmarks.timing import best_time, format_time, machine, markdown_table

LIMIT = 60.0  # seconds; a slower peer counts as this
#: Our model, with the peer and its loss.
RACES = {
    "Huber": (rp.HuberLasso, "hqreg", "huber"),
    "Quantile": (rp.QuantileLasso, "hqreg", "quantile"),
    "Squared": (rp.LeastSquaresLasso, "glmnet", "squared"),
}
REDESCENDING = {
    "Exponential": rp.ExponentialLasso,
    "Student": rp.StudentLasso,
    "Tukey": rp.TukeyLasso,
}
PATH_PEERS = ("adelie", "glum")


def fit_time(model: type, X: np.ndarray, y: np.ndarray) -> float:
    """Return the seconds from arrays to a certified, tuned result."""
    seconds, res = best_time(lambda: model(y, X).fit(progress=False))
    if not res.converged:
        raise RuntimeError(f"{model.__name__} did not converge")
    return seconds


def cell(run: peers.Run) -> str:
    return format_time(run.seconds) if run.status == "ok" else run.note.replace("|", "/")


def fits(keys: list[str]) -> str:
    """Return the table of ``fit()`` beside R's cross-validated fits."""
    rows, ratios = [], {name: [] for name in RACES}
    for shape in map(SHAPES.get, keys):
        X, y = shape.data()
        rows.append([shape.title])
        for name, (model, peer, loss) in RACES.items():
            ours, theirs = fit_time(model, X, y), peers.fit_cv(peer, X, y, loss=loss, limit=LIMIT)
            rows[-1] += [format_time(ours), cell(theirs)]
            ratios[name] += [theirs.seconds / ours] if theirs.seconds > 0 else []
    for title, pool in (("Speed-up, geometric mean", geometric_mean), ("Speed-up, least", min)):
        pooled = [f"{pool(each):.1f} x" if each else "" for each in ratios.values()]
        rows.append([title, *(text for ratio in pooled for text in (ratio, ""))])
    header = [text for name, (_, peer, _) in RACES.items() for text in (name, f"cv.{peer}")]
    return markdown_table(["`fit()`", *header], rows)


def redescending(keys: list[str]) -> str:
    """Return the table of each redescending ``fit()`` as a multiple of Huber's time."""
    rows = []
    for shape in map(SHAPES.get, keys):
        X, y = shape.data()
        huber, *others = (fit_time(m, X, y) for m in (rp.HuberLasso, *REDESCENDING.values()))
        rows.append([shape.title, *(f"{seconds / huber:.1f}" for seconds in others)])
    return markdown_table(["Time over Huber's", *REDESCENDING], rows)


def paths(keys: list[str]) -> str:
    """Return the table of least-squares paths on our default grid."""
    rows = []
    for key in keys:
        X, y = SHAPES[key].data()
        ratio = 0.05 if X.shape[1] > len(y) else 0.001
        scenario = Scenario(key, key, X.shape, lambda *_, X=X, y=y: (X, y), "squared", ratio=ratio)
        rows.append([SHAPES[key].title, *_path_cells(scenario)])
    return markdown_table(["Least-squares path", "robustpen", *PATH_PEERS], rows)


def _path_cells(scenario: Scenario) -> list[str]:
    X, y = scenario.data()
    # The peers get their columns in Fortran order, so we do too.
    X, alphas = np.asfortranarray(X), scenario.alphas(X, y)
    ours, _ = best_time(lambda: scenario.model(X, y).fit_path(alphas))
    theirs = [cell(peers.fit_path(peer, scenario, X, y, alphas)) for peer in PATH_PEERS]
    return [format_time(ours), *theirs]


def main() -> None:
    tables = {table.__name__: table for table in (fits, redescending, paths)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    parser.add_argument("--shapes", nargs="+", choices=list(SHAPES), default=list(SHAPES))
    args = parser.parse_args()
    versions = [
        f"{p} {peers.version(p) or '(not installed)'}" for p in ("hqreg", "glmnet", *PATH_PEERS)
    ]
    print(f"{machine()}; {', '.join(versions)}.", end="\n\n")
    for name in args.tables:
        print(tables[name](args.shapes), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
