"""Data in the solvers' units, and the way back to the user's."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from robustpen.losses import Loss
from robustpen.scale import column_mads, spread, weighted_median
from robustpen.solvers.column_storage import make_columns
from robustpen.solvers.core.group_penalty import GroupPenalty
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.core.row_loss import HuberRows, QuantileRows, RowLoss
from robustpen.solvers.core.smooth_rows import RedescendingRows, TabulatedRows
from robustpen.solvers.grouping import Grouping, Whitening, as_matrix, as_rows
from robustpen.solvers.solutions import SparseRows

# Squares of the response, and of the rounding errors in it, must be ordinary numbers.
_SMALLEST_SCALE = 1e-120
_LARGEST_SCALE = 1e120
# A row with less than this share of the largest weight is left out: its squares would underflow.
_LEAST_WEIGHT = 1e-200

# Where a fold leaves a column under this share of its variance, it would be solved on a sliver.
_LEAST_VARIANCE = 1e-4

_ROWS: dict[str, Any] = {"huber": HuberRows, "quantile": QuantileRows, "tabulated": TabulatedRows}


class StandardizedProblem:
    """A standardised copy of some rows of the data, which any number of threads may solve on.

    Columns always get length 1 inside, so the scale s_j of ``standardize`` becomes part of the
    penalty factors. ``y`` is centred on its median. Position 0 of every vector of coefficients is
    the intercept, also when there is none.

    ``groups`` numbers each column's group. With ``standardize=True`` a group's columns are replaced
    by an orthonormal basis of theirs. ``var_weights`` scale the rows, and not their losses.
    """

    def __init__(
        self,
        X: Any,
        y: np.ndarray,
        weights: np.ndarray | None,
        penalty_factor: np.ndarray,
        *,
        fit_intercept: bool,
        standardize: bool | str,
        rows: np.ndarray | None = None,
        var_weights: np.ndarray | None = None,
        groups: np.ndarray | None = None,
        positive: np.ndarray | None = None,
    ) -> None:
        rows = np.arange(len(y)) if rows is None else np.arange(len(y))[rows]
        if weights is not None:
            rows = rows[weights[rows] > _LEAST_WEIGHT * weights.max()]
        if len(rows) == 0:
            raise ValueError("no row with a positive weight is left to fit")
        self.n, self.p = len(rows), X.shape[1]
        y, weights = y[rows], None if weights is None else weights[rows] / weights.max()
        w = np.full(self.n, 1 / self.n) if weights is None else weights / weights.sum()
        self._all_w, self.root_w = w, np.sqrt(w)
        #: The rows of the data; which are fitted, if not all; and their share of the weight.
        self.rows = rows
        self._ordered = bool((rows[1:] > rows[:-1]).all())
        self._whole = self._ordered and self.n == X.shape[0]
        self.fitted: np.ndarray | None = None
        self.share = 1.0
        several = groups is not None and np.bincount(groups, minlength=1).max() > 1
        self.grouping = Grouping(groups) if several and groups is not None else None
        signed = positive is not None and positive.any()
        self.positive = np.append(False, positive) if signed and positive is not None else None
        self.factors = np.concatenate([[0.0], penalty_factor])
        self._standardize, self._whitening = standardize, None
        if self.grouping is not None:
            self.factors = self.grouping.means(self.factors)
            if standardize is True:
                X, rows = X[rows], np.arange(self.n)
                self._whitening = Whitening(X, w, self.grouping, fit_intercept)
                X = self._whitening.apply(X)
        self._shares_columns = isinstance(standardize, bool) and (
            var_weights is None and self._whitening is None
        )
        u = None if var_weights is None else var_weights[self.rows]
        self._set_response(y, weights, u, fit_intercept)
        self._set_columns(X, rows, weights, u, fit_intercept)
        #: Results that depend only on these data and their key, such as null fits.
        self.cache: dict[Any, Any] = {}

    @property
    def w(self) -> np.ndarray:
        """The weights of the rows, 0 where they are not fitted. A fold keeps no copy of them."""
        return self._all_w if self.fitted is None else self._all_w * self.fitted

    @property
    def row_entries(self) -> float:
        """What a pass costs for each row, in dense entries."""
        return self.columns.p * self.columns.column_cost / self.columns.n

    def moments_on(self, n_rows: int, subsets: list[np.ndarray]) -> np.ndarray | None:
        """Return the ``moments`` that :meth:`on_rows` needs for each subset, from one pass."""
        if not self._shares_columns:
            return None
        return self.columns.moments(np.array([self._marks(n_rows, s) for s in subsets]))

    def _marks(self, n_rows: int, rows: np.ndarray) -> np.ndarray:
        marks = np.zeros(n_rows, bool)
        marks[rows] = True
        return marks if self._whole else marks[self.rows]

    def on_rows(
        self, X: Any, rows: np.ndarray, moments: np.ndarray | None = None
    ) -> StandardizedProblem | None:
        """Return the problem of some of the rows on these same columns; None if they will not do.

        The other rows get a loss of 0, and the fold's own scales go into the penalty factors. Its
        objective is ``share`` times the one on a copy of its rows.
        """
        fitted = self._marks(X.shape[0], rows)
        if not self._shares_columns or np.count_nonzero(fitted) != len(rows):
            return None
        # A row that the problem repeats must be repeated as often.
        if not self._ordered and not np.array_equal(np.sort(rows), np.sort(self.rows[fitted])):
            return None
        fold = copy.copy(self)
        fold.n, fold.fitted, fold.cache = len(rows), fitted, {}
        fold.share = float(fold.w.sum())
        sums, squares = self.columns.moments(fitted[None])[0] if moments is None else moments
        variances = squares - sums**2 / fold.share
        slight = self.usable & (variances < _LEAST_VARIANCE)
        slight[0] = False
        if slight.any() and not _drop_out(X[:, np.flatnonzero(slight) - 1][rows], self.usable[0]):
            return None
        fold.usable, fold.factors = self.usable & ~slight, fold.share * self.factors
        ratios = np.sqrt(np.abs(variances) / fold.share) if self._standardize else self.size_ratios
        fold.size_ratios = np.where(fold.usable, ratios, 0.0)
        return fold

    def _set_response(
        self, y: np.ndarray, weights: np.ndarray | None, u: np.ndarray | None, centred: bool
    ) -> None:
        root_u = 1.0 if u is None else np.sqrt(u)
        median, self.y_scale, self.y_unit = response_scales(y, weights, root_u)
        self.y_centre = median if centred else 0.0
        self.y = (y - self.y_centre) * (root_u * self.root_w)

    def _set_columns(
        self,
        X: Any,
        rows: np.ndarray,
        weights: np.ndarray | None,
        u: np.ndarray | None,
        intercept: bool,
    ) -> None:
        keep_constant = self._standardize is False or self._whitening is not None
        plain = self.columns = make_columns(X, rows, self.w, intercept, keep_constant)
        self._norms = plain.norms
        if u is not None:
            total = float(self.w @ u)
            self.columns = make_columns(X, rows, self.w * u / total, intercept, keep_constant)
            self._norms = self.columns.norms * math.sqrt(total)
        self.usable = self._norms > 0
        self._inverse_norms = np.divide(1, self._norms, out=np.zeros(self.p + 1), where=self.usable)
        scales: Any = plain.deviations if self._standardize else 1.0
        if self._standardize == "robust":
            mads = np.concatenate([[0.0], column_mads(X[rows], weights)[1]])
            scales = np.where(mads > 0, mads, plain.deviations)
        elif self._standardize == "range":
            scales = plain.ranges
        elif self._whitening is not None and self.grouping is not None:
            scales = np.where(self.grouping.widths > 1, 1.0, scales)
        #: s_j b_j over the solvers' coefficient.
        self.size_ratios = scales * self._inverse_norms

    def l1_factors(self) -> np.ndarray:
        """Return the factors of the lasso's penalty, in the solvers' units."""
        l1 = self.factors * self.size_ratios
        return l1 if self.grouping is None else l1 * np.sqrt(self.grouping.widths)

    def gram_times(self, coef: np.ndarray) -> np.ndarray:
        """Return Z'Z times a vector."""
        return self.columns.products(self.columns.fitted(coef))

    def l1_norms(self, points: SparseRows, l1: np.ndarray) -> np.ndarray:
        """Return the lasso's penalty of each point, with the factors ``l1``."""
        scaled = points._replace(values=np.abs(points.values) * l1[points.indices])
        if self.grouping is not None:
            scaled = as_rows(self.grouping.lengths(scaled))
        return scaled.row_sums(scaled.values)

    def scaled_magnitudes(self, points: SparseRows) -> SparseRows:
        """Return what a reweighted penalty judges each column by: s_j abs(b_j), or t_g / √p_g."""
        scaled = points._replace(values=np.abs(points.values) * self.size_ratios[points.indices])
        return scaled if self.grouping is None else self.grouping.root_mean_squares(scaled)

    def objective(
        self, loss: Loss, l1: np.ndarray, l2: np.ndarray, grouped: bool = True
    ) -> Objective:
        """Return the compiled objective for a loss and the factors of the two penalty parts."""
        rows = row_loss(loss, self.root_w, self.fitted)
        usable, penalty = self.usable.view(np.uint8), self.penalty(l1, l2, grouped)
        return Objective(self.columns, usable, self.y, rows, penalty, self.y_unit)

    def penalty(self, l1: np.ndarray, l2: np.ndarray, grouped: bool = True) -> ColumnPenalty:
        """Return the compiled penalty with these factors."""
        # A column of zeros must not look unpenalised, or every scan would stop at it.
        bounds = np.where(self.usable, l1, 1.0)
        penalty = ColumnPenalty(bounds, l2, self.positive)
        if grouped and self.grouping is not None and l1.any():
            members = self.usable & (self.grouping.widths > 1)
            labels = np.where(members, self.grouping.labels, -1)
            penalty = GroupPenalty(bounds, l2, self.positive, labels)
        return penalty

    def allowed(self, coef: np.ndarray) -> np.ndarray:
        """Return a point without the columns that cannot be used, or not with its sign."""
        wrong = False if self.positive is None else self.positive & (coef < 0)
        return np.where(self.usable & np.logical_not(wrong), coef, 0.0)

    def to_solver(self, intercept: float, slopes: np.ndarray) -> np.ndarray:
        """Return a point in the solvers' units."""
        coef = np.append(0.0, self._whitening.inverse @ slopes if self._whitening else slopes)
        coef[0] = intercept - self.y_centre + self.columns.centres @ coef
        return coef * self._norms

    def from_solver(self, points: SparseRows) -> tuple[np.ndarray, SparseRows]:
        """Return the intercepts and slopes of points, in the data's units."""
        values = points.values * self._inverse_norms[points.indices]
        is_slope = points.indices > 0
        shifts = values * np.where(is_slope, -self.columns.centres[points.indices], 1.0)
        slopes = SparseRows(points.indptr, points.indices - 1, values).where(is_slope)
        if self._whitening is not None:
            slopes = as_rows(as_matrix(slopes, self.p) @ self._whitening.basis.T)
        return self.y_centre + points.row_sums(shifts), slopes


def row_loss(loss: Loss, root_w: np.ndarray, fitted: np.ndarray | None = None) -> RowLoss:
    """Return the compiled loss of rows with these roots of weights; those not fitted have none."""
    lo, hi = (bound * root_w for bound in loss._bounds)
    if fitted is not None:
        lo, hi = np.where(fitted, lo, 0.0), np.where(fitted, hi, 0.0)
    return _ROWS.get(loss._kernel, RedescendingRows)(lo, hi, *loss._kernel_arguments)


def response_scales(
    y: np.ndarray, weights: np.ndarray | None, root_u: np.ndarray | float = 1.0
) -> tuple[float, float, float]:
    """Return the response's median, its robust scale, and a unit for it that is never 0."""
    median = float(weighted_median(y, weights))
    scale = spread(root_u * np.abs(y - median), weights)
    unit = scale or abs(median) or 1.0
    if not _SMALLEST_SCALE < unit < _LARGEST_SCALE:
        raise ValueError(f"the response has a scale of {unit:.3g}: change its units")
    return median, scale, unit


def _drop_out(part: Any, intercept: bool) -> bool:
    """Return whether these columns fit nothing: they are zero, or the intercept stands for them."""
    low, high = (
        end if isinstance(part, np.ndarray) else end.toarray()
        for end in (part.min(axis=0), part.max(axis=0))
    )
    return bool((low == high).all() and (intercept or not low.any()))
