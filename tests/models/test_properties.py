"""What must not change a fit, at a given alpha and shape; and what a fit must not change."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from every_loss import SHAPES, every_model, shaped
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import robustpen as rp

SEEDS = range(12)


class Case:
    """A tall or wide problem with zeros and heavy tails, and options that vary with the seed."""

    def __init__(self, model, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n, self.p = n, p = [(41, 6), (25, 40), (120, 15)][seed % 3]
        self.X = rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.7)
        self.y = 1 + self.X[:, :3] @ [2, -1.5, 1] + 0.5 * rng.standard_t(2, n)
        self.model, self.alpha = model, rng.uniform(0.03, 0.2)
        self.factors = rng.choice([0.5, 1.0, 2.0], p)
        self.factors[0] = seed % 2
        self.options = {
            "l1_ratio": rng.choice([1.0, 1.0, 0.5]),
            "standardize": [True, "robust", True, "range"][seed % 4],
            "penalty": str(rng.choice(["lasso", "lasso", "scad", "mcp"])),
            "penalty_scale": 1.0,
        }

    def fit(self, y=None, X=None, **options):
        options = {"penalty_factor": self.factors, **self.options, **options}
        y, X = self.y if y is None else y, self.X if X is None else X
        return shaped(self.model, y, X, **options).fit(self.alpha)


def assert_same_fit(first, second, slopes=None):
    """The columns are continuous, so the slopes are unique; a quantile's intercept may not be."""
    assert first.objective == pytest.approx(second.objective, rel=1e-6)
    slopes = second.params.filter(like="x") if slopes is None else slopes
    assert_allclose(first.params.filter(like="x"), slopes, atol=1e-5)


@every_model
def test_whole_number_weights_equal_repeated_rows(model):
    for case in (Case(model, seed) for seed in SEEDS):
        counts = case.rng.integers(0, 4, case.n)
        repeated = case.fit(case.y.repeat(counts), case.X.repeat(counts, axis=0))
        assert_same_fit(repeated, case.fit(weights=counts))
        assert_same_fit(repeated, case.fit(weights=counts * 1e-200))


@every_model
def test_row_and_column_order(model):
    for case in (Case(model, seed) for seed in SEEDS):
        rows, columns = case.rng.permutation(case.n), case.rng.permutation(case.p)
        X, factors = case.X[rows][:, columns], case.factors[columns]
        moved = case.fit(case.y[rows], X, penalty_factor=factors)
        assert_same_fit(case.fit(), moved, moved.params.to_numpy()[1:][np.argsort(columns)])


@every_model
def test_units_and_offsets(model):
    for case in (Case(model, seed) for seed in SEEDS):
        units = case.rng.choice([-1e-9, 1e-3, 1, -7, 1e9], case.p)
        offsets = case.rng.choice([0, -3, 1e9], case.p)
        # On this grid, adding 1e9 loses no digit.
        case.X = np.round(case.X * 2**20) / 2**20
        plain, scaled = case.fit(), case.fit(X=case.X * units)
        assert_same_fit(plain, scaled, scaled.params.iloc[1:] * units)
        assert_same_fit(plain, case.fit(X=case.X + offsets))
        assert_same_fit(plain, case.fit(y=case.y + 1e6))


@every_model
def test_sparse_equals_dense(model):
    kinds = [sparse.csc_array, sparse.csr_matrix, sparse.coo_array, sparse.lil_matrix]
    for seed in SEEDS:
        case, make = Case(model, seed), kinds[seed % 4]
        case.X[:, 4], case.X[:, 5] = 0, case.X[:, 5] + 1e4
        options = {"weights": case.rng.integers(0, 4, case.n), "fit_intercept": seed % 5 > 0}
        dense, thin = case.fit(**options), case.fit(X=make(case.X), **options)
        assert_same_fit(dense, thin)
        assert_allclose(thin.predict(make(case.X)), thin.predict(case.X), atol=1e-9)


@every_model
@pytest.mark.parametrize("make", [np.array, np.asfortranarray, sparse.csc_array, pd.DataFrame])
def test_inputs_are_never_modified_nor_shared_with_results(model, make):
    case = Case(model, 0)
    X, weights, alphas = make(case.X), case.rng.random(case.n), np.array([0.1, 0.4, 0.2])
    start, folds = np.ones(case.p + 1), np.arange(case.n) % 3
    inputs = [case.y, weights, case.factors, alphas, start, folds]
    parts = [X.data, X.indices, X.indptr] if sparse.issparse(X) else [np.asarray(X)]
    before = [array.copy() for array in inputs + parts]
    built = shaped(model, case.y, X, weights=weights, penalty_factor=case.factors)
    fits = [built.fit(0.1, start_params=start), built.fit_cv(alphas, cv=folds)]
    fits[1].path.predict(X)
    for array, original in zip(inputs + parts, before, strict=True):
        assert_array_equal(array, original)
    summaries = [str(fit.summary()) + str(fit.resid) for fit in fits]
    for array in inputs:
        array[:] = 0
    assert summaries == [str(fit.summary()) + str(fit.resid) for fit in fits]


@every_model
def test_read_only_mapped_and_narrow_types(model, tmp_path):
    case = Case(model, 0)
    case.X = np.round(case.X * 10)
    expected = case.fit().params
    np.save(tmp_path / "X.npy", case.X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    for X in (mapped, case.X.astype("f4"), case.X.astype("i1"), case.X.astype(">f8")):
        assert_allclose(case.fit(X=X).params, expected, atol=1e-10)


def test_threads_match_serial_fits():
    case = Case(None, 0)
    X = {False: case.X, True: sparse.csc_array(case.X)}

    def jobs():
        # Each model is shared by several jobs, and tunes its shape in whichever comes first.
        models = [model(case.y, X[k % 2 == 1]) for k, model in enumerate(SHAPES)]
        return [(built, alpha) for built in models for alpha in (0.05, 0.2, "bic", "cv")]

    def fit(job):
        built, alpha = job
        return built.fit(alpha, **({"n_alphas": 10} if isinstance(alpha, str) else {})).params

    with ThreadPoolExecutor(6) as pool:
        threaded = list(pool.map(fit, jobs()))
    assert_array_equal(threaded, list(map(fit, jobs())))


def resident():
    return 4096 * int(Path("/proc/self/statm").read_text().split()[1])


def test_a_thousand_fits_do_not_grow_memory():
    """Python's allocations are counted exactly; the process's size shows those made in C."""
    X, y, _ = rp.datasets.make_regression(300, 10)
    cases = [(model, matrix) for model in SHAPES for matrix in (X, sparse.csc_array(X))]

    def run(count):
        for k in range(count):
            model, matrix = cases[k % len(cases)]
            shaped(model, y, matrix).fit(0.3)
        gc.collect()

    run(60)
    if Path("/proc/self/statm").exists() and "asan" not in Path("/proc/self/maps").read_text():
        before = resident()
        run(1000)
        assert resident() - before < 1_000_000
    tracemalloc.start()
    try:
        run(60)
        before = tracemalloc.get_traced_memory()[0]
        run(120)
        assert tracemalloc.get_traced_memory()[0] - before < 120 * y.nbytes / 10
    finally:
        tracemalloc.stop()
