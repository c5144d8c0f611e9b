"""Held-out error of each default fit on real tables: ``python -m benchmarks.real_tables``."""

from __future__ import annotations

import argparse
import math
import warnings
from statistics import geometric_mean

import numpy as np
from threadpoolctl import threadpool_limits

import robustpen as rp
from benchmarks import peers
from benchmarks.planted import FRESH, KNOWN
from benchmarks.tables import TABLES
from benchmarks.timing import markdown_table

MODELS = {
    "Squared": rp.LeastSquaresLasso,
    "Huber": rp.HuberLasso,
    "Median": rp.QuantileLasso,
    "Student": rp.StudentLasso,
    "Exponential": rp.ExponentialLasso,
    "Tukey": rp.TukeyLasso,
    "MM": rp.MMLasso,
}
FOLDS = 5


def splits(n: int, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return masks of training and test rows, in which each row is held out once."""
    labels = np.random.default_rng([seed, 1]).permutation(n) % FOLDS
    return [(labels != k, labels == k) for k in range(FOLDS)]


def lasso_cv_error(X: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the held-out MAE of scikit-learn's ``LassoCV`` on standardised columns."""
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    # Its default folds are contiguous, which would be unfair to it on a sorted table.
    model = make_pipeline(StandardScaler(), LassoCV(cv=KFold(FOLDS, shuffle=True, random_state=0)))
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        errors = [y[b] - model.fit(X[a], y[a]).predict(X[b]) for a, b in splits(len(y), seed)]
    return float(np.abs(np.concatenate(errors)).mean())


def our_error(name: str, X: np.ndarray, y: np.ndarray, seed: int) -> tuple[float, list[str]]:
    """Return the held-out MAE of a default fit, and the warnings of all the fits."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        errors = [
            y[test] - MODELS[name](y[train], X[train]).fit(progress=False).predict(X[test])
            for train, test in splits(len(y), seed)
        ]
    return float(np.abs(np.concatenate(errors)).mean()), [str(each.message) for each in caught]


def peer_error(name: str, X: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the held-out MAE of a high-breakdown peer, or NaN if it fails on a fold."""
    errors = []
    for train, test in splits(len(y), seed):
        params = peers.fit_cv(peers.HIGH_BREAKDOWN[name], X[train], y[train]).params
        if params is None:
            return math.nan
        errors.append(y[test] - params[0] - X[test] @ params[1:])
    return float(np.abs(np.concatenate(errors)).mean())


def main() -> None:
    known = {table.name: table for table in (*KNOWN, *FRESH)} | TABLES
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(known), default=list(TABLES))
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--peers", nargs="+", choices=list(peers.HIGH_BREAKDOWN), default=[])
    parser.add_argument("--seed", type=int, default=0, help="of the split into test sets")
    args = parser.parse_args()
    installed = [name for name in args.peers if peers.version(peers.HIGH_BREAKDOWN[name])]
    notes = [f"{name} is not installed." for name in args.peers if name not in installed]
    rows, ratios = [], []
    for table in map(known.get, args.tables):
        if not table.available:
            notes.append(f"`{table.name}` is not at hand.")
            continue
        X, y = table.data()
        theirs = lasso_cv_error(X, y, args.seed)
        found = {name: our_error(name, X, y, args.seed) for name in args.models}
        found |= {name: (peer_error(name, X, y, args.seed), []) for name in installed}
        ratios.append([error / theirs for error, _ in found.values()])
        cells = [
            "failed" if math.isnan(error) else f"{error / theirs:.2f}{'†' * bool(messages)}"
            for error, messages in found.values()
        ]
        notes += [
            f"† `{table.name}`, {name}: {said[0]}" for name, (_, said) in found.items() if said
        ]
        about = [f"`{table.name}`", table.kind, "{:,} x {:,}".format(*X.shape), f"{theirs:.3g}"]
        rows.append([*about, *cells])
    answered = ([ratio for ratio in column if ratio > 0] for column in zip(*ratios, strict=True))
    means = [f"{geometric_mean(column):.2f}" if column else "" for column in answered]
    header = ["Table", "Kind", "n x p", "LassoCV's MAE", *args.models, *installed]
    print(markdown_table(header, [*rows, ["Geometric mean", "", "", "", *means]]))
    print("", *(notes or ["No fit warned."]), sep="\n")


if __name__ == "__main__":
    main()
