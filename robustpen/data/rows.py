"""Which of the user's rows a design uses, and why the others are left out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data.dask_order import is_dask, unpaired
from robustpen.data.frames import own_index, to_pandas
from robustpen.data.matrices import Matrix, count_missing, find, real_vector, surely_finite
from robustpen.data.messages import first_few, listing, show
from robustpen.user_warnings import warn_user

#: Past this share of the rows, those that are left may no longer stand for the table.
NOTABLE_SHARE = 0.1
IMPUTE_ADVICE = "missing='impute' predicts the gaps in the columns"


@dataclass(frozen=True)
class Rows:
    """The rows in use, with the way back to those that the user gave."""

    index: pd.Index
    labelled: bool
    parent: Rows | None = None
    positions: np.ndarray | None = None
    #: If incomplete rows were dropped: a clause that says so, and names their columns.
    dropped: str = ""
    #: Whether they came from a Dask shuffle, in an order that the user cannot know.
    shuffled: bool = False

    @property
    def n_dropped(self) -> int:
        """How many rows were dropped for missing values."""
        return len(self.parent.index) - len(self.index) if self.parent and self.dropped else 0

    def take(self, positions: np.ndarray, dropped: str = "") -> Rows:
        """The rows at these positions."""
        return Rows(self.index[positions], self.labelled, self, positions, dropped)

    def locate(self, name: str, values: Any) -> np.ndarray:
        """Positions in ``values`` of the rows in use. It may cover them, or an earlier stage."""
        index = own_index(values) if self.labelled else None
        stage, positions, found = self, np.arange(len(self.index)), None
        lengths = []
        while True:
            lengths.append(len(stage.index))
            if len(values) == lengths[-1] and (index is None or index.equals(stage.index)):
                found = positions
            if stage.parent is None or stage.positions is None:
                break
            positions = stage.positions[positions]
            stage = stage.parent
        if found is not None:
            return found
        if len(values) in lengths:
            raise index_mismatch(name, "the data")
        used = f" ({lengths[0]} of them used)" if lengths[0] != lengths[-1] else ""
        raise ValueError(
            f"{name} has length {len(values)}, but the data has {lengths[-1]} rows{used}"
        )

    def numbers(self, name: str, values: Any) -> np.ndarray:
        """One number for each row in use."""
        return real_vector(values, name)[self.locate(name, values)]

    def align(self, name: str, values: Any) -> np.ndarray:
        """One value for each row in use."""
        if isinstance(values, str):
            raise TypeError(
                f"{name} must be a label for each row, such as data[{values!r}], not a name"
            )
        if self.shuffled:
            raise unpaired(name)
        converted = to_pandas(values)
        array = np.asarray(converted)
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise ValueError(f"{name} must hold one value for each row, not shape {array.shape}")
        return array.ravel()[self.locate(name, values if converted is values else array)]


def index_mismatch(name: str, other: str) -> ValueError:
    """The error for pandas objects whose rows may not correspond."""
    return ValueError(
        f"the indexes of {name} and {other} differ; align them, "
        f"or pass {name} as a NumPy array to match rows by position"
    )


class MissingRows:
    """Collects the rows with missing values, and refuses infinite ones."""

    def __init__(self, index: pd.Index, missing: str) -> None:
        self.index = index
        self.missing = missing
        self.bad: np.ndarray | None = None
        #: For each vector or matrix with gaps: how many each column has, and its name.
        self.counts: list[tuple[np.ndarray, Callable[[int], str]]] = []

    def numbers(self, X: Matrix, name: Callable[[int], str]) -> None:
        """Look through a vector or matrix whose column j is called ``name(j)``."""
        if surely_finite(X):
            return
        self.refuse_infinite(X, name)
        rows, column = find(X, np.isnan)
        if column >= 0:
            self._note(rows, name(column))
            self.counts.append((count_missing(X), name))

    def refuse_infinite(self, X: Matrix, name: Callable[[int], str]) -> None:
        """Look through such a matrix for infinite values only."""
        rows, column = find(X, np.isinf)
        if column >= 0:
            raise ValueError(f"{name(column)} has an infinite value {self._where(rows)}")

    def vectors(self, named: Mapping[str, np.ndarray]) -> None:
        """Look through some vectors, by name."""
        for name, values in named.items():
            self.numbers(values, [name].__getitem__)

    def gaps(self, rows: np.ndarray, name: str) -> None:
        """Note that ``name`` is missing in the rows of this mask."""
        if rows.any():
            self.add(rows, np.array([rows.sum()]), lambda _: name)

    def add(self, rows: np.ndarray, counts: np.ndarray, name: Callable[[int], str]) -> None:
        """Note gaps that were found elsewhere: a mask of the rows, and a count for each column."""
        self._note(rows, name(int(counts.argmax())))
        self.counts.append((counts, name))

    def _note(self, rows: np.ndarray, name: str) -> None:
        if self.missing == "raise":
            raise ValueError(
                f"{name} has a missing value (NaN) {self._where(rows)}; "
                f"fill it in, or pass missing='drop' to leave such rows out; {IMPUTE_ADVICE}"
            )
        self.bad = rows if self.bad is None else self.bad | rows

    def complete(self, rows: Rows) -> tuple[Rows, np.ndarray | None]:
        """The complete rows, and their positions unless that is all. Warns if many are not."""
        if self.bad is None:
            return rows, None
        lost, n = int(self.bad.sum()), len(self.bad)
        advice = "" if self.missing == "impute" else f"; {IMPUTE_ADVICE}"
        if lost == n:
            raise ValueError(
                f"no rows are left: every row has a missing value (see {self._culprits()}){advice}"
            )
        dropped = (
            f"{lost:,} of {n:,} rows ({lost / n:.0%}) are dropped for missing values: "
            f"{self._culprits()}. Fill these in or leave the columns out to keep the rows"
            f"{advice}"
        )
        if lost > NOTABLE_SHARE * n:
            warn_user(dropped)
        kept = np.flatnonzero(~self.bad)
        return rows.take(kept, dropped), kept

    def lacking(self) -> dict[str, int]:
        """How many values each column with gaps lacks."""
        return {name(int(j)): int(own[j]) for own, name in self.counts for j in np.flatnonzero(own)}

    def _culprits(self) -> str:
        """The columns with gaps, the worst first."""
        found = self.lacking()
        worst = sorted(found, key=found.__getitem__, reverse=True)
        return first_few([f"{name} lacks {found[name]:,}" for name in worst])

    def _where(self, rows: np.ndarray) -> str:
        return f"in row {show(self.index[rows.argmax()])}"


def subset_positions(subset: Any, index: pd.Index) -> np.ndarray:
    """Rows chosen by a boolean mask or by labels, as ``DataFrame.loc`` would choose them."""
    if np.isscalar(subset) or callable(subset):
        raise TypeError(f"subset must be a boolean mask or row labels, not {show(subset)}")
    if isinstance(subset, tuple) and index.nlevels == 1:
        subset = list(subset)
    if (converted := to_pandas(subset)) is not subset or is_dask(subset):
        # Such a mask has no labels, and a gap in it chooses no row.
        subset = pd.array(np.asarray(converted))
    try:
        return pd.Series(np.arange(len(index)), index=index).loc[subset].to_numpy()
    except KeyError as error:
        absent = [label for label in subset if label not in index] or [error.args[0]]
        raise ValueError(f"subset names rows that the data lacks: {listing(absent)}") from error
    except (IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(f"subset does not match the rows of the data: {error}") from error
