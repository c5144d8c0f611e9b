"""Leave the user's warning filters as they were, whichever threads are at work.

``warnings.catch_warnings`` cannot do this: when two threads overlap in it, the last to leave puts
back the other's filters for good. It also makes warnings that were shown once appear again.
"""

from __future__ import annotations

import importlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

#: For each ``keeping_filters`` under way: the list of filters, and what it held.
_kept: dict[object, tuple[Any, list[Any]]] = {}
#: The filter of each ``ignoring`` under way.
_ignored: list[Any] = []


@contextmanager
def keeping_filters() -> Iterator[None]:
    """Take back any filters that the block adds. Put every lazy import, and little else, in one.

    statsmodels, SciPy and requests put filters ahead of the user's when they are first imported.
    """
    filters: Any = warnings.filters
    before, key = list(filters), object()
    # While another thread is importing, only its record shows the user's own filters.
    before = next((held for of, held in list(_kept.values()) if of is filters), before)
    _kept[key] = filters, before
    try:
        yield
    finally:
        if filters != before:
            ours = [each for each in _ignored if each not in before]
            filters[:] = [each for each in ours + before if each in filters]
        del _kept[key]


def imported(name: str) -> Any:
    """Return a module that is slow to import, or optional, and keep the filters as they were."""
    with keeping_filters():
        return importlib.import_module(name)


@contextmanager
def ignoring(category: type[Warning], message: str) -> Iterator[None]:
    """Ignore the warnings whose start matches the pattern ``message``, on all threads."""
    filters: Any = warnings.filters
    # The comment sets this filter apart from an equal one of the user's, or of another thread's.
    key = object()
    entry = ("ignore", re.compile(f"{message}(?#{id(key)})"), category, None, 0)
    _ignored.append(entry)
    filters.insert(0, entry)
    try:
        yield
    finally:
        _ignored.remove(entry)
        # Some other code may have replaced the list by a copy.
        latest: Any = warnings.filters
        for current in (filters, latest):
            with suppress(ValueError):
                current.remove(entry)
