"""The loss of all rows near one point, as a small problem for the in-memory solvers.

It has the exact gradient there. A Gram matrix and a few rows stand for its curvature. Rows that
keep their side of a kink are linear, so they add up to one far row, as in Portnoy and Koenker
(1997); that row is reached only by a step that is far too long, and then ends it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from robustpen.solvers.certificate.certificate import Certificate
from robustpen.solvers.core.driver import Driver
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.core.row_loss import HuberRows, QuantileRows, RowLoss
from robustpen.solvers.core.solver import Solver
from robustpen.solvers.linalg.dense import DenseColumns
from robustpen.solvers.newton.huber_newton import HuberNewton
from robustpen.solvers.quantile.simplex import Simplex
from robustpen.solvers.solutions import SparseRows

# The far row is reached by steps of this many times the coefficients and the scale of y together.
_FAR = 100.0
# Along an axis of unit variance, no mean check loss is as steep as this.
_WALL_SLOPE = 1.0
# The gradient of an unpenalised column must vanish to 1e-11 of the scores' length for a gap.
_TOL = 1e-12
# A guard: a solve takes a few steps for each column, and the next pass goes on from a short one.
_STEPS_PER_COLUMN = 200
_MORE_STEPS = 2000


class Neighbourhood(NamedTuple):
    """A point on the working columns, the loss's downhill gradient there, and the penalty."""

    point: np.ndarray
    gradient: np.ndarray
    alpha: float
    l1: np.ndarray
    l2: np.ndarray
    y_unit: float
    score_length: float


class KinkRows(NamedTuple):
    """Rows that are modelled exactly, with their weights and their scores at the point."""

    z: np.ndarray
    y: np.ndarray
    w: np.ndarray
    scores: np.ndarray

    @classmethod
    def none(cls, width: int) -> KinkRows:
        """Return no rows."""
        return cls(np.zeros((0, width)), *np.zeros((3, 0)))


def huber_step(at: Neighbourhood, gram: np.ndarray, rows: KinkRows, delta: float) -> np.ndarray:
    """Return the minimum with the curvature ``gram``, and Huber's loss on ``rows``."""
    factor, order, rank, _ = dpstrf(gram, lower=0)
    upper = np.zeros((rank, len(gram)))
    upper[:, order - 1] = np.triu(factor)[:rank]
    roots = np.sqrt(rows.w)
    z = np.vstack([upper, roots[:, None] * rows.z])
    far_z, far_y, bound = _far_row(at, rows, z)
    y = np.concatenate([upper @ at.point, roots * rows.y, [far_y]])
    hi = np.concatenate([np.full(rank, np.inf), delta * roots, [bound]])
    return _solve(at, np.vstack([z, far_z]), y, HuberRows(-hi, hi), HuberNewton, at.y_unit)[0]


def check_step(
    at: Neighbourhood, rows: KinkRows, q: float, scale: float, axes: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimum with the check loss on ``rows``, and their scores there.

    The step keeps its product with each of the ``axes`` within ``radius``. A pair of rows for each
    makes that trust region: their loss is 0 inside it, and steep outside.
    """
    far_z, far_y, bound = _far_row(at, rows, rows.z)
    walls = np.vstack([axes, -axes])[: 2 * len(axes) * (radius < math.inf)]
    z = np.vstack([rows.z, far_z, walls])
    y = np.concatenate([rows.y, [far_y], walls @ at.point - radius])
    lo = np.concatenate([(q - 1) * rows.w, [-bound], np.zeros(len(walls))])
    hi = np.concatenate([q * rows.w, [bound], np.full(len(walls), _WALL_SLOPE)])
    point, dual = _solve(at, z, y, QuantileRows(lo, hi), Simplex, scale * math.sqrt(len(y)))
    return point, np.clip(dual[: len(rows.y)] / rows.w, q - 1, q)


def _far_row(at: Neighbourhood, rows: KinkRows, z: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the row, response and score that supply the rest of the gradient.

    The row is no longer than the other rows ``z`` of any column together.
    """
    pull, lengths = at.gradient - (rows.w * rows.scores) @ rows.z, np.linalg.norm(z, axis=0)
    lengths[lengths == 0] = lengths.max() or 1.0
    bound = float(np.abs(pull / lengths).max()) or 1.0
    row = pull / bound
    return row, float(row @ at.point + _FAR * np.abs(row) @ (np.abs(at.point) + at.y_unit)), bound


def _solve(
    at: Neighbourhood, z: np.ndarray, y: np.ndarray, loss: RowLoss, kind: type[Solver], scale: float
) -> tuple[np.ndarray, np.ndarray]:
    n, m = z.shape
    columns = DenseColumns(z, np.arange(n), np.full(n, 1 / n), False, True)
    lengths = columns.norms * math.sqrt(n)
    usable = lengths > 0
    inverse = np.divide(1, lengths, out=np.zeros(m + 1), where=usable)
    l1 = np.where(usable, np.append(0.0, at.l1) * inverse, 1.0)
    penalty = ColumnPenalty(l1, np.append(0.0, at.l2) * inverse**2)
    objective = Objective(columns, usable.view(np.uint8), y, loss, penalty, scale)
    solver, certificate = kind(objective), Certificate(objective)
    certificate.null_gradient = at.score_length / (lengths.max() or 1.0)
    certificate.least_factor = 1 / _TOL
    driver = Driver(solver, certificate, "none", _TOL, False, True)
    driver.start(SparseRows.of(np.append(0.0, at.point) * lengths), np.zeros(n), at.alpha, False)
    limit = np.array([_STEPS_PER_COLUMN * m + _MORE_STEPS], dtype=np.int64)
    points, _ = driver.run(np.array([at.alpha]), limit, m, 1)
    return (points.dense_row(0, m + 1) * inverse)[1:], np.array(solver.dual)
