"""New data as some columns of a design, and its product with coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustpen.data.matrices import Matrix, dense, surely_finite


class Gap(NamedTuple):
    """Masks of some rows and some columns, whose common cells are all missing."""

    rows: np.ndarray
    columns: np.ndarray


class NewRows(NamedTuple):
    """The matrix, with NaN where a value is missing, and its row labels."""

    X: Matrix
    labels: pd.Index
    #: Further missing values, of which a sparse ``X`` could not hold so many.
    gaps: Sequence[Gap] = ()
    #: Marks the rows that had nothing in them to fill the rest from.
    empty: np.ndarray | None = None

    def take(self, columns: np.ndarray) -> NewRows:
        """The columns at these increasing positions."""
        gaps = [Gap(gap.rows, gap.columns[columns]) for gap in self.gaps]
        return NewRows(self.X[:, columns], self.labels, gaps, self.empty)

    def dense(self) -> np.ndarray:
        """The matrix as an array."""
        X = dense(self.X, "the design of the new data", "pass fewer rows at a time")
        for gap in self.gaps:
            X[np.ix_(gap.rows, gap.columns)] = np.nan
        if self.empty is not None:
            X[self.empty] = np.nan
        return X

    def times(self, slopes: np.ndarray) -> np.ndarray:
        """``X @ slopes.T``, in which a missing value counts only where its slope is not zero."""
        product = self._stored_times(slopes)
        for gap in self.gaps:
            product[np.ix_(gap.rows, slopes[:, gap.columns].any(axis=1))] = np.nan
        if self.empty is not None:
            product[self.empty] = np.nan
        return product

    def _stored_times(self, slopes: np.ndarray) -> np.ndarray:
        X = self.X
        if surely_finite(X):
            return np.asarray(X @ slopes.T)
        if isinstance(X, np.ndarray):
            missing = np.isnan(X)
            filled = np.where(missing, 0.0, X)
        else:
            missing, filled = X.copy(), X.copy()
            missing.data = np.isnan(X.data)
            filled.data[missing.data] = 0.0
        product = np.asarray(filled @ slopes.T)
        product[missing @ (slopes.T != 0).astype(float) > 0] = np.nan
        return product
