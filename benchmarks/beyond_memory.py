"""Fits to files that no process can hold: ``python -m benchmarks.beyond_memory [part ...]``.

``--help`` lists the parts; ``scaling`` includes ``tall``. Each fit runs in a process of its own, as
the client of two workers with one thread and 1 GB each. The files are float32, take up to 1.6 GB in
the temporary folder, and are deleted afterwards.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import robustpen as rp
from benchmarks.resources import STATUS, _resident
from benchmarks.timing import format_time, machine, markdown_table
from robustpen.datasets.simulate import SPARSE

#: The shape of the data, and of a block.
TALL = (4_000_000, 100), (100_000, 100)
TENTH = (400_000, 100), (100_000, 100)
WIDE = (5_000, 80_000), (1_000, 8_000)
MOST_PASSES = {("huber", "path"): 20, ("quantile", "path"): 30}
MOST_PASSES |= {("huber", "fit"): 40, ("quantile", "fit"): 60}
MOST_BYTES = 1e9
MOST_SLOWDOWN = 12.0
LOSSES = ("huber", "quantile")


class Run(NamedTuple):
    passes: int
    seconds: float
    #: Of the client and both workers; other load on the machine changes it little.
    cpu_seconds: float
    client_bytes: float
    worker_bytes: float
    restarts: int
    objective: np.ndarray
    converged: np.ndarray
    worst: float
    selected: int


def write(folder: Path, shape: tuple[int, int], block: tuple[int, int]) -> None:
    """Write AR(0.5) columns, and a response with the ``"sparse"`` slopes and t2 noise."""
    rng = np.random.default_rng(0)
    for i in range(shape[0] // block[0]):
        last = rng.normal(size=block[0])
        for j in range(shape[1] // block[1]):
            columns = rng.standard_normal(block[::-1], dtype=np.float32)
            for column in columns:
                column[:] = last = 0.5 * last + 0.75**0.5 * column
            np.save(folder / f"X-{i}-{j}.npy", np.ascontiguousarray(columns.T))
            if j == 0:
                signal = np.array(SPARSE) @ columns[: len(SPARSE)]
                np.save(folder / f"y-{i}.npy", signal + rng.standard_t(2, block[0]))


def read_block(folder: Path, block_id: tuple[int, int]) -> np.ndarray:
    """Read a block, and add a byte to its tally."""
    name = "X-{}-{}".format(*block_id)
    with (folder / f"{name}.reads").open("ab") as tally:
        tally.write(b".")
    return np.load(folder / f"{name}.npy")


def collections(folder: Path, shape: tuple[int, int], block: tuple[int, int]) -> tuple:
    import dask
    import dask.array as da

    chunks = tuple((side,) * (size // side) for size, side in zip(shape, block, strict=True))
    meta = np.empty((0, 0), np.float32)
    X = da.map_blocks(read_block, folder, chunks=chunks, dtype=np.float32, meta=meta)
    parts = [dask.delayed(np.load)(folder / f"y-{i}.npy") for i in range(len(chunks[0]))]
    return da.concatenate([da.from_delayed(part, block[:1], float) for part in parts]), X


def cpu_seconds(client) -> float:
    return time.process_time() + sum(client.run(time.process_time).values())


def fit(folder: Path, sizes: tuple, loss: str, call: str, kill_after: float | None = None) -> Run:
    """Fit on a new cluster. A Huber path has a given delta, and ``fit()`` tunes its own."""
    from distributed import Client, LocalCluster

    for tally in folder.glob("*.reads"):
        tally.unlink()
    options = {"threads_per_worker": 1, "memory_limit": "1 GB", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        (y, X), first = collections(folder, *sizes), set(client.nthreads())
        if kill_after is not None:
            victim = min(client.run(os.getpid).values())
            threading.Timer(kill_after, os.kill, (victim, signal.SIGKILL)).start()
        cpu = cpu_seconds(client)
        start, shape = time.perf_counter(), {"delta": 1.345} if call == "path" else {}
        model = rp.HuberLasso(y, X, **shape) if loss == "huber" else rp.QuantileLasso(y, X)
        path = model.fit_path() if call == "path" else model.fit().path
        seconds, cpu = time.perf_counter() - start, cpu_seconds(client) - cpu
        peaks = client.run(_resident, "VmHWM")
    return Run(
        max(tally.stat().st_size for tally in folder.glob("*.reads")),
        seconds,
        cpu,
        _resident("VmHWM"),
        max(peaks.values()),
        len(first - set(peaks)),
        path.objective,
        path.converged,
        float(max(path.dual_gap.max(), path.kkt_violation.max())),
        int(path.n_selected.max()),
    )


def fit_apart(*arguments: object) -> Run:
    """Run ``fit`` in a new process, so that the peak of its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(fit, *arguments).result()


def report(sizes: tuple, loss: str, call: str, run: Run) -> bool:
    """Print a row of the table, and return whether it meets the targets."""
    cells = [
        "{:,} × {:,}".format(*sizes[0]),  # noqa: RUF001
        f"{loss} {call}",
        f"{run.converged.sum()} of {len(run.converged)}",
        f"{run.worst:.0e}",
        f"{run.selected:,}",
        str(run.passes),
        format_time(run.seconds),
        format_time(run.cpu_seconds),
        *(f"{size / 1e6:.0f} MB" for size in (run.client_bytes, run.worker_bytes)),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    small = run.client_bytes < MOST_BYTES and not run.restarts
    return small and bool(run.converged.all()) and run.passes <= MOST_PASSES[loss, call]


def measure(sizes: tuple, calls: list[str], losses: list[str]) -> tuple[bool, dict[str, Run]]:
    met, runs = True, {}
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), *sizes)
        for call in calls:
            for loss in losses:
                runs[loss] = fit_apart(Path(folder), sizes, loss, call)
                met &= report(sizes, loss, call, runs[loss])
    return met, runs


def scaling(losses: list[str]) -> bool:
    (_, few), (met, many) = (measure(sizes, ["path"], losses) for sizes in (TENTH, TALL))
    for loss in losses:
        ratio, cpu = (
            many[loss].seconds / few[loss].seconds,
            many[loss].cpu_seconds / few[loss].cpu_seconds,
        )
        print(f"{loss}: ten times the rows take {ratio:.1f} times as long, {cpu:.1f} times the CPU")
        met &= ratio <= MOST_SLOWDOWN
    return met


def kill(losses: list[str]) -> bool:
    met = True
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), *TENTH)
        for loss in losses:
            calm = fit_apart(Path(folder), TENTH, loss, "path")
            hurt = fit_apart(Path(folder), TENTH, loss, "path", calm.seconds / 3)
            change = np.abs(hurt.objective / calm.objective - 1).max()
            print(f"{loss}: {hurt.restarts} worker killed, objectives differ by {change:.0e}")
            met &= hurt.restarts == 1 and change == 0
    return met


PARTS = {
    "tall": lambda losses: measure(TALL, ["path"], losses)[0],
    "wide": lambda losses: measure(WIDE, ["path"], losses)[0],
    "tuned-tenth": lambda losses: measure(TENTH, ["fit"], losses)[0],
    "tuned-tall": lambda losses: measure(TALL, ["fit"], losses)[0],
    "tuned-wide": lambda losses: measure(WIDE, ["fit"], losses)[0],
    "scaling": scaling,
    "kill": kill,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--loss", choices=LOSSES)
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    if not STATUS.exists():
        sys.exit("not measured: needs Linux")
    header = ["Data", "Fit", "Converged", "Certificate", "Columns", "Passes", "Time"]
    print(machine(), markdown_table([*header, "CPU", "Client", "Worker"], []), sep="\n", flush=True)
    losses = [asked.loss] if asked.loss else list(LOSSES)
    met = [PARTS[part](losses) for part in asked.parts or list(PARTS)[1:]]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
