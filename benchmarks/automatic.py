"""Check the automatic choices: ``python -m benchmarks.automatic [stopping] [small] ...``."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

import robustpen as rp
from benchmarks.accuracy import GU_NOISES, MAI_NOISES, MODELS
from benchmarks.planted import SLOPES, columns_of
from benchmarks.scenarios import Data
from benchmarks.tables import TABLES
from benchmarks.timing import markdown_table

LASSOS = [name for name in MODELS if "," not in name]
SMALL_SIZES = [(25, 3), (30, 4), (40, 10), (30, 40), (60, 500)]
#: Ways to select, as the options of the model and of its fit.
SELECTORS: dict[str, tuple[dict, dict]] = {
    "Default": ({}, {}),
    '`rule="1se"`': ({}, {"rule": "1se"}),
    '`"bic"`': ({}, {"alpha": "bic"}),
    '`"ebic"`': ({}, {"alpha": "ebic"}),
    '`penalty="adaptive"`': ({"penalty": "adaptive"}, {}),
    '`penalty="scad"`': ({"penalty": "scad"}, {}),
}


def stopping_excess(name: str, X: np.ndarray, y: np.ndarray) -> float:
    """Return the share by which the best CV score of ``fit()`` exceeds the whole grid's."""
    model = MODELS[name](y, X)
    early = model.fit(progress=False).cv["mean"].min()
    return early / model.fit_cv(n_alphas=100, progress=False).cv["mean"].min() - 1


def studies(draws: int) -> Iterator[tuple[str, list[str], list[Data]]]:
    """Yield each study's title, models and tables."""
    for title, make, noises, quantile in [
        ("Mai's design", rp.datasets.make_mai, MAI_NOISES, False),
        ("Gu's design", rp.datasets.make_gu, GU_NOISES, True),
    ]:
        makers = [partial(make, **options) for options in noises.values()]
        tables = [maker(random_state=seed)[:2] for maker in makers for seed in range(draws)]
        yield title, [name for name in MODELS if ("Quantile" in name) == quantile], tables
    yield "Real tables", LASSOS, [table.data() for table in TABLES.values() if table.available]


def stopping(draws: int) -> None:
    """Print how much stopping early costs."""
    rows = []
    for title, names, tables in studies(draws):
        excess = np.array([stopping_excess(name, *table) for name in names for table in tables])
        rows.append([title, str(excess.size), str(np.sum(excess > 1e-6)), f"{excess.max():.3%}"])
    print(markdown_table(["Study", "Fits", "With a worse score", "By at most"], rows), flush=True)


def small(draws: int) -> None:
    """Print how often clean normal data get a narrow Huber loss, or many outliers."""
    rows = []
    for n, p in SMALL_SIZES:
        fits = [
            rp.HuberLasso(y, X).fit(progress=False)
            for X, y, _ in (rp.datasets.make_regression(n, p, random_state=s) for s in range(draws))
        ]
        narrow = np.mean([res.loss.delta < 0.6 for res in fits])
        flagged = np.mean([len(res.outliers()) >= n / 5 for res in fits])
        rows.append([f"{n} x {p}", f"{narrow:.1%}", f"{flagged:.1%}"])
    print(markdown_table(["n x p", "delta under 0.6", "A fifth flagged"], rows), flush=True)


def selection(draws: int) -> None:
    """Print what each way to select finds of slopes that are planted in real columns."""
    names, cells = ["ames", "trim32", "riboflavin"], {label: [] for label in SELECTORS}
    names = [name for name in names if TABLES[name].available]
    for name in names:
        X = columns_of(TABLES[name])
        X = X[:, X.std(axis=0) > 0]
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        varied = np.flatnonzero([len(np.unique(column)) > 3 for column in X.T])
        found = {label: [] for label in SELECTORS}
        for seed in range(draws):
            rng, coef = np.random.default_rng(seed), np.zeros(X.shape[1])
            coef[rng.choice(varied, SLOPES, replace=False)] = rng.choice([-1, 1], SLOPES)
            y = X @ coef + rng.standard_t(3, len(X))
            for label, (model, fit) in SELECTORS.items():
                res = rp.HuberLasso(y, X, **model).fit(progress=False, **fit)
                true = np.count_nonzero(res.params.to_numpy()[1:] * coef)
                error = np.mean((res.fittedvalues - X @ coef) ** 2)
                found[label].append([true, res.df_model - true, error, res.df_model == 0])
        for label, figures in found.items():
            means = np.mean(figures, axis=0)
            cells[label].append("{:.1f}, {:.1f}, {:.2f}, {:.0%}".format(*means))
    print("True columns, false columns, squared error of the fitted mean, empty models")
    print(markdown_table(["Selection", *names], [[k, *v] for k, v in cells.items()]), flush=True)


def seeds(draws: int) -> None:
    """Print how far a selection moves with the folds: its sizes, and the overlap of two."""
    from sklearn.model_selection import RepeatedKFold

    rows = []
    for name in ["Hitters", "trim32", "glass", "riboflavin"]:
        if not TABLES[name].available:
            continue
        X, y = TABLES[name].data()
        rows.append([name])
        for repeats in (1, 5):
            chosen = []
            for seed in range(draws):
                cv = 5 if repeats == 1 else RepeatedKFold(n_repeats=repeats, random_state=seed)
                res = rp.HuberLasso(y, X).fit_cv(cv=cv, random_state=seed, progress=False)
                chosen.append(set(res.selected))
            sizes = [len(each) for each in chosen]
            overlap = np.mean([len(a & b) / len(a | b) for a, b in combinations(chosen, 2)])
            rows[-1].append(f"{min(sizes)} to {max(sizes)}, {overlap:.0%}")
    print(markdown_table(["Table", "Five folds", "Repeated five times"], rows), flush=True)


def main() -> None:
    checks = {"stopping": (stopping, 3), "small": (small, 400)}
    checks |= {"selection": (selection, 20), "seeds": (seeds, 10)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks))
    parser.add_argument("--draws", type=int)
    args = parser.parse_args()
    if not set(args.checks) <= set(checks):
        parser.error(f"the checks are {', '.join(checks)}")
    warnings.filterwarnings("ignore", "The best alpha")
    for check, draws in (checks[name] for name in args.checks):
        check(args.draws or draws)


if __name__ == "__main__":
    main()
