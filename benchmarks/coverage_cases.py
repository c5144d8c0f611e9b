"""Known slopes and noise on real columns, and small cases in which p-values tend to mislead."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import signal, stats

import robustpen as rp
from benchmarks.tables import TABLES

#: The method was developed on the first five.
DESIGNS = ("boston", "College", "Hitters", "Wage", "cpus")
DESIGNS += ("concrete", "Credit", "NMES1988", "diamonds", "swiss")
NOISES = ("normal", "heavy", "skewed", "unequal", "rounded", "autocorrelated")
#: Longer tables are sampled down to this many rows, which keep their order.
MOST_ROWS = 500

Case = tuple[np.ndarray, np.ndarray, np.ndarray]


@cache
def columns(name: str) -> np.ndarray:
    """Return the standardised columns of a table, with its factors as dummies."""
    if name in TABLES:
        X = TABLES[name].data()[0]
    else:
        X = rp.datasets.load_boston().drop(columns="medv").to_numpy(float)
    if name != "boston":
        X = X[np.sort(np.random.default_rng(0).permutation(len(X))[:MOST_ROWS])]
    return stats.zscore(X[:, np.ptp(X, axis=0) > 0])


def series(rng: np.random.Generator, n: int, rho: float) -> np.ndarray:
    return signal.lfilter([1], [1, -rho], rng.standard_normal(n))


def planted(design: str, noise: str, rng: np.random.Generator) -> Case:
    """Return X, y and the slopes, of which three at random are 1 or -1."""
    X = columns(design)
    n, p = X.shape
    coef, normal = np.zeros(p), rng.standard_normal(n)
    coef[rng.choice(p, 3, replace=False)] = rng.choice([-1, 1], 3)
    skewed = X[:, stats.skew(X).argmax()] - X[:, stats.skew(X).argmax()].min()
    errors = {
        "normal": normal,
        "heavy": rng.standard_t(2, n),
        "skewed": rng.lognormal(size=n),
        "unequal": normal * (0.3 + skewed / skewed.mean()),
        "rounded": 2 * normal + rng.random(),
        "autocorrelated": series(rng, n, 0.6),
    }
    y = X @ coef + errors[noise]
    return X, np.round(y) if noise == "rounded" else y, coef


def noisier_group(rng: np.random.Generator) -> Case:
    X = np.c_[np.arange(200) < 30, rng.standard_normal(200)]
    return X, X[:, 1] + np.where(X[:, 0], 5, 1) * rng.standard_normal(200), np.array([0, 1])


def whole_numbers(rng: np.random.Generator) -> Case:
    y = np.round(40 + rng.random() + 5 * rng.standard_normal(1000))
    return rng.random((1000, 1)).round(), y, np.zeros(1)


def two_series(rng: np.random.Generator) -> Case:
    return series(rng, 300, 0.8)[:, None], series(rng, 300, 0.8), np.zeros(1)


def skewed_variance(rng: np.random.Generator) -> Case:
    """The noise grows with Boston's crime rate."""
    X = rp.datasets.load_boston().drop(columns="medv").to_numpy(float)
    coef = 1.0 * (np.arange(X.shape[1]) == 5)
    return X, X @ coef + (0.3 + X[:, 0] / X[:, 0].mean()) * rng.standard_normal(len(X)), coef


def rare_dummies(rng: np.random.Generator) -> Case:
    """Forty dummies of about six rows each, under Cauchy noise."""
    return 1.0 * (rng.random((300, 40)) < 0.02), rng.standard_cauchy(300), np.zeros(40)


CASES: dict[str, Callable[[np.random.Generator], Case]] = {
    "A noisier group": noisier_group,
    "Whole numbers": whole_numbers,
    "Two time series": two_series,
    "Skewed variance": skewed_variance,
    "Rare dummies": rare_dummies,
}
