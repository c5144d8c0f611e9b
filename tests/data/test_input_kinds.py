"""One table gives one fit, whichever library holds it and whichever interface reads it."""

from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from blocks import in_turn
from numpy.lib.recfunctions import unstructured_to_structured
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Lasso

import robustpen as rp
from robustpen.sklearn import LeastSquaresLassoRegressor

RNG = np.random.default_rng(0)
X, W = RNG.integers(-4, 5, (60, 3)).astype(float), 1.0 + np.arange(60) % 3
Y = X @ [3, 0, -2] + RNG.integers(-1, 2, 60)
NAMES, OPTIONS = ["a", "b", "c"], {"standardize": False, "missing": "drop"}


def labelled(values):
    return pd.Series(values) if values.ndim == 1 else pd.DataFrame(values, columns=NAMES)


def masked(values):
    return np.ma.masked_equal(np.nan_to_num(values, nan=-9999).astype(int), -9999)


def arrow(values):
    make = pa.chunked_array if values.ndim == 1 else pa.table
    return make([pa.array(labelled(values))] if values.ndim == 1 else labelled(values))


def for_matrices(make):
    return lambda values: make(values) if values.ndim == 2 else values


#: Each makes a vector or a matrix of its kind, and marks a NaN as that kind marks a gap.
KINDS = {
    "list": np.ndarray.tolist,
    "float32": lambda v: v.astype(np.float32),
    "matrix": for_matrices(lambda v: v.view(np.matrix)),
    "masked": masked,
    "structured": for_matrices(lambda v: unstructured_to_structured(v, names=NAMES)),
    "masked structured": for_matrices(
        lambda v: np.ma.array(
            unstructured_to_structured(masked(v).data, names=NAMES),
            mask=unstructured_to_structured(np.isnan(v), names=NAMES),
        )
    ),
    "pandas": labelled,
    "nullable": lambda v: labelled(v).astype("Int64"),
    "objects": lambda v: labelled(v).astype("Int64").astype(object),
    "decimal": lambda v: labelled(np.where(np.isnan(v), None, np.frompyfunc(Decimal, 1, 1)(v))),
    "category": lambda v: labelled(v).astype("category"),
    "Arrow-backed": lambda v: labelled(v).astype("double[pyarrow]"),
    "Arrow": arrow,
    "Polars": lambda v: pl.from_arrow(arrow(v)),
    "lazy Polars": for_matrices(lambda v: pl.from_arrow(arrow(v)).lazy()),
    "sparse": for_matrices(sparse.coo_matrix),
    "sparse frame": lambda v: labelled(v).astype(pd.SparseDtype(float, 0.0)),
    "Dask array": lambda v: da.from_array(v, 30),
    "masked Dask array": lambda v: da.from_array(masked(v), 30, asarray=False),
    "Dask frame": lambda v: dd.from_pandas(labelled(v).astype("Int64"), 2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_models_and_regressors_read_each_kind_alike(kind):
    make, gappy = KINDS[kind], [X.copy(), Y.copy(), W.copy()]
    gappy[0][0, 0] = gappy[0][1, 1] = gappy[1][2] = gappy[2][3] = np.nan
    theirs = Lasso(1.0, tol=1e-13).fit(X[4:], Y[4:], W[4:])
    # The second column is not selected, so its gap costs no prediction.
    fitted = np.r_[np.nan, theirs.predict(X[1:])]
    exog, endog, weights = map(make, gappy)
    with in_turn():
        for columns in (gappy[0], exog):
            res = rp.LeastSquaresLasso(endog, columns, weights=weights, **OPTIONS).fit(1.0)
            regressor = LeastSquaresLassoRegressor(1.0, **OPTIONS).fit(columns, endog, weights)
            assert_allclose(res.params, [theirs.intercept_, *theirs.coef_], atol=1e-8)
            assert_allclose([regressor.intercept_, *regressor.coef_], res.params, atol=1e-12)
        assert_allclose(res.predict(exog), fitted, atol=1e-7)
        assert_allclose(regressor.predict(exog), fitted, atol=1e-7)
        assert_allclose(regressor.score(*map(make, (X, Y, W))), theirs.score(X, Y, W))
        with pytest.raises(ValueError, match="NaN"):
            LeastSquaresLassoRegressor(1.0).fit(exog, Y)


def test_a_masked_group_is_missing():
    groups = np.ma.masked_equal(np.arange(60) % 6, 5)
    with pytest.raises(ValueError, match="groups has a missing label"):
        rp.LeastSquaresLasso(Y, X).fit(groups=groups)
    with pytest.raises(ValueError, match="groups has a missing label"):
        LeastSquaresLassoRegressor().fit(X, Y, groups=groups)


@pytest.mark.parametrize("levels", [["low", "mid", "high"], [30, 10, 20]])
@pytest.mark.parametrize("index", ["int8", "uint32"])
def test_an_arrow_dictionary_is_categorical(levels, index):
    codes = np.arange(60) % 3
    indices = pa.array(codes.astype(index), mask=np.arange(60) == 0)
    dose = pa.DictionaryArray.from_arrays(indices, levels, ordered=True)
    table = pa.table({"y": 1.0 * codes**2, "dose": dose}).to_pandas(types_mapper=pd.ArrowDtype)
    with in_turn():
        for data in (table, dd.from_pandas(table, 2)):
            res = rp.LeastSquaresLasso.from_formula("y ~ .", data).fit(0.0)
            assert res.params.index[1:].tolist() == [f"dose[T.{level}]" for level in levels[1:]]
            assert_allclose(res.params, [0, 1, 4], atol=1e-9)
            assert_allclose(res.predict(data), [np.nan, *codes[1:] ** 2], atol=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        pa.array,
        lambda flags: pa.chunked_array([flags[:7], flags[7:]]),
        lambda flags: pd.Series(flags, dtype="bool[pyarrow]"),
        lambda flags: dd.from_pandas(pd.Series(flags, dtype="bool[pyarrow]"), 2),
        lambda flags: np.ma.array([f is not False for f in flags], mask=pd.isna(flags)),
        pl.Series,
    ],
)
@pytest.mark.parametrize("first", [False, None])
def test_a_mask_of_any_library_is_a_subset(make, first):
    table, flags = labelled(X).assign(y=Y), [first, *(Y[1:] > 0).tolist()]
    with in_turn():
        for data in (table, dd.from_pandas(table, 2)):
            res = rp.LeastSquaresLasso.from_formula("y ~ a", data, subset=make(flags)).fit(0.1)
            assert res.resid.index.tolist() == [row for row, flag in enumerate(flags) if flag]
