"""What the solvers know of data in blocks: the response, and a few numbers for each column."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from robustpen.caching import cached_property
from robustpen.distributed.blocks.graphs import added, compute, constant, merged, task
from robustpen.distributed.blocks.matrix import BlockMatrix, tiles
from robustpen.distributed.blocks.moments import Moments, column_moments
from robustpen.distributed.blocks.row_values import RowValues, Strip, by_strip, row_counts
from robustpen.selection.sample import Sample
from robustpen.solvers.column_storage import check_norms
from robustpen.solvers.standardized import response_scales

# Values that differ only in their last bits are constant, as they are in memory.
_CONSTANT = 4 * np.finfo(float).eps
# Up to this many columns, one pass for their Gram matrix costs less than one for each product.
_GRAM_COLUMNS = 1000
# A fold with this share of the weight, and of each column's variance, is well conditioned in the
# units of the whole sample.
_LEAST_SHARE = 0.25


class Standardization(NamedTuple):
    """Column j + 1 is ``(x_j - centres[j]) * inverse_norms[j]``, and column 0 the intercept."""

    centres: np.ndarray
    inverse_norms: np.ndarray
    intercept: bool
    #: The sum of the rows' weights.
    total: float

    def on(self, columns: np.ndarray) -> Standardization:
        """Return that of some of the data's columns."""
        return self._replace(
            centres=self.centres[columns], inverse_norms=self.inverse_norms[columns]
        )

    def apply(self, tile: np.ndarray, buffer: np.ndarray | None = None) -> np.ndarray:
        """Return the standardised rows, with the intercept's column."""
        z = np.empty((len(tile), tile.shape[1] + 1)) if buffer is None else buffer[: len(tile)]
        z[:, 0] = self.intercept
        np.subtract(tile, self.centres, out=z[:, 1:])
        z[:, 1:] *= self.inverse_norms
        return z


class BlockProblem:
    """The counterpart of ``StandardizedProblem``, in the same units, without a copy of X."""

    grouping = None

    def __init__(self, sample: Sample) -> None:
        self.X: BlockMatrix = sample.X
        self.sample, self.p = sample, self.X.shape[1]
        #: The problem of all the sample's rows, if this one is a fold.
        self.parent: BlockProblem | None = None
        self.factors = np.append(0.0, sample.penalty_factor)
        used = sample.used
        median, self.y_scale, self.y_unit = response_scales(sample.y[used], sample.weights_of(used))
        self.y_centre = median if sample.fit_intercept else 0.0
        weights = None if sample.weights is None else sample.weights / sample.weights.max()
        counts = row_counts(sample.rows, len(sample.y))
        self.values = RowValues(sample.y - self.y_centre, weights, counts)
        self._describe(*column_moments(self.X, [self.values]))

    @property
    def whole(self) -> BlockProblem:
        """The problem of which this is a fold, or else itself."""
        return self.parent or self

    @property
    def row_entries(self) -> float:
        """What a pass costs for each row, in dense entries."""
        return self.p + 1

    def folds(self, trains: Sequence[np.ndarray]) -> list[BlockProblem]:
        """Return the problem of each set of rows, with its own column scales, from one pass."""
        folds = [copy.copy(self) for _ in trains]
        for fold, rows in zip(folds, trains, strict=True):
            fold.sample, fold.parent = self.sample.subset(rows), self
            fold.values = self.values._replace(counts=row_counts(rows, self.X.shape[0]))
        found = column_moments(self.X, [fold.values for fold in folds])
        for fold, moments in zip(folds, found, strict=True):
            fold._describe(moments)
        return folds

    def _describe(self, moments: Moments) -> None:
        sample, (_, means, deviations, lows, highs) = self.sample, moments
        rows, intercept, standardize = sample.rows, sample.fit_intercept, sample.standardize
        w = self.values.weights
        w = w if w is None or rows is None else w[rows]
        self.n = len(sample.members) if w is None else int(np.count_nonzero(w))
        with np.errstate(over="ignore"):
            ranges = highs - lows
        self.deviations = np.where(ranges <= _CONSTANT * np.abs(highs), 0.0, deviations)
        norms = self.deviations
        if not intercept:
            norms = np.hypot(means, norms) * ((norms != 0) | (standardize is False))
        check_norms(np.append(0.0, norms))
        self.usable = np.append(intercept, norms > np.finfo(float).tiny)
        inverse = np.divide(1, norms, out=np.zeros(self.p), where=self.usable[1:])
        total = float(self.n if w is None else w.sum())
        self.units = self._shared(Standardization(means * intercept, inverse, intercept, total))
        scales = ranges if standardize == "range" else self.deviations if standardize else 1.0
        self.size_ratios = np.append(0.0, scales * self.units.inverse_norms)
        #: Results that depend only on these data and their key, such as null fits.
        self.cache: dict[Any, Any] = {}

    def _shared(self, own: Standardization) -> Standardization:
        """Return the whole sample's units if they suit this fold, so that passes can be shared."""
        if self.parent is None or not np.array_equal(self.usable, self.parent.usable):
            return own
        units = self.parent.units
        alike = (units.inverse_norms >= _LEAST_SHARE**0.5 * own.inverse_norms).all()
        heavy = _LEAST_SHARE <= own.total / units.total <= 1
        return units._replace(total=own.total) if alike and heavy else own

    def l1_factors(self) -> np.ndarray:
        """Return the factors of the lasso's penalty, in the solvers' units."""
        return self.factors * self.size_ratios

    def weighted_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that have weight, each once, and their shares of it."""
        rows, w = Strip(0, self.values.y, self.values.weights).weighted(self.values.counts)
        return rows, w / self.units.total

    def to_solver(self, intercept: float, columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return a dense point in the solvers' units, from the slopes of some columns."""
        coef, usable = np.zeros(self.p + 1), self.usable[columns + 1]
        coef[columns[usable] + 1] = slopes[usable] / self.units.inverse_norms[columns[usable]]
        if self.units.intercept:
            coef[0] = intercept - self.y_centre + self.units.centres[columns] @ slopes
        return coef

    def from_solver(self, coef: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the intercept, the selected columns and their slopes, in the data's units."""
        columns = np.flatnonzero(coef[1:])
        slopes = coef[columns + 1] * self.units.inverse_norms[columns]
        return (
            self.y_centre + float(coef[0] - self.units.centres[columns] @ slopes),
            columns,
            slopes,
        )

    def gram_times(self, coef: np.ndarray) -> np.ndarray:
        """Return Z'Z times a vector."""
        if self.p <= _GRAM_COLUMNS:
            return self._gram @ coef
        key = ("gram_times", coef.tobytes())
        if key not in self.cache:
            self.cache[key] = self._gram_pass(coef[:, None])[:, 0]
        return self.cache[key].copy()

    @cached_property
    def _gram(self) -> np.ndarray:
        return self._gram_pass(None)

    def _gram_pass(self, right: np.ndarray | None) -> np.ndarray:
        X, shared = self.X.in_strips(), constant((self.units, right))
        strips = by_strip([self.values], X.row_spans)
        parts = [task(_gram, shared, *own, *row) for own, row in zip(strips, X.blocks, strict=True)]
        return compute([merged(parts, added)])[0]


def _gram(
    shared: tuple[Standardization, np.ndarray | None], strip: Strip, counts: Any, *blocks: Any
) -> np.ndarray:
    (units, right), (rows, w) = shared, strip.weighted(counts)
    size = len(units.centres) + 1
    total = np.zeros((size, size if right is None else right.shape[1]))
    for run, tile in tiles(blocks, rows):
        z = units.apply(tile) * np.sqrt(w[run, None] / units.total)
        total += z.T @ (z if right is None else z @ right)
    return total
