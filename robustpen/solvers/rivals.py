"""Convex fits that compete with the warm start of a redescending loss.

When the signal is large beside the loss's width, the null fit rejects most rows, and a path that
grows from it fits a chance subset of them. A Huber path does not. So its points are offered at
each alpha, and taken where their objective is lower.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustpen.penalties import Penalty
from robustpen.solvers.null import robust_pilot
from robustpen.solvers.settings import Settings
from robustpen.solvers.solutions import SparseRows
from robustpen.solvers.weighted import WeightedNet

# With a mean robustness weight above this at the null fit, the path finds its own way.
_ENOUGH_WEIGHT = 0.55


@dataclass(frozen=True)
class Rivals:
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


def find_rivals(net: WeightedNet) -> Rivals | None:
    """Return the rivals of a path, if it needs any."""
    problem, loss = net.problem, net.loss
    if loss.family != "redescending":
        return None

    def residuals(coef: np.ndarray) -> np.ndarray:
        return (problem.y - problem.columns.fitted(coef)) / problem.root_w

    w, at_null = problem.root_w**2, residuals(net.null.coef)
    if w @ loss.weight(at_null) > _ENOUGH_WEIGHT:
        return None
    key = ("rivals", loss, net.l1.tobytes())
    if key not in problem.cache:
        points = _pilot_path(net)
        rows = range(len(points.counts()))
        losses = [w @ loss.value(residuals(points.dense_row(k, len(net.l1)))) for k in rows]
        problem.cache[key] = points, w @ loss.value(at_null) - np.array(losses)
    points, falls = problem.cache[key]
    sizes = problem.size_ratios[points.indices] * points.values
    ridge = problem.factors[points.indices] * sizes**2 / 2
    lasso = net.l1[points.indices] * np.abs(points.values)
    return Rivals(points, falls, points.row_sums(net.l1_ratio * lasso + (1 - net.l1_ratio) * ridge))


def _pilot_path(net: WeightedNet) -> SparseRows:
    """Return a coarse Huber lasso path, up to where it could fit the outliers too."""
    problem = net.problem
    pilot = WeightedNet(problem, robust_pilot(net.loss), Penalty(), net.l1, Settings())
    alphas = pilot.null.top * np.append(0.7 ** np.arange(1, 20), 0.0)
    limits = np.full(len(alphas), pilot.method.max_iter)
    return pilot.driver().run(alphas, limits, problem.n // 2, 1)[0]
