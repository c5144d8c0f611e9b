"""Read Dask input with the vectors that belong to its rows, and gather it where that is needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from robustpen.data import dask_order
from robustpen.data.dask_order import is_dask, is_dask_frame, labels_identify_rows, shuffles
from robustpen.data.design import Design
from robustpen.data.frames import own_index
from robustpen.data.limits import check_memory
from robustpen.data.rows import index_mismatch
from robustpen.distributed.blocks.graphs import Lazy, compute, task
from robustpen.distributed.blocks.matrix import ONLY_GATHERED
from robustpen.warning_filters import imported, keeping_filters


def check_gatherable(shape: tuple[int, int], cause: str) -> None:
    """Raise if ``cause`` needs data in memory that cannot fit there."""
    check_memory(*shape, f"{cause} needs the data in memory, but it", ONLY_GATHERED)


class PairedRows:
    """A Dask collection and some named vectors, in Dask or not, with a value for each of its rows.

    The vectors are matched by position, so a Dask Series loses its labels.
    """

    def __init__(self, table: Any, vectors: Mapping[str, Any]) -> None:
        self.table, self.shuffles = table, shuffles(table)
        self.vectors = {name: given for name, given in vectors.items() if given is not None}
        # Dask's optimiser would give each collection a shuffle of its own columns, not one for all.
        reordered = self.shuffles or dask_order.is_merged(table)
        self.optimize = not (reordered and any(map(is_dask, self.vectors.values())))
        #: The partitions of a DataFrame, or the grid of an array's blocks.
        self.parts = self._parts(table)

    def _parts(self, collection: Any) -> Any:
        with keeping_filters(), dask_order.repeatable_shuffles():
            return collection.to_delayed(optimize_graph=self.optimize)

    def _whole(self, collection: Any) -> Lazy:
        if is_dask_frame(collection):
            return task(concatenated, *self._parts(collection))
        return collection

    def read(self, lazy: Sequence[Lazy]) -> tuple[list[Any], list[pd.Index], dict[str, Any]]:
        """Return, from one pass, some values, the labels of each partition, and the vectors."""
        labels = [task(own_index, part) for part in self.parts] if is_dask_frame(self.table) else []
        in_dask = {name: self._whole(v) for name, v in self.vectors.items() if is_dask(v)}
        found = iter(compute([*lazy, *labels, *in_dask.values()]))
        results, labels = [next(found) for _ in lazy], [next(found) for _ in labels]
        vectors = self.vectors | dict(zip(in_dask, found, strict=True))
        rows = joined(labels) if labels else None
        for name, given in self.vectors.items():
            self._check_paired(name, own_index(vectors[name]), rows)
            if is_dask_frame(given):
                vectors[name] = vectors[name].values
        return results, labels, vectors

    def gather(self) -> tuple[Any, dict[str, Any]]:
        """Return the collection in memory, and the vectors."""
        if not is_dask_frame(self.table):
            [array], _, vectors = self.read([self.table])
            return array, vectors
        parts, _, vectors = self.read(self.parts)
        return concatenated(*parts), vectors

    def _check_paired(self, name: str, own: pd.Index | None, rows: pd.Index | None) -> None:
        given = self.vectors[name]
        if shuffles(given) != self.shuffles:
            labelled = labels_identify_rows(given, own) and labels_identify_rows(self.table, rows)
            if not (labelled and own is not None and own.equals(rows)):
                raise dask_order.unpaired(name)
        elif name != "subset" and own is not None and rows is not None and _reorders(own, rows):
            raise index_mismatch(name, "the data")

    def marked(self, design: Design) -> Design:
        """Return a design of these rows, which knows if no later vector can be paired with them."""
        return replace(design, rows=replace(design.rows, shuffled=bool(self.shuffles)))


def _reorders(index: pd.Index, labels: pd.Index) -> bool:
    if len(index) != len(labels) or index.equals(labels):
        return False
    return bool(index.isin(labels).all() and labels.isin(index).all())


def joined(labels: Sequence[pd.Index]) -> pd.Index:
    """Return the labels of all partitions as one index."""
    return labels[0].append(list(labels[1:]))


def concatenated(*partitions: Any) -> Any:
    """Return partitions as one table. Declared categories unite as in ``compute()``."""
    concat = imported("dask.dataframe.dispatch").concat
    # An empty partition may have lost its dtypes.
    return concat([part for part in partitions if len(part)] or partitions[:1], uniform=True)


def gathered(found: Any, new: Any) -> Any:
    """Compute ``new``, or what was ``found`` for its rows, if the user can pair that with them."""
    if not is_dask(found):
        return found
    found, _ = PairedRows(found, {}).gather()
    if shuffles(new) and not labels_identify_rows(new, own_index(found)):
        raise dask_order.unpaired("the predictions")
    return found
