"""On a cluster: the same answer after a worker dies, and no work left after Ctrl-C."""

import asyncio
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import robustpen as rp

X, Y, _ = rp.datasets.make_regression(4000, 6, noise="t2")
BLOCKS, MEMORY = 8, "30 kB"


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "memory_limit": "1 GB", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", silence_logs=50, **options)
    with Client(cluster, set_as_default=False) as client:
        yield client
    # The oldest Dask can wait for ever for a worker that a test has killed.
    with suppress(TimeoutError, asyncio.TimeoutError):
        cluster.close(timeout=15)


def from_disk(folder, trouble):
    """Return X in files. ``trouble`` is called once, by the worker that reads a block next."""
    for i, block in enumerate(np.split(X, BLOCKS)):
        np.save(folder / f"{i}.npy", block)

    def read(block_id=None):
        with Path(folder, "reads").open("ab") as tally:
            tally.write(b".")
        if Path(folder, "reads").stat().st_size > 4 * BLOCKS:
            try:
                Path(folder, "armed").unlink()
            except FileNotFoundError:
                pass
            else:
                trouble()
        return np.load(folder / f"{block_id[0]}.npy")

    chunks = ((len(X) // BLOCKS,) * BLOCKS, (X.shape[1],))
    return da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0)))


def test_killing_a_worker_changes_nothing(client, tmp_path):
    blocks = from_disk(tmp_path, lambda: os._exit(1))
    calm = rp.QuantileLasso(Y, blocks, client_memory=MEMORY).fit_path(n_alphas=4)  # on threads
    (tmp_path / "reads").unlink()
    (tmp_path / "armed").touch()
    before = set(client.nthreads())
    with dask.config.set(scheduler=client):
        hurt = rp.QuantileLasso(Y, blocks, client_memory=MEMORY).fit_path(n_alphas=4)
    assert len(before - set(client.nthreads())) == 1
    assert hurt.converged.all() and hurt.params.equals(calm.params)
    usual = rp.QuantileLasso(Y, X).fit_path(n_alphas=4)
    np.testing.assert_allclose(hurt.objective, usual.objective, rtol=1e-9)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_cancels_the_work(client, tmp_path):
    (tmp_path / "armed").touch()
    pid = os.getpid()
    blocks = from_disk(tmp_path, lambda: (os.kill(pid, signal.SIGINT), time.sleep(0.3)))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    # The traceback stays alive, as it does in a notebook, and must hold nothing on the cluster.
    try:
        with dask.config.set(scheduler=client), pytest.raises(KeyboardInterrupt) as kept:
            rp.HuberLasso(Y, blocks, delta=1, client_memory=MEMORY).fit_path()
    finally:
        signal.signal(signal.SIGINT, handler)
    deadline = time.monotonic() + 10
    while client.cluster.scheduler.tasks and time.monotonic() < deadline:
        time.sleep(0.02)
    assert kept.traceback and not client.cluster.scheduler.tasks
    assert (tmp_path / "reads").stat().st_size <= 5 * BLOCKS
