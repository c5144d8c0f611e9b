"""One elastic net with fixed penalty factors, set up on the path driver."""

from __future__ import annotations

import numpy as np

from robustpen.caching import cached_property
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers.core.driver import Driver
from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.core.solver import Solver
from robustpen.solvers.gram.batch_driver import BatchDriver
from robustpen.solvers.gram.gram_active_set import GramActiveSet
from robustpen.solvers.null_fit import NullFit, certificate_for, null_fit
from robustpen.solvers.settings import Settings
from robustpen.solvers.solutions import SparseRows
from robustpen.solvers.standardized import StandardizedProblem


class ElasticNet:
    """A loss, the factors of the L1 part before ``l1_ratio``, and how to solve."""

    #: That of the last driver.
    solver: Solver

    def __init__(
        self,
        problem: StandardizedProblem,
        loss: Loss,
        penalty: Penalty,
        l1: np.ndarray,
        settings: Settings,
    ) -> None:
        self.problem, self.loss, self.settings = problem, loss, settings
        self.l1, self.l1_ratio = l1, penalty.l1_ratio
        self.method = settings.check(
            loss, penalty, problem.grouping is not None, problem.positive is not None
        )
        self.tol = settings.tol or self.method.tol
        #: The most columns that a model is expected to have.
        self.size = problem.p

    @cached_property
    def null(self) -> NullFit:
        """The start of the path, with its top for ``l1_ratio=1``."""
        return null_fit(self.problem, self.loss, self.l1)

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the L1 part and of the ridge part."""
        l2 = (1 - self.l1_ratio) * self.problem.factors * self.problem.size_ratios**2
        return self.l1_ratio * self.l1, l2

    def column_penalty(self) -> ColumnPenalty:
        """Return the compiled penalty."""
        return self.problem.penalty(*self.factors())

    def driver(
        self, start: np.ndarray | None = None, alpha: float = 0.0, contested: float = 0.0
    ) -> Driver:
        """Return a driver at the null fit, or at ``start``, which is about right for ``alpha``.

        Below ``contested`` the null fit may be stationary and yet not the best point on offer.
        """
        # The null fit comes first, so that its solver is gone before this one takes its memory.
        null, lasso = self.null, self.l1_ratio > 0
        problem, method = self.problem, self.method
        objective = problem.objective(self.loss, *self.factors())
        options = {"size": self.size} if method.routed else self.settings.options_for(method)
        solver = self.solver = method.build(objective, **options)
        driver = (BatchDriver if isinstance(solver, GramActiveSet) else Driver)(
            solver,
            certificate_for(problem, self.loss, objective, self.l1),
            self.settings.screening,
            self.tol,
            "dual_gap" in method.needs,
            "kkt_violation" in method.needs,
        )
        top = max(null.top / self.l1_ratio, contested) if lasso else alpha
        if start is None or (self.loss.convex and lasso and alpha >= top):
            driver.start(SparseRows.of(null.coef), null.dual, top, lasso)
        else:
            driver.start(SparseRows.of(start), null.dual, alpha, False)
        return driver
