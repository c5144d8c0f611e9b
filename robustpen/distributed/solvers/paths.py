"""Paths on blocks: the choice of a route, and what one fitting call keeps between its paths."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import Goal, Request, WorkingSetTooLarge
from robustpen.distributed.solvers.tall.planning import most_columns, step_bytes
from robustpen.distributed.solvers.tall.route import TallRoute
from robustpen.distributed.solvers.wide import WideRoute, capacity
from robustpen.parallel.blas import single_blas_thread
from robustpen.solvers.solutions import SparseFit

# With this many rows for each column that could be held, a few of them stand for the rest.
_TALL_ROWS_PER_COLUMN = 20
# Where p > n, whole columns are the better working set as soon as this many fit.
_ENOUGH_COLUMNS = 100
# An error proposes room for this many times the columns that were too many.
_HEADROOM = 2


class Workspace:
    """The part of X that the client holds, and the fits found so far."""

    def __init__(self) -> None:
        self.route: WideRoute | TallRoute | None = None
        self._known: dict[tuple[BlockProblem, object], dict[float, SparseFit]] = {}

    def known(self, problem: BlockProblem, goal: Goal) -> dict[float, SparseFit]:
        """Return the fits to a problem, by alpha."""
        key = goal.loss, goal.penalty.l1_ratio, goal.tol, goal.settings.max_iter
        return self._known.setdefault((problem, key), {})

    def solve(self, requests: Sequence[Request], goal: Goal) -> None:
        """Meet requests on folds of one problem, in the same passes."""
        if all(request.is_met for request in requests):
            return
        whole = requests[0].problem.whole
        if self.route is None or self.route.whole is not whole:
            self.route = WideRoute(whole) if _is_wide(whole) else TallRoute(whole)
        try:
            with single_blas_thread():
                self.route.solve(requests, goal)
        except WorkingSetTooLarge as error:
            if isinstance(self.route, TallRoute) or most_columns(whole, goal.loss) <= error.columns:
                raise _too_large(whole, goal, error) from None
            self.route = TallRoute(whole)
        self.solve(requests, goal)


_thread = threading.local()


@contextmanager
def workspace() -> Iterator[Workspace]:
    """Open a workspace, or join this thread's. Its rows and columns are freed when it closes."""
    outer = getattr(_thread, "workspace", None)
    _thread.workspace = outer or Workspace()
    try:
        yield _thread.workspace
    finally:
        _thread.workspace = outer


def _is_wide(problem: BlockProblem) -> bool:
    n, room = problem.n, capacity(problem)
    return n < _TALL_ROWS_PER_COLUMN * room or (problem.p > n and room >= _ENOUGH_COLUMNS)


def _too_large(problem: BlockProblem, goal: Goal, error: WorkingSetTooLarge) -> ValueError:
    def needs(columns: int) -> str:
        columns = min(columns, problem.p + 1)
        return in_units(min(8.0 * problem.n * columns, step_bytes(columns, goal.loss)))

    return ValueError(
        f"the working set at alpha={error.alpha:.4g} has {error.columns:,} columns or more, which "
        f"need at least {needs(error.columns)}, but client_memory is "
        f"{in_units(problem.X.client_memory)}; raise it, say to "
        f"client_memory='{needs(_HEADROOM * error.columns)}', or end the path sooner with "
        "max_features or alpha_min_ratio"
    )


def in_units(size: float) -> str:
    """Return a number of bytes as text, rounded up to three digits."""
    power = min(max(int(math.log10(size) // 3), 0), 4)
    value = size / 1000**power
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value / step - 1e-9) * step:g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def solve_alphas(problem: BlockProblem, goal: Goal, alphas: np.ndarray) -> list[SparseFit]:
    """Return the fits at all of some decreasing alphas."""
    with workspace() as space:
        request = Request(problem, alphas, len(alphas), known=space.known(problem, goal))
        space.solve([request], goal)
        return request.path()


def as_lasso(goal: Goal) -> Goal:
    """Return the same loss with the plain lasso, at the default tolerance."""
    settings = replace(goal.settings, tol=None, max_iter=None)
    return Goal(goal.loss, replace(goal.penalty, l1_ratio=1.0), settings)
