"""The fit of the intercept alone, which needs only ``y``, and each column's gradient there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from robustpen.distributed.blocks.products import products_with
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.tall.certificate import BlockCertificate, Optimality, Sums
from robustpen.losses import Loss
from robustpen.scale import CLIP_SCALES
from robustpen.solvers.null_fit import LEAST_GRADIENT, TIE

# A guard: bisection alone reaches the last bit of any double in fewer steps.
_MOST_STEPS = 2200
# Rounding in a running sum must not decide whether the weight splits exactly at a quantile.
_EVEN = 1e-12


class InterceptFit(NamedTuple):
    """In the solvers' units. It sets the certificate's floors, and the first working set."""

    level: float
    #: With far outliers clipped in, as the certificate has it.
    loss: float
    gradient: np.ndarray
    score_length: float
    #: The least unit of a gradient.
    gradient_floor: float
    #: How many rows the check loss leaves a choice of score.
    ties: int
    optimality: Optimality


def intercept_fit(problem: BlockProblem, loss: Loss) -> InterceptFit:
    """Return it, from one pass for each problem and loss."""
    key = ("intercept", loss)
    if key not in problem.cache:
        problem.cache[key] = _fit(problem, loss)
    return problem.cache[key]


def _fit(problem: BlockProblem, loss: Loss) -> InterceptFit:
    (rows, w), units = problem.weighted_rows(), problem.units
    y, level = problem.values.y[rows], 0.0
    if units.intercept:
        level = _huber_level(y, w, loss) if loss.smooth else quantile_near(y, w, loss, 0.0)
    r = y - level
    scores, tied = null_scores(problem, loss, r, w)
    weighted = np.zeros((1, problem.X.shape[0]))
    weighted[0, rows] = w * scores
    products = products_with(problem.X, weighted, units.centres)[0] * units.inverse_norms
    limit = max(CLIP_SCALES * problem.y_unit, loss._linear_beyond)
    near, square = np.clip(r, -limit, limit), float(w @ scores**2)
    value, clipped = (float(w @ loss.value(each)) for each in (r, near))
    product, clipped_product = (float(w @ (scores * each)) for each in (r, near))
    sums = Sums(value, product, clipped, clipped_product, square, 0.0, 0.0)
    least = LEAST_GRADIENT * loss._usual_score(problem.y_unit) / problem.n
    floor = float(np.abs(products).max(initial=least))
    # Above the top of the grid, only the intercept has a condition left to meet.
    none, pull = np.zeros(1), np.array([w @ scores * units.intercept])
    certificate = BlockCertificate(loss, none, none, sums.clipped_loss, floor, 1.0, (False, False))
    optimality = certificate.judge(floor, np.array([level]), pull, sums)
    gradient, ties = np.append(0.0, products), int(tied.sum())
    return InterceptFit(level, sums.clipped_loss, gradient, square**0.5, floor, ties, optimality)


def null_scores(
    problem: BlockProblem, loss: Loss, r: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores, and which rows are on the check loss's kink. Those share one score."""
    scores, tied = loss.psi(r), (np.abs(r) <= TIE * problem.y_unit) & (not loss.smooth)
    scores[tied] = 0.0
    if tied.any() and problem.units.intercept:
        scores[tied] = -(w @ scores) / w[tied].sum()
    return scores, tied


def quantile_near(y: np.ndarray, w: np.ndarray, loss: Loss, start: float) -> float:
    """Return the quantile; of a whole interval of them, the one that the simplex method reaches."""
    order, q = np.argsort(y), loss._bounds[1]
    running = np.cumsum(w[order] / w.max())
    ends = np.searchsorted(running, q * running[-1] * np.array([1 - _EVEN, 1 + _EVEN]))
    return float(np.clip(start, *y[order[np.minimum(ends, len(y) - 1)]]))


def _huber_level(y: np.ndarray, w: np.ndarray, loss: Loss) -> float:
    """Newton's method from the median, which is 0, kept within a bracket."""
    level, low, high = 0.0, float(y.min()), float(y.max())
    for _ in range(_MOST_STEPS):
        inliers = np.abs(y - level) <= loss.width
        pull, curvature = float(w @ loss.psi(y - level)), float(w @ inliers)
        low, high = (level, high) if pull > 0 else (low, level)
        step = level + pull / curvature if curvature else np.inf
        if low <= step <= high and np.array_equal(np.abs(y - step) <= loss.width, inliers):
            return step
        step = step if low < step < high else low / 2 + high / 2
        if not pull or step in (low, high):
            break
        level = step
    return level
