"""What a refit is asked to predict: new data, or a design matrix in the order of ``params``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data import matrices
from robustpen.data.arrays import ArrayEncoder
from robustpen.data.design import Encoder
from robustpen.data.frames import to_pandas
from robustpen.distributed.inputs.gathering import gathered
from robustpen.user_warnings import warn_user


@dataclass(frozen=True, eq=False)
class RefitColumns:
    """The selected ``columns`` of a design, after the intercept if there is one."""

    encoder: Encoder
    columns: np.ndarray
    intercept: bool
    #: Whether the first column that was fitted holds a 1, and so can look like the intercept.
    first_has_ones: bool

    @property
    def names(self) -> pd.Index:
        """The labels of the coefficients."""
        names = self.encoder.names[self.columns]
        return names.insert(0, "Intercept") if self.intercept else names

    def labelled(self, X: np.ndarray, index: pd.Index) -> pd.DataFrame:
        """Return the design matrix for values of the selected columns."""
        return pd.DataFrame(np.c_[np.ones(len(X)), X] if self.intercept else X, index, self.names)

    def design(self, new: Any) -> Any:
        """Return the matrix that the coefficients multiply: a frame, unless an array was one."""
        new = to_pandas(gathered(new, new))
        if isinstance(new, pd.Series) and self._is_labelled_row(new):
            new = new.to_frame().T
        if isinstance(new, pd.DataFrame):
            return self._from_frame(new)
        records = isinstance(new, list) and bool(new) and isinstance(new[0], Mapping)
        if records or (isinstance(new, Mapping) and not matrices.is_sparse(new)):
            return self._encoded(new)
        if isinstance(new, pd.Series) and not self._is_design_vector(new):
            return self._encoded(new)
        return self._from_array(new)

    def _encoded(self, new: Any) -> pd.DataFrame:
        rows = self.encoder.transform(new, self.columns)
        return self.labelled(rows.dense(), rows.labels)

    def _is_labelled_row(self, new: pd.Series) -> bool:
        slopes = self.encoder.names[self.columns]
        text = new.index.inferred_type == "string"
        return text and len(slopes) > 0 and bool(slopes.isin(new.index).all())

    def _is_design_vector(self, new: pd.Series) -> bool:
        """Whether a Series is a row of the design matrix, or its only column."""
        known = set(self.encoder.inputs(np.arange(self.encoder.n_columns)))
        named = new.index.inferred_type == "string" and not known.isdisjoint(new.index)
        if named or (new.name in known and not isinstance(new.name, (int, np.integer))):
            return False
        return len(self.names) in (1, len(new))

    def _from_frame(self, new: pd.DataFrame) -> pd.DataFrame:
        labels, names = new.columns.to_flat_index().tolist(), self.names.tolist()
        fits = len(labels) == len(names) and self._starts_right(new)
        if labels == names or (fits and labels == list(range(len(names))) and self.intercept):
            return new
        if set(self.encoder.inputs(self.columns)) <= set(labels):
            return self._encoded(new)
        slopes = self.encoder.names[self.columns]
        if set(slopes) <= set(labels):
            by_name = ArrayEncoder(len(slopes), slopes, matrices.NO_COLUMNS).transform(new)
            return self.labelled(by_name.dense(), new.index)
        if fits:
            # A name of the model in another column's place shows that positions mean nothing.
            known = {*self.encoder.names, *self.encoder.inputs(np.arange(self.encoder.n_columns))}
            pairs = zip(labels, names, strict=True)
            if all(label == name or label not in known for label, name in pairs):
                return new
        return self._encoded(new)

    def _from_array(self, new: Any) -> Any:
        table = matrices.as_table([new] if np.isscalar(new) else new, "the new data")
        size = len(self.names)
        width = self.encoder.width if isinstance(self.encoder, ArrayEncoder) else None
        if np.ndim(new) == 1 and size > 1:
            table = table.T if table.shape[0] == size else table
        shapes = (table.shape[1], table.shape[0] if np.ndim(new) == 1 else table.shape[1])
        if table.shape[1] != size:
            if width in shapes:
                return self._encoded(new)
            other = "a DataFrame" if width is None else f"the {width} that were fitted"
            raise ValueError(
                f"the new data has {shapes[1]} columns; pass {other}, "
                f"or a design matrix of {size} in the order of params"
            )
        if not self._starts_right(table):
            if width in shapes:
                return self._encoded(new)
            warn_user(
                "the array is taken as a design matrix in the order of params, but its first "
                "column is not the intercept's ones; pass transform=False if that is meant"
            )
        elif width == size and self._could_be_data():
            warn_user(
                "the array starts with ones, so it is taken as a design matrix in the order of "
                "params, though it also has the width of the data; pass a DataFrame for new data, "
                "or transform=False for a design matrix"
            )
        X = matrices.real_matrix(table, "the new data")
        X = X if isinstance(X, np.ndarray) else X.toarray()
        if isinstance(new, pd.Series):
            return pd.DataFrame(X, new.index if size == 1 else [new.name])
        return X

    def _starts_right(self, table: Any) -> bool:
        """Whether the first column is the intercept's, if there is one, but for blank rows."""
        if not self.intercept:
            return True
        first = table.iloc[:, 0] if isinstance(table, pd.DataFrame) else table[:, [0]]
        try:
            values = matrices.real_vector(first, "the first column")
        except ValueError:
            return False
        return set(np.unique(values[~np.isnan(values)])) == {1.0} or not values.size

    def _could_be_data(self) -> bool:
        """Whether a matrix that starts with ones may be new data, and would then mean otherwise."""
        assert isinstance(self.encoder, ArrayEncoder)
        places = np.arange(len(self.columns)) + self.intercept
        same = np.array_equal(self.encoder.positions(self.columns), places)
        return not same and (self.first_has_ones or 0 in self.encoder.ones)
