"""Lets any code inside a fit share short pieces of work with the fit's threads."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from robustpen.parallel.blas import single_blas_thread
from robustpen.parallel.cancellation import cancel_on

Answer = TypeVar("Answer")

#: A piece touches at least this many numbers, or waking a thread for it would show.
_LEAST_WORK = 500_000
_MOST_PIECES = 8

_thread = threading.local()


class Pool(NamedTuple):
    """Some threads, and what tells their solvers to stop."""

    executor: ThreadPoolExecutor
    size: int
    stop: threading.Event


@contextmanager
def open_pool(size: int) -> Iterator[Pool]:
    """Open the pool that :func:`spread` uses on this thread.

    It is the standard library's, since joblib's takes milliseconds to notice an answer.
    """
    outer = getattr(_thread, "pool", None)
    pool = _thread.pool = Pool(ThreadPoolExecutor(size, "robustpen"), size, threading.Event())
    try:
        yield pool
    finally:
        _thread.pool = outer
        pool.stop.set()
        pool.executor.shutdown(cancel_futures=True)


def pieces(length: int, work: float, multiple: int = 1) -> list[tuple[int, int]]:
    """Cut a range into runs. They depend on the data alone, and so do sums over them."""
    count = 1
    while 2 * count <= min(work / _LEAST_WORK, length / multiple, _MOST_PIECES):
        count *= 2
    starts = [k * length // count // multiple * multiple for k in range(count)]
    return list(pairwise([*starts, length]))


def spread(function: Callable[..., Answer], tasks: Iterable[tuple]) -> list[Answer]:
    """Return ``function(*task)`` for each task. This thread and the pool's take them in turn."""
    pool, listed = getattr(_thread, "pool", None), list(tasks)
    if pool is None or len(listed) < 2:
        return [function(*task) for task in listed]
    answers: list[Any] = [None] * len(listed)
    waiting, errors = iter(list(enumerate(listed))), np.geterr()

    def work() -> None:
        for k, task in waiting:
            answers[k] = function(*task)

    def assist() -> None:
        with single_blas_thread(), cancel_on(pool.stop), np.errstate(**errors):
            work()

    futures = [pool.executor.submit(assist) for _ in range(min(pool.size, len(listed)) - 1)]
    _thread.pool = None
    try:
        with single_blas_thread():
            work()
    except BaseException:
        list(waiting)
        raise
    finally:
        _thread.pool = pool
    for future in wait([each for each in futures if not each.cancel()]).done:
        future.result()
    return answers
