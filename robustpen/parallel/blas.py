"""Keep BLAS from oversubscribing the cores."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from robustpen.warning_filters import imported

#: The names that builds of OpenBLAS, those in NumPy's and SciPy's wheels included, give one call.
_OPENBLAS_SETTERS = [
    f"{prefix}openblas_set_num_threads{suffix}"
    for prefix in ("", "scipy_")
    for suffix in ("", "64_", "_64")
]


class _Library(NamedTuple):
    """The thread count of one BLAS library."""

    get: Callable[[], int | None]
    set: Callable[[int], object]
    #: Whether each calling thread has a count of its own; otherwise the process has one.
    per_thread: bool


@cache
def _libraries() -> list[_Library]:
    """Find NumPy's and SciPy's libraries, which are loaded by the time that this package is."""
    found = imported("threadpoolctl").ThreadpoolController().select(user_api="blas")
    return [_library(each) for each in found.lib_controllers]


def _library(controller: Any) -> _Library:
    openblas = controller.internal_api == "openblas"
    per_thread = controller.internal_api == "mkl" or (
        openblas and controller.threading_layer == "openmp"
    )
    setter = controller.set_num_threads
    if openblas and not per_thread:
        # From 3.8, threadpoolctl gives this count to the first thread that sets it and ignores the
        # others. The last fit to end may be on any thread, and none may keep the user out.
        found = (getattr(controller.dynlib, name, None) for name in _OPENBLAS_SETTERS)
        setter = next((each for each in found if each is not None), setter)
    return _Library(controller.get_num_threads, setter, per_thread)


class _Limit:
    """The libraries of one scope that have been put on one thread, and the counts they had."""

    def __init__(self, per_thread: bool) -> None:
        self._per_thread = per_thread
        self.counts: list[tuple[_Library, int]] = []

    def apply(self) -> None:
        for library in _libraries():
            if library.per_thread == self._per_thread and (count := library.get() or 1) > 1:
                self.counts.append((library, count))
                library.set(1)

    def lift(self) -> None:
        for library, count in self.counts:
            # Any other count was set by the user in the meantime, and stands.
            if library.get() == 1:
                library.set(count)
        self.counts.clear()


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.depth = 0
        self.limit = _Limit(per_thread=True)


class _SingleBlasThread:
    """A count that the process shares is restored by the last thread to leave, whichever it is."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside: set[int] = set()
        self._shared = _Limit(per_thread=False)
        self._thread = _ThisThread()

    def __enter__(self) -> None:
        if self._thread.depth == 0:
            _libraries()  # It may import, which must not wait for another thread under the lock.
            try:
                self._arrive()
            except BaseException:
                self._leave()
                raise
        self._thread.depth += 1

    def __exit__(self, *exception: object) -> None:
        self._thread.depth -= 1
        if self._thread.depth == 0:
            self._leave()

    def _arrive(self) -> None:
        with self._lock:
            if not self._inside:
                self._shared.apply()
            self._inside.add(threading.get_ident())
            self._thread.limit.apply()

    def _leave(self) -> None:
        with self._lock:
            self._inside.discard(threading.get_ident())
            self._thread.limit.lift()
            if not self._inside:
                self._shared.lift()

    def allowed(self) -> int:
        """Return how many threads BLAS would have, were it not for the limits set here."""
        libraries = _libraries()
        with self._lock:
            before = {id(each): n for each, n in self._shared.counts + self._thread.limit.counts}
            return min((before.get(id(each)) or each.get() or 1 for each in libraries), default=1)

    def after_fork(self) -> None:
        """Forget the other threads: a child process has none of them, so they never leave."""
        self._lock = threading.Lock()
        self._inside &= {threading.get_ident()}
        if not self._inside:
            self._shared.lift()


_SINGLE = _SingleBlasThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_SINGLE.after_fork)


def single_blas_thread() -> _SingleBlasThread:
    """Return a re-entrant context in which BLAS uses one thread.

    The solvers' BLAS calls are too short to gain from more, and rounding would depend on the count.
    """
    return _SINGLE
