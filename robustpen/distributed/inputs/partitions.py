"""What a formula finds in one partition of a Dask DataFrame.

Beside its response and its gaps, a partition gives a few *witnesses*: rows that show each level of
each factor, and that no column is all ones. The design of the witnesses has the columns of the
design of the whole table, so the formula route in memory can lay them out.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustpen.data import column_checks, matrices
from robustpen.data.frames import real_columns
from robustpen.data.messages import show
from robustpen.data.rows import MissingRows
from robustpen.distributed.blocks.fingerprints import fingerprint
from robustpen.formula.builder import response_values
from robustpen.formula.encoder import FormulaEncoder
from robustpen.formula.expressions import Expression
from robustpen.formula.factors import FactorValues, read
from robustpen.formula.formula_data import FormulaData, rows_of
from robustpen.warning_filters import imported

# This many rows of the first partition, and a row of each of this many, are witnesses too. Code
# that looks at other rows gives them other values once they are put together.
_PLAIN_WITNESSES = 32
# From this many rows, a partition alone shows that a column is an id.
_TELLING_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Recipe:
    """What to read from each partition. Each source is a column's label, or code."""

    response_name: str
    response: Hashable | Expression
    plain: list[Hashable]
    #: The other factors, by name; and the columns that only ``.`` brings in.
    factors: dict[str, Hashable | Expression]
    dotted: set[Hashable]
    weights: Hashable | None
    missing: str

    @property
    def code(self) -> dict[str, Expression]:
        """The response and the factors that are code, by name."""
        sources = {**self.factors, f"the response {show(self.response_name)}": self.response}
        return {name: each for name, each in sources.items() if isinstance(each, Expression)}


class Witnesses(NamedTuple):
    """Complete rows, each with what it shows, its weight, and its value of each piece of code."""

    keys: list[Hashable]
    frame: pd.DataFrame
    weights: np.ndarray
    values: dict[str, np.ndarray]


class PartitionRows(NamedTuple):
    """One value for each chosen row of a partition."""

    labels: pd.Index
    y: np.ndarray
    weights: np.ndarray | None
    incomplete: np.ndarray
    #: How many values each column with gaps lacks, by its name in a message.
    gaps: Counter[str]
    #: That of the whole partition.
    fingerprint: np.ndarray


def survey(
    partition: pd.DataFrame, recipe: Recipe, number: int, chosen: Any, weights: np.ndarray | None
) -> tuple[PartitionRows, Witnesses]:
    """Check the ``chosen`` rows of a partition, or all; they may come with their ``weights``."""
    frame = partition if chosen is None else partition.iloc[chosen]
    if not len(frame):
        none = np.zeros(0)
        rows = PartitionRows(frame.index, none, none, none > 0, Counter(), none)
        return rows, Witnesses([], frame, none, {})
    table, screen = FormulaData(frame, "data"), MissingRows(frame.index, recipe.missing)
    if recipe.weights is not None:
        what = f"weights column {show(recipe.weights)}"
        weights = matrices.real_vector(table.column(recipe.weights), what)
    y = response_values(recipe.response_name, recipe.response, table)
    numbers = real_columns(frame, [table.positions[label] for label in recipe.plain])
    readings = {name: read(name, source, table) for name, source in recipe.factors.items()}
    screen.numbers(y, lambda _: f"the response {show(recipe.response_name)}")
    screen.numbers(numbers, lambda j: f"column {show(recipe.plain[j])}")
    for name, reading in readings.items():
        reading.screen(screen)
        dotted = reading.categorical and recipe.factors[name] in recipe.dotted
        if dotted and reading.values.count() >= _TELLING_ROWS:
            column_checks.check_categories(reading.values, recipe.factors[name], True)
    screen.vectors({} if weights is None else {"weights": weights})
    incomplete = np.zeros(len(y), dtype=bool) if screen.bad is None else screen.bad
    gaps = Counter(screen.lacking())
    rows = PartitionRows(frame.index, y, weights, incomplete, gaps, fingerprint(partition))

    w = np.ones(len(y)) if weights is None else weights
    shown = dict(_shown(recipe, frame, numbers, readings, ~incomplete, w > 0))
    for k, row in enumerate(np.flatnonzero(~incomplete)[:_PLAIN_WITNESSES].tolist()):
        shown["row", k] = shown["partition", number % _PLAIN_WITNESSES] = row
    at = np.array(list(shown.values()), dtype=np.intp)
    values = {
        name: comparable(rows_of(readings[name].values if name in readings else y[:, None], at))
        for name in recipe.code
    }
    return rows, Witnesses(list(shown), frame.iloc[at], w[at], values)


def comparable(values: Any) -> np.ndarray:
    """Return a factor's values as a matrix: of numbers, or of categories as objects."""
    return values.to_numpy(dtype=object)[:, None] if isinstance(values, pd.Series) else values


def _shown(
    recipe: Recipe,
    frame: pd.DataFrame,
    numbers: np.ndarray,
    readings: dict[str, FactorValues],
    complete: np.ndarray,
    weighted: np.ndarray,
) -> Iterator[tuple[Hashable, int]]:
    """Yield each fact that a complete row shows, with the first such row."""
    tests: dict[Hashable, np.ndarray] = {"weighted": weighted[:, None], "not ones": numbers != 1}
    for label in {label for code in recipe.code.values() for label in code.columns}:
        tests["gap", label] = frame[label].isna().to_numpy()[:, None]
    for name, reading in readings.items():
        if not reading.categorical:
            tests["not one", name] = reading.values != 1
            tests["top", name] = reading.values == reading.values[complete].max(axis=0, initial=0)
            continue
        for weighs, mask in enumerate((complete, complete & weighted)):
            rows = np.flatnonzero(mask)
            codes, levels = pd.factorize(reading.values.iloc[rows])
            first = rows[np.unique(codes, return_index=True)[1]]
            yield from (((name, weighs, v), row) for v, row in zip(levels, first, strict=True))
    for fact, passed in tests.items():
        passed = passed & complete[:, None]
        first = passed.argmax(axis=0)
        yield from (((fact, j), first[j]) for j in np.flatnonzero(passed.any(axis=0)).tolist())


def merge_witnesses(*parts: Witnesses) -> Witnesses:
    """Keep the first row that shows each fact. Declared categories unite as in ``compute()``."""
    keys = [key for part in parts for key in part.keys]
    first = {key: row for row, key in reversed(list(enumerate(keys)))}
    at, some = np.array(sorted(first.values()), dtype=np.intp), [p for p in parts if p.keys]
    frame = imported("dask.dataframe.dispatch").concat([part.frame for part in parts]).iloc[at]
    weights = np.concatenate([part.weights for part in parts])[at]
    names = some[0].values if some else ()
    values = {name: _stacked([part.values[name] for part in some])[at] for name in names}
    return Witnesses([keys[row] for row in at], frame, weights, values)


def _stacked(values: list[np.ndarray]) -> np.ndarray:
    """Code whose width depends on the partition gets no columns, which no later trial matches."""
    if len({each.shape[1:] for each in values}) > 1:
        return np.zeros((sum(map(len, values)), 0))
    return np.concatenate(values)


def encoded(partition: pd.DataFrame, encoder: FormulaEncoder, kept: np.ndarray | None) -> Any:
    """Return the design of the rows of a partition that the packed mask ``kept`` marks."""
    frame = partition if kept is None else partition.iloc[np.flatnonzero(np.unpackbits(kept))]
    X = encoder.transform(frame).X
    return X if isinstance(X, np.ndarray) else X.tocsr()
