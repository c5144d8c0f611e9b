"""What either route is asked for, and what it finds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers import Settings, SizeLimit
from robustpen.solvers.solutions import Solutions, SparseFit

# The sums that one pass makes take at most this share of `client_memory`.
_SUMS_SHARE = 0.25
# This many bytes are always allowed, since fewer would only add passes.
_LEAST_SUMS_BYTES = 16e6


class Goal(NamedTuple):
    """The objective, but for alpha, and how closely to solve it."""

    loss: Loss
    penalty: Penalty
    settings: Settings

    @property
    def tol(self) -> float:
        """What both figures of the certificate must reach."""
        return self.settings.tol or self.settings.check(self.loss, self.penalty).tol

    def factors(self, problem: BlockProblem) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors of the two parts of the penalty, in the solvers' units."""
        l1, mix = problem.l1_factors(), self.penalty.l1_ratio
        return mix * l1, (1 - mix) * l1 * problem.size_ratios


@dataclass(eq=False)
class Request:
    """A path of one problem. Fits that are known are not solved again, and new ones are added."""

    problem: BlockProblem
    alphas: np.ndarray
    #: The path ends at this position, or at the size limit.
    end: int
    size_limit: SizeLimit | None = None
    #: A pass costs little more for more alphas, so all are solved up to a model of this size.
    ahead: float = 0.0
    known: dict[float, SparseFit] = field(default_factory=dict)
    start: SparseFit | None = None

    def length(self, sizes: Sequence[float], ahead: bool = False) -> int:
        """Return how many alphas the path has if its first models have these sizes."""
        size, at_least = self.size_limit[:2] if self.size_limit else (math.inf, 1)
        end, largest = (len(self.alphas), max(size, self.ahead)) if ahead else (self.end, size)
        over = np.flatnonzero(np.array(sizes[at_least - 1 :]) > largest)
        return min(end, int(over[0]) + at_least) if len(over) else end

    def solved(self) -> list[SparseFit]:
        """Return the fits up to the first that is not known."""
        fits = []
        for alpha in self.alphas:
            if alpha not in self.known:
                break
            fits.append(self.known[alpha])
        return fits

    @property
    def is_met(self) -> bool:
        """Whether the whole path is known."""
        fits = self.solved()
        return self.length([len(fit.columns) for fit in fits]) <= len(fits)

    def path(self) -> list[SparseFit]:
        """Return the fits that were asked for."""
        fits = self.solved()
        return fits[: self.length([len(fit.columns) for fit in fits])]


class WorkingSetTooLarge(Exception):
    """A fit needs more columns at once than ``client_memory`` has room for."""

    def __init__(self, columns: int, alpha: float) -> None:
        super().__init__(columns, alpha)
        self.columns, self.alpha = columns, alpha


def sums_allowance(problem: BlockProblem) -> float:
    """Return how many numbers one kind of sum may take in one pass."""
    return max(_SUMS_SHARE * problem.X.client_memory, _LEAST_SUMS_BYTES) / 8


def as_solutions(
    fits: Sequence[SparseFit], alphas: np.ndarray, n_columns: int, goal: Goal
) -> Solutions:
    """Return the fits at the first of ``alphas`` as a path."""
    solver = goal.settings.check(goal.loss, goal.penalty).name
    return Solutions.of(fits, alphas, n_columns, solver, goal.tol)
