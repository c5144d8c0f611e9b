"""``solve_path`` and ``alpha_max`` on blocks, so that all that is above them runs unchanged."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from robustpen.distributed.solvers.grid_top import null_fit
from robustpen.distributed.solvers.paths import Workspace, workspace
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import Goal, Request, as_solutions
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers import Settings, SizeLimit, Solutions, alpha_max, solve_path
from robustpen.solvers.grid import LEAST_L1_RATIO
from robustpen.solvers.solutions import Coefficients, SparseFit

# A search that stops at one size of model often goes on, so it is solved to this multiple.
_AHEAD = 2.0
# A small model grows faster than in proportion, so this many columns are added.
_MORE_AHEAD = 100


@alpha_max.register
def _alpha_max(  # type: ignore[misc]
    problem: BlockProblem, loss: Loss, penalty: Penalty, first_stage: None = None
) -> float:
    with workspace():
        top = null_fit(problem, Goal(loss, penalty, Settings()), least=True).top
    return top / max(penalty.l1_ratio, LEAST_L1_RATIO) or 1.0


@solve_path.register
def _solve_path(  # type: ignore[misc]
    problem: BlockProblem,
    loss: Loss,
    penalty: Penalty,
    alphas: np.ndarray,
    settings: Settings,
    *,
    first_stage: None = None,
    start: Coefficients | None = None,
    max_features: int | None = None,
    size_limit: SizeLimit | None = None,
    fallback: object = None,
) -> Solutions:
    goal, alphas = Goal(loss, penalty, settings), np.array(alphas, dtype=float)
    with workspace() as space:
        request = request_for(space, problem, goal, alphas, len(alphas), size_limit)
        if max_features is not None:
            request.size_limit, request.ahead = SizeLimit(max_features, 1), 0.0
        request.start = start and SparseFit.of(*start)
        space.solve([request], goal)
    fits = request.path()
    if max_features is not None and len(fits) > 1 and len(fits[-1].columns) > max_features:
        fits.pop()
    return as_solutions(fits, alphas, problem.p, goal)


def request_for(
    space: Workspace,
    problem: BlockProblem,
    goal: Goal,
    alphas: np.ndarray,
    end: int,
    size_limit: SizeLimit | None,
) -> Request:
    """Return the request for the first alphas, knowing all that the workspace has found."""
    known = space.known(problem, goal)
    if problem.parent is None:
        known.update(_null_fits(problem, goal, alphas))
    ahead = math.inf if size_limit is None else _AHEAD * size_limit.size + _MORE_AHEAD
    return Request(problem, alphas, end, size_limit, ahead, known)


def _null_fits(problem: BlockProblem, goal: Goal, alphas: Sequence[float] | np.ndarray) -> dict:
    """At the top the optimum need not be unique, and the path must begin with the null fit."""
    mix = goal.penalty.l1_ratio
    found = ("null", goal.loss, False) in problem.cache
    if not mix or not (found or problem.factors[1:].all()):
        return {}
    fit, top = null_fit(problem, goal, least=False)
    fit = fit._replace(converged=max(fit.dual_gap, fit.kkt_violation) <= goal.tol)
    return {alpha: fit for alpha in alphas if alpha >= top / mix and alpha > 0}
