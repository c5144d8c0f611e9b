"""Runs HiGHS's dual simplex method, as SciPy ships it, so that Ctrl-C stops it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from robustpen.parallel.cancellation import raise_if_cancelled
from robustpen.warning_filters import imported

# The tightest tolerance that HiGHS takes.
_FEASIBILITY = 1e-10
_TOLERANCES = {
    "primal_feasibility_tolerance": _FEASIBILITY,
    "dual_feasibility_tolerance": _FEASIBILITY,
}
# HiGHS counts its steps in a 32-bit integer.
_MOST_STEPS = 2**31 - 1
# Seconds between two looks for Ctrl-C: too short for a person to notice.
_POLL = 0.1


class Program(NamedTuple):
    """Minimise ``cost @ x`` over ``x >= 0`` with ``matrix @ x = rhs``; the matrix is CSC."""

    cost: np.ndarray
    matrix: Any
    rhs: np.ndarray


class Optimum(NamedTuple):
    """The solution, the multipliers of the constraints, and the number of steps."""

    x: np.ndarray
    multipliers: np.ndarray
    steps: int


def minimise(program: Program, max_iter: int) -> Optimum | None:
    """Return the optimum, or None if HiGHS did not reach it."""
    steps, stop = min(max_iter, _MOST_STEPS), threading.Event()
    if (core := _bindings()) is not None:
        return _interruptibly(lambda: _by_bindings(core, program, steps, stop), stop, obeys=True)
    linprog = imported("scipy.optimize").linprog
    return _interruptibly(lambda: _by_linprog(linprog, program, steps), stop, obeys=False)


@cache
def _bindings() -> Any:
    """Return SciPy's own bindings, which can stop a run as ``linprog`` cannot, or else None.

    They came with SciPy 1.15 and are private, so they are trusted only after a trial.
    """
    try:
        sparse, core = imported("scipy.sparse"), imported("scipy.optimize._highspy._core")
        trial = Program(np.array([1.0, 2.0]), sparse.csc_matrix([[1.0, 1.0]]), np.ones(1))
        stop = threading.Event()
        found = _interruptibly(lambda: _by_bindings(core, trial, 10, stop), stop, obeys=True)
    except (ImportError, AttributeError, TypeError):
        return None
    return None if found is None else core


def _by_bindings(
    core: Any, program: Program, max_iter: int, stop: threading.Event
) -> Optimum | None:
    cost, matrix, rhs = program
    lp = core.HighsLp()
    lp.num_row_, lp.num_col_ = lp.a_matrix_.num_row_, lp.a_matrix_.num_col_ = matrix.shape
    lp.a_matrix_.format_ = core.MatrixFormat.kColwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_, lp.col_cost_ = matrix.data, cost
    lp.col_lower_, lp.col_upper_ = np.zeros(len(cost)), np.full(len(cost), np.inf)
    lp.row_lower_ = lp.row_upper_ = rhs

    def at_each_step(kind: int, message: str, state: Any, reply: Any, data: Any) -> None:
        reply.user_interrupt = stop.is_set()

    highs = core._Highs()
    # Presolve cannot be interrupted, and costs these programs more time than it saves.
    options = {"output_flag": False, "presolve": "off", "solver": "simplex", **_TOLERANCES}
    for name, value in (options | {"simplex_iteration_limit": max_iter}).items():
        highs.setOptionValue(name, value)
    if highs.passModel(lp) == core.HighsStatus.kError:
        return None
    highs.setCallback(at_each_step, None)
    highs.startCallback(core.cb.HighsCallbackType.kCallbackSimplexInterrupt)
    highs.run()
    if highs.getModelStatus() != core.HighsModelStatus.kOptimal:
        return None
    found, steps = highs.getSolution(), highs.getInfo().simplex_iteration_count
    return Optimum(np.array(found.col_value), np.array(found.row_dual), steps)


def _by_linprog(linprog: Callable[..., Any], program: Program, max_iter: int) -> Optimum | None:
    cost, matrix, rhs = program
    options = {"maxiter": max_iter, **_TOLERANCES}
    found = linprog(cost, A_eq=matrix, b_eq=rhs, method="highs-ds", options=options)
    return Optimum(found.x, found.eqlin.marginals, found.nit) if found.success else None


def _interruptibly(
    function: Callable[[], Optimum | None], stop: threading.Event, obeys: bool
) -> Optimum | None:
    """Call ``function`` on another thread, since HiGHS does not look out for Ctrl-C.

    An interrupt sets ``stop``, and waits for the function if that ``obeys`` it.
    """
    future: Future[Optimum | None] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    worker = threading.Thread(target=work, name="robustpen-highs", daemon=True)
    try:
        worker.start()
        while not wait([future], timeout=_POLL).done:
            raise_if_cancelled()
    finally:
        stop.set()
        if obeys and worker.is_alive():
            worker.join()
    return future.result()
