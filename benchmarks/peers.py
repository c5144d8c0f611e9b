"""Running other packages on our problems: one thread, their defaults, a process of their own."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.scenarios import Scenario
from benchmarks.timing import BUDGET, REPEATS, ROOT, one_thread_environment

LIMIT = 20.0  # seconds for one path
START_LIMIT = 120.0  # seconds to load and compile, which are not timed

PYTHON_PEERS = ("skglm", "scikit-learn", "quantes", "adelie", "glum")
CV_PEERS = ("glmnet", "hqreg", "heavylasso", "robustHD", "pense")
#: The peers that resist outliers in X, by the name of their function.
HIGH_BREAKDOWN = {"lmrob": "robustbase", "sparseLTS": "robustHD", "pense": "pense"}


def _quantile_lasso(s: Scenario) -> bool:
    return s.loss == "quantile" and s.l1_ratio == 1 and s.fit_intercept


def _least_squares_lasso(s: Scenario) -> bool:
    return s.loss == "squared" and s.l1_ratio == 1


# The scenarios that each peer is run on.
PEERS: dict[str, Callable[[Scenario], bool]] = {
    "hqreg": lambda s: True,
    "rome": lambda s: s.loss == "huber" and s.l1_ratio == 1 and not s.fit_intercept,
    "skglm": lambda s: s.loss != "quantile",
    # glmnet rescales y, which changes the meaning of a ridge part.
    "glmnet": _least_squares_lasso,
    "scikit-learn": lambda s: s.loss == "squared",
    "adelie": _least_squares_lasso,
    "glum": _least_squares_lasso,
    "hdqr": _quantile_lasso,
    "quantes": _quantile_lasso,
    # quantreg factors a p x p matrix in each step, which takes minutes for a wider path.
    "quantreg": lambda s: _quantile_lasso(s) and s.size[1] <= 500,
}


@dataclass(frozen=True)
class Run:
    """What came of one run.

    ``status`` is ``"ok"``, ``"missing"``, ``"timeout"`` (``seconds`` is then the limit) or
    ``"failed"``, and ``note`` says it in words. ``params`` has the intercept first: one row for
    each alpha of a path, or one vector for a cross-validated fit.
    """

    status: str
    seconds: float = np.nan
    params: np.ndarray | None = None
    note: str = ""


@cache
def version(peer: str) -> str | None:
    """Return the peer's version, or None if it is not installed."""
    if peer in PYTHON_PEERS:
        code = f"from importlib.metadata import version; print(version({peer!r}))"
        found = subprocess.run([_python(peer), "-c", code], capture_output=True, text=True)
        return found.stdout.strip() or None
    return _ask_r("format(packageVersion(commandArgs(TRUE)))", peer)


def _python(peer: str) -> str:
    """adelie needs NumPy 1, so ``ADELIE_PYTHON`` may name the interpreter of its environment."""
    return os.environ.get(f"{peer.upper()}_PYTHON", sys.executable)


def r_version() -> str | None:
    """Describe R and its linear algebra library, on which quantreg's time depends severalfold."""
    return _ask_r("'R', format(getRversion()), 'on', basename(La_library())")


def _ask_r(expression: str, *arguments: str) -> str | None:
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f"cat({expression})", *arguments]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip() or None


def fit_path(
    peer: str,
    scenario: Scenario,
    X: np.ndarray,
    y: np.ndarray,
    alphas: np.ndarray,
    *,
    limit: float = LIMIT,
    repeats: int = REPEATS,
    group_size: int = 1,
) -> Run:
    """Time a peer on the scenario's objective at our ``alphas``. X must be standardised."""
    if group_size == 1 and not PEERS[peer](scenario):
        raise ValueError(f"{peer} is not run on {scenario.key}")
    job = {
        "peer": peer,
        "task": "path",
        "loss": scenario.loss,
        "shape": scenario.shape or 0,
        "l1_ratio": scenario.l1_ratio,
        "fit_intercept": int(scenario.fit_intercept),
        "group_size": group_size,
        "seed": 0,
        "repeats": repeats,
    }
    return _run(job, X, y, alphas, limit, (len(alphas), X.shape[1] + 1))


def fit_cv(
    peer: str,
    X: np.ndarray,
    y: np.ndarray,
    *,
    loss: str = "huber",
    folds: int = 5,
    seed: int = 0,
    limit: float = 120.0,
    repeats: int = 1,
) -> Run:
    """Time a peer's cross-validated fit, on its own grid and folds, at the least CV error.

    glmnet fits least squares, and hqreg the ``loss``. heavylasso fits the exponential loss as
    its README does: tau 0.1, lambda from 1 to 50, and no intercept (returned as 0).
    robustHD fits sparse LTS at ten lambdas and chooses by BIC, and pense its S-estimator.
    conquer and hdqr fit the median, and hdhuber Huber's loss at a delta of 1.345.
    robustbase fits ``lmrob``, which has no penalty and needs more rows than columns.
    """
    if peer not in (known := (*CV_PEERS, "robustbase", "conquer", "hdqr", "hdhuber")):
        raise ValueError(f"peer must be one of {', '.join(known)}, not {peer!r}")
    job = {"peer": peer, "task": "cv", "loss": loss, "folds": folds}
    job |= {"seed": seed, "repeats": repeats}
    return _run(job, X, y, np.empty(0), limit, (X.shape[1] + 1,))


def fit_raw_lts(X: np.ndarray, y: np.ndarray, alpha: float) -> Run:
    """Run robustHD's sparse LTS at our ``alpha``, with neither scaling nor reweighting."""
    job = {"peer": "robustHD", "task": "raw", "seed": 0, "repeats": 1}
    return _run(job, X, y, np.array([alpha]), START_LIMIT, (X.shape[1] + 1,))


def _run(
    job: dict, X: np.ndarray, y: np.ndarray, alphas: np.ndarray, limit: float, shape: tuple
) -> Run:
    if version(job["peer"]) is None:
        return Run("missing", note="not installed")
    sizes = {"n": X.shape[0], "p": X.shape[1], "n_alphas": len(alphas), "budget": BUDGET}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job").write_text("".join(f"{k}: {v}\n" for k, v in (job | sizes).items()))
        for file, values in {"X": X, "y": y, "alphas": alphas}.items():
            np.asarray(values, dtype=float).ravel(order="F").tofile(folder / file)
        # Repeats stop within the budget, so a longer limit can only be passed by a single run.
        allowed = limit if job["repeats"] == 1 else max(limit, 2 * BUDGET)
        failure = _execute(job["peer"], folder, allowed)
        if failure is not None:
            return failure
        result = np.fromfile(folder / "result")
    if result.size - 1 != np.prod(shape):
        return Run("failed", note="gave only part of the path")
    return Run("ok", float(result[0]), result[1:].reshape(shape))


def _execute(peer: str, folder: Path, limit: float) -> Run | None:
    """Run the job in ``folder``, and return None if it succeeds."""
    if peer in PYTHON_PEERS:
        command = [_python(peer), "-m", "benchmarks.python_peers", str(folder)]
    else:
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(folder)]
    with open(folder / "log", "w") as log:
        environment = one_thread_environment()
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT, env=environment)
    try:
        deadline = time.monotonic() + START_LIMIT
        while process.poll() is None and not (folder / "ready").exists():
            if time.monotonic() > deadline:
                return Run("failed", note=f"did not start in {START_LIMIT:g} s")
            time.sleep(0.05)
        code = process.wait(limit)
    except subprocess.TimeoutExpired:
        return Run("timeout", limit, note=f"no answer in {limit:g} s")
    finally:
        process.kill()
        process.wait()
    if code == 0:
        return None
    ending = " ".join((folder / "log").read_text(errors="replace").split())[-200:]
    return Run("failed", note=f"failed with status {code}: {ending}")
