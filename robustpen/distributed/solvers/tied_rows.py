"""The top of the grid where many rows lie on the quantile, from those rows alone.

Next to the null fit, every other row keeps its sign. So those add up to one row above the fit and
one below, and the top of that small problem is the top of the whole.
"""

from __future__ import annotations

import numpy as np

from robustpen.distributed.blocks.products import products_with
from robustpen.distributed.solvers.intercept_fit import intercept_fit, null_scores
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.losses import Loss
from robustpen.solvers import StandardizedProblem
from robustpen.solvers.null_fit import TIE, null_fit

# With room for fewer columns than this, or after this many sets of them, it is better to give up.
_FEWEST_COLUMNS = 3
_MOST_ROUNDS = 4


def top_from_tied_rows(problem: BlockProblem, loss: Loss) -> float | None:
    """Return the top if only the intercept is free; None if the rows leave too little room.

    Where not all columns fit, a pass checks the others against the dual point of those that do.
    """
    alone, l1 = intercept_fit(problem, loss), problem.l1_factors()
    rows, w = problem.weighted_rows()
    scores, tied = null_scores(problem, loss, problem.values.y[rows] - alone.level, w)
    count = min(problem.p, int(problem.X.client_memory / (8 * alone.ties)))
    if count < min(_FEWEST_COLUMNS, problem.p):
        return None
    inverse = np.divide(1, l1[1:], out=np.zeros(problem.p), where=l1[1:] > 0)
    ranks = np.abs(alone.gradient[1:]) * inverse
    for _ in range(_MOST_ROUNDS):
        columns = np.sort(np.argsort(-ranks, kind="stable")[:count])
        z = problem.units.on(columns).apply(problem.X.part(rows[tied], columns).gather())[:, 1:]
        pull = alone.gradient[columns + 1] - (w * scores)[tied] @ z
        sides = [w[~tied & (sign * scores > 0)].sum() for sign in (1, -1)]
        top, chosen = _small_top(z, w[tied], pull, sides, l1[columns + 1], problem, loss)
        if count == problem.p:
            return top
        weighted = np.zeros((1, problem.X.shape[0]))
        weighted[0, rows] = w * scores
        weighted[0, rows[tied]] = w[tied] * chosen
        products = products_with(problem.X, weighted, problem.units.centres)[0]
        ratios = np.abs(products) * problem.units.inverse_norms * inverse
        if np.delete(ratios, columns).max() <= top:
            return top
        ranks = np.where(ratios >= top * (1 - 1e3 * TIE), ranks.max() + ranks, ranks)
    return None


def _small_top(
    z: np.ndarray,
    w: np.ndarray,
    pull: np.ndarray,
    sides: list[float],
    l1: np.ndarray,
    problem: BlockProblem,
    loss: Loss,
) -> tuple[float, np.ndarray]:
    """Return the top on these columns, and the scores of the tied rows there."""
    forces, far = np.array(sides) * loss._bounds[::-1], np.zeros((2, len(pull)))
    stronger = np.abs(forces).argmax()
    far[stronger] = pull / (forces[stronger] or 1.0)
    small = StandardizedProblem(
        np.vstack([z, far]),
        np.append(np.zeros(len(z)), [1.0, -1.0]),
        np.append(w, sides),
        l1,
        fit_intercept=problem.units.intercept,
        standardize=False,
    )
    null, scores = null_fit(small, loss, small.l1_factors()), np.zeros(len(z) + 2)
    scores[small.rows] = null.dual / small.root_w
    return null.top, scores[: len(z)]
