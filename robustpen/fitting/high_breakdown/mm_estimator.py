"""Tukey's lasso along a grid, in the basin of one start."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.start.search import Start
from robustpen.selection.estimator import Estimator, within
from robustpen.selection.sample import Sample
from robustpen.solvers import SizeLimit, StandardizedProblem
from robustpen.solvers.solutions import Coefficients, Solutions
from robustpen.solvers.trimmed.scaling import RobustScaling

# The path leaves the start in steps of this ratio at most, and of at most this many to either side.
_STEP = 1.25
_MOST_STEPS = 60
# The top is looked for this many steps at a time.
_STEPS_AT_ONCE = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class MMEstimator(Estimator):
    """A path begins at the start's alpha, and goes from there both up the grid and down.

    Coming down from the null fit instead, it would take in the very rows that the start rejects.
    """

    start: Start
    scaling: RobustScaling
    #: Rejected rows so far out that they would cost the others their precision. Beyond the cut-off
    #: a row adds only a constant, so the rest are solved on alone: this share of the weight.
    left_out: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    share: float = 1.0

    def leaving_out(self, sample: Sample, rows: np.ndarray) -> MMEstimator:
        """Return the estimator that solves without these rows of ``sample``."""
        whole = RobustSample.with_scaling(sample, self.scaling)
        return replace(self, left_out=rows, share=whole.without(rows).weight() / whole.weight())

    def near_rows(self, sample: Sample) -> RobustSample:
        """Return the rows to solve on, with the penalty that gives the optimum of all rows."""
        near = RobustSample.with_scaling(sample, self.scaling).without(self.left_out)
        return replace(near, penalty_factor=near.penalty_factor / self.share)

    def solve(
        self,
        problem: StandardizedProblem,
        alphas: np.ndarray,
        start: Coefficients | None = None,
        max_features: int | None = None,
        size_limit: SizeLimit | None = None,
    ) -> Solutions:
        if start is not None:
            return self._leg(problem, alphas, start, max_features, size_limit)
        above = int(np.sum(alphas > self.start.alpha))
        legs = []
        if above:
            rising = self._from_start(problem, alphas[:above][::-1])
            legs.append(rising.take(np.arange(above)[::-1]))
        if above < len(alphas):
            size_limit = size_limit and size_limit._replace(
                at_least=max(size_limit.at_least - above, 1)
            )
            legs.append(self._from_start(problem, alphas[above:], max_features, size_limit))
        path = legs[0] if len(legs) == 1 else legs[0].extended(legs[1])
        return path.take(np.arange(max(within(path, max_features), 1)))

    def resume(
        self,
        problem: StandardizedProblem,
        path: Solutions,
        row: int,
        alphas: np.ndarray,
        size_limit: SizeLimit | None = None,
    ) -> Solutions:
        if path.alphas[row] > self.start.alpha:
            return self.solve(problem, alphas, size_limit=size_limit)
        return super().resume(problem, path, row, alphas, size_limit)

    def _from_start(
        self,
        problem: StandardizedProblem,
        alphas: np.ndarray,
        max_features: int | None = None,
        size_limit: SizeLimit | None = None,
    ) -> Solutions:
        """Solve at alphas that lead away from the start's, with more in any wide gap."""
        ends, steps, kept = np.append(self.start.alpha, alphas), [], []
        for before, alpha in pairwise(ends):
            if before > 0 and alpha > 0:
                count = min(math.ceil(abs(math.log(alpha / before, _STEP)) - 1e-9), _MOST_STEPS)
                steps += [before * (alpha / before) ** (k / count) for k in range(1, count)]
            kept.append(len(steps))
            steps.append(alpha)
        size_limit = size_limit and size_limit._replace(
            at_least=kept[: size_limit.at_least][-1] + 1
        )
        start = self.start.point.dense(problem.p)
        path = self._leg(problem, np.array(steps), start, max_features, size_limit)
        if len(path) <= kept[0]:
            return self._from_start(problem, alphas[:1])
        return path.take([position for position in kept if position < len(path)])

    def _leg(
        self,
        problem: StandardizedProblem,
        alphas: np.ndarray,
        start: Coefficients,
        max_features: int | None,
        size_limit: SizeLimit | None,
    ) -> Solutions:
        return self.reported(super().solve(problem, alphas, start, max_features, size_limit))

    def own_start(self, problem: StandardizedProblem) -> Coefficients:
        return self.start.point.dense(problem.p)

    def reported(self, path: Solutions) -> Solutions:
        ceiling = float(self.loss.value(self.loss.width))
        return replace(path, objective=self.share * path.objective + (1 - self.share) * ceiling)

    def _top(self, problem: StandardizedProblem) -> float:
        """Return the alpha at which the path, going up from the start, loses its last column."""
        null_top = super()._top(problem)
        if not self.penalty.l1_ratio:
            return null_top
        # SCAD and MCP select nothing where their first step, the lasso, does not.
        lasso = replace(self, penalty=self.penalty.lasso()) if self.penalty.is_concave else self
        alpha, start = self.start.alpha, self.start.point.dense(problem.p)
        for _ in range(_MOST_STEPS):
            path = lasso.solve(problem, alpha * _STEP ** np.arange(_STEPS_AT_ONCE), start)
            penalised = path.slopes.row_sums(problem.factors[path.slopes.indices + 1])
            if not penalised.all():
                alpha = float(path.alphas[np.argmin(penalised > 0)])
                # A null fit that rejects most rows knows nothing of where the columns enter.
                smooth = alpha / _STEP < null_top <= alpha or not len(self.start.point.columns)
                return null_top if smooth else alpha
            alpha, start = _STEP * path.alphas[-1], path.start(-1)
        return alpha
