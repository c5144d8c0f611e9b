"""Refuse a design that is too large, before any of it is allocated."""

from __future__ import annotations

import ctypes
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

MAX_COLUMNS = 2_000_000
#: A value and its row number, each held twice while a sparse design is put together.
_ENTRY_BYTES = 32
#: Where the system does not say: that of a large server, so that only absurd sizes are refused.
_ASSUMED_MEMORY = 256 * 10**9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory() -> float:
    """Bytes of memory in this machine or container."""
    found = []
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if windows := getattr(ctypes, "windll", None):
        # MEMORYSTATUSEX is 64 bytes. Its size goes in the first word, and the second is the total.
        status = (ctypes.c_uint64 * 8)(64)
        windows.kernel32.GlobalMemoryStatusEx(status)
        found.append(status[1])
    found = [size for size in found if size > 0] or [_ASSUMED_MEMORY]
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            found.append(int(Path(path).read_text()))
    return min(size for size in found if size > 0)


def check_memory(
    n_rows: int,
    n_columns: int,
    what: str = "the design",
    advice: str = "use fewer columns, or pass a sparse matrix",
    cell_bytes: float = 8,
) -> None:
    """Raise if a matrix of this shape cannot fit."""
    size = cell_bytes * n_rows * n_columns
    if size > memory():
        raise ValueError(
            f"{what} has {n_rows:,} rows and {n_columns:,} columns and needs {size / 1e9:,.1f} GB, "
            f"more than the {memory() / 1e9:,.1f} GB of memory here; {advice}"
        )


def check_sparse_memory(n_rows: int, n_columns: int, n_entries: int) -> None:
    """Raise if a sparse design with this many nonzero values cannot fit."""
    cell_bytes = _ENTRY_BYTES * n_entries / (n_rows * n_columns)
    check_memory(n_rows, n_columns, "the sparse design", "use fewer terms", cell_bytes)


def check_expansion(n_columns: int) -> None:
    """Raise if a formula makes too many columns."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"the formula expands to more than 2 million columns (about {n_columns:,}); "
            "interact fewer columns, as in 'y ~ . + (a + b + c)**2'"
        )
