"""Timing a call, and describing the machine that it ran on."""

from __future__ import annotations

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")

ROOT = Path(__file__).resolve().parents[1]
REPEATS = 5
BUDGET = 2.0  # seconds, past which a call is not repeated


def best_time(call: Callable[[], T], repeats: int = REPEATS) -> tuple[float, T]:
    """Return the shortest of up to ``repeats`` runs with one BLAS thread, and the last result."""
    times: list[float] = []
    with threadpool_limits(1):
        while True:
            start = time.perf_counter()
            result = call()
            times.append(time.perf_counter() - start)
            if len(times) >= repeats or sum(times) + min(times) > BUDGET:
                return min(times), result


def one_thread_environment() -> dict[str, str]:
    """Return the environment for a child process whose libraries each use one thread."""
    libraries = ("OMP", "OPENBLAS", "MKL", "NUMBA")
    return os.environ | {f"{library}_NUM_THREADS": "1" for library in libraries}


def format_time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def machine() -> str:
    """Describe the hardware, and the versions of Python and the numerical libraries."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return (
        f"{processor}, {cores()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, {libraries}"
    )


def cores() -> int:
    import joblib

    return joblib.cpu_count()
