"""New data to the columns of a formula's design."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustpen.cells.stage import CellStage
from robustpen.data.cell_variables import read_variables, with_numbers
from robustpen.data.design import Encoder
from robustpen.data.frames import check_unique, locate, missing_columns, real_columns
from robustpen.data.levels import warn_of_empty_in_new_data
from robustpen.data.messages import show
from robustpen.data.new_rows import NewRows
from robustpen.data.rows import MissingRows
from robustpen.formula.expressions import columns_of
from robustpen.formula.factors import Factor, FactorValues
from robustpen.formula.formula_data import FormulaData
from robustpen.formula.products import BasisBlock, find_gaps, multiply, take_columns


@dataclass(eq=False)
class FormulaEncoder(Encoder):
    """Reads the ``plain`` numeric columns at once, then each factor, and follows ``recipe``."""

    labels: pd.Index
    plain: pd.Index
    factors: list[Factor]
    recipe: np.ndarray
    ones: np.ndarray
    stage: CellStage | None = None

    @property
    def names(self) -> pd.Index:
        return self.labels

    def inputs(self, columns: np.ndarray) -> list[Hashable]:
        plain, factors = self._sources(self._basis(columns))
        read = (label for factor, _ in factors for label in columns_of(factor.source))
        related = [] if self.stage is None else self.stage.labels
        return list(dict.fromkeys([*plain.tolist(), *read, *related]))

    def transform(self, new: Any, columns: np.ndarray | None = None) -> NewRows:
        columns = np.arange(len(self.recipe)) if columns is None else columns
        needed = self.inputs(columns)
        if isinstance(new, pd.Series):
            new = self._series_as_frame(new, needed)
        table = FormulaData(new, "the new data", needed)
        self._check_columns(table, needed)
        if (stage := self.stage) is None:
            return self._encode(table, columns, new)
        treated = stage.treat(*read_variables(table.frame, stage.numbers, stage.levels))
        table = table.with_frame(with_numbers(table.frame, stage.numbers, treated))
        return self._encode(table, columns, new)._replace(empty=treated.empty)

    def _encode(self, table: FormulaData, columns: np.ndarray, new: Any) -> NewRows:
        basis = self._basis(columns)
        plain, factors = self._sources(basis)
        blocks: list[BasisBlock] = [real_columns(table.frame, locate(table.frame, plain))]
        readings = {factor: factor.read(table) for factor, _ in factors}
        blocks += [take_columns(factor.encode(readings[factor]), own) for factor, own in factors]
        self._warn_of_empty_levels(readings, new if isinstance(new, Mapping) else table.frame)
        recipe = self.recipe[columns]
        recipe = np.where(recipe < 0, -1, np.searchsorted(basis, recipe))
        X, index = multiply(blocks, recipe), table.frame.index
        MissingRows(index, "drop").numbers(X, lambda j: f"column {show(self.labels[columns[j]])}")
        return NewRows(X, index, () if isinstance(X, np.ndarray) else find_gaps(blocks, recipe))

    def _warn_of_empty_levels(self, readings: dict[Factor, FactorValues], data: Any) -> None:
        """A factor that is not selected counts too, where its column happens to be there."""
        met = {}
        for factor in self.factors:
            if factor in readings:
                met[factor.name] = factor.empty_among(readings[factor].values)
            elif factor.empty and factor.column is not None and factor.column in data:
                met[factor.name] = factor.empty_among(data[factor.column])
        warn_of_empty_in_new_data(met)

    def _basis(self, columns: np.ndarray) -> np.ndarray:
        """The increasing positions of the basis columns that these design columns multiply."""
        positions = np.unique(self.recipe[columns])
        return positions[positions >= 0]

    def _sources(self, basis: np.ndarray) -> tuple[pd.Index, list[tuple[Factor, np.ndarray]]]:
        """The plain columns among ``basis``, and the factors with their own columns in it."""
        starts = np.cumsum([len(self.plain), *(factor.width for factor in self.factors)])
        plain, *parts, _ = np.split(basis, np.searchsorted(basis, starts))
        owners = zip(self.factors, parts, starts[:-1], strict=True)
        return self.plain[plain], [(f, part - start) for f, part, start in owners if part.size]

    def _series_as_frame(self, new: pd.Series, needed: list[Hashable]) -> pd.DataFrame:
        """The one column that the model needs, or else one row."""
        known = self.inputs(np.arange(len(self.recipe)))
        enough = new.name in known and set(needed) <= {new.name} and new.name not in new.index
        return new.to_frame() if enough or known == [new.name] else new.to_frame().T

    def _check_columns(self, table: FormulaData, needed: list[Hashable]) -> None:
        absent = [label for label in needed if label not in table]
        if absent:
            raise missing_columns(absent, table.frame)
        columns = table.frame.columns
        if not columns.is_unique:
            check_unique(columns[columns.isin(needed)], "the new data")

    def without(self, ones: np.ndarray) -> FormulaEncoder:
        """Drop the columns that became the intercept, so that new data need not have them."""
        if not ones.size:
            return self
        recipe = np.delete(self.recipe, ones, axis=0)
        idle = np.setdiff1d(np.arange(len(self.plain)), recipe)
        recipe -= np.searchsorted(idle, recipe)
        labels, plain = self.labels.delete(ones), self.plain.delete(idle)
        return FormulaEncoder(labels, plain, self.factors, recipe, ones)
