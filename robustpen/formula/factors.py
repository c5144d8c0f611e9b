"""Factors that are more than a numeric column: categories, and the results of code."""

from __future__ import annotations

import operator
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustpen.cells.stage import MISSING_LEVEL
from robustpen.data.frames import kind, own_index, real_column
from robustpen.data.limits import check_expansion
from robustpen.data.matrices import real_array
from robustpen.data.messages import listing, show
from robustpen.data.rows import MissingRows, index_mismatch
from robustpen.formula.contrasts import Contrasts
from robustpen.formula.expressions import Expression
from robustpen.formula.formula_data import FormulaData, plain
from robustpen.formula.namespaces import patsy_names
from robustpen.formula.products import BasisBlock, Categories
from robustpen.formula.transforms import NoCompleteRows
from robustpen.warning_filters import imported


@dataclass
class FactorValues:
    """A factor's value in each row: a matrix of numbers, or a Series of categories."""

    name: str
    values: Any
    levels: Any = None
    contrast: Any = None
    #: Whether a missing category is a level of its own.
    keeps_gaps: bool = False

    @classmethod
    def of(
        cls, name: str, result: Any, table: FormulaData, gaps: np.ndarray | None = None
    ) -> FactorValues:
        """Sort what a factor's code returned into numbers or categories, as patsy does."""
        boxed = type(result).__name__ == "_CategoricalBox"
        coding = (result.levels, result.contrast) if boxed else (None, None)
        values = _per_row(name, result.data if boxed else result, table)
        if isinstance(values, pd.Series):
            if gaps is not None and gaps.any():
                values = plain(values.astype(object).mask(gaps))
            if boxed or kind(values) not in ("number", "complex"):
                return cls(name, values, *coding)
        elif boxed:
            raise ValueError(f"{name} must have one column of categories, not {values.shape[1]}")
        numbers = real_array(values, name)
        numbers = numbers[:, None] if numbers.ndim == 1 else numbers
        return cls(name, numbers if gaps is None else np.where(gaps[:, None], np.nan, numbers))

    @property
    def categorical(self) -> bool:
        """Whether the values are categories."""
        return isinstance(self.values, pd.Series)

    def screen(self, screen: MissingRows) -> None:
        """Report missing and infinite values."""
        if not self.categorical:
            screen.numbers(self.values, lambda _: show(self.name))
        elif not self.keeps_gaps:
            screen.gaps(self.values.isna().to_numpy(), show(self.name))

    def keep(self, rows: np.ndarray) -> None:
        """Cut the values to these rows."""
        self.values = self.values.iloc[rows] if self.categorical else self.values[rows]

    def find_levels(self) -> tuple[Hashable, ...]:
        """Those given to ``C`` or declared by the dtype, or else the sorted values."""
        levels = self._named_levels()
        if self.keeps_gaps and MISSING_LEVEL not in levels and self.values.hasnans:
            return (*levels, MISSING_LEVEL)
        return levels

    def gap_level(self, levels: tuple[Hashable, ...]) -> int | None:
        """The position of the level that a gap counts as: its own, or else the commonest."""
        if not self.keeps_gaps:
            return None
        if MISSING_LEVEL in levels:
            return levels.index(MISSING_LEVEL)
        counts = dict(self.values.value_counts().items())
        return int(np.argmax([counts.get(level, 0) for level in levels]))

    def _named_levels(self) -> tuple[Hashable, ...]:
        if self.levels is not None:
            check_expansion(operator.length_hint(self.levels))
            levels = [v.item() if isinstance(v, np.generic) else v for v in self.levels]
            if len(set(levels)) < len(levels):
                raise ValueError(f"{self.name} lists a level twice")
            return tuple(levels)
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            return tuple(self.values.cat.categories)
        if kind(self.values) == "boolean":
            return (False, True)
        key = imported("patsy.util").SortAnythingKey
        return tuple(sorted(_factorize(self.name, self.values)[1], key=key))


def _per_row(name: str, result: Any, table: FormulaData) -> Any:
    """A Series, or a two-dimensional array or frame, with one row for each row of the table."""
    if not 1 <= np.ndim(result) <= 2 or len(result) != len(table):
        shape = f"the shape {np.shape(result)}" if np.ndim(result) else show(result)
        raise ValueError(
            f"{name} in the formula must give a value for each of the {len(table)} rows, "
            f"not {shape}"
        )
    index = own_index(result)
    if index is not None and not index.equals(table.frame.index):
        raise index_mismatch(name, "the data")
    return result if np.ndim(result) == 2 else plain(pd.Series(result))


def _factorize(name: str, values: pd.Series) -> tuple[np.ndarray, list[Hashable]]:
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        raise ValueError(f"{name} must hold numbers or categories, not {error}") from error
    return codes, [v.item() if isinstance(v, np.generic) else v for v in distinct]


def read(
    name: str, source: Hashable | Expression, table: FormulaData, usable: np.ndarray | None = None
) -> FactorValues:
    """Read a column, or run code and let its transforms learn from the ``usable`` rows."""
    result, gaps = _evaluated(source, table, usable, learn=True)
    return FactorValues.of(name, result, table, gaps)


def _evaluated(
    source: Hashable | Expression, table: FormulaData, usable: np.ndarray | None, learn: bool
) -> tuple[Any, np.ndarray | None]:
    if not isinstance(source, Expression):
        return table.column(source), None
    table = table.given if table.given is not None and source.reads_gaps else table
    return source.evaluate(table, usable, learn), source.hidden_gaps(table)


@dataclass(eq=False)
class Factor:
    """How one factor becomes ``width`` columns. ``contrasts`` has a row for each level."""

    name: str
    source: Hashable | Expression
    width: int
    levels: tuple[Hashable, ...] | None = None
    contrasts: Contrasts | None = None
    #: The levels that no training row of positive weight has.
    empty: tuple[Hashable, ...] = ()
    #: The position of the level that a missing category counts as, if any.
    gap_level: int | None = None

    @property
    def column(self) -> Hashable | None:
        """The column of the data that it is, if it runs no code."""
        if not isinstance(self.source, Expression):
            return self.source
        return self.source.columns[0] if self.source.bare_column else None

    def empty_among(self, values: Any) -> list[Hashable]:
        """The levels without training rows that these values, which may be anything, include."""
        with suppress(TypeError, ValueError):
            met = set(pd.Series(values).unique().tolist()) if self.empty else set()
            return [level for level in self.empty if level in met]
        return []

    def read(self, table: FormulaData) -> FactorValues:
        """The factor's values in new data."""
        try:
            result, gaps = _evaluated(self.source, table, None, learn=False)
        except NoCompleteRows:
            if self.levels is not None:
                return FactorValues(self.name, pd.Series(np.nan, table.frame.index))
            return FactorValues(self.name, np.full((len(table), self.width), np.nan))
        if self.levels is not None and np.ndim(result) == 1:
            result = patsy_names()["C"](result)
        return FactorValues.of(self.name, result, table, gaps)

    def encode(self, reading: FactorValues) -> BasisBlock:
        """The factor's columns for values that have been read."""
        values = reading.values
        if self.contrasts is not None and reading.categorical:
            return Categories(self._codes(values), self.contrasts)
        if reading.categorical:
            values = real_column(values, show(self.name))[:, None]
        if values.shape[1] != self.width or self.contrasts is not None:
            raise ValueError(
                f"{self.name} has {values.shape[1]} columns, unlike when it was fitted"
            )
        return values

    def _codes(self, values: pd.Series) -> np.ndarray:
        codes, distinct = _factorize(self.name, values)
        numbers = {level: i for i, level in enumerate(self.levels or ())}
        unseen = [value for value in distinct if value not in numbers]
        if unseen:
            raise ValueError(
                f"{show(self.name)} has the unseen category {listing(unseen)}; "
                f"its levels are {listing(list(numbers), 8)}"
            )
        gap = -1 if self.gap_level is None else self.gap_level
        return np.array([*(numbers[value] for value in distinct), gap])[codes]
