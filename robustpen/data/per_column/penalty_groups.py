"""Read ``penalty_groups``: a formula's terms, a label for each column, or a dict of names."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustpen.caching import cached_property
from robustpen.data.messages import show
from robustpen.data.per_column.names import ColumnNames

_FORMS = "'terms', a label for each column, or a dict from group name to column names"


@dataclass(frozen=True, eq=False)
class PenaltyGroups:
    """The group of each column. Groups are numbered from 0, in the order of their first columns."""

    ids: np.ndarray
    names: pd.Index

    @classmethod
    def of(cls, keys: Sequence[Hashable], names: Sequence[Hashable] | None = None) -> PenaltyGroups:
        """Group the columns by key, which is the group's name or its place in ``names``."""
        numbers: dict[Any, int] = {}
        ids = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
        found = list(numbers) if names is None else [names[key] for key in numbers]
        plain = [name.item() if isinstance(name, (np.number, np.str_)) else name for name in found]
        return cls(ids, pd.Index(plain, dtype=object, tupleize_cols=False))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of columns in each group."""
        return np.bincount(self.ids, minlength=len(self.names))

    @property
    def any_several(self) -> bool:
        """Whether some group has several columns. If none has, the penalty is the plain one."""
        return len(self.names) < len(self.ids)

    def among(self, columns: np.ndarray) -> np.ndarray:
        """Return, in order, the groups that hold any of these columns."""
        return np.unique(self.ids[columns])


def penalty_groups(given: Any, columns: ColumnNames) -> PenaltyGroups | None:
    """Return the checked groups, if any were asked for."""
    if given is None:
        return None
    if isinstance(given, str):
        if given != "terms":
            raise ValueError(f"penalty_groups must be {_FORMS}, not {show(given)}")
        return _by_term(columns)
    if isinstance(given, Mapping):
        return _by_name(given, columns)
    unordered = isinstance(given, (Set, bytes))
    if unordered or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise TypeError(f"penalty_groups must be {_FORMS}, not {show(given)}")
    return _by_label(given, columns)


def _by_term(columns: ColumnNames) -> PenaltyGroups:
    if columns.terms is None:
        raise ValueError(
            "penalty_groups='terms' needs a formula; with arrays, give a label for each column, "
            "or a dict from group name to column names"
        )
    terms, keys = columns.terms.members(), np.zeros(columns.encoder.n_columns, dtype=np.intp)
    for number, (_, members) in enumerate(terms):
        keys[members] = number
    return PenaltyGroups.of(keys.tolist(), [name for name, _ in terms])


def _by_label(given: Iterable[Any], columns: ColumnNames) -> PenaltyGroups:
    given = given if isinstance(given, pd.Series) else list(given)
    if not all(map(pd.api.types.is_hashable, given)):
        raise TypeError(f"penalty_groups must be {_FORMS}, not a list of lists")
    labels, _ = columns.one_each("penalty_groups", given, "a dict by name")
    for j, label in enumerate(labels):
        if pd.isna(label):
            raise ValueError(
                f"penalty_groups has a missing label for column {show(columns.encoder.names[j])}; "
                "give it a label of its own"
            )
    return PenaltyGroups.of(labels)


def _by_name(given: Mapping[Hashable, Any], columns: ColumnNames) -> PenaltyGroups:
    labels, owners = columns.encoder.names.tolist(), dict[int, Hashable]()
    for group, members in given.items():
        option, names = f"penalty_groups[{show(group)}]", columns.listed(members)
        if not names:
            raise ValueError(f"{option} is empty: a group needs at least one column")
        for j in columns.positions(option, names).tolist():
            if owners.setdefault(j, group) != group:
                raise ValueError(
                    f"penalty_groups puts {show(labels[j])} in both {show(owners[j])} and "
                    f"{show(group)}; groups must not overlap"
                )
    for j, label in enumerate(labels):
        if j not in owners and label in given:
            raise ValueError(
                f"penalty_groups has a group {show(label)} without the column of that name, "
                "which would be a second group so called; rename the group, or add the column"
            )
    return PenaltyGroups.of([owners.get(j, label) for j, label in enumerate(labels)])
