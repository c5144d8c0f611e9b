"""The array route: ``endog`` and ``exog`` to a design."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustpen.caching import cached_property
from robustpen.cells.stage import CellStage
from robustpen.data import column_checks, matrices
from robustpen.data.cell_variables import fit_stage
from robustpen.data.design import (
    Design,
    DesignOptions,
    Encoder,
    assemble,
    check_intercept_name,
    counted_rows,
)
from robustpen.data.frames import check_unique, locate, needed_entries, own_index, to_pandas
from robustpen.data.messages import listing, show
from robustpen.data.new_rows import NewRows
from robustpen.data.per_column.names import ColumnsByName
from robustpen.data.rows import MissingRows, Rows, index_mismatch
from robustpen.user_warnings import warn_user


@dataclass(eq=False)
class ArrayEncoder(Encoder):
    """Takes the columns as they were given: by name from a frame, else by position."""

    width: int
    labels: pd.Index | None
    ones: np.ndarray
    #: The labels of a Dask DataFrame. They do not name the columns, but they find them in new data.
    order: pd.Index | None = None
    stage: CellStage | None = None

    @cached_property
    def names(self) -> pd.Index:
        if self.labels is None:
            return pd.Index([f"x{j + 1}" for j in range(self.n_columns)])
        return self.labels.delete(self.ones) if self.ones.size else self.labels

    @property
    def n_columns(self) -> int:
        return self.width - self.ones.size

    def aliases(self) -> ColumnsByName:
        """The design column of each name; a column of ones has none."""
        found: dict[Hashable, list[int]] = {name: [j] for j, name in enumerate(self.names)}
        if self.labels is not None:
            found.update({label: [] for label in self.labels[self.ones]})
        return found

    def inputs(self, columns: np.ndarray) -> list[Hashable]:
        return self.names[columns].tolist() if self.stage is None else self.names.tolist()

    def positions(self, columns: np.ndarray) -> np.ndarray:
        """Where these columns of the design stand among those that were given."""
        return np.delete(np.arange(self.width), self.ones)[columns]

    def transform(self, new: Any, columns: np.ndarray | None = None) -> NewRows:
        columns = np.arange(self.n_columns) if columns is None else columns
        if self.stage is None:
            return self._read(new, columns)
        rows = self._read(new, np.arange(self.n_columns))
        treated = self.stage.treat(_not_sparse(rows.X, "a fit that fills or repairs cells"), {})
        return NewRows(treated.X[:, columns], rows.labels, empty=treated.empty)

    def _read(self, new: Any, columns: np.ndarray) -> NewRows:
        names = self.names[columns]
        new = to_pandas(new)
        if self._has_moved_labels(new):
            return ArrayEncoder(self.width, self.order, self.ones).transform(new, columns)
        new = self._as_table(new, columns)
        if isinstance(new, pd.DataFrame) and self._by_name(new.columns, columns):
            chosen = new if new.columns.equals(names) else new.take(locate(new, names), axis=1)
        else:
            chosen = self._by_position(new, columns)
        X = matrices.real_matrix(chosen, "the new data")
        index = own_index(new)
        if index is None or len(index) != X.shape[0]:
            index = pd.RangeIndex(X.shape[0])
        MissingRows(index, "drop").numbers(X, lambda j: f"column {show(names[j])}")
        return NewRows(X, index)

    def _has_moved_labels(self, new: Any) -> bool:
        """Whether new data has any label of ``order`` in another place, or has another width."""
        row = isinstance(new, pd.Series) and new.index.inferred_type == "string"
        if self.order is None or not (row or isinstance(new, (pd.DataFrame, dict))):
            return False
        places = {label: j for j, label in enumerate(self.order)}
        moved = [places[key] != j for j, key in enumerate(new.keys()) if key in places]
        return any(moved) or (bool(moved) and len(new.keys()) != self.width)

    def _named(self, labels: pd.Index) -> bool:
        return len(self.names) > 0 and bool(self.names.isin(labels).all())

    def _by_name(self, labels: pd.Index, columns: np.ndarray) -> bool:
        """Whether a table is read by name. One fitted as an array may be labelled in any way."""
        if self.labels is not None or self._named(labels):
            return True
        names, labels = self.names[columns], labels.to_flat_index()
        # Names that count from x0 are not ours, though all but one look it.
        ours = "x0" not in labels and bool(names.isin(labels).any())
        if len(labels) != self.width:
            return ours or not len(names)
        if ours and names.isin(labels).all() and not labels[self.positions(columns)].equals(names):
            warn_user(
                f"the new data has {self.width} columns, like the array that was fitted, so they "
                f"are taken by position; to match names, pass only {listing(names)}"
            )
        return False

    def _as_table(self, new: Any, columns: np.ndarray) -> Any:
        """A mapping is a table, and a Series labelled by column is one row."""
        if isinstance(new, Mapping) and not matrices.is_sparse(new):
            return self._from_mapping(new, columns)
        if isinstance(new, pd.Series):
            names, several = self.names[columns], self.width > 1
            if several and names.tolist() == [new.name] and new.name not in new.index:
                return new.to_frame()
            text = new.index.inferred_type == "string" and self.labels is not None
            partial = len(new) != self.width and len(names) and names.isin(new.index).all()
            if (several and (text or partial)) or (self._named(new.index) and (several or text)):
                return new.to_frame().T
        return new

    def _from_mapping(self, new: Mapping[Hashable, Any], columns: np.ndarray) -> pd.DataFrame:
        keys = pd.Index(list(new), dtype=object, tupleize_cols=False)
        if self._by_name(keys, columns):
            needed = self.inputs(columns)
        else:
            self._check_width(len(keys))
            needed = keys[self.positions(columns)].tolist()
        entries, rows = needed_entries(new, needed)
        values = [entry if np.ndim(entry) else [entry] * len(rows) for entry in entries.values()]
        for label, entry in zip(entries, values, strict=True):
            if len(entry) != len(rows):
                raise ValueError(
                    f"lengths differ in the new data: {show(label)} has {len(entry)} rows, "
                    f"not {len(rows)}"
                )
        table = pd.DataFrame(dict(enumerate(map(np.atleast_1d, values))), pd.RangeIndex(len(rows)))
        return table.set_axis(self.names[columns], axis=1)

    def _check_width(self, width: int) -> None:
        if width != self.width:
            note = ", the column of ones included" if self.ones.size else ""
            raise ValueError(
                f"the new data has {width} columns, but the model has {self.width}{note}"
            )

    def _by_position(self, new: Any, columns: np.ndarray) -> Any:
        """The columns are cut out before they are converted, since the others may hold anything."""
        table = matrices.as_table(new, "the new data")
        if self.width > 1 and table.shape == (self.width, 1) and np.ndim(new) == 1:
            table = table.T
        self._check_width(table.shape[1])
        if len(columns) == self.width:
            return table
        positions = self.positions(columns)
        return table.iloc[:, positions] if isinstance(table, pd.DataFrame) else table[:, positions]


def from_arrays(endog: Any, exog: Any, options: DesignOptions) -> Design:
    """Check a response and its columns. ``exog`` is not copied if it is contiguous float64."""
    check_no_names(endog, options)
    response, index, exog = Response(endog, options), own_index(exog), to_pandas(exog)
    labels, X = _labels(exog), matrices.real_matrix(exog, "exog")
    if options.cell_option:
        X = _not_sparse(X, options.cell_option)

    def screen_exog(screen: MissingRows) -> None:
        if labels is not None and isinstance(X, np.ndarray):
            column_checks.check_frame(X, labels)
        check = screen.refuse_infinite if options.missing == "impute" else screen.numbers
        check(X, partial(column_name, labels))

    kept = response.keep_complete(X.shape[0], index, screen_exog)
    X = X if kept is None else matrices.take_rows(X, kept)
    encoder = ArrayEncoder(
        X.shape[1], labels, matrices.columns_of_ones(_gaps_as_ones(X) if options.cell_option else X)
    )
    if labels is not None:
        check_intercept_name(encoder.names)
    X = matrices.drop_columns(X, encoder.ones)
    if not options.cell_option:
        return response.design(X, encoder)
    rows = counted_rows(response.per_row, response.rows.index)
    encoder.stage = fit_stage(options.cell_stage(encoder.names), X, {}, rows)
    treated = encoder.stage.treat(X, {})
    return replace(response.design(treated.X, encoder), cells=treated.cells)


def _not_sparse(X: matrices.Matrix, what: str) -> np.ndarray:
    if not isinstance(X, np.ndarray):
        raise ValueError(f"{what} does not take sparse input; pass a dense array")
    return X


def _gaps_as_ones(X: np.ndarray) -> np.ndarray:
    """A column of ones is the intercept even if it has gaps; an empty column is not."""
    gaps = np.isnan(X)
    return np.where(gaps & ~gaps.all(axis=0), 1.0, X)


class Response:
    """``endog`` and the weights of the array route."""

    def __init__(self, endog: Any, options: DesignOptions) -> None:
        self.index, endog = own_index(endog), to_pandas(endog)
        self.y = matrices.real_vector(endog, "endog (the response)")
        self.name, self.options = _response_name(endog), options

    def keep_complete(
        self, n: int, index: pd.Index | None, screen_exog: Callable[[MissingRows], None]
    ) -> np.ndarray | None:
        """Match exog's ``n`` rows, and return the complete ones' positions, unless all are."""
        y, options = self.y, self.options
        rows = _matched_rows(len(y), n, [index, self.index])
        per_row = {name: rows.numbers(name, given) for name, given in options.per_row().items()}
        screen = MissingRows(rows.index, options.missing or "raise")
        screen.vectors({"endog (the response)": y})
        screen_exog(screen)
        screen.vectors(per_row)
        self.rows, kept = screen.complete(rows)
        used = slice(None) if kept is None else kept
        self.y, self.per_row = y[used], {name: values[used] for name, values in per_row.items()}
        return kept

    def design(self, X: matrices.Matrix, encoder: ArrayEncoder) -> Design:
        """The design with these columns, which have the kept rows."""
        return assemble(X, self.y, self.per_row, self.rows, encoder, self.options, self.name)


def column_name(labels: pd.Index | None, j: int) -> str:
    """How a message names a column of exog."""
    return f"exog column {show(f'x{j + 1}' if labels is None else labels[j])}"


def check_no_names(endog: Any, options: DesignOptions) -> None:
    """Raise for a formula or a column's name, where values are wanted."""
    if isinstance(endog, str):
        raise TypeError("endog must be an array of numbers; for a formula use from_formula")
    for name, given in options.per_row().items():
        if isinstance(given, str):
            raise TypeError(f"{name} can be a column name only with a formula; pass the values")


def _labels(exog: Any) -> pd.Index | None:
    if isinstance(exog, pd.DataFrame):
        check_unique(exog.columns, "exog")
        columns = exog.columns.to_flat_index()
        return columns.astype(object) if isinstance(columns, pd.CategoricalIndex) else columns
    if isinstance(exog, pd.Series) and exog.name is not None:
        return pd.Index([exog.name], tupleize_cols=False)
    return None


def _response_name(endog: Any) -> str:
    """The label of a pandas response, or else "y"."""
    if isinstance(endog, pd.DataFrame):
        return str(endog.columns[0])
    return str(endog.name) if isinstance(endog, pd.Series) and endog.name is not None else "y"


def _matched_rows(n_endog: int, n_exog: int, indexes: list[pd.Index | None]) -> Rows:
    """The rows, after checking that the response and the columns agree on them."""
    if n_endog != n_exog:
        raise ValueError(f"lengths differ: endog has {n_endog} rows and exog has {n_exog}")
    if n_endog == 0:
        raise ValueError("endog and exog are empty: there are no rows to fit")
    given = [index for index in indexes if index is not None]
    if len(given) == 2 and not given[0].equals(given[1]):
        raise index_mismatch("endog", "exog")
    return Rows(given[0] if given else pd.RangeIndex(n_endog), labelled=bool(given))
