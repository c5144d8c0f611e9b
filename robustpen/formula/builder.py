"""The formula route: a formula and a table to a design."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustpen.cells.stage import MISSING_LEVEL, CellStage, ChangedCells
from robustpen.data import column_checks, levels, matrices
from robustpen.data.cell_variables import fit_stage, read_variables, with_numbers
from robustpen.data.design import (
    Design,
    DesignOptions,
    assemble,
    check_intercept_name,
    counted_rows,
)
from robustpen.data.frames import (
    check_unique,
    misplaced_header,
    real_column,
    real_columns,
)
from robustpen.data.messages import nearest, show
from robustpen.data.per_column.formula_terms import FormulaTerms
from robustpen.data.rows import MissingRows
from robustpen.formula.encoder import FormulaEncoder
from robustpen.formula.expressions import Expression
from robustpen.formula.factors import FactorValues, read
from robustpen.formula.formula_data import FormulaData
from robustpen.formula.layout import Layout
from robustpen.formula.pitfalls import warn_of_lost_powers
from robustpen.formula.products import BasisBlock, multiply
from robustpen.formula.terms import Sum, Term
from robustpen.formula.variables import Variables


def from_formula(
    formula: str, data: Any, subset: Any, options: DesignOptions, namespace: Mapping[str, Any]
) -> Design:
    """Build the design that patsy would, with ``.`` for every other column."""
    table = FormulaData(data, "data")
    check_unique(table.frame.columns, "data")
    if subset is not None:
        table.restrict(subset)
    if not len(table):
        cause = "the data is empty" if subset is None else "subset chooses none"
        raise ValueError(f"there are no rows to fit: {cause}")
    given = options.per_row()
    per_row = {name: per_row_values(name, values, table) for name, values in given.items()}
    variables = Variables(formula, table, namespace, list(filter(np.isscalar, given.values())))
    sample = _ModelFrame(variables, per_row, options)

    terms, has_ones = _absorb_ones(list(variables.sum.terms.values()), sample)
    intercept = has_ones or (options.fit_intercept and variables.sum.intercept is not False)
    layout = Layout(terms, intercept, sample.plain, sample.readings, variables)
    X, encoder = _build(layout, sample)
    labels = {f: each for f, each in variables.sources.items() if not isinstance(each, Expression)}
    members = FormulaTerms(layout.terms, layout.names, encoder.ones, variables.spellings, labels)
    options, response = replace(options, fit_intercept=intercept), variables.response_name
    design = assemble(
        X, sample.y, sample.per_row, sample.rows, encoder, options, response, members, formula
    )
    _warn_of_pitfalls(layout, sample)
    return replace(design, cells=sample.cells)


def _warn_of_pitfalls(layout: Layout, sample: _ModelFrame) -> None:
    variables = sample.variables
    numeric = layout.plain.keys() | layout.widths.keys()
    powers = {f: power for f, power in variables.lost_powers.items() if f in numeric}
    warn_of_lost_powers({variables.code_of(f): power for f, power in powers.items()})
    factors = zip(layout.factors, sample.readings.values(), strict=True)
    # Levels that the user listed are meant as they are spelled.
    found = [factor for factor, reading in factors if reading.levels is None]
    levels.warn_of_lookalikes({factor.name: factor.levels or () for factor in found})
    levels.warn_of_empty({factor.name: factor.empty for factor in layout.factors})


def per_row_values(option: str, given: Any, table: FormulaData) -> np.ndarray:
    """The values of an option that holds a number for each row, or names a column."""
    if not np.isscalar(given):
        return table.rows.numbers(option, given)
    if given not in table:
        advice = misplaced_header(table.frame, [given]) or nearest(given, table.labels)
        raise ValueError(
            f"{option} must be an array or a column name, and {show(given)} is not a column "
            f"of the data{advice}"
        )
    return matrices.real_vector(table.column(given), f"{option} column {show(given)}")


def response_values(
    name: str, source: Hashable | Expression, table: FormulaData, usable: np.ndarray | None = None
) -> np.ndarray:
    """The response as numbers. Its transforms learn from the ``usable`` rows."""
    what = f"the response {show(name)}"
    reading = read(what, source, table, usable)
    if reading.categorical:
        return np.array(real_column(reading.values, what, "; code it as numbers"))
    return matrices.real_vector(reading.values, what)


class _ModelFrame:
    """The response, the weights and every factor, on the rows that are complete."""

    def __init__(
        self, variables: Variables, per_row: dict[str, np.ndarray], options: DesignOptions
    ) -> None:
        self.variables, self.table = variables, variables.table
        self.per_row, self.rows = per_row, variables.table.rows
        used, self.missing = variables.used, options.missing or "drop"
        numeric = {j for j in used if j < len(self.table.labels) and self.table.is_numeric(j)}
        self.plain = [f for f in used if f in numeric]
        self.labels = [self.table.labels[f] for f in self.plain]

        self.y = self._response(None)
        self.stage: CellStage | None = None
        self.cells: ChangedCells | None = None
        if options.cell_option:
            self._treat_cells(options)
        self.numbers = real_columns(self.table.frame, self.plain)
        column_checks.check_numbers(self.numbers, self.labels, variables.dotted)
        self.readings = {f: self._read(f, None) for f in used if f not in numeric}
        self.rows, kept = self._screen(self.missing).complete(self.rows)
        if kept is not None:
            self._keep(kept)

    def _treat_cells(self, options: DesignOptions) -> None:
        """Fill and repair the table, learning from the rows that will be fitted."""
        numbers, labels = self.variables.inputs()
        frame, stage = self.table.frame, options.cell_stage(numbers)
        X, factors = read_variables(frame, numbers, labels)
        for label, values in factors.items():
            if not values.notna().any() or self.table.positions[label] in self.variables.used:
                column_checks.check_categories(values, label, label in self.variables.dotted)
        rows: Any = ~np.isnan([self.y, *self.per_row.values()]).any(axis=0)
        if not stage.fill:
            read = [self.table.positions[label] for label in (*numbers, *labels)]
            rows &= frame.notna().iloc[:, read].all(axis=1).to_numpy()
        if not rows.any():  # the screen will say why
            return
        rows[rows] = counted_rows(
            {name: own[rows] for name, own in self.per_row.items()}, frame.index[rows]
        )
        self.stage = fit_stage(stage, X, factors, rows)
        treated = self.stage.treat(X, factors)
        self.table, self.cells = (
            self.table.with_frame(with_numbers(frame, numbers, treated)),
            treated.cells,
        )

    def _read(self, f: int, usable: np.ndarray | None) -> FactorValues:
        source = self.variables.sources[f]
        reading = read(str(self.variables.spellings[f]), source, self.table, usable)
        if reading.categorical and not isinstance(source, Expression):
            column_checks.check_categories(reading.values, source, source in self.variables.dotted)
        reading.keeps_gaps = self.missing == "impute"
        return reading

    def _response(self, usable: np.ndarray | None) -> np.ndarray:
        source = self.variables.sources[self.variables.response]
        return response_values(self.variables.response_name, source, self.table, usable)

    def _screen(self, missing: str) -> MissingRows:
        screen = MissingRows(self.rows.index, missing)
        screen.numbers(self.y, lambda _: f"the response {show(self.variables.response_name)}")
        screen.numbers(self.numbers, lambda j: f"column {show(self.labels[j])}")
        for reading in self.readings.values():
            reading.screen(screen)
        screen.vectors(self.per_row)
        return screen

    def _keep(self, kept: np.ndarray) -> None:
        """Drop the other rows. Transforms learn again, so that those rows leave no trace."""
        usable = np.zeros(len(self.table), dtype=bool)
        usable[kept] = True
        for f in self.readings:
            if self._learns(f):
                self.readings[f] = self._read(f, usable)
            self.readings[f].keep(kept)
        if self._learns(self.variables.response):
            self.y = self._response(usable)
        self.y, self.numbers = self.y[kept], self.numbers[kept]
        self.per_row = {name: values[kept] for name, values in self.per_row.items()}
        self.cells = self.cells and self.cells.in_rows(kept)
        self._screen("raise")

    def _learns(self, f: int) -> bool:
        source = self.variables.sources[f]
        return isinstance(source, Expression) and bool(source.stateful)


def _absorb_ones(terms: list[Term], sample: _ModelFrame) -> tuple[list[Term], bool]:
    """A column of ones is the intercept, so ``const:x`` is only ``x`` again."""
    ones = {sample.plain[j] for j in matrices.columns_of_ones(sample.numbers)}
    ones = {f for f in ones if (f,) in sample.variables.sum.terms}
    if ones:
        reduced = (tuple(f for f in term if f not in ones) or term[:1] for term in terms)
        terms = list(Sum.of(reduced).terms.values())
    return terms, bool(ones)


def _build(layout: Layout, sample: _ModelFrame) -> tuple[matrices.Matrix, FormulaEncoder]:
    names = pd.Index(layout.names, tupleize_cols=False)
    check_unique(names, "the formula's design")
    counted = sample.per_row["weights"] > 0 if "weights" in sample.per_row else slice(None)
    blocks: list[BasisBlock] = [sample.numbers]
    for factor, reading in zip(layout.factors, sample.readings.values(), strict=True):
        blocks.append(factor.encode(reading))
        if factor.levels is not None:
            values = reading.values.iloc[counted]
            seen = {*values.unique().tolist(), *[MISSING_LEVEL] * values.hasnans}
            factor.empty = tuple(level for level in factor.levels if level not in seen)
    X = multiply(blocks, layout.recipe)
    if layout.recipe.shape[1] > 1:
        MissingRows(sample.rows.index, "raise").numbers(
            X, lambda j: f"the product {show(names[j])}"
        )
    plain = sample.table.frame.columns[sample.plain]
    encoder = FormulaEncoder(names, plain, layout.factors, layout.recipe, matrices.NO_COLUMNS)
    encoder = encoder.without(matrices.columns_of_ones(X))
    encoder.stage = sample.stage
    check_intercept_name(encoder.names)
    return matrices.drop_columns(X, encoder.ones), encoder
