"""``missing="impute"`` and ``cell_outliers="repair"``, as a user meets them."""

import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import robustpen as rp
from robustpen.sklearn import HuberLassoRegressor

BOTH = {"missing": "impute", "cell_outliers": "repair"}
NUMBERS = ["a", "b", "c", "size"]


@pytest.fixture
def df():
    """Gaps in r3, r4, r5 and r6, a wrong cell in r7, and no response in r0."""
    rng, n = np.random.default_rng(0), 150
    table = pd.DataFrame(rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, 3)), columns=[*"abc"])
    table["g"], table["k"] = rng.choice([*"uvw"], n), rng.choice([4.0, 6, 8], n, p=[0.2, 0.6, 0.2])
    table["size"] = rng.uniform(1, 2, n) + 10 * (table.g == "v")
    table["y"] = 2 * table.a - table.b + (table.g == "w") + 0.2 * rng.normal(size=n)
    table.index = [f"r{i}" for i in range(n)]
    for row, column in [(0, "y"), (0, "a"), (3, "a"), (4, "g"), (5, "size"), (6, "k")]:
        table.loc[f"r{row}", column] = np.nan
    table.loc["r7", "b"] = 50.0
    return table


def fitted(df, formula="y ~ a + b + c + np.log(size) + g + C(k)", model=rp.HuberLasso, **options):
    return model.from_formula(formula, df, **BOTH | options).fit(0.001)


def saved(res):
    file = io.BytesIO()
    res.save(file)
    return io.BytesIO(file.getvalue())


def test_the_fit_is_that_of_the_table_with_the_listed_cells_replaced(df):
    before = df.copy()
    res = fitted(df)
    pd.testing.assert_frame_equal(df, before)
    cells = res.cell_table()
    assert cells.columns.tolist() == ["row", "column", "kind", "value", "replacement"]
    assert cells.row.tolist() == ["r3", "r4", "r5", "r6", "r7"]
    assert cells.column.tolist() == ["a", "g", "size", "k", "b"]
    assert cells.kind.tolist() == ["missing"] * 4 + ["outlier"]
    assert_array_equal(cells.value, [np.nan] * 4 + [50])
    assert cells.replacement[2] == pytest.approx(1.5 + 10 * (df.g["r5"] == "v"), abs=0.3)
    df["k"] = df.k.map({4: "4", 6: "6", 8: "8"})
    for cell in cells.itertuples():
        level = isinstance(cell.replacement, str)
        df.loc[cell.row, cell.column] = "z" if level else cell.replacement
    plain = fitted(df, missing="drop", cell_outliers="keep")
    assert_allclose(res.params, plain.params, atol=1e-9)
    assert {"g[T.(missing)]", "C(k)[T.(missing)]"} <= set(res.params.index)
    assert plain.cell_table().empty
    assert "missing='impute'" in " ".join(str(plain.summary()).split())
    text = " ".join(str(res.summary()).split())
    assert "filled: 4" in text
    assert "repaired: 1" in text


def test_each_option_acts_alone(df):
    assert set(fitted(df, cell_outliers="keep").cell_table().kind) == {"missing"}
    res = fitted(df, missing="drop")
    assert res.cell_table().row.tolist() == ["r7"]
    assert res.predict(df).isna().sum() == 5
    with pytest.raises(ValueError, match="missing='impute'"):
        rp.HuberLasso(df.y[1:], df[NUMBERS][1:], cell_outliers="repair")


def test_nothing_is_learnt_from_y_or_from_rows_that_do_not_count(df):
    weights = (np.arange(len(df)) < 120).astype(float)
    other = df.assign(y=df.y.abs() ** 0.5, a=df.a.where(weights > 0, 3.0))
    expected = fitted(df[1:120]).cell_table()
    found = fitted(other, weights=weights).cell_table()
    pd.testing.assert_frame_equal(found[: len(expected)], expected)


@pytest.mark.parametrize("route", ["formula", "frame", "array"])
def test_new_rows_alone_in_a_batch_and_after_loading(df, route):
    X = df[NUMBERS].assign(const=1.0)
    new = {"formula": df, "frame": X, "array": X.to_numpy()}[route]
    res = fitted(df) if route == "formula" else rp.HuberLasso(df.y, new, **BOTH).fit(0.001)
    batch = res.predict(new)
    assert_allclose(batch[1:], res.fittedvalues, atol=1e-12)
    assert_allclose([res.predict(new[i : i + 1]).item() for i in range(9)], batch[:9], atol=1e-12)
    assert_allclose(res.refit().predict(new)[1:], res.refit().fittedvalues, atol=1e-10)
    for copy in (rp.load(saved(res)), pickle.loads(pickle.dumps(res))):
        assert_array_equal(copy.predict(new), batch)
        pd.testing.assert_frame_equal(copy.cell_table(), res.cell_table())
    assert json.loads(zipfile.ZipFile(saved(res)).read("robustpen.json"))["version"] == 3
    nothing = pd.DataFrame(new[:1]).map(lambda _: np.nan)
    assert res.predict(nothing.to_numpy() if route == "array" else nothing).isna().all()
    assert res.predict(new[:0]).empty


def test_a_category_first_missing_in_new_data_counts_as_the_commonest(df):
    res = fitted(df.drop("r6"))
    row = df.loc[["r6"]]
    assert res.predict(row).item() == res.predict(row.assign(k=6.0)).item()


def test_a_row_with_nothing_in_it_has_no_prediction_even_if_nothing_is_selected(df):
    res = rp.HuberLasso(df.y, df[["a", "b"]], **BOTH).fit(100.0)
    assert res.predict([[np.nan, np.nan], [np.nan, 0]]).isna().tolist() == [True, False]


def test_code_may_read_a_column_of_lists(df):
    res = fitted(df.assign(tags=[[0] * (i % 3) for i in range(150)]), "y ~ a + tags.str.len()")
    assert res.nobs == 149


def test_code_that_asks_for_gaps_sees_them(df):
    model = rp.HuberLasso.from_formula("y ~ a + b + I(a.isna()) + C(k) + k:b", df, **BOTH)
    X = pd.DataFrame(model.exog, df.index[1:], model.exog_names)
    assert X.index[X["I(a.isna())[T.True]"] == 1].tolist() == ["r3"]
    assert X.index[X["C(k)[T.(missing)]"] == 1].tolist() == ["r6"]
    res = model.fit(0.0)
    loaded = rp.load(saved(res), namespace={"isna": True})
    assert_allclose(loaded.predict(df)[1:], res.fittedvalues, atol=1e-10)


@pytest.mark.parametrize("dtype", ["category", "string", "boolean", object])
def test_categories_of_any_dtype(df, dtype):
    g = df.g.map({"u": True, "v": False, "w": False}) if dtype == "boolean" else df.g
    table = df.assign(g=g.astype(dtype), a=df.a.astype("Float64"))
    for formula in ("y ~ g", "y ~ a * g"):
        res = fitted(table, formula)
        assert "g[T.(missing)]" in res.params
        assert_allclose(rp.load(saved(res)).predict(table)[1:], res.fittedvalues, atol=1e-10)


@pytest.mark.parametrize("model", [rp.QuantileLasso, rp.TukeyLasso, rp.MMLasso, rp.LTSLasso])
def test_other_models(df, model):
    res = fitted(df, "y ~ a + b + c", model)
    assert res.nobs == 149
    assert_allclose(res.params[["a", "b"]], [2, -1], atol=0.45)


def test_other_procedures(df):
    model = rp.HuberLasso.from_formula("y ~ a + b + c", df, **BOTH)
    assert rp.load(saved(model.fit_path(n_alphas=3))).predict(df).notna().all(axis=None)
    assert model.fit().predict_interval(df).notna().all(axis=None)
    assert "a" in model.stability_selection(0.05, n_resamples=4).stable(0.9)
    both = rp.compare("y ~ a + b + c", df, losses=["huber", "squared"], alpha=0.01, **BOTH)
    assert [len(fit.cell_table()) for fit in both.results.values()] == [2, 2]


def test_inference_notes_a_column_that_is_much_filled(df):
    assert "fifth" not in str(fitted(df, "y ~ a + b + c").inference().summary())
    df.iloc[:40, 2] = np.nan
    text = str(fitted(df, "y ~ a + b + c").inference().summary())
    assert "filled in 'c'" in " ".join(text.split())


def test_the_regressor_and_dask_agree_with_the_model(df):
    da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")
    X, y = df[NUMBERS].to_numpy()[1:], df.y.to_numpy()[1:]
    res = rp.HuberLasso(y, X, **BOTH).fit(0.05)
    regressor = HuberLassoRegressor(0.05, **BOTH).fit(X, y)
    assert regressor.__sklearn_tags__().input_tags.allow_nan
    assert_allclose(regressor.predict(X), res.fittedvalues)
    blocks = da.from_array(X, (50, 2))
    gathered = rp.HuberLasso(y, blocks, client_memory=100, **BOTH).fit(0.05)
    assert_allclose(gathered.predict(blocks), res.fittedvalues)
    table = dd.from_pandas(df, 3, sort=False)
    assert_allclose(fitted(table, client_memory=100).predict(table), fitted(df).predict(df))


def test_refusals(df):
    X, y = df[NUMBERS][1:], df.y[1:]
    with pytest.raises(ValueError, match="cell_outliers must be"):
        rp.HuberLasso(y, X, cell_outliers="fix")
    with pytest.raises(ValueError, match="sparse"):
        rp.HuberLasso(y, sparse.csr_array(X.fillna(0)), cell_outliers="repair")
    with pytest.raises(ValueError, match="sparse"):
        rp.HuberLasso(y, X, **BOTH).fit(0.1).predict(sparse.csr_array(X.fillna(0)))
    with pytest.raises(ValueError, match="own columns"):
        fitted({"y": y.to_numpy(), "X": X.to_numpy()}, "y ~ X")
    with pytest.raises(ValueError, match="'c'"):
        fitted(df).predict(df.drop(columns="c"))
    for value, message in [(np.nan, "'c' is entirely empty"), (np.inf, "'c' has an infinite")]:
        with pytest.raises(ValueError, match=message):
            rp.HuberLasso(y, X.assign(c=value), **BOTH)
        with pytest.raises(ValueError, match=message):
            fitted(df.assign(c=value))


def test_a_file_with_a_neighbour_out_of_range_is_refused(df):
    res = fitted(df)
    res._about.encoder.stage.imputer.neighbourhoods.members[0, 1] = 99
    with pytest.raises(ValueError, match="neighbour is out of range"):
        saved(res)


def test_the_map_keeps_to_the_worst_rows_and_columns(df):
    ax = fitted(df).plot_cell_map(n_rows=2, n_columns=2).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["r3", "r7"]
    assert_array_equal(ax.collections[0].get_array().reshape(2, 2), [[1, 0], [0, 3]])
    plain = fitted(df, missing="drop", cell_outliers="keep")
    assert plain.plot_cell_map().axes[0].texts[0].get_text() == "No cell was changed"
