"""The ways in which an option may refer to the columns of a design."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from robustpen.caching import cached_property
from robustpen.data.frames import check_unique, to_pandas
from robustpen.data.messages import listing, nearest, show
from robustpen.data.per_column.formula_terms import FormulaTerms

#: The design columns that each name stands for.
ColumnsByName = Mapping[Hashable, Sequence[int]]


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
    """Resolves the names of columns, terms and groups, in that order of precedence.

    Names are costly for a wide design, so they are made only when an option needs them.
    """

    encoder: Any
    terms: FormulaTerms | None = None
    #: The design's ``PenaltyGroups``, if it has any.
    groups: Any = None

    @cached_property
    def known(self) -> ColumnsByName:
        """The design columns under each name."""
        found = self._by_group() | (self.terms or self.encoder).aliases()
        return found if self.terms is None else _AnySpacing(found)

    def _by_group(self) -> dict[Hashable, list[int]]:
        found: dict[Hashable, list[int]] = {}
        for j, group in enumerate(() if self.groups is None else self.groups.ids):
            found.setdefault(self.groups.names[group], []).append(j)
        return found

    def shown(self, given: Any, intercept: bool) -> np.ndarray:
        """Return the positions that a result's ``columns`` name, with -1 for any ``intercept``.

        Results report by group, so here a group comes before a term of the same name.
        """
        groups, found = self._by_group(), list[int]()
        for name in self.listed(given):
            if not self._has(name):
                advice = nearest(name, dict.fromkeys([*self.known, *["Intercept"] * intercept]))
                raise ValueError(f"columns holds the unknown {show(name)}{advice}")
            by_group = name in groups and name not in self.encoder.names
            own = groups[name] if by_group else self.known.get(name)
            if not own and not intercept:
                raise ValueError(f"there is no slope to report: leave {show(name)} out of columns")
            found += own or [-1]
        return np.array(list(dict.fromkeys(found)), dtype=np.intp)

    def _has(self, name: Any) -> bool:
        return is_hashable(name) and (name in self.known or name == "Intercept")

    def find(self, option: str, name: Any) -> Sequence[int]:
        """Return the slopes that a name stands for; the intercept has none."""
        if not self._has(name):
            kinds = "column or term" if self.groups is None else "column, term or group"
            raise ValueError(
                f"{option} names {show(name)}, which is not a {kinds} of the model"
                + nearest(name, self.known)
            )
        return self.known.get(name, ())

    def positions(self, option: str, given: Any) -> np.ndarray:
        """Return the slopes that one name or several stand for: each once, in the order named."""
        found = (j for name in self.listed(given) for j in self.columns_of(option, name))
        return np.array(list(dict.fromkeys(found)), dtype=np.intp)

    def widest_first(self, option: str, names: Iterable[Hashable]) -> list[Hashable]:
        """Check the keys of a dict, and order them so that a column overrides its term or group."""
        return sorted(names, key=lambda name: -len(self.find(option, name)))

    def listed(self, given: Any) -> list[Any]:
        """Return one name, or several, as a list. A tuple may be the name of a column."""
        single = isinstance(given, (str, bytes)) or not isinstance(given, Iterable)
        if single or (isinstance(given, tuple) and is_hashable(given) and given in self.known):
            return [given]
        return list(given)

    def columns_of(self, option: str, name: Any) -> Sequence[int]:
        """Return the slopes that a name stands for, which are at least one."""
        if not self.find(option, name):
            raise ValueError(f"{option} names {show(name)}, which is the intercept, not a slope")
        return self.known[name]

    def is_by_name(self, given: Any) -> bool:
        """Return whether ``given`` is a Series whose index names columns, not positions."""
        if not isinstance(given, pd.Series):
            return False
        positional = given.index.equals(pd.RangeIndex(len(given)))
        # A Series with a value for each column does not name groups that happen to be numbered.
        whole = len(given) >= self.encoder.n_columns
        known = (replace(self, groups=None) if whole else self).known
        return not positional or all(label in known for label in given.index)

    def one_each(self, option: str, given: Any, otherwise: str) -> tuple[list[Any], list[Any]]:
        """Return a value for each column, and any that were given for the columns of ones."""
        if self.is_by_name(given):
            return self._aligned(option, given)
        values, n_columns, ones = list(to_pandas(given)), self.encoder.n_columns, self.encoder.ones
        if len(values) == n_columns:
            return values, []
        if len(values) != n_columns + ones.size:
            raise ValueError(
                f"{option} has length {len(values)}, but the design has "
                f"{n_columns + ones.size} columns; give one for each, or {otherwise}"
            )
        slopes = np.delete(np.arange(len(values)), ones)
        return [values[j] for j in slopes], [values[j] for j in ones]

    def _aligned(self, option: str, given: pd.Series) -> tuple[list[Any], list[Any]]:
        check_unique(given.index, option)
        found, spare = {}, []
        for name, value in given.items():
            if not self.find(option, name):
                spare.append(value)
            for j in self.known.get(name, ()):
                if j in found:
                    raise ValueError(f"{option} has two values for {show(self.encoder.names[j])}")
                found[j] = value
        absent = [j for j in range(self.encoder.n_columns) if j not in found]
        if absent:
            raise ValueError(
                f"{option} has no value for {listing(self.encoder.names[absent].tolist())}"
            )
        return [found[j] for j in range(self.encoder.n_columns)], spare
