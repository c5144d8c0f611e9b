"""Grids of alphas."""

from __future__ import annotations

import numpy as np

from robustpen import checks
from robustpen.losses import Loss
from robustpen.solvers.standardized import StandardizedProblem

# The default grid has glmnet's length.
N_ALPHAS = 100
# It ends at these shares of its top: where p > n, lower alphas approach an exact fit.
WIDE_RATIO = 0.05
TALL_RATIO = 0.001
# A longer step than this ratio leaves the warm start too far from the next solution.
_WIDE_GAP = 0.8
# Below the default grid the solution has all but stopped moving after this many halvings.
_HALVINGS = 10
# The largest eigenvalue is needed only to within a factor of two.
_POWER_STEPS = 8
# Ridge zeroes nothing, so its grid starts where this mix would, as glmnet's does.
LEAST_L1_RATIO = 1e-3


def default_grid(
    problem: StandardizedProblem,
    top: float,
    n_alphas: int = N_ALPHAS,
    alpha_min_ratio: float | None = None,
) -> np.ndarray:
    """Return log-spaced alphas from ``top`` down to 0.05 of it where p > n, else 0.001."""
    n_alphas = checks.count("n_alphas", n_alphas, most=checks.MOST_FITS)
    if alpha_min_ratio is None:
        alpha_min_ratio = WIDE_RATIO if problem.p > problem.n else TALL_RATIO
    ratio = checks.number("alpha_min_ratio", alpha_min_ratio, 0.0, 1.0)
    return top * ratio ** (np.arange(n_alphas) / max(n_alphas - 1, 1))


def with_descent(
    problem: StandardizedProblem, alphas: np.ndarray, top: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fill the wide gaps between ``top`` and ``alphas`` with the points of the default grid.

    Returns the longer grid and the positions of ``alphas`` in it. Below the default grid the
    filling goes on in halves, to a thousandth of its end.
    """
    grid = default_grid(problem, top)
    filling = np.concatenate([grid[1:], grid[-1] * 0.5 ** np.arange(1, _HALVINGS + 1)])
    ends = np.concatenate([[np.inf], alphas, [np.inf]])
    after = np.searchsorted(-alphas, -filling)
    above, below = np.minimum(ends[after], top), ends[after + 1]
    # The first gap is always filled, so that one alpha of the default grid gets the path's answer.
    wide = (below < _WIDE_GAP * above) | (after == 0)
    filling = filling[wide & (filling > below * (1 + 1e-9))]
    steps = np.concatenate([alphas, filling])
    order = np.argsort(-steps, kind="stable")
    return steps[order], np.flatnonzero(order < len(alphas))


def ridge_alpha(problem: StandardizedProblem, loss: Loss, l1_ratio: float) -> float:
    """Return about the alpha at which the ridge part halves the first principal component.

    Unlike the top of the default grid, it follows the units of ``y`` as the ridge part does.
    """
    l2 = (1 - l1_ratio) * problem.factors * problem.size_ratios**2
    inverse = np.divide(1, np.sqrt(l2), out=np.zeros(len(l2)), where=l2 > 0)
    # A fixed start that is orthogonal to nothing in particular.
    direction, eigenvalue = np.sin(1.0 + np.arange(len(l2)) ** 2.0), 0.0
    for _ in range(_POWER_STEPS if inverse.any() else 0):
        unit = inverse / inverse.max()
        direction /= np.linalg.norm(direction)
        direction = unit * problem.gram_times(unit * direction)
        eigenvalue = float(np.linalg.norm(direction) * inverse.max() ** 2)
    return eigenvalue * loss._usual_score(problem.y_unit) / problem.y_unit
