"""The share of the loss that the columns explain."""

from __future__ import annotations

import math

import numpy as np

from robustpen.fitting.observed import Observed
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers import Settings, StandardizedProblem, solve_path
from robustpen.solvers.solutions import Coefficients

# A redescending loss has a minimum at each mode of `y`, so this many quantiles are tried as starts.
_STARTS = 41
# This many rows are enough to tell the best of them.
_JUDGED_ROWS = 2000


def r_squared(observed: Observed, loss: Loss) -> float:
    """Return 1 less the fit's loss over that of the intercept alone; NaN if that is 0."""
    weights = np.ones(len(observed.y)) if observed.weights is None else observed.weights
    if loss.trims and observed.kept is not None:
        weights = weights * observed.kept
    loss = loss._plain
    rows = np.flatnonzero(weights)
    y, weights = observed.y[rows], weights[rows] / weights.max()
    u = np.ones(len(rows)) if observed.var_weights is None else observed.var_weights[rows]
    if not np.ptp(y):
        return math.nan
    with np.errstate(over="ignore", invalid="ignore"):
        own, null = (
            np.average(loss.value((y - fitted) * np.sqrt(u)), weights=weights)
            for fitted in (observed.fitted[rows], _location(y, weights, u, loss))
        )
        return float(1 - own / null) if null > 0 else math.nan


def _location(y: np.ndarray, weights: np.ndarray, u: np.ndarray, loss: Loss) -> float:
    if loss._quadratic:
        return float(np.average(y, weights=weights * u))
    start = None
    if not loss.convex:
        some = np.random.default_rng(0).permutation(len(y))[:_JUDGED_ROWS]
        tried = np.quantile(y[some], np.linspace(0, 1, _STARTS), method="lower")
        losses = loss.value((y[some] - tried[:, None]) * np.sqrt(u[some])) @ weights[some]
        start = Coefficients(float(tried[losses.argmin()]), np.empty(0))
    problem = StandardizedProblem(
        np.empty((len(y), 0)),
        y,
        weights if np.ptp(weights) else None,
        np.empty(0),
        fit_intercept=True,
        standardize=True,
        var_weights=u if np.ptp(u) else None,
    )
    fit = solve_path(problem, loss, Penalty(), np.zeros(1), Settings(), start=start)
    return float(fit.intercepts[0])
