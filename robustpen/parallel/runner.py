"""Runs independent tasks in turn, on threads, or on whichever joblib backend the user has set."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any, TypeVar

from robustpen import checks
from robustpen.parallel.blas import single_blas_thread
from robustpen.parallel.cancellation import cancel_on
from robustpen.parallel.progress import ProgressBar
from robustpen.parallel.threads import Pool, open_pool
from robustpen.warning_filters import ignoring, imported

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Far above the cores of any cluster on which folds would run.
_MOST_JOBS = 100_000

_thread = threading.local()


def check_options(n_jobs: object, progress: object) -> None:
    """Raise unless these are values that :class:`Runner` takes."""
    if n_jobs is not None and checks.count("n_jobs", n_jobs, -_MOST_JOBS, _MOST_JOBS) == 0:
        raise ValueError("n_jobs must not be 0: give a count, or -1 for all cores")
    if not isinstance(progress, (bool, str)) or progress not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto', not {progress!r}")


class Runner:
    """Calls ``function(shared, task)`` for lists of tasks, with one pool and one progress bar.

    ``shared`` holds the large data, and goes to a cluster once for all calls of :meth:`map`.
    Functions and tasks must be pure and picklable. A runner made inside a task works in turn and
    shows no bar, so nesting never multiplies the threads. Use it in a ``with`` statement.

    Where the work is worth it and ``may_thread``, ``n_jobs=None`` is as many threads as BLAS has.
    """

    _takes_tasks = True

    def __init__(
        self, shared: Any, n_jobs: int | None, progress: bool | str, may_thread: bool = False
    ) -> None:
        check_options(n_jobs, progress)
        nested = getattr(_thread, "in_task", False)
        self._shared = shared
        self._n_jobs = 1 if nested else n_jobs
        self._bar = ProgressBar(False if nested else progress)
        self._exits = ExitStack()
        self._parallel: Any = None
        self._may_thread = may_thread
        self._pool: Pool | None = None

    def __enter__(self) -> Runner:
        with ExitStack() as exits:
            exits.enter_context(single_blas_thread())
            exits.callback(self._bar.close)
            if self._n_jobs != 1:
                self._open_pool(exits)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._exits.__exit__(*error)

    def map(
        self,
        function: Callable[[Any, Task], Answer],
        tasks: Sequence[Task],
        label: str,
        share: float = 1.0,
    ) -> list[Answer]:
        """Return the answers in the order of ``tasks``; ``label`` names the work on the bar.

        ``share`` is how much of the remaining work this is likely to be.
        """
        self._bar.expect(len(tasks), label, share)
        calls = [_Call(function, task, self._pool and self._pool.stop) for task in tasks]
        pending: Any
        if self._pool is not None:
            pending = self._pool.executor.map(partial(_run, self._shared), calls)
        elif self._parallel is None:
            pending = (_run(self._shared, call) for call in calls)
        else:
            pending = self._parallel((_run, (self._shared, call), {}) for call in calls)
        answers = []
        try:
            for answer in pending:
                answers.append(answer)
                self._bar.advance()
        except BaseException as error:
            if hasattr(pending, "throw"):
                pending.throw(error)  # Lets joblib drop the tasks that have not begun.
            raise
        return answers

    def call(self, work: Callable[[], Answer], label: str, share: float) -> Answer:
        """Do one piece of work on this thread, and show it on the bar."""
        self._bar.expect(1, label, share)
        answer = work()
        self._bar.advance()
        return answer

    def _open_pool(self, exits: ExitStack) -> None:
        n_jobs = self._n_jobs
        # Only a program that has imported joblib can have configured it.
        if n_jobs is None and "joblib" in sys.modules:
            configured, n_jobs = imported("joblib").parallel.get_active_backend()
            if n_jobs is None and configured.default_n_jobs != 1:
                n_jobs = configured.default_n_jobs
        if n_jobs is None:
            self._open_threads(exits, single_blas_thread().allowed() if self._may_thread else 1)
            return
        joblib = imported("joblib")
        backend, _ = joblib.parallel.get_active_backend(prefer="threads")
        n_jobs = backend.effective_n_jobs(n_jobs)
        if getattr(backend, "uses_threads", False):
            self._open_threads(exits, min(n_jobs, joblib.cpu_count()))
        elif n_jobs > 1 and self._takes_tasks:
            return_as = "generator" if backend.supports_return_generator else "list"
            self._parallel = exits.enter_context(
                joblib.Parallel(n_jobs, prefer="threads", return_as=return_as, batch_size=1)
            )
            if (client := getattr(backend, "client", None)) is not None:
                self._shared = _publish(client, self._shared)
                exits.callback(self._shared.release)

    def _open_threads(self, exits: ExitStack, count: int) -> None:
        if count > 1:
            self._pool = exits.enter_context(open_pool(count))


class ThreadLender(Runner):
    """Only opens the threads that a runner would, for ``threads.spread``."""

    _takes_tasks = False

    def __init__(self, n_jobs: int | None) -> None:
        super().__init__(None, n_jobs, False, True)


class _Call:
    """A task with its function. Having no weak references keeps joblib from scattering it."""

    __slots__ = ("function", "stop", "task")

    def __init__(self, function: Callable, task: Any, stop: threading.Event | None) -> None:
        self.function, self.task, self.stop = function, task, stop


def _run(shared: Any, call: _Call) -> Any:
    stoppable = nullcontext() if call.stop is None else cancel_on(call.stop)
    with _inside_task(), single_blas_thread(), stoppable:
        return call.function(shared, call.task)


@contextmanager
def _inside_task() -> Iterator[None]:
    before = getattr(_thread, "in_task", False)
    _thread.in_task = True
    try:
        yield
    finally:
        _thread.in_task = before


def _publish(client: Any, shared: Any) -> Any:
    """Put ``shared`` on a Dask cluster as a task's result: scattered data dies with its worker."""
    with ignoring(UserWarning, "Sending large graph"):
        return client.submit(_unwrap, _Call(_unwrap, shared, None), pure=False)


def _unwrap(call: _Call) -> Any:
    return call.task
