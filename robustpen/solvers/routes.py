"""Which form of a default solver is the cheaper one for a problem. Both give the same fit."""

from __future__ import annotations

import numpy as np

from robustpen.solvers.core.objective import Objective
from robustpen.solvers.core.solver import Solver
from robustpen.solvers.gram.gram_newton import GramNewton
from robustpen.solvers.gram.proximal_newton import ProximalNewton
from robustpen.solvers.newton.huber_newton import HuberNewton
from robustpen.solvers.newton.smooth_newton import SmoothNewton
from robustpen.solvers.quantile.revised import RevisedSimplex
from robustpen.solvers.quantile.simplex import Simplex

# With fewer rows the active columns stay in the cache, and a pass over them costs next to nothing.
_HUBER_ROWS = 500
# A redescending loss needs more, or its curvature changes too fast for a Gram matrix to last.
_REDESCENDING_ROWS = 3000
# A sketch checks a column at under half the cost of a batch. That outweighs the Gram matrix until
# one column in this many is selected.
_COLUMNS_PER_SELECTED = 5
# A ridge part can select every column, and the Gram matrix of more than this many costs more to
# factor than conjugate gradients on the rows.
_MOST_RIDGE_COLUMNS = 2500
# With fewer rows, a tableau of them all is cheaper to pivot on than bands are to choose.
_BAND_ROWS = 600


def huber_solver(objective: Objective, size: int) -> Solver:
    """Return the exact solver for Huber and least squares, for models of up to ``size`` columns."""
    return (GramNewton if _gram_pays(objective, size, _HUBER_ROWS) else HuberNewton)(objective)


def smooth_solver(objective: Objective, size: int) -> Solver:
    """Return the default solver for any other smooth loss, for models of up to ``size`` columns."""
    pays = _gram_pays(objective, size, _REDESCENDING_ROWS)
    return (ProximalNewton if pays else SmoothNewton)(objective)


def simplex_solver(objective: Objective) -> Solver:
    """Return the simplex method for the check loss."""
    return (RevisedSimplex if objective.columns.n >= _BAND_ROWS else Simplex)(objective)


def _gram_pays(objective: Objective, size: int, fewest_rows: int) -> bool:
    columns = objective.columns
    if not columns.has_rows or columns.n < fewest_rows:
        return False
    if np.any(objective.penalty.l2):
        return columns.p <= min(columns.n, _MOST_RIDGE_COLUMNS)
    if objective.penalty.has_groups:
        return True  # Their matrix is built anew at most steps, which the rows would make dear.
    # Few paths go on to select more columns than a quarter of the rows.
    return not columns.has_sketch or _COLUMNS_PER_SELECTED * min(size, columns.n / 4) >= columns.p
