"""The smallest alpha at which every penalised coefficient is zero, and the fit there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustpen.distributed.solvers.intercept_fit import intercept_fit
from robustpen.distributed.solvers.paths import as_lasso, solve_alphas, workspace
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import Goal, as_solutions
from robustpen.distributed.solvers.scoring import scores_of
from robustpen.distributed.solvers.tied_rows import top_from_tied_rows
from robustpen.solvers.null_fit import SCORE_NOISE, TIE
from robustpen.solvers.solutions import SparseFit

# The shares of the top at which to look for a first nonzero solution, all in the same passes.
_SEARCH = np.array([1 - TIE, 0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.7, 0.5, 0.3])
# If all of those are zero too, these follow.
_DEEP_SEARCH = np.array([0.1, 0.03, 1e-4, 0.0])
# An alpha this far above a lower bound on the top tells whether that is the top.
_MARGIN = 1 + 10 * TIE
# A guard: Dinkelbach's iteration converges in a few rounds.
_MOST_ROUNDS = 20


class GridTop(NamedTuple):
    """Where a lasso path begins. ``top`` is 0 if it solves the lasso at every alpha."""

    fit: SparseFit
    top: float


def null_fit(problem: BlockProblem, goal: Goal, least: bool) -> GridTop:
    """Return it, once for each problem and loss. Without ``least``, ties may leave the top high."""
    goal = as_lasso(goal)
    rough, exact = ("null", goal.loss, False), ("null", goal.loss, True)
    if rough not in problem.cache:
        problem.cache[rough] = _unpenalised_fit(problem, goal)
    if least and exact not in problem.cache:
        null = problem.cache[rough]
        tied = not goal.loss.smooth and null.top > 0 and _may_be_tied(problem, goal, null)
        problem.cache[exact] = _lower_tied_top(problem, goal, null) if tied else null
    return problem.cache.get(exact) or problem.cache[rough]


def _unpenalised_fit(problem: BlockProblem, goal: Goal) -> GridTop:
    alone, l1 = intercept_fit(problem, goal.loss), problem.l1_factors()
    penalised = l1 > 0
    noise = SCORE_NOISE * (alone.score_length + goal.loss._usual_score(problem.y_unit))
    if (problem.usable & ~penalised)[1:].any():
        # No gradient is longer than the scores, which are no longer than at the intercept's fit.
        longest = math.sqrt(2 * alone.optimality.objective) if goal.loss.smooth else 1.0
        alpha = 2 * (min(longest, goal.loss.width) + noise) / l1[penalised].min(initial=1.0)
        [fit] = solve_alphas(problem, goal, np.array([alpha]))
        real = fit.dual_norm * l1[penalised].max(initial=0.0) > noise
        return GridTop(fit, fit.dual_norm * real)
    sizes = np.abs(alone.gradient)
    real = penalised & (sizes > noise)
    level, none = problem.y_centre + alone.level, np.zeros(0, dtype=np.intp)
    converged = max(alone.optimality[1:3]) <= goal.tol
    top = float((sizes[real] / l1[real]).max(initial=0.0))
    return GridTop(SparseFit(level, none, np.zeros(0), *alone.optimality[:3], converged, 0), top)


def _may_be_tied(problem: BlockProblem, goal: Goal, null: GridTop) -> bool:
    """Return whether more rows than coefficients may lie on the null fit."""
    fit, sample = null.fit, problem.sample
    if not len(fit.columns):
        return intercept_fit(problem, goal.loss).ties > problem.units.intercept
    fitted = as_solutions([fit], np.zeros(1), problem.p, goal).predict(problem.X)[:, 0]
    ties = np.count_nonzero(np.abs(sample.y - fitted)[sample.used] <= TIE * problem.y_unit)
    return bool(ties > len(fit.columns) + problem.units.intercept)


def _lower_tied_top(problem: BlockProblem, goal: Goal, null: GridTop) -> GridTop:
    """Find the true top when ties leave the null fit many dual points.

    It is the largest ratio of the fall in loss to the penalty. As in memory, Dinkelbach's iteration
    finds it; but each round here solves at many alphas, so that few rounds are needed.
    """
    high = null.top
    if not (problem.usable & (problem.l1_factors() == 0))[1:].any():
        with workspace() as space:
            space.route = None  # Its rows or columns make room for the tied ones.
        top = top_from_tied_rows(problem, goal.loss)
        if top is not None:
            return GridTop(null.fit, top)
    for shares in (_SEARCH, _DEEP_SEARCH):
        low, high = _bracket(problem, goal, null.fit, shares * null.top, high)
        if low > TIE * null.top:
            break
    else:
        return GridTop(null.fit, 0.0)
    for _ in range(_MOST_ROUNDS):
        if low * _MARGIN >= high:
            break
        alphas = np.linspace(high, low * _MARGIN, len(_SEARCH))[1:]
        higher, high = _bracket(problem, goal, null.fit, alphas, high)
        if higher <= low * _MARGIN:
            break
        low = higher
    return GridTop(null.fit, min(high, null.top))


def _bracket(
    problem: BlockProblem, goal: Goal, null: SparseFit, alphas: np.ndarray, high: float
) -> tuple[float, float]:
    """Return the best ratio among the fits at ``alphas``, and the least alpha known to be null."""
    fits, l1 = solve_alphas(problem, goal, alphas), problem.l1_factors()
    costs = np.array([l1 @ np.abs(problem.to_solver(*fit[:3])) for fit in fits])
    for alpha, fit, cost in zip(alphas, fits, costs, strict=True):
        high = min(high, alpha) if fit.converged and not cost else high
    if not costs.any():
        return 0.0, high
    path = as_solutions([null, *fits], np.append(math.inf, alphas), problem.p, goal)
    [(means, _)] = scores_of(problem, [path], [problem.sample.used], goal.loss)
    return float(((means[0] - means[1:])[costs > 0] / costs[costs > 0]).max()), high
