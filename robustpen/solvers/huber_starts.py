"""Convex fits that compete with the warm start of a redescending loss.

A redescending path never picks up a column whose rows it has rejected, and when the signal is large
beside the loss's width it fits a chance subset of the rows. A Huber path does neither. So the Huber
fit at each alpha is a fallback for the solution found there; and where the null fit rejects many
rows, Huber fits at lower alphas are offered as starts too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from robustpen.penalties import Penalty
from robustpen.solvers.core.coarse_path import CoarsePath
from robustpen.solvers.core.driver import Driver
from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.null_fit import robust_pilot
from robustpen.solvers.settings import Settings
from robustpen.solvers.solutions import HuberFallback, SparseRows
from robustpen.solvers.standardized import StandardizedProblem

# With a mean robustness weight above this at the null fit, the path finds its own way.
_ENOUGH_WEIGHT = 0.55
# Past this share of the weight, the Huber path has found the bulk and goes on to fit outliers.
# It is no simple fraction, so that rounding cannot decide the comparison.
_ENOUGH_INLIERS = 0.618
# Under a narrow pilot that share may never come. So a path that has enough weight also ends at a
# step that adds less than this share to the fall in the loss.
_LEAST_GAIN = 0.03
# A Huber model is large with this many columns, and with one for every so many rows.
_LARGE_MODEL = 30
_ROWS_PER_SELECTED = 40
# With more rows than this for each column, it cannot come near to fitting them all.
_ROWS_PER_COLUMN = 3
# A brief list of starts ends with one that has this many columns for each row.
_BRIEF_SHARE = 0.25
# The Huber path is coarse: these steps reach a thousandth of its top, as the default grid does.
_STEP = 0.7
_STEPS = 19


@dataclass(frozen=True)
class HuberStarts:
    """Points, with how far each lowers the null fit's loss and what it costs at alpha = 1."""

    points: SparseRows
    falls: np.ndarray
    costs: np.ndarray

    @property
    def top(self) -> float:
        """The alpha above which none is better than the null fit."""
        paid = self.costs > 0
        return float((self.falls[paid] / self.costs[paid]).max(initial=0.0))

    def best_at(self, alphas: np.ndarray) -> SparseRows:
        """Return the point with the lowest objective at each alpha."""
        return self.points.take(np.argmax(self.falls - alphas[:, None] * self.costs, axis=1))


def find_huber_starts(net: ElasticNet, brief: bool) -> HuberStarts | None:
    """Return the starts at lower alphas for a path, if it needs any.

    ``brief`` leaves out the largest, which cost the most and matter only where alpha is too low.
    """
    problem, loss = net.problem, net.loss
    if loss.convex or loss.keeps_basin:
        return None

    key = ("huber_starts", loss, net.l1.tobytes(), brief)
    if key not in problem.cache:
        problem.cache[key] = _points_and_falls(net, brief)
    if problem.cache[key] is None:
        return None
    points, falls = problem.cache[key]
    sizes = problem.size_ratios[points.indices] * points.values
    ridge = points.row_sums(problem.factors[points.indices] * sizes**2 / 2)
    lasso = problem.l1_norms(points, net.l1)
    return HuberStarts(points, falls, net.l1_ratio * lasso + (1 - net.l1_ratio) * ridge)


def huber_path(
    net: ElasticNet, alphas: np.ndarray, start: np.ndarray | None, fallback: HuberFallback
) -> CoarsePath:
    """Return the Huber path with the penalty of ``net``. A ``start`` decides the first alpha.

    Outliers make it overfit long before a redescending path does, and there it costs the most. So
    in a search for alpha it may be dropped once it is large, loses, and has outgrown the other.
    """
    penalty = Penalty(l1_ratio=net.l1_ratio)
    pilot = ElasticNet(net.problem, robust_pilot(net.loss), penalty, net.l1, Settings())
    pilot.size = net.size
    steepness = net.loss._steepness
    fit_at = _fitter(pilot, pilot.driver(start, alphas[0] / steepness), steepness)
    n, p = net.problem.n, net.problem.p
    may_drop = fallback is HuberFallback.UNTIL_OUTGROWN and _ROWS_PER_COLUMN * p > n
    large = max(_LARGE_MODEL, n // _ROWS_PER_SELECTED) if may_drop else len(net.l1)
    return CoarsePath(alphas, fit_at, len(net.l1), start is not None, large)


def _fitter(
    pilot: ElasticNet, driver: Driver, steepness: float = 1.0
) -> Callable[[float], SparseRows]:
    limit = np.array([pilot.method.max_iter], dtype=np.int64)
    return lambda alpha: driver.run(np.array([alpha / steepness]), limit, pilot.problem.p, 1)[0]


def _residuals(problem: StandardizedProblem, coef: np.ndarray) -> np.ndarray:
    return (problem.y - problem.columns.fitted(coef)) / problem.root_w


def _weight(net: ElasticNet, r: np.ndarray) -> float:
    return net.problem.w @ net.loss.weight(r) / net.loss._steepness


def _points_and_falls(net: ElasticNet, brief: bool) -> tuple[SparseRows, np.ndarray] | None:
    w, at_null = net.problem.w, _residuals(net.problem, net.null.coef)
    if _weight(net, at_null) > _ENOUGH_WEIGHT * net.problem.share:
        return None
    rows, losses = zip(*_pilot_path(net, brief), strict=True)
    return SparseRows.stack(rows), w @ net.loss.value(at_null) - np.array(losses)


def _pilot_path(net: ElasticNet, brief: bool) -> Iterator[tuple[SparseRows, float]]:
    """Yield the points of a coarse Huber lasso path, each with its redescending loss."""
    problem, w = net.problem, net.problem.w
    pilot = ElasticNet(problem, robust_pilot(net.loss), Penalty(), net.l1, Settings())
    pilot.size = _LARGE_MODEL
    fit_at, enough, best = _fitter(pilot, pilot.driver()), False, 0.0
    first = last = w @ net.loss.value(_residuals(problem, net.null.coef))
    for alpha in pilot.null.top * np.append(_STEP ** np.arange(1, _STEPS + 1), 0.0):
        point = fit_at(alpha)
        r = _residuals(problem, point.dense_row(0, len(net.l1)))
        before, last = last, w @ net.loss.value(r)
        yield point, last
        if enough:  # one step further, where the bulk is fitted with less shrinkage
            return
        # Once a point gains less for its penalty than an earlier one, the top is known.
        ratio = (first - last) / (problem.l1_norms(point, net.l1)[0] or math.inf)
        if (
            brief
            and ratio < best
            and len(point.indices) > max(_LARGE_MODEL, _BRIEF_SHARE * problem.n)
        ):
            return
        best = max(best, ratio)
        enough = w @ (np.abs(r) <= pilot.loss.width) > _ENOUGH_INLIERS * problem.share
        if before - last < _LEAST_GAIN * (first - last):
            enough = enough or _weight(net, r) > _ENOUGH_WEIGHT * problem.share
