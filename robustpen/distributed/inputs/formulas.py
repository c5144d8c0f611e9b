"""The formula route for a Dask DataFrame. One pass finds the response, the gaps and the levels."""

from __future__ import annotations

import math
import operator
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data import column_checks
from robustpen.data.dask_order import is_dask_frame, shuffles, unpaired
from robustpen.data.design import Design, DesignOptions, check_weights
from robustpen.data.frames import check_unique, decoded, real_columns
from robustpen.data.rows import MissingRows, Rows, subset_positions
from robustpen.distributed.blocks.fingerprints import unchanged
from robustpen.distributed.blocks.graphs import Lazy, compute, constant, merged, task
from robustpen.distributed.blocks.matrix import BlockMatrix, offsets
from robustpen.distributed.inputs import partitions
from robustpen.distributed.inputs.gathering import PairedRows, check_gatherable, joined
from robustpen.distributed.inputs.partitions import PartitionRows, Recipe, Witnesses
from robustpen.distributed.inputs.whole_columns import reads_whole_columns
from robustpen.formula.builder import from_formula, per_row_values
from robustpen.formula.encoder import FormulaEncoder
from robustpen.formula.expressions import columns_of
from robustpen.formula.factors import read
from robustpen.formula.formula_data import FormulaData
from robustpen.formula.variables import Variables
from robustpen.warning_filters import ignoring

# Vector and scalar code for one function may differ in the last bits.
_SAME_VALUE = 1e-12
# Few lists of levels or of breaks are this long, so a longer variable may have a value per row.
_PER_ROW_LENGTH = 3


class _NeedsMemory(Exception):
    """The formula cannot be evaluated a partition at a time; the argument says why."""


def from_dask_frame(
    formula: str,
    data: Any,
    subset: Any,
    options: DesignOptions,
    namespace: Mapping[str, Any],
    budget: float,
    cause: str | None,
) -> Design:
    """Return the design: in memory if it is within ``budget``, or if ``cause`` needs that."""
    if not is_dask_frame(data) or data.ndim != 2:
        return from_formula(formula, data, subset, options, namespace)
    builder = _BlockBuilder(formula, data, options, namespace)
    if shuffles(data) and (name := builder.row_variable()):
        raise unpaired(repr(name))
    vectors = {name: given for name, given in options.per_row().items() if not np.isscalar(given)}
    vectors["subset"] = subset
    if cause is None:
        try:
            design = builder.design(vectors, budget)
        except _NeedsMemory as error:
            cause = str(error)
        else:
            small = 8 * math.prod(design.X.shape) <= budget
            return replace(design, X=design.X.gather()) if small else design
    check_gatherable((len(data), len(data.columns)), cause)
    paired = PairedRows(data, vectors)
    frame, vectors = paired.gather()
    subset = vectors.pop("subset", None)
    options = replace(options, **vectors)
    return paired.marked(from_formula(formula, frame, subset, options, namespace))


class _BlockBuilder:
    def __init__(
        self, formula: str, data: Any, options: DesignOptions, namespace: Mapping[str, Any]
    ) -> None:
        self.formula, self.data, self.options, self.namespace = formula, data, options, namespace
        self.named = np.isscalar(options.weights)

    def design(self, vectors: Mapping[str, Any], budget: float) -> Design:
        try:
            recipe = self._recipe()
            paired = PairedRows(self.data[self._columns(recipe)], vectors)
            rows, chosen, weights = _chosen_rows(paired)
            parts, witnesses = _survey(paired.parts, recipe, chosen, weights)
        except ValueError:
            # An error may only mean that the formula uses one of the caller's vectors.
            if name := self.row_variable():
                raise _NeedsMemory(f"{name!r}, which is not a column of the data,") from None
            raise
        if not sum(len(part.y) for part in parts):
            cause = "the data is empty" if vectors["subset"] is None else "subset chooses none"
            raise ValueError(f"there are no rows to fit: {cause}")
        _check_row_by_row(recipe, witnesses)
        rows = rows or Rows(joined([part.labels for part in parts]), labelled=True)
        y, (rows, kept) = np.concatenate([part.y for part in parts]), _complete_rows(parts, rows)
        w = None if self.options.weights is None else np.concatenate([p.weights for p in parts])
        if kept is not None:
            y, w = y[kept], None if w is None else w[kept]
        if w is not None:
            check_weights(w, rows.index)
        design = self._design_of(witnesses, recipe, len(y))
        X = _matrix(paired.parts, design.encoder, chosen, parts, budget)
        return paired.marked(replace(design, X=X, y=y, weights=w, rows=rows))

    def _recipe(self) -> Recipe:
        """Settle the formula's names on the table's columns, without reading any row."""
        table, weights = FormulaData(self.data._meta, "data"), self.options.weights
        check_unique(table.frame.columns, "data")
        if self.named and weights not in table:
            per_row_values("weights", weights, table)
        # The witnesses go the usual way, and will give each warning once.
        with ignoring(UserWarning, "'&' in"):
            variables = Variables(self.formula, table, self.namespace, [weights] * self.named)
        used = variables.used
        plain = [f for f in used if f < len(table.kinds) and table.kinds[f] in "iuf"]
        recipe = Recipe(
            variables.response_name,
            variables.sources[variables.response],
            [table.labels[f] for f in plain],
            {str(variables.spellings[f]): variables.sources[f] for f in used if f not in plain},
            variables.dotted,
            weights if self.named else None,
            self.options.missing or "drop",
        )
        for code in recipe.code.values():
            if code.stateful:
                raise _NeedsMemory(f"{code.code}, which learns from all rows,")
            if reads_whole_columns(code.code):
                raise _NeedsMemory(f"{code.code}, whose value in a row depends on other rows,")
        return recipe

    def _columns(self, recipe: Recipe) -> list[Any]:
        """Return the columns to read. Those that the formula only removes are not among them."""
        sources = [recipe.response, *recipe.plain, *recipe.factors.values()]
        sources += [recipe.weights] * self.named
        wanted = {label for source in sources for label in columns_of(source)}
        return [label for label in self.data.columns if label in wanted]

    def row_variable(self) -> str | None:
        """Return a name in the formula that is a vector of the caller's, with a value per row."""
        for name in dict.fromkeys(re.findall(r"[^\W\d]\w*", self.formula)):
            value: Any = None if name in self.data.columns else self.namespace.get(name)
            vector = isinstance(value, (list, range, np.ndarray, pd.Series, pd.DataFrame))
            if vector and np.ndim(value) and _PER_ROW_LENGTH < len(value) == len(self.data):
                return name
        return None

    def _design_of(self, witnesses: Witnesses, recipe: Recipe, n_rows: int) -> Design:
        """Lay out the columns on the witnesses, with the checks and warnings of any formula."""
        frame = witnesses.frame.reset_index(drop=True)
        plain = [frame.columns.get_loc(label) for label in recipe.plain]
        numbers = np.unique(real_columns(frame, plain), axis=0)
        column_checks.check_numbers(numbers, recipe.plain, recipe.dotted)
        for label in recipe.dotted & {*recipe.factors.values()}:
            levels = decoded(frame[label]).drop_duplicates()
            if len(levels) >= column_checks.ID_SHARE * n_rows:
                column_checks.check_categories(levels, label, True)
        # A level may have one witness, and must not look like an id for that.
        twice = np.tile(np.arange(len(frame)), 2)
        frame = frame.iloc[twice].reset_index(drop=True)
        unread = [label for label in self.data.columns if label not in frame.columns]
        frame = frame.reindex(columns=self.data.columns) if unread else frame
        options = self.options
        if options.weights is not None and not self.named:
            options = replace(options, weights=witnesses.weights[twice])
        return from_formula(self.formula, frame, None, options, self.namespace)


def _chosen_rows(paired: PairedRows) -> tuple[Rows | None, list, list]:
    """Return the rows to use; and for each partition, its own and their weights, if given.

    Values from outside the table can be dealt out only once a pass has counted its rows.
    """
    unset = [None] * len(paired.parts)
    if not paired.vectors:
        return None, unset, unset
    _, labels, vectors = paired.read([])
    subset, given = vectors.get("subset"), vectors.get("weights")
    rows, starts = Rows(joined(labels), labelled=True), offsets([len(own) for own in labels])
    positions = np.arange(starts[-1])
    if subset is not None:
        positions = subset_positions(subset, rows.index)
        if (np.diff(positions) <= 0).any():
            raise _NeedsMemory("a subset that repeats or reorders rows")
        rows = rows.take(positions)
    cuts = np.searchsorted(positions, starts[1:-1])
    chosen = [own - start for own, start in zip(np.split(positions, cuts), starts, strict=False)]
    if given is None:
        return rows, chosen, unset
    return rows, unset if subset is None else chosen, np.split(rows.numbers("weights", given), cuts)


def _survey(
    table: list[Lazy], recipe: Recipe, chosen: list[Any], weights: list[Any]
) -> tuple[list[PartitionRows], Witnesses]:
    shared = constant(recipe)
    found = [
        task(_surveyed, partition, shared, number, *own)
        for number, (partition, *own) in enumerate(zip(table, chosen, weights, strict=True))
    ]
    rows, shown = ([task(operator.getitem, each, k) for each in found] for k in range(2))
    *parts, witnesses = compute([*rows, merged(shown, partitions.merge_witnesses)])
    for part in parts:
        if isinstance(part, ValueError):
            raise part
    return parts, witnesses


def _surveyed(partition: pd.DataFrame, *arguments: Any) -> tuple[Any, Witnesses]:
    """An error is returned, so that the user gets the first in the table and not the fastest."""
    try:
        return partitions.survey(partition, *arguments)
    except ValueError as error:
        return error, Witnesses([], partition.iloc[:0], np.zeros(0), {})


def _complete_rows(parts: list[PartitionRows], rows: Rows) -> tuple[Rows, np.ndarray | None]:
    screen = MissingRows(rows.index, "drop")
    gaps = sum((part.gaps for part in parts), Counter[str]())
    if gaps:
        incomplete = np.concatenate([part.incomplete for part in parts])
        screen.add(incomplete, np.array(list(gaps.values())), list(gaps).__getitem__)
    return screen.complete(rows)


def _check_row_by_row(recipe: Recipe, witnesses: Witnesses) -> None:
    """Code such as ``x - x.mean()`` would mean something else in each partition."""
    count = len(witnesses.keys)
    backwards = np.arange(count)[::-1]
    for name, code in recipe.code.items() if count else ():
        for rows in (backwards, backwards[::3], backwards[:1], backwards[-1:]):
            try:
                table = FormulaData(witnesses.frame.iloc[rows].reset_index(drop=True), "data")
                again = partitions.comparable(read(name, code, table).values)
            except ValueError:
                again = np.zeros((0, 0))
            if not _agree(again, witnesses.values[name][rows]):
                raise _NeedsMemory(f"{code.code}, whose value in a row depends on other rows,")


def _agree(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape:
        return False
    if object in (a.dtype, b.dtype):
        return bool((a == b).all())
    return bool(np.allclose(a, b, rtol=_SAME_VALUE, atol=0))


def _matrix(
    table: list[Lazy], encoder: Any, chosen: list[Any], parts: list[PartitionRows], budget: float
) -> BlockMatrix:
    assert isinstance(encoder, FormulaEncoder)
    # Levels without weight have been warned of, and these rows are not new data.
    quiet = constant(replace(encoder, factors=[replace(f, empty=()) for f in encoder.factors]))
    blocks, heights = [], []
    for partition, own, part in zip(table, chosen, parts, strict=True):
        rows = np.flatnonzero(~part.incomplete) if own is None else own[~part.incomplete]
        if len(rows):
            whole = own is None and not part.incomplete.any()
            kept = None if whole else np.packbits(np.bincount(rows) > 0)
            same = task(unchanged, partition, part.fingerprint)
            blocks.append([task(partitions.encoded, same, quiet, kept)] * bool(encoder.n_columns))
            heights.append(len(rows))
    widths = [encoder.n_columns] * bool(encoder.n_columns)
    return BlockMatrix(blocks, offsets(heights), offsets(widths), budget)
