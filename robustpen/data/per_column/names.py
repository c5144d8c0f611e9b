"""The ways in which an option may refer to the columns of a design."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustpen.caching import cached_property
from robustpen.data.frames import check_unique, to_pandas
from robustpen.data.messages import listing, nearest, show

#: The design columns that each name stands for.
ColumnsByName = Mapping[Hashable, Sequence[int]]
#: The name and the design columns of each term of a formula.
Terms = list[tuple[Hashable, list[int]]]


class _AnySpacing(ColumnsByName):
    """patsy respaces code, so that ``I(x**2)`` is named ``I(x ** 2)``. Either finds it here."""

    def __init__(self, exact: ColumnsByName) -> None:
        self._exact = exact

    def __getitem__(self, name: Hashable) -> Sequence[int]:
        if name in self._exact or not isinstance(name, str):
            return self._exact[name]
        bare = name.replace(" ", "")
        found = [k for k in self._exact if isinstance(k, str) and k.replace(" ", "") == bare]
        # A space in a quoted name or in a level is part of the data.
        if len(found) != 1 or "(" not in name or any(mark in name for mark in "'\"["):
            raise KeyError(name)
        return self._exact[found[0]]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._exact)

    def __len__(self) -> int:
        return len(self._exact)


@dataclass(frozen=True, eq=False)
class ColumnNames:
    """Names are costly for a wide design, so each kind is made only when an option needs it."""

    n_columns: int
    #: Positions, among the columns as given, of those that became the intercept.
    ones: np.ndarray
    labels: Callable[[], pd.Index]
    aliases: Callable[[], ColumnsByName]
    #: None without a formula.
    terms: Callable[[], Terms] | None = None

    @cached_property
    def known(self) -> ColumnsByName:
        """The columns under each column's name and each spelling of a term."""
        return self.aliases() if self.terms is None else _AnySpacing(self.aliases())

    def unknown(self, option: str, name: object) -> ValueError:
        """Return the error for a name that is not in the model."""
        return ValueError(
            f"{option} names {show(name)}, which is not a column or term of the model"
            + nearest(name, self.known)
        )

    def listed(self, given: Any) -> list[Any]:
        """Return one name, or several, as a list. A tuple may be the name of a column."""
        single = isinstance(given, (str, bytes)) or not isinstance(given, Iterable)
        if single or (isinstance(given, tuple) and _hashable(given) and given in self.known):
            return [given]
        return list(given)

    def columns_of(self, option: str, name: Any) -> Sequence[int]:
        """Return the slopes that a name stands for, which are at least one."""
        if not _hashable(name) or (name not in self.known and name != "Intercept"):
            raise self.unknown(option, name)
        if not self.known.get(name):
            raise ValueError(f"{option} names {show(name)}, which is the intercept, not a slope")
        return self.known[name]

    def is_by_name(self, given: Any) -> bool:
        """Return whether ``given`` is a Series whose index names columns, not positions."""
        if not isinstance(given, pd.Series):
            return False
        positional = given.index.equals(pd.RangeIndex(len(given)))
        return not positional or all(label in self.known for label in given.index)

    def one_each(self, option: str, given: Any, otherwise: str) -> tuple[list[Any], list[Any]]:
        """Return a value for each column, and any that were given for the columns of ones."""
        if self.is_by_name(given):
            return self._aligned(option, given)
        values = list(to_pandas(given))
        if len(values) == self.n_columns:
            return values, []
        if len(values) != self.n_columns + self.ones.size:
            raise ValueError(
                f"{option} has length {len(values)}, but the design has "
                f"{self.n_columns + self.ones.size} columns; give one for each, or {otherwise}"
            )
        slopes = np.delete(np.arange(len(values)), self.ones)
        return [values[j] for j in slopes], [values[j] for j in self.ones]

    def _aligned(self, option: str, given: pd.Series) -> tuple[list[Any], list[Any]]:
        check_unique(given.index, option)
        found, spare = {}, []
        for name, value in given.items():
            if name not in self.known and name != "Intercept":
                raise self.unknown(option, name)
            if not self.known.get(name):
                spare.append(value)
            for j in self.known.get(name, ()):
                if j in found:
                    raise ValueError(f"{option} has two values for {show(self.labels()[j])}")
                found[j] = value
        absent = [j for j in range(self.n_columns) if j not in found]
        if absent:
            raise ValueError(f"{option} has no value for {listing(self.labels()[absent].tolist())}")
        return [found[j] for j in range(self.n_columns)], spare


def _hashable(name: object) -> bool:
    return bool(pd.api.types.is_hashable(name))
