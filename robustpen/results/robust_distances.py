"""Mahalanobis distances by the reweighted minimum covariance determinant.

Concentration steps find the most compact share of the rows (Rousseeuw and Van Driessen 1999), and
the rows that agree with those then give the centre and covariance. With many columns the covariance
is shrunk towards the identity (Boudt, Rousseeuw, Vanduffel and Verdonck 2020).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri, fdtri

from robustpen.scale import robust_scale, weighted_median
from robustpen.solvers.trimmed.kept_rows import smallest

# The share of normal rows that lies beyond the cut-off.
_TAIL = 0.025
# A row rejoins the compact ones unless it is in this tail of the distances of a new normal row.
_REJOIN_TAIL = 0.005
# A second round makes up for the noise in the first; more would creep towards the outliers.
_REJOIN_ROUNDS = 2
# With fewer kept rows than this for each column, their covariance is too noisy to invert as it is.
_ROWS_PER_COLUMN = 2.5
# Otherwise only this much of the identity is mixed in, so that collinear columns do no harm.
_LEAST_SHRINKAGE = 1e-9
# The compact rows are looked for among this many, or this many for each column.
_SEARCH_ROWS = 1000
_SEARCH_ROWS_PER_COLUMN = 10
# Random starts are drawn for up to this many columns; with more, hardly any would be clean.
_RANDOM_STARTS = 60
_MOST_RANDOM_COLUMNS = 10
# All starts take two steps, and the best few go on; the limit is a guard.
_FIRST_STEPS = 2
_FINALISTS = 3
_MOST_STEPS = 50


class _Ellipsoid(NamedTuple):
    """The squared distance of every row from some of them, and the log determinant of those."""

    squares: np.ndarray
    volume: float


def distance_cutoff(n_columns: int) -> float:
    """Return the distance beyond which a row is a leverage point; infinite with no column."""
    return math.sqrt(chdtri(n_columns, _TAIL)) if n_columns else math.inf


def robust_distances(Z: np.ndarray, w: np.ndarray, trim: float, suspect: np.ndarray) -> np.ndarray:
    """Return the distance of each row of the robustly standardised ``Z``, with weights ``w``.

    The ``suspect`` rows are known to be wrong, and could mask each other: they are only measured.
    """
    k = Z.shape[1]
    if not k:
        return np.zeros(len(Z))
    usable = ~suspect if w[suspect].sum() <= w.sum() / 2 else np.ones(len(Z), bool)
    n, kept = int(usable.sum()), np.zeros(len(Z))
    # At least half of the rows beyond those that any ellipsoid fits exactly.
    share = max(1 - trim, min((n + k + 1) / (2 * n), 0.75))
    if share * n < _ROWS_PER_COLUMN * k:
        shrinkage = k / (k + share * n)
        kept[usable] = _compact_rows(Z[usable], w[usable], share, shrinkage)
        return _regularised(Z, w, kept, shrinkage)
    kept[usable] = _compact_rows(Z[usable], w[usable], share, _LEAST_SHRINKAGE)
    for _ in range(_REJOIN_ROUNDS):
        squares = _ellipsoid(Z, w * kept, _LEAST_SHRINKAGE).squares
        squares *= _consistency(k, float(w @ kept / w[usable].sum()))
        kept[usable & (squares <= _new_row_limit(k, kept, _REJOIN_TAIL))] = 1.0
    squares = _ellipsoid(Z, w * kept, _LEAST_SHRINKAGE).squares * _consistency(k, 1 - _REJOIN_TAIL)
    # Rows that played no part lie further out by chance, and the cut-off must hold for them too.
    squares[kept == 0] *= chdtri(k, _TAIL) / _new_row_limit(k, kept, _TAIL)
    return np.sqrt(squares)


def _consistency(k: int, inner: float) -> float:
    """Return the variance of the central share ``inner`` of normal rows, over that of all."""
    return float(chdtr(k + 2, chdtri(k, max(1 - inner, 0.0))) / inner)


def _new_row_limit(k: int, kept: np.ndarray, tail: float) -> float:
    """Return the squared distance from the kept rows that this ``tail`` of new rows exceeds."""
    m = int(np.count_nonzero(kept))
    spare = max(m - k, 1)
    return float(k * (m + 1) / spare * fdtri(k, spare, 1 - tail))


def _regularised(Z: np.ndarray, w: np.ndarray, kept: np.ndarray, shrinkage: float) -> np.ndarray:
    """Return distances under a shrunk covariance, put on the scale of the chi-squared cut-off."""
    k, mass = Z.shape[1], w * kept
    squares, own = _ellipsoid(Z, mass, shrinkage).squares, mass / mass.sum()
    # A kept row has drawn the ellipsoid towards itself: take its distance from the others.
    rest = np.maximum(1 - own, np.finfo(float).eps)
    pull = np.maximum(1 - (1 - shrinkage) * own / rest * squares, np.finfo(float).eps)
    # The cube root of a sum of squares is nearly normal (Wilson and Hilferty 1931).
    roots = np.cbrt(squares / pull / rest**2)
    z = (roots - weighted_median(roots, w)) / (robust_scale(roots, w) or 1.0)
    variance = 2 / (9 * k)
    return math.sqrt(k) * np.maximum(1 - variance + z * math.sqrt(variance), 0.0) ** 1.5


def _compact_rows(Z: np.ndarray, w: np.ndarray, share: float, shrinkage: float) -> np.ndarray:
    """Return how much of each row belongs to the ``share`` with the smallest determinant found."""
    n, k = Z.shape
    rng = np.random.default_rng(0)
    some = np.sort(rng.permutation(n)[: max(_SEARCH_ROWS, _SEARCH_ROWS_PER_COLUMN * k)])
    few, weights = Z[some], w[some]
    norms = np.linalg.norm(few, axis=1)
    signs = few / np.maximum(norms, 1.0)[:, None]
    measures = [norms, np.abs(few).max(axis=1)]
    # Bounded transforms keep the correlations, and show the rows that go against them.
    measures += [
        _ellipsoid(few, weights, shrinkage, bounded).squares for bounded in (signs, np.tanh(few))
    ]
    starts = [smallest(measure, weights, min(share, 0.5)) for measure in measures]
    if k <= _MOST_RANDOM_COLUMNS:
        starts += [1.0 * (rng.permutation(len(few)) <= k) for _ in range(_RANDOM_STARTS)]
    for steps, count in ((_FIRST_STEPS, _FINALISTS), (_MOST_STEPS, 1)):
        found = [_concentrated(few, weights, kept, share, shrinkage, steps) for kept in starts]
        starts = [kept for _, kept in sorted(found, key=lambda each: each[0])[:count]]
    if len(some) == n:
        return starts[0]
    kept = np.zeros(n)
    kept[some] = starts[0]
    return _concentrated(Z, w, kept, share, shrinkage, 1)[1]


def _concentrated(
    Z: np.ndarray, w: np.ndarray, kept: np.ndarray, share: float, shrinkage: float, steps: int
) -> tuple[float, np.ndarray]:
    found = _ellipsoid(Z, w * kept, shrinkage)
    for _ in range(steps):
        before, kept = kept, smallest(found.squares, w, share)
        if np.array_equal(before, kept):
            break
        found = _ellipsoid(Z, w * kept, shrinkage)
    return found.volume, kept


def _ellipsoid(
    Z: np.ndarray, mass: np.ndarray, shrinkage: float, source: np.ndarray | None = None
) -> _Ellipsoid:
    """Measure ``Z`` by its own mean and shrunk covariance, or by those of ``source``."""
    rows, shares = (Z if source is None else source)[mass > 0], mass[mass > 0] / mass.sum()
    centre = shares @ rows
    centred, k = (rows - centre) * np.sqrt(shares)[:, None], Z.shape[1]
    if len(rows) > k:
        values, axes = np.linalg.eigh(centred.T @ centred)
    else:
        _, singular, transposed = np.linalg.svd(centred, full_matrices=False)
        values, axes = singular**2, transposed.T
    values, apart = (1 - shrinkage) * np.maximum(values, 0.0) + shrinkage, Z - centre
    along = (apart @ axes) ** 2
    squares = along @ (1 / values)
    if len(values) < k:
        squares += np.maximum((apart**2).sum(axis=1) - along.sum(axis=1), 0.0) / shrinkage
    return _Ellipsoid(
        squares, float(np.log(values).sum() + (k - len(values)) * math.log(shrinkage))
    )
