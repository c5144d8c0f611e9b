"""Tell Dask input from any other, and whether the order of its rows is fixed.

After a merge, sort or ``set_index``, that order depends on the workers' timing and on which columns
are read. Two results then have the same order only if they come from one run of one shuffle.
"""

from __future__ import annotations

import re
import sys
from typing import Any

import pandas as pd

# Inner tasks of Dask's shuffles, which a persisted collection no longer has. Those of the first
# kind give the same order at each run, and those of the second the order in which rows arrive.
_REPEATABLE = re.compile(r"group-(taskshuffle|simpleshuffle|stage)-|inter-broadcastjoin-")
_BY_ARRIVAL = re.compile(r"(shuffle|hash-join)-transfer-|diskshuffle-")
# Steps of a Dask DataFrame that may number its rows anew.
_RELABELLING = re.compile(r"Merge|Join|ResetIndex|MapPartitions")


def is_dask(data: Any) -> bool:
    """Return whether this is a Dask array, DataFrame or Series."""
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "to_delayed")


def is_dask_frame(data: Any) -> bool:
    """Return whether this is a Dask DataFrame or Series."""
    return is_dask(data) and not hasattr(type(data), "chunks")


def repeatable_shuffles() -> Any:
    """Return a context in which Dask plans the shuffles that give the same order at each run."""
    return sys.modules["dask"].config.set({"dataframe.shuffle.method": "tasks"})


def _steps(data: Any) -> list[tuple[Any, dict[str, Any]]]:
    steps = data.expr.walk() if is_dask_frame(data) else ()
    return [(step, dict(zip(step._parameters, step.operands, strict=False))) for step in steps]


def shuffles(data: Any) -> set[str]:
    """Return the names of the steps that leave the order of the rows open; none outside Dask."""
    if not is_dask(data):
        return set()
    with repeatable_shuffles():
        names = {str(key[0] if isinstance(key, tuple) else key) for key in data.__dask_graph__()}
    # A shuffle on disk is known by its output, which keeps that name once it is persisted.
    if not any(name.startswith("zpartd-") for name in names):
        names = {name for name in names if not name.startswith("diskshuffle-")}
    found = {name for name in names if _REPEATABLE.match(name) or _BY_ARRIVAL.match(name)}
    # These joins sort each partition, and Dask cuts the partitions by how many columns are read.
    return found | {s._name for s, given in _steps(data) if given.get("how") in ("right", "outer")}


def is_repeatable(data: Any) -> bool:
    """Return whether each pass over a collection can be given the same order of rows."""
    return not any(map(_BY_ARRIVAL.match, shuffles(data)))


def is_merged(data: Any) -> bool:
    """Return whether a Dask DataFrame or Series comes from a merge, with or without a shuffle."""
    return any("how" in given for _, given in _steps(data))


def labels_identify_rows(data: Any, labels: pd.Index | None) -> bool:
    """Return whether the row ``labels`` of ``data`` would name the same rows in any order."""
    if labels is None or not labels.is_unique:
        return False
    return labels.name is not None or not any(
        _RELABELLING.match(type(step).__name__) or given.get("ignore_index")
        for step, given in _steps(data)
    )


def unpaired(what: str) -> ValueError:
    """Return the error for values that cannot be paired with the rows of a shuffled collection."""
    return ValueError(
        f"{what} cannot be paired with the rows of the data: after a merge, sort, shuffle or "
        "set_index, Dask may give the rows in another order each time; persist() the Dask "
        "DataFrame first, and take every column from the result"
    )
