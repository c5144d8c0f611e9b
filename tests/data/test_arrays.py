"""The array route."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from robustpen.data import limits
from robustpen.data.arrays import from_arrays
from robustpen.data.design import DesignOptions

rng = np.random.default_rng(1)
X = rng.integers(0, 6, (12, 3)).astype(float)
Y = rng.normal(size=12)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"], index=list("zyxzyxabcdef"))


def build(y=Y, x=X, **options):
    return from_arrays(y, x, DesignOptions(**options))


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def spoiled(value, array=X):
    array = array.copy()
    array[(4, 1)[: array.ndim]] = value
    return array


@pytest.mark.parametrize("order", "CF")
def test_contiguous_float64_is_neither_copied_nor_shadowed(order):
    big = np.asarray(rng.random((400, 500)), order=order)
    big.flags.writeable = False
    y = big[:, 0].copy()
    tracemalloc.start()
    design = build(y, big)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert design.X is big
    assert not np.shares_memory(design.y, y)
    assert peak < big.size / 4


def test_memory_map(tmp_path):
    np.save(tmp_path / "x.npy", X)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    design = build(x=mapped)
    assert type(design.X) is np.ndarray
    assert np.shares_memory(design.X, mapped)


@pytest.mark.parametrize(
    "x",
    [
        *(X.astype(dtype) for dtype in ("f4", "f2", "i1", "u8", ">f8", object, np.longdouble)),
        *(FRAME.astype(dtype) for dtype in ("Int64", "Float32", "category", object)),
        FRAME.astype(pd.SparseDtype(float, 0)),
        FRAME.map(Decimal),
        FRAME.to_records(index=False),
        X.tolist(),
        np.repeat(X, 2, axis=1)[:, ::2],
        np.ma.masked_invalid(X),
        *(sparse.coo_array(X.astype(int)).asformat(f) for f in ("coo", "csr", "lil", "dok", "bsr")),
        sparse.csc_matrix(X),
    ],
)
def test_every_kind_of_matrix(x):
    design = build(x=x)
    assert design.X.dtype == np.float64
    assert design.X.format == "csc" if sparse.issparse(design.X) else design.X.flags.forc
    assert_array_equal(dense(design.X), X)
    assert_array_equal(dense(design.encoder.transform(x)[0]), X)


def test_polars_and_arrow():
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    columns = FRAME.to_dict("list")
    arrow = FRAME.astype("float64[pyarrow]")
    for x in (pl.DataFrame(columns), pl.LazyFrame(columns), pa.table(columns), arrow):
        design = build(pl.Series("out", Y), x)
        assert (list(design.names), design.response) == (["a", "b", "c"], "out")
        assert_array_equal(design.X, X)


@pytest.mark.parametrize("make", [sparse.csc_matrix, sparse.csr_array])
@pytest.mark.parametrize("dtype", [float, np.int8])
def test_unsorted_sparse_input_is_summed_and_left_alone(make, dtype):
    parts = np.array([100, 2, 100, 4], dtype), np.array([2, 0, 2, 1]), np.array([0, 3, 3, 4])
    given = make(tuple(part.copy() for part in parts), shape=(3, 3))
    design = build(Y[:3], given)
    assert design.X.has_canonical_format
    assert sorted(design.X.data) == [2, 4, 200]
    for now, before in zip((given.data, given.indices, given.indptr), parts, strict=True):
        assert_array_equal(now, before)


@pytest.mark.parametrize("make", [np.array, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("where", [0, 2, 3])
def test_a_column_of_ones_becomes_the_intercept(make, where):
    given = make(np.insert(X, where, 1, axis=1))
    design = build(x=given, fit_intercept=False, penalty_factor=np.insert([2, 3, 4], where, 0))
    assert design.fit_intercept
    assert list(design.names) == ["x1", "x2", "x3"]
    assert_array_equal(dense(design.X), X)
    assert_array_equal(design.penalty_factor, [2, 3, 4])
    assert_array_equal(dense(design.encoder.transform(given)[0]), X)


@pytest.mark.parametrize("row", range(12))
def test_a_column_of_nearly_all_ones_stays(row):
    column = np.where(np.arange(12) == row, 0.0, 1.0)
    design = build(x=column, fit_intercept=False)
    assert (design.X.shape, design.fit_intercept) == ((12, 1), False)


@pytest.mark.parametrize("make", [np.array, sparse.csc_array, np.ma.masked_invalid])
def test_missing_rows_are_dropped_on_request(make):
    weights = np.r_[np.nan, 0, np.ones(10)]
    with pytest.warns(UserWarning, match="'x2' lacks 1; weights lacks 1"):
        design = build(x=make(spoiled(np.nan)), weights=weights, missing="drop")
    kept = [1, 2, 3, *range(5, 12)]
    assert (list(design.index), design.n_dropped, design.nobs) == (kept, 2, 9)
    assert_array_equal(dense(design.X), X[kept])
    assert list(design.align("cv", range(12))) == list(design.align("cv", kept)) == kept
    with pytest.raises(ValueError, match=r"cv has length 11, but the data has 12 rows \(10 of"):
        design.align("cv", range(11))


def test_huge_finite_values_pass():
    assert build(x=spoiled(1e300)).X[4, 1] == 1e300


def test_penalty_factor_by_name():
    for given in ({"c": 0, "a": 2, "const": 0}, pd.Series({"c": 0, "a": 2})):
        design = build(x=FRAME.assign(const=1), penalty_factor=given)
        assert_array_equal(design.penalty_factor, [2, 1, 0])
    assert_array_equal(build(penalty_factor={"x2": 0}).penalty_factor, [1, 0, 1])


def test_new_data_is_matched_by_name():
    encoder = build(x=FRAME.assign(const=1.0)).encoder
    new = FRAME[["c", "a", "b"]].assign(note="text")
    matrix, index, *_ = encoder.transform(new)
    assert_array_equal(matrix, X)
    assert index.equals(FRAME.index)
    for row in (new.iloc[0], new.iloc[0].to_dict(), [*X[0], 1]):
        assert_array_equal(encoder.transform(row)[0], X[:1])
    assert np.isnan(build().encoder.transform(spoiled(np.nan))[0][4, 1])
    with pytest.raises(ValueError, match="missing the column 'b'"):
        encoder.transform(new.drop(columns="b"))
    with pytest.raises(ValueError, match="2 columns, but the model has 4"):
        encoder.transform(X[:, :2])
    with pytest.raises(ValueError, match="'x2' has an infinite value"):
        build().encoder.transform(spoiled(np.inf))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": spoiled(np.inf), "missing": "drop"}, "'x2' has an infinite value in row 4"),
        ({"x": sparse.csr_array(spoiled(-np.inf))}, "'x2' has an infinite value in row 4"),
        ({"x": spoiled(np.nan)}, "'x2' has a missing value"),
        ({"y": spoiled(np.nan, Y)}, "endog.*missing value"),
        ({"y": Y * np.nan, "missing": "drop"}, "no rows are left"),
        ({"y": Y[:0], "x": X[:0]}, "no rows"),
        ({"y": Y[1:]}, "lengths differ"),
        ({"y": X}, "one-dimensional"),
        ({"y": ["low"] * 12}, "response.*text"),
        ({"y": pd.Series(Y), "x": FRAME}, "indexes of endog and exog differ"),
        ({"x": X + 1j}, "complex"),
        ({"x": sparse.csr_array(X + 1j)}, "real numbers"),
        ({"x": X[:, :, None]}, "two dimensions"),
        ({"x": [[1, 2], [3]]}, "rectangular"),
        ({"x": None}, "exog must be an array"),
        ({"x": X.astype(str)}, "numbers as text"),
        ({"x": FRAME.assign(b="u")}, "'b' must be numeric.*from_formula"),
        ({"x": FRAME.assign(b=pd.Timestamp("2020"))}, "'b'.*dates"),
        ({"x": FRAME.set_axis(list("aba"), axis=1)}, "duplicate column names: 'a'"),
        ({"x": FRAME.rename(columns={"a": "Intercept"})}, "'Intercept' is not a column of ones"),
        ({"weights": -np.ones(12)}, "negative"),
        ({"weights": np.zeros(12)}, "all zero"),
        ({"weights": np.ones(3)}, "weights has length 3"),
        ({"weights": "a"}, "only with a formula"),
        ({"x": FRAME, "weights": pd.Series(np.ones(12))}, "indexes of weights"),
        ({"penalty_factor": [1, 1]}, "penalty_factor has length 2"),
        ({"penalty_factor": [1, -1, 1]}, "not negative"),
        ({"penalty_factor": {"X1": 0}}, "nearest names are 'x1'"),
        ({"penalty_factor": {"Intercept": 1}}, "cannot penalise"),
        ({"standardize": "yes"}, "standardize"),
        ({"fit_intercept": "no"}, "fit_intercept"),
        ({"missing": "skip"}, "missing"),
        ({"leverage": True}, "leverage"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(**arguments)


def test_a_copy_larger_than_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 100)
    with pytest.raises(ValueError, match="memory"):
        build(x=X.astype(np.float32))
