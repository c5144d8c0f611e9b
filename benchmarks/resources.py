"""The targets that need no peer: two cores, growth with size, peak memory and import time."""

from __future__ import annotations

import compileall
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import robustpen
from benchmarks.scenarios import SCENARIOS, Scenario
from benchmarks.targets import Row
from benchmarks.timing import REPEATS, ROOT, best_time, cores, format_time, one_thread_environment

STATUS = Path("/proc/self/status")

# X is large in each, so that the interpreter's own small allocations do not decide the ratio.
MEMORY_SCENARIOS = [
    SCENARIOS["h-100k"],
    SCENARIOS["h-wide"],
    replace(SCENARIOS["q-wide"], size=(100, 20_000)),
]


def rows() -> list[Row]:
    return [
        two_cores(SCENARIOS["h-100k"]),
        growth("rows", SCENARIOS["h-100k"], (10_000, 100)),
        growth("columns", SCENARIOS["h-wide"], (100, 2000)),
        memory(),
        import_time(),
    ]


def two_cores(scenario: Scenario) -> Row:
    work = f"10-fold CV on two cores (`{scenario.key}`)"
    target = "1.6 x one core, where that takes over a second"
    if cores() < 2:
        return Row(work, target)
    X, y = scenario.data()

    def seconds(n_jobs: int) -> float:
        options = {"cv": 10, "n_jobs": n_jobs, "progress": False}
        return best_time(lambda: scenario.model(X, y).fit_cv(**options))[0]

    one, two = seconds(1), seconds(2)
    measured = f"{one / two:.2f} x ({format_time(one)} to {format_time(two)})"
    return Row(work, target, measured, one / two >= 1.6 if one > 1 else None)


def growth(axis: str, scenario: Scenario, smaller: tuple[int, int]) -> Row:
    small, large = _path_time(replace(scenario, size=smaller)), _path_time(scenario)
    work = f"Ten times the {axis} ({_size(scenario)})"
    measured = f"{large / small:.1f} x ({format_time(small)} to {format_time(large)})"
    return Row(work, "at most 13 x the time", measured, large / small <= 13)


def memory() -> Row:
    work, target = "Peak extra memory of a dense path", "at most 2.5 x X"
    if not STATUS.exists():
        return Row(work, target, "not measured: needs Linux")
    ratios = [_memory_in_fresh_process(k) for k in range(len(MEMORY_SCENARIOS))]
    measured = ", ".join(
        f"{ratio:.2f} x ({s.loss}, {_size(s)})"
        for ratio, s in zip(ratios, MEMORY_SCENARIOS, strict=True)
    )
    return Row(work, target, measured, max(ratios) <= 2.5)


def import_time() -> Row:
    # An installed package has its bytecode, as pandas does; a checkout may not.
    compileall.compile_dir(Path(robustpen.__file__).parent, quiet=2)
    code = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    modules = ("robustpen", "pandas, scipy.linalg")
    # Alternating the two lets a drift in the machine's speed fall on both.
    times = [[_python("-c", code.format(module)) for module in modules] for _ in range(REPEATS)]
    ours, base = map(float, np.min(times, axis=0))
    measured = f"{ours / base:.2f} x ({format_time(ours)} against {format_time(base)})"
    target = "at most 1.3 x `import pandas, scipy.linalg`"
    return Row("`import robustpen`", target, measured, ours / base <= 1.3)


def _size(scenario: Scenario) -> str:
    return "{:,} x {:,}".format(*scenario.size)


def _path_time(scenario: Scenario) -> float:
    X, y = scenario.data()
    alphas = scenario.alphas(X, y)
    return best_time(lambda: scenario.model(X, y).fit_path(alphas))[0]


def _python(*arguments: str) -> float:
    """Return the number that a fresh interpreter prints."""
    command = [sys.executable, *arguments]
    return float(subprocess.check_output(command, cwd=ROOT, env=one_thread_environment()))


def _memory_in_fresh_process(index: int) -> float:
    # The data is made here, because the temporaries of a simulator would set the child's peak.
    scenario = MEMORY_SCENARIOS[index]
    X, y = scenario.data()
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": X, "y": y, "alphas": scenario.alphas(X, y)}.items():
            np.save(Path(folder, name), values)
        return _python("-m", "benchmarks.resources", str(index), folder)


def _peak_over_x(scenario: Scenario, folder: Path) -> float:
    """Return how far a path, its results included, raises resident memory, in units of X."""
    X, y, alphas = (np.load(folder / f"{name}.npy") for name in ("X", "y", "alphas"))
    scenario.model(X[:50, :20], y[:50]).fit_path(alphas)  # loads whatever is imported on first use
    before = _resident("VmRSS")
    scenario.model(X, y).fit_path(alphas)
    return (_resident("VmHWM") - before) / X.nbytes


def _resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+) kB", STATUS.read_text())[0])


if __name__ == "__main__":
    print(_peak_over_x(MEMORY_SCENARIOS[int(sys.argv[1])], Path(sys.argv[2])))
