"""The step before a model that fills gaps and repairs wrong cells, and its record."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from robustpen.parallel.blas import single_blas_thread
from robustpen.warning_filters import imported

if TYPE_CHECKING:
    from robustpen.cells.imputer import CellImputer

#: The level that a missing category becomes.
MISSING_LEVEL = "(missing)"
# A level helps to predict numbers if it has this many rows,
_FEWEST_ROWS = 5
# and is among this many of the commonest of its factor.
_MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class ChangedCells:
    """The cells that were changed, by row. A gap's value is NaN, as is a category's replacement."""

    #: The variables among which ``columns`` are positions.
    labels: pd.Index
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    replacements: np.ndarray

    @classmethod
    def none(cls) -> ChangedCells:
        """The record of a model without the stage."""
        return cls(pd.Index([]), np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))

    @property
    def missing(self) -> np.ndarray:
        """Mark the cells that were gaps."""
        return np.isnan(self.values)

    def in_rows(self, kept: np.ndarray) -> ChangedCells:
        """Those in the rows at these increasing positions, which are numbered anew."""
        own = np.isin(self.rows, kept)
        rows = np.searchsorted(kept, self.rows[own])
        return replace(
            self,
            rows=rows,
            columns=self.columns[own],
            values=self.values[own],
            replacements=self.replacements[own],
        )

    def table(self, index: pd.Index) -> pd.DataFrame:
        """The cells under the labels of their rows and columns."""
        levels, replacements = np.isnan(self.replacements), self.replacements
        if levels.any():
            replacements = np.where(levels, MISSING_LEVEL, replacements.astype(object))
        return pd.DataFrame(
            {
                "row": index.to_flat_index()[self.rows],
                "column": self.labels[self.columns],
                "kind": np.where(self.missing, "missing", "outlier"),
                "value": self.values,
                "replacement": replacements,
            }
        )


class Treated(NamedTuple):
    """The numbers after the stage, what it changed, and a mask of the rows that had nothing."""

    X: np.ndarray
    cells: ChangedCells
    empty: np.ndarray


@dataclass(frozen=True, eq=False)
class CellStage:
    """Treats the columns ``numbers``, with the help of dummies for the ``levels`` of factors.

    It has no imputer if it has no numbers.
    """

    fill: bool
    repair: bool
    numbers: pd.Index
    levels: Mapping[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    imputer: CellImputer | None = None

    @property
    def labels(self) -> list[Hashable]:
        """The variables that it reads; one may be both a number and a factor."""
        return list(dict.fromkeys([*self.numbers.tolist(), *self.levels]))

    def fit(
        self, X: np.ndarray, factors: Mapping[Hashable, pd.Series], rows: np.ndarray
    ) -> CellStage:
        """Return the stage that has learnt from the rows of this mask."""
        levels = {
            label: () if label in self.numbers else _common_levels(values[rows])
            for label, values in factors.items()
        }
        stage = replace(self, levels=levels)
        if not len(self.numbers):
            return stage
        with single_blas_thread():
            fit = imported("robustpen.cells.imputer").CellImputer.fit
            return replace(stage, imputer=fit(stage._matrix(X, factors)[rows]))

    def treat(self, X: np.ndarray, factors: Mapping[Hashable, pd.Series]) -> Treated:
        """Treat each row by itself. An infinite value stays, to be refused by the caller."""
        labels, p = pd.Index(self.labels, tupleize_cols=False), X.shape[1]
        given, result = np.full((2, len(X), len(labels)), np.nan)
        given[:, :p], changed = X, np.zeros(given.shape, bool)
        empty = np.isnan(X).all(axis=1) & (self.fill and p > 0)
        if self.imputer is not None:
            filled, cells = self.imputer.transform(self._matrix(X, factors), self.fill, self.repair)
            changed[:, :p] = cells[:, :p] & ~np.isinf(X)
            result[:, :p] = np.where(changed[:, :p], filled[:, :p], X)
        for label, values in factors.items():
            gaps = values.isna().to_numpy()
            changed[:, labels.get_loc(label)] |= gaps & self.fill
            empty &= gaps
        rows, columns = np.nonzero(changed)
        record = ChangedCells(labels, rows, columns, given[changed], result[changed])
        return Treated(np.ascontiguousarray(result[:, :p]), record, empty)

    def _matrix(self, X: np.ndarray, factors: Mapping[Hashable, pd.Series]) -> np.ndarray:
        blocks = [np.where(np.isinf(X), np.nan, X)]
        for label, levels in self.levels.items():
            if not levels:
                continue
            codes, distinct = pd.factorize(factors[label])
            dummies = [[value == level for level in levels] for value in distinct]
            blocks.append(np.array([*dummies, [np.nan] * len(levels)], float)[codes])
        return np.hstack(blocks)


def _common_levels(values: pd.Series) -> tuple[Hashable, ...]:
    """Code in a formula may read a column of lists, which has no levels."""
    counts = Counter(value for value in values.dropna().tolist() if isinstance(value, Hashable))
    return tuple(level for level, n in counts.most_common(_MOST_LEVELS) if n >= _FEWEST_ROWS)
