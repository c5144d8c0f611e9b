"""An objective with nothing left to tune but alpha."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.selection.alpha_search import AlphaSearch
from robustpen.selection.grid_options import GridOptions, RidgeRange
from robustpen.solvers import Settings, SizeLimit, StandardizedProblem, alpha_max, solve_path
from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.grid import LEAST_L1_RATIO, ridge_alpha
from robustpen.solvers.pathwise import net_for
from robustpen.solvers.solutions import Coefficients, HuberFallback, Solutions

# Two stationary points in one basin agree to far better than this.
_REAL_GAIN = 1e-6


@dataclass(frozen=True, eq=False)
class Estimator:
    """A resolved loss and penalty, and how to solve them. It holds no training data."""

    loss: Loss
    penalty: Penalty
    settings: Settings
    #: The single lasso fit that gives an adaptive penalty its factors.
    first_stage: Solutions | None = None
    #: How far a search compares a redescending path with Huber's.
    fallback: HuberFallback = HuberFallback.UNTIL_OUTGROWN

    @property
    def holds_rows_out(self) -> bool:
        """Whether its solver can fit a fold on the columns of the whole sample."""
        return self.settings.check(self.loss, self.penalty).is_default

    def lasso(self) -> Estimator:
        """Return the plain elastic net, with the default solver."""
        return replace(self, penalty=self.penalty.lasso(), settings=Settings())

    def net(self, problem: StandardizedProblem) -> ElasticNet:
        """Return the elastic net that it solves first."""
        return net_for(problem, self.loss, self.penalty, self._first_slopes(), self.settings)

    def own_start(self, problem: StandardizedProblem) -> Coefficients | None:
        """Return the fit in whose basin every other lies, if there is one."""
        return None

    def reported(self, path: Solutions) -> Solutions:
        """Return fits of its problem as it reports them."""
        return path

    def alphas(self, problem: StandardizedProblem, grid: GridOptions) -> np.ndarray:
        """Return the alphas that ``grid`` stands for."""
        if grid.alphas is not None:
            return grid.alphas
        # The largest adaptive factor is n: here even it gives no more than the lasso's penalty.
        reach = math.inf if self.first_stage is None else self.first_stage.alphas[0] / problem.n
        return grid.below(problem, self._top(problem), reach)

    def search(self, problem: StandardizedProblem, grid: GridOptions) -> AlphaSearch:
        """Return how to look for the best of those alphas, and beyond."""
        alphas, mix, ridge = self.alphas(problem, grid), self.penalty.l1_ratio, None
        if mix < 1 and grid.alphas is None and (alpha := ridge_alpha(problem, self.loss, mix)):
            ridge = RidgeRange(alpha, alphas[0] * max(LEAST_L1_RATIO / mix, 1) if mix else math.inf)
        return grid.search(problem, alphas, ridge)

    def solve(
        self,
        problem: StandardizedProblem,
        alphas: np.ndarray,
        start: Coefficients | None = None,
        max_features: int | None = None,
        size_limit: SizeLimit | None = None,
    ) -> Solutions:
        """Return the fits at decreasing ``alphas``."""
        return solve_path(
            problem,
            self.loss,
            self.penalty,
            alphas,
            self.settings,
            first_stage=self._first_slopes(),
            start=start,
            max_features=max_features,
            size_limit=size_limit,
            fallback=self.fallback if size_limit else HuberFallback.ALWAYS,
        )

    def resume(
        self,
        problem: StandardizedProblem,
        path: Solutions,
        row: int,
        alphas: np.ndarray,
        size_limit: SizeLimit | None = None,
    ) -> Solutions:
        """Return the fits at ``alphas``, coming down from one row of ``path``."""
        alphas = np.concatenate([[path.alphas[row]], alphas])
        size_limit = size_limit and SizeLimit(size_limit.size, size_limit.at_least + 1)
        dropped = path.fallback is HuberFallback.DROPPED
        estimator = replace(self, fallback=path.fallback) if dropped else self
        onward = estimator.solve(problem, alphas, path.start(row), size_limit=size_limit)
        return onward.take(np.arange(1, len(onward)))

    def advance(
        self,
        problem: StandardizedProblem,
        path: Solutions | None,
        alphas: np.ndarray,
        size_limit: SizeLimit | None,
    ) -> Solutions:
        """Begin a path along ``alphas``, or take further one that has solved the first of them."""
        if path is None:
            return self.solve(problem, alphas, size_limit=size_limit)
        if len(path) >= len(alphas):
            return path
        return path.extended(
            self.resume(problem, path, -1, alphas[len(path) :], size_limit=size_limit)
        )

    def dropped_too_soon(self, problem: StandardizedProblem, path: Solutions, row: int) -> bool:
        """Return whether Huber's fit, though dropped on the way, leads lower at one alpha."""
        if path.fallback is not HuberFallback.DROPPED:
            return False
        again = self.resume(problem, path, row, path.alphas[row : row + 1])
        return bool(again.objective[0] < (1 - _REAL_GAIN) * path.objective[row])

    def _top(self, problem: StandardizedProblem) -> float:
        return alpha_max(problem, self.loss, self.penalty, self._first_slopes())

    def _first_slopes(self) -> np.ndarray | None:
        return None if self.first_stage is None else self.first_stage.coef(0)


def within(path: Solutions, max_features: int | None) -> int:
    """Return how many alphas come before the first with more than ``max_features`` columns."""
    over = path.n_selected > (math.inf if max_features is None else max_features)
    return int(over.argmax()) if over.any() else len(path)
