"""Far cells that have no bearing on the response, in a column whose other cells have.

Such cells flatten the column's slope, and their rows then fit as well as any. A long tail whose
effect levels off flattens it too, but its responses lie beyond those of the other rows.
"""

from __future__ import annotations

import math

import numpy as np

from robustpen.fitting.high_breakdown.levels import LEAST_ROWS
from robustpen.fitting.high_breakdown.start.subset_fits import SubsetFit, SubsetModel
from robustpen.fitting.high_breakdown.start.table import StartTable

# A cell is far beyond this many of its column's usual steps.
_FAR_STEPS = 3.0
# A column is refitted only if its nearer cells pull at the slope by this many standard errors.
_LEAST_PULL = 2.0
# The refit must gain this log-likelihood, and the log of the number of columns that could be tried.
_LEAST_GAIN = 4.0
# A flattened slope is under this share of what the nearer cells show.
_FLATTENED = 0.4
# Idle cells have the responses of cells at most this many steps out.
_IDLE_STEPS = 1.5


def without_idle_cells(
    table: StartTable, model: SubsetModel, fit: SubsetFit
) -> tuple[SubsetFit, np.ndarray] | None:
    """Return the fit without the cells that flatten a slope of ``fit``, and mark their rows."""
    Z = table.continuous
    far = fit.kept[:, None] & (np.abs(Z) > _FAR_STEPS)
    tailed = np.flatnonzero((far.sum(axis=0) > LEAST_ROWS) & (2 * far.sum(axis=0) < fit.kept.sum()))
    pulls = _pulls(table, fit, Z[:, tailed], fit.kept[:, None] & ~far[:, tailed])
    if pulls.max(initial=0.0) <= _LEAST_PULL:
        return None
    column = tailed[pulls.argmax()]
    rows = far[:, column]
    near, z, at = fit.kept & ~rows, Z[rows, column], table.continuous_columns[column]
    refit = model.fit(near, fit)
    gain = table.weights[near] @ (fit.resid[near] ** 2 - refit.resid[near] ** 2) / fit.scale**2 / 2
    p, unit = table.sample.X.shape[1], table.sample.scaling.units[at]
    flat, slope = (each.point.dense(p).slopes[at] * unit for each in (fit, refit))
    effects = (refit.resid[rows] / table.roots[rows] + slope * z) * np.sign(slope * z)
    if gain <= _LEAST_GAIN + math.log(len(tailed)) or abs(flat) >= _FLATTENED * abs(slope):
        return None
    return (refit, rows) if np.median(effects) < _IDLE_STEPS * abs(slope) else None


def _pulls(table: StartTable, fit: SubsetFit, Z: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the slope that ``fit`` has left along each column's ``cells``, in standard errors."""
    weights = table.weights * table.roots**2
    # Measured from one of its own cells, a constant column is exactly 0.
    own = np.where(cells, Z - Z[cells.argmax(axis=0), np.arange(Z.shape[1])], 0.0)
    own -= cells * (weights @ own / (weights @ cells))
    errors = fit.scale * np.sqrt(weights @ own**2)
    products = np.where(fit.kept, table.weights * table.roots * fit.resid, 0.0) @ own
    return np.abs(products) / np.where(errors > 0, errors, np.inf)
