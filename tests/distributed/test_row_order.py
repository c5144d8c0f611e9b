"""Rows, labels and formulas keep their meaning when Dask reads a table again, or in parts."""

import itertools

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from blocks import in_turn
from numpy.testing import assert_allclose

import robustpen as rp
from robustpen.sklearn import LeastSquaresLassoRegressor

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": np.sort(RNG.normal(size=1500)), "b": RNG.normal(size=1500)})
TABLE = TABLE.assign(k=RNG.integers(0, 40, 1500), y=3 * TABLE.a + RNG.normal(size=1500))
DATA, Lasso = dd.from_pandas(TABLE, 4), rp.LeastSquaresLasso
EXPECTED = Lasso(TABLE.y, TABLE[["a", "b"]]).fit(0.01)
OUTSIDE = TABLE.b.to_numpy()
either_route = pytest.mark.parametrize("memory", ["12 kB", "1 MB"])


def shuffled(how, data=DATA):
    keys = pd.DataFrame({"k": range(40), "z": 1.0})
    return {
        "merge": lambda: data.merge(dd.from_pandas(keys, 2), on="k", broadcast=False),
        "broadcast": lambda: data.merge(dd.from_pandas(keys, 2), on="k", broadcast=True),
        "right": lambda: data.merge(keys, on="k", how="right"),
        "sort": lambda: data.sort_values("k"),
        "index": lambda: data.set_index("k"),
        "disk": lambda: data.shuffle("k", shuffle_method="disk", ignore_index=True),
    }[how]()


@pytest.mark.parametrize(
    ("how", "memory"),
    [
        ("merge", "12 kB"),
        ("right", "1 MB"),
        ("sort", "1 MB"),
        ("disk", "12 kB"),
    ],
)
def test_a_shuffled_table_keeps_each_response_with_its_row(how, memory, tmp_path):
    # Dask joins the files into fewer partitions, the fewer of their columns are read.
    DATA.assign(w=1 + DATA.k % 3).to_parquet(tmp_path)
    data = shuffled(how, dd.read_parquet(tmp_path))
    X, options, w = data[["a", "b"]], {"client_memory": memory}, 1 + TABLE.k % 3
    usual = LeastSquaresLassoRegressor(0.01).fit(TABLE[["a", "b"]], TABLE.y, w)
    for model in (
        Lasso.from_formula("y ~ a + b", data, weights=data.w, **options),
        Lasso(data.y, X, weights=data.w, **options),
    ):
        assert_allclose(model.fit(0.01).params, usual.results_.params, atol=1e-9)
    regressor = LeastSquaresLassoRegressor(0.01, **options).fit(X, data.y, data.w)
    assert_allclose(regressor.coef_, usual.coef_, atol=1e-9)
    assert_allclose(regressor.score(X, data.y, data.w), usual.score(TABLE[["a", "b"]], TABLE.y, w))


@pytest.mark.parametrize("how", ["merge", "broadcast", "index"])
def test_what_cannot_be_paired_with_shuffled_rows_is_refused(how):
    data = shuffled(how)
    X, table, fit = data[["a", "b"]], data.compute(), Lasso.from_formula("y ~ a", TABLE).fit(0.01)
    for call in (
        lambda: Lasso(table.y, X),
        lambda: Lasso(data.y, table[["a", "b"]]),
        lambda: Lasso(data.y.values, X.values),
        lambda: Lasso(data.y, X).fit(groups=OUTSIDE > 0, cv=2),
        lambda: Lasso.from_formula("y ~ a + OUTSIDE", data),
        lambda: Lasso.from_formula("y ~ a", data, subset=OUTSIDE > 0),
        lambda: fit.predict(data),
        lambda: fit.refit().predict(data),
        lambda: LeastSquaresLassoRegressor(0.01).fit(X, data.y).predict(X),
    ):
        with in_turn(), pytest.raises(ValueError, match=r"persist\(\)"):
            call()
    data = data.persist()
    fit = Lasso(data.y.compute(), data[["a", "b"]].values).fit(0.01)
    assert_allclose(fit.params, EXPECTED.params, atol=1e-9)


def test_labels_from_before_a_shuffle_pair_the_rows():
    data = DATA.sort_values("b")
    with in_turn():
        fit = Lasso(TABLE.sort_values("b").y, data[["a", "b"]]).fit(0.01)
        assert_allclose(fit.predict(data).sort_index(), EXPECTED.fittedvalues, atol=1e-8)


def test_rows_that_change_their_order_are_refused():
    def rotated(block, reads=itertools.count()):  # noqa: B008 (one count for all calls)
        order = np.roll(np.arange(len(block)), next(reads))
        return block.iloc[order] if isinstance(block, pd.DataFrame) else block[order]

    X = da.from_array(TABLE[["a", "b"]].to_numpy(), (500, 2)).map_blocks(rotated, dtype=float)
    data = DATA.map_partitions(rotated, meta=DATA._meta)
    with in_turn():
        with pytest.raises(ValueError, match="another order"):
            Lasso(TABLE.y, X, client_memory="12 kB").fit(0.01)
        with pytest.raises(ValueError, match="another order"):
            Lasso.from_formula("y ~ a + b", data).fit(0.01)


@either_route
def test_a_frame_as_exog_is_not_matched_against_its_labels(memory):
    with in_turn():
        fit = Lasso(DATA.y, DATA[["a", "b"]], client_memory=memory).fit(0.01)
        assert_allclose(fit.predict(TABLE[["b", "a"]]), EXPECTED.fittedvalues, atol=1e-8)
        assert_allclose(fit.refit().predict(DATA), EXPECTED.refit().fittedvalues, atol=1e-8)
        regressor = LeastSquaresLassoRegressor(alpha=0.01).fit(DATA[["a", "b"]], DATA.y)
        assert_allclose(regressor.predict(DATA[["b", "a"]]), EXPECTED.fittedvalues, atol=1e-8)
        with pytest.raises(ValueError, match="indexes"):
            Lasso(TABLE.y[::-1], DATA[["a", "b"]], client_memory=memory)


def test_a_frames_labels_outlive_the_fit(tmp_path):
    Lasso(DATA.y, DATA[["a", "b"]]).fit(0.01).save(tmp_path / "fit.rpz")
    loaded, swapped = rp.load(tmp_path / "fit.rpz"), TABLE[["b", "a"]]
    for new in (swapped, swapped.to_dict("list"), TABLE, swapped.iloc[0]):
        fitted = loaded.predict(new)
        assert_allclose(fitted, EXPECTED.fittedvalues[: len(fitted)], atol=1e-8)
    with pytest.raises(ValueError, match="missing the column 'b'"):
        loaded.predict(TABLE[["k", "a"]])
    regressor = LeastSquaresLassoRegressor(0.01).fit(DATA[["a", "b"]], DATA.y)
    assert regressor.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="same order"):
        regressor.predict(swapped)


@pytest.mark.parametrize("term", ["I(a / a.max())", "I(a.where(b < 2, a.median()))", "wide(a)"])
def test_code_that_reads_whole_columns_is_not_run_on_parts(term):
    def wide(x):
        return np.asarray(x)[:, None] ** np.arange(1, 2 + (x.iloc[-1] > 0))

    with in_turn():
        usual = Lasso.from_formula(f"y ~ {term}", TABLE).fit(0.01)
        fit = Lasso.from_formula(f"y ~ {term}", DATA, client_memory="5 kB").fit(0.01)
        assert_allclose(fit.params, usual.params)
        if term != "wide(a)":
            assert_allclose(fit.predict(DATA), usual.fittedvalues)
            with pytest.raises(ValueError, match="depends on other rows"):
                fit.predict(DATA, lazy=True)


def test_a_function_that_reads_whole_columns_is_caught_in_prediction():
    def relative(x):
        return x - x.mean()

    fit = Lasso.from_formula("y ~ relative(a)", TABLE).fit(0.01)
    with in_turn(), pytest.raises(ValueError, match=r"relative\(a\) in a row depends"):
        fit.predict(DATA)
