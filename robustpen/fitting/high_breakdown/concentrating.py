"""Two ways to take a trimmed fit to its fixed point: quickly, or with a certificate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.losses import Squared, Trimmed
from robustpen.selection.estimator import Estimator
from robustpen.solvers import solve_path
from robustpen.solvers.solutions import Solutions, SparseFit
from robustpen.solvers.trimmed.concentration import Concentrator
from robustpen.solvers.trimmed.kept_rows import (
    REWEIGHT_SCALES,
    consistent_scale,
    mean_square,
    smallest,
)
from robustpen.solvers.trimmed.search import MOST_STEPS

# The search sees a response as at most this many scales out, so that its square is finite.
_FARTHEST_RESPONSE = 1e15
# Rows that lower the loss by less than this share are tied with those that they would replace.
_TIED = 1e-12


@dataclass(frozen=True, eq=False)
class TrimmedObjective(Estimator):
    """All that defines a trimmed fit but the rows and alpha. It holds no training data."""

    loss: Trimmed
    #: What the adaptive lasso multiplies the L1 part by.
    factors: np.ndarray | float = 1.0


class QuickFit:
    """Fits ``rows``, or all of the sample, in compiled code on the sample's shared columns."""

    def __init__(
        self, sample: RobustSample, objective: TrimmedObjective, rows: np.ndarray | None = None
    ) -> None:
        self.sample, self.objective = sample, objective
        self.rows = sample.used if rows is None else rows
        self.weights = sample.weights_of(self.rows)
        self.share = sample.kept_share(objective.loss.trim, self.rows)
        self.problem = problem = sample.searchable.problem
        reach = _FARTHEST_RESPONSE * problem.y_unit * problem.root_w
        # The columns' weights sum to 1 with the variance weights in them, so y and w follow suit.
        precision = float(problem.w @ sample.whitened(np.ones(problem.n), problem.rows) ** 2)
        y, w = problem.y.clip(-reach, reach) / np.sqrt(precision), problem.w / precision
        self.engine = Concentrator(problem.columns, y, problem.y_centre, w)
        allowed = np.flatnonzero(np.isin(problem.rows, self.rows))
        target = self.share * sample.weight(self.rows) / sample.searchable.weight() / precision
        self.engine.set_rows(allowed, min(target, w[allowed].sum()))
        self._factors: np.ndarray | float | None = None
        self._use(objective.factors)

    def finish(self, point: SparseFit, alpha: float) -> tuple[SparseFit, SparseFit]:
        """Return the raw fit that a point of the search leads to, and the final fit."""
        raw = final = self._reweighting(self._concentrate, point, alpha)
        if self.objective.loss.reweight:
            kept = self.kept(raw)
            final = self._reweighting(lambda *args: self._on_rows(kept, *args), raw, alpha)
        self._use(self.objective.factors)
        return raw, final

    def kept(self, raw: SparseFit) -> np.ndarray:
        """Return how much of each row the final fit takes, given the raw one."""
        return kept_by(self.sample, self.rows, self.objective.loss, raw)

    def _reweighting(
        self, fit: Callable[..., SparseFit], point: SparseFit, alpha: float
    ) -> SparseFit:
        """Fit the lasso, and then each step of SCAD or MCP."""
        penalty = self.objective.penalty
        point = fit(point, alpha, self.objective.factors)
        for _ in range(penalty._reweightings if alpha else 0):
            factors = np.ones(self.problem.p)
            sizes = np.abs(point.slopes) * self.sample.scales[point.columns]
            factors[point.columns] = penalty.concave_factors(sizes, np.full_like(sizes, alpha), 2)
            point = fit(point, alpha, factors)
        return point

    def _use(self, factors: np.ndarray | float) -> None:
        if factors is not self._factors:
            mix, scales = self.objective.penalty.l1_ratio, self.sample.scales
            sizes, self._factors = self.sample.penalty_factor * scales, factors
            self.engine.set_penalty(mix * factors * sizes, (1 - mix) * sizes * scales)

    def _concentrate(
        self, point: SparseFit, alpha: float, factors: np.ndarray | float
    ) -> SparseFit:
        self._use(factors)
        return self.engine.from_point(point, alpha, MOST_STEPS)

    def _on_rows(
        self, kept: np.ndarray, point: SparseFit, alpha: float, factors: np.ndarray | float
    ) -> SparseFit:
        self._use(factors)
        marks = np.zeros(len(self.sample.y))
        marks[self.rows] = kept
        marks = marks[self.problem.rows]
        return self.engine.on_rows(marks, point, alpha) if marks.any() else point


class CertifiedFit(QuickFit):
    """Fits each subset with the user's solver, on a copy of its rows alone."""

    _last: Solutions
    _converged, _n_iter = True, 0

    def solution(self, point: SparseFit, alpha: float) -> tuple[SparseFit, Solutions]:
        """Return the raw fit, and the final one with its certificate."""
        self._converged, self._n_iter = True, 0
        raw, final = self.finish(point, alpha)
        value = final.objective
        if self.objective.penalty.is_concave:
            kept = self.kept(raw)
            distances = distances_from(self.sample, self.rows, final)
            value = mean_square(distances, self.weights, kept) / 2 + self._concave(final, alpha)
        figures = {"objective": value, "converged": self._converged, "n_iter": self._n_iter}
        arrays: dict = {name: np.array([figure]) for name, figure in figures.items()}
        return raw, replace(self._last, **arrays)

    def _concave(self, point: SparseFit, alpha: float) -> float:
        penalty, sizes = self.objective.penalty, np.abs(point.slopes)
        sizes = sizes * self.sample.scales[point.columns]
        parts = penalty.l1_ratio * penalty.concave_sizes(sizes, np.full_like(sizes, alpha), 2)
        parts += (1 - penalty.l1_ratio) / 2 * sizes**2
        return alpha * float(self.sample.penalty_factor[point.columns] @ parts)

    def _concentrate(
        self, point: SparseFit, alpha: float, factors: np.ndarray | float
    ) -> SparseFit:
        if not self.engine.crowded:
            point = super()._concentrate(point, alpha, factors)
        kept = smallest(distances_from(self.sample, self.rows, point), self.weights, self.share)
        rounding, converged = self.sample.rounding**2, self._converged
        for _ in range(MOST_STEPS):
            self._converged = converged
            point = self._on_rows(kept, point, alpha, factors)
            distances = distances_from(self.sample, self.rows, point)
            before, kept = kept, smallest(distances, self.weights, self.share)
            old, new = (mean_square(distances, self.weights, each) for each in (before, kept))
            if new >= old * (1 - _TIED) - rounding:
                return point
        self._converged = False
        return point

    def _on_rows(
        self, kept: np.ndarray, point: SparseFit, alpha: float, factors: np.ndarray | float
    ) -> SparseFit:
        weights = self.sample.weights
        if weights is not None:
            weights = weights.copy()
            weights[self.rows] *= kept
        problem = replace(self.sample, rows=self.rows[kept > 0], weights=weights).problem
        self._last = solve_path(
            problem,
            Squared(),
            self.objective.penalty.lasso(),
            np.array([alpha]),
            self.objective.settings,
            start=point.dense(problem.p),
            l1_factors=factors,
        )
        self._converged &= bool(self._last.converged[0])
        self._n_iter += int(self._last.n_iter[0])
        return self._last.single()


def distances_from(sample: RobustSample, rows: np.ndarray, point: SparseFit) -> np.ndarray:
    """Return the absolute residuals of some rows, with squares that are finite."""
    resid = sample.whitened(sample.y[rows] - point.predict(sample.X, rows), rows)
    return np.fmin(np.abs(resid), 1e150)


def kept_by(sample: RobustSample, rows: np.ndarray, loss: Trimmed, raw: SparseFit) -> np.ndarray:
    """Return how much of each of ``rows`` the final fit takes, given the raw one."""
    distances, weights = distances_from(sample, rows, raw), sample.weights_of(rows)
    share = sample.kept_share(loss.trim, rows)
    kept = smallest(distances, weights, share)
    if not loss.reweight:
        return kept
    scale = consistent_scale(mean_square(distances, weights, kept), share)
    return (distances <= max(REWEIGHT_SCALES * scale, sample.rounding)).astype(float)
