"""Slopes, noise and wrong rows planted in the columns of real tables, so the truth is known."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import robustpen as rp
from benchmarks.tables import TABLES, RealTable

#: What happens to the spoilt rows, and their share.
SCENARIOS = {
    "clean": ("clean", 0.0),
    "20% vertical": ("vertical", 0.2),
    "10% miskeyed": ("miskeyed", 0.1),
    "20% miskeyed": ("miskeyed", 0.2),
    "20% cluster": ("cluster", 0.2),
}
#: A fit is broken if its error is this many times that of the lasso on the clean rows.
BROKEN = 5.0
SLOPES = 5
#: Longer tables are sampled down to this many rows.
MOST_ROWS = 1000
_DEVELOPED_ON = ("College", "Hitters", "cpus", "Credit", "concrete", "Sacramento", "meats", "glass")
#: The start was developed on these tables, among others.
KNOWN = [
    RealTable("MASS", "Boston", "medv", "skewed"),
    RealTable("AER", "Guns", "violent", "a far level"),
    *(TABLES[name] for name in _DEVELOPED_ON),
]
#: It was not developed on these.
FRESH = [
    RealTable("AER", "Electricity1970", "cost", "small, skewed"),
    RealTable("AER", "USSeatBelts", "fatalities", "panel"),
    RealTable("AER", "CollegeDistance", "score", "factors"),
    RealTable("wooldridge", "ceosal2", "salary", "skewed, collinear", ("lsalary",)),
    RealTable("wooldridge", "bwght", "bwght", "zeros", ("lbwght", "bwghtlbs", "packs")),
    RealTable("wooldridge", "meap93", "math10", "collinear"),
    RealTable("wooldridge", "attend", "final", "ties", ("stndfnl",)),
    RealTable("wooldridge", "nbasal", "wage", "skewed", ("lwage",)),
    RealTable("MASS", "fgl", "RI", "zeros, subgroups"),
    RealTable("ISLR", "OJ", "LoyalCH", "ties, collinear"),
    RealTable("DAAG", "ais", "hg", "levels"),
    RealTable("modeldata", "attrition", "MonthlyIncome", "counts, factors"),
]


class Planted(NamedTuple):
    """A spoilt table, with the true mean of each clean row."""

    X: np.ndarray
    y: np.ndarray
    mean: np.ndarray
    spoilt: np.ndarray

    def error(self, params: Any) -> float:
        """Return the mean squared error, on the clean rows, of an intercept and slopes."""
        params = np.asarray(params)
        return float(np.mean((params[0] + self.X @ params[1:] - self.mean)[~self.spoilt] ** 2))

    def clean_error(self) -> float:
        """Return the error of the tuned least-squares lasso that knows the clean rows."""
        clean = ~self.spoilt
        return self.error(rp.LeastSquaresLasso(self.y[clean], self.X[clean]).fit().params)


def columns_of(table: RealTable) -> np.ndarray:
    """Return a table's columns, on no more rows than the study needs."""
    X = table.data()[0]
    return X[np.sort(np.random.default_rng(0).permutation(len(X))[:MOST_ROWS])]


def plant(X: np.ndarray, scenario: str, seed: int) -> Planted:
    """Standardise the columns, and give slopes of ±1 to five that have over three values."""
    rng, (kind, share) = np.random.default_rng(seed), SCENARIOS[scenario]
    X = X[:, X.std(axis=0) > 0]
    X, (n, p) = (X - X.mean(axis=0)) / X.std(axis=0), X.shape
    varied, coef = np.array([len(np.unique(column)) > 3 for column in X.T]), np.zeros(p)
    active = rng.choice(np.flatnonzero(varied), min(SLOPES, varied.sum()), replace=False)
    coef[active] = rng.choice([-1, 1], len(active))
    mean, two = X @ coef, active[:2]
    y, spoilt = mean + rng.normal(size=n), rng.permutation(n) < share * n
    rows = np.flatnonzero(spoilt)
    if kind == "vertical":
        y[rows] += 15
    elif kind == "miskeyed":
        X[np.ix_(rows, two)] += 7 * coef[two]
    elif kind == "cluster":
        X[rows[0], two] += 5 * coef[two]
        X[rows] = X[rows[0]] + 0.1 * rng.normal(size=(len(rows), p)) * varied
        y[rows] = y[rows[0]] - 10 + 0.1 * rng.normal(size=len(rows))
    return Planted(X, y, mean, spoilt)
