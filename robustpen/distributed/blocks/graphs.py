"""The few ways in which a pass is put to Dask, which schedules, transports and recovers it."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

from robustpen.parallel.blas import single_blas_thread
from robustpen.warning_filters import ignoring, imported, keeping_filters

#: A ``dask.delayed`` value.
Lazy: TypeAlias = Any

# A task merges this many partial results. More would hold more of them in memory at once.
_FAN_IN = 4
# Dask's advice that does not apply: vectors of length n do have to travel with the graph, and a
# Series is computed beside the blocks so that one pass reads both.
_ADVICE = "Sending large graph|Computing mixed collections"


class _Opaque:
    """Keeps Dask from searching a value for tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    with single_blas_thread():
        return function(*(each.value if isinstance(each, _Opaque) else each for each in arguments))


def task(function: Callable[..., Any], *arguments: Any) -> Lazy:
    """Return a call to be made on a worker. Arguments are lazy values, or are passed whole."""
    dask = imported("dask")
    given = [each if dask.is_dask_collection(each) else _Opaque(each) for each in arguments]
    key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    return dask.delayed(partial(_call, function), name="call")(*given, dask_key_name=key)


def _constant(value: Any) -> Any:
    return value


def constant(value: Any) -> Lazy:
    """Return a value that several tasks share, so that it travels once."""
    return task(_constant, value)


@contextmanager
def published(values: list[list[Lazy]]) -> Iterator[list[list[Lazy]]]:
    """Send constants for several passes to use. Unlike scattered data, they outlive a worker."""
    with keeping_filters(), ignoring(UserWarning, _ADVICE):
        [sent] = imported("dask").persist(values)
    try:
        yield sent
    finally:
        # After Ctrl-C a traceback may keep them alive, and with them the cluster's memory.
        for each in itertools.chain.from_iterable(sent):
            for future in each.dask.values():
                if hasattr(future, "release"):
                    future.release()


def merged(parts: Sequence[Lazy], merge: Callable[..., Any], *first: Any) -> Lazy:
    """Merge in a fixed tree, so that rounding does not depend on which worker was first."""
    while len(parts) > 1:
        runs = [parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN)]
        parts = [task(merge, *first, *run) if len(run) > 1 else run[0] for run in runs]
    return parts[0]


def added(first: Any, *others: Any) -> Any:
    """Return the sum of arrays, and leave them as they are: a task may be run again."""
    total = first.copy()
    for each in others:
        total += each
    return total


def compute(values: Sequence[Any]) -> list[Any]:
    """Make one pass on the current scheduler: a block that several values need is read once."""
    with keeping_filters(), ignoring(UserWarning, _ADVICE):
        return list(imported("dask").compute(*values, traverse=False))
