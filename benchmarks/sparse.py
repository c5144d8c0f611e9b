"""Peak memory of a Huber path on a large sparse matrix: ``python -m benchmarks.sparse``."""

from __future__ import annotations

import sys
import time

import numpy as np
from scipy import sparse

import robustpen as rp
from benchmarks.resources import STATUS, _resident
from benchmarks.timing import format_time

ROWS = 20_000
COLUMNS = 100_000
DENSITY = 0.001
MOST_SELECTED = 200
TARGET_BYTES = 1e9


def data(seed: int = 0) -> tuple[sparse.csc_array, np.ndarray]:
    """Return normal entries at random places, and a response from 100 columns with t3 noise."""
    rng = np.random.default_rng(seed)
    places = rng.choice(ROWS * COLUMNS, round(ROWS * COLUMNS * DENSITY), replace=False)
    entries = (rng.normal(size=len(places)), np.divmod(places, COLUMNS))
    X = sparse.csc_array(entries, shape=(ROWS, COLUMNS))
    return X, X[:, :100] @ rng.choice([-3.0, 3.0], 100) + rng.standard_t(3, ROWS)


def main() -> int:
    if not STATUS.exists():
        sys.exit("not measured: needs Linux")
    X, y = data()
    start = time.perf_counter()
    path = rp.HuberLasso(y, X, delta=1.345).fit_path(max_features=MOST_SELECTED)
    seconds, peak = time.perf_counter() - start, _resident("VmHWM")
    print(f"{ROWS:,} x {COLUMNS:,} with {X.nnz:,} entries")
    print(f"{len(path.alphas)} alphas, to {path.n_selected[-1]} columns, in {format_time(seconds)}")
    print(f"worst KKT violation {path.kkt_violation.max():.1e}")
    print(f"peak of the whole process {peak / 1e6:.0f} MB (target: under {TARGET_BYTES / 1e6:.0f})")
    return 0 if peak < TARGET_BYTES and path.converged.all() else 1


if __name__ == "__main__":
    sys.exit(main())
