"""The formula route, on tidy and on awkward frames."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robustpen.data import limits
from robustpen.data.design import DesignOptions
from robustpen.formula.builder import from_formula
from robustpen.formula.namespaces import caller_namespace

rng = np.random.default_rng(2)
N = 24
DATA = pd.DataFrame(
    {
        "y": rng.uniform(1, 9, N).round(2),
        "a": rng.uniform(1, 9, N).round(2),
        "k": rng.integers(2, 100, N),
        "g": list("uvw") * 8,
        "t": [True, False] * 12,
    }
)


def build(formula="y ~ .", data=DATA, subset=None, **options):
    return from_formula(formula, data, subset, DesignOptions(**options), caller_namespace(1))


def assert_same(design, expected):
    assert list(design.names) == list(expected.names)
    assert_allclose(design.X, expected.X, rtol=1e-13)
    assert_array_equal(design.y, expected.y)


def test_dot_leaves_out_the_response_and_the_weights():
    design = build("np.log(y) ~ . - g - t", weights="k")
    assert (list(design.names), design.response) == (["a"], "np.log(y)")
    assert_array_equal(design.y, np.log(DATA.y))
    assert_array_equal(design.weights, DATA.k)


def test_no_intercept_by_option_codes_like_minus_one():
    assert_same(build(fit_intercept=False), build("y ~ . - 1"))


def test_names_and_categories_are_text():
    names = ["1367539_at", "log price", "class", "größe", 7, "1/0", "a'\")\n", "np.log(a)"]
    values = rng.random((N, len(names)))
    data = pd.DataFrame(values, columns=names).assign(y=DATA.y)
    data["1 / 0"] = ["1/0 x", "exit()"] * 12
    design = build(data=data)
    assert list(design.names) == ["1 / 0[T.exit()]", *names]
    assert_array_equal(design.encoder.transform(data.iloc[:, ::-1])[0][:, 1:], values)
    fewer = build("Q(7) ~ . - Q('log price') - class", data)
    assert not {7, "log price", "class"} & set(fewer.names)
    assert fewer.response == "7"


def test_columns_named_like_functions():
    data = DATA.rename(columns={"a": "np", "k": "C", "g": "Treatment"}).assign(inf=DATA.a**2)
    design = build("y ~ C(Treatment, Treatment('v')) + np.log(np) + I(C + 1) + C + inf", data)
    expected = build("y ~ C(g, Treatment('v')) + np.log(a) + I(k + 1) + k + I(a**2)")
    assert_array_equal(design.X, expected.X)
    micro = DATA.rename(columns={"a": "\xb5g"})
    assert_array_equal(build("y ~ np.log(\xb5g)", micro).X[:, 0], np.log(DATA.a))


def test_the_callers_names_come_after_columns_and_never_hide_patsys_with_a_number():
    namespace = {"C": 10, "I": np.eye(2), "a": 0, "twice": lambda x: 2 * x}
    design = from_formula("y ~ C(g) + I(twice(a) + C)", DATA, None, DesignOptions(), namespace)
    assert_array_equal(design.X[:, 2], 2 * DATA.a + 10)


def test_caller_namespace_puts_locals_over_globals():
    N = 3
    namespace = (lambda: caller_namespace(1))()
    assert (namespace["N"], namespace["np"]) == (N, np)


def test_a_callers_array_is_a_column():
    z = rng.random((N, 2))
    design = build("y ~ z + np.exp(z[:, 0])", subset=DATA.t)
    assert_array_equal(design.X, np.c_[z, np.exp(z[:, 0])][::2])
    assert_array_equal(design.encoder.transform({"z": z[:1]})[0], design.X[:1])
    with pytest.raises(ValueError, match="missing the column 'z'"):
        design.encoder.transform(DATA)
    assert list(build("y ~ .", {"y": DATA.y, "z": z}).names) == ["z[0]", "z[1]"]


def test_code_cannot_change_the_data():
    data = DATA.copy()
    build("y ~ np.negative(a, a) + standardize(a)", data)
    pd.testing.assert_frame_equal(data, DATA)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ . - 1", "y ~ .**2"])
@pytest.mark.parametrize("name", ["const", "Intercept"])
def test_a_column_of_ones_is_the_intercept(formula, name):
    design = build(formula, DATA.assign(**{name: 1.0})[[name, *DATA]])
    assert design.fit_intercept
    assert_same(design, build(formula.removesuffix("- 1")))
    assert_array_equal(design.encoder.transform(DATA)[0], design.X)


FORMULA = "center(y) ~ . + bs(a, df=4) + cr(k, df=3) + I(k**2) + I(a > 5)"


@pytest.mark.parametrize("column", list(DATA))
@pytest.mark.parametrize("nullable", [False, True])
def test_dropped_rows_leave_no_trace(column, nullable):
    data = DATA.set_axis([3, 1, 2] * 8).assign(g=["odd", *DATA.g[1:]])
    data[column] = data[column].astype(object).mask(np.arange(N) % 7 == 0).infer_objects()
    data = data.convert_dtypes() if nullable else data
    with pytest.warns(UserWarning, match=rf"4 of 24 rows.*{column}\)?' lacks 4"):
        design = build(FORMULA, data)
    assert_same(design, build(FORMULA, DATA[np.arange(N) % 7 > 0]))
    assert (design.n_dropped, list(design.index)) == (4, list(data.dropna().index))
    with pytest.raises(ValueError, match=rf"{column}.*missing value \(NaN\) in row 3"):
        build(FORMULA, data, missing="raise")


def test_code_may_fill_a_gap_but_a_comparison_does_not_hide_one():
    data = DATA.assign(a=DATA.a.mask(DATA.index < 2))
    assert build("y ~ a.fillna(0) + np.isnan(a)", data).n_dropped == 0
    assert build("y ~ I(a > 5)", data).n_dropped == 2
    assert build("y ~ np.where(np.log(a) > 1, 2, 0)", data).n_dropped == 2


@pytest.mark.parametrize("kind", ["nullable", "arrow", "object", "small", "polars", "dict"])
def test_dtypes_and_libraries(kind):
    columns = DATA.to_dict("list")
    if kind == "polars":
        pl = pytest.importorskip("polars")
        data = pl.DataFrame(columns, schema_overrides={"g": pl.Categorical, "k": pl.Int8})
    elif kind == "arrow":
        pytest.importorskip("pyarrow")
        data = DATA.convert_dtypes(dtype_backend="pyarrow")
    else:
        small = DATA.astype({"k": "int8", "g": "category"})
        kinds = {"nullable": DATA.convert_dtypes(), "object": DATA.astype(object), "small": small}
        data = kinds.get(kind, columns)
    formula = FORMULA + " + C(k % 3)"
    design, expected = build(formula, data), build(formula)
    assert_same(design, expected)
    assert_allclose(expected.encoder.transform(data)[0], expected.X, rtol=1e-13)


@pytest.mark.parametrize("term", ["I(k**2)", "I(k * k)", "np.square(k)", "np.power(k, 2)"])
def test_products_of_large_integers_do_not_wrap_around(term):
    data = DATA.assign(k=DATA.k.astype("int64") * 10**9)
    assert_allclose(build(f"y ~ {term}", data).X[:, 0], DATA.k**2 * 1e18, rtol=1e-15)


def test_a_spline_does_not_guess_outside_its_range():
    with pytest.raises(ValueError, match=r"bs\(a, df=4\).*upper_bound"):
        build("y ~ bs(a, df=4)").encoder.transform({"a": [100]})


def test_a_boolean_response():
    assert_array_equal(build("t ~ a").y, DATA.t)
    assert_array_equal(build("I(a > 5) ~ k").y, DATA.a > 5)


def test_subset_weights_and_folds_line_up():
    data = DATA.set_axis(np.arange(N)[::-1]).assign(a=lambda d: d.a.mask(d.index == 5))
    for subset in (data.index < 10, pd.Series(data.index < 10, data.index), range(9, -1, -1)):
        design = build("y ~ a", data, subset, weights=data.k)
        assert (list(design.index), design.n_dropped) == ([9, 8, 7, 6, 4, 3, 2, 1, 0], 1)
        assert_array_equal(design.weights, data.k[design.index])
        for folds in (data.g, data.g.to_numpy(), data.g[-10:], data.g[design.index]):
            assert list(design.align("cv", folds)) == list(data.g[design.index])
    with pytest.raises(ValueError, match="indexes of cv"):
        design.align("cv", DATA.g)


def test_penalty_factor_by_term_and_by_column():
    factors = {"g[T.w]": 3, "g": 0, "k:a": 2, "bs(a, df=3)": 4, "Intercept": 0}
    design = build("y ~ g + a:k + bs(a, df=3) + k", penalty_factor=factors)
    assert_array_equal(design.penalty_factor, [0, 3, 2, 4, 4, 4, 1])


def test_new_rows():
    design = build(FORMULA)
    new = DATA.head(5).set_axis(list("abcda")).astype(object).assign(extra="x").drop(columns="y")
    for row, column in enumerate("akgt"):
        new.iloc[row, new.columns.get_loc(column)] = None
    X, index, *_ = design.encoder.transform(new)
    assert list(np.isnan(X).any(axis=1)) == [True] * 4 + [False]
    assert index.equals(new.index)
    for row in (DATA.iloc[4], DATA.iloc[4].to_dict(), DATA[4:5].astype({"g": "category"})):
        assert_allclose(design.encoder.transform(row)[0], design.X[4:5], rtol=1e-13)
    assert np.isnan(design.encoder.transform(new[:1])[0]).any()
    assert design.encoder.transform(DATA[:0])[0].shape == (0, len(design.names))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (DATA.assign(g="z"), "'g' has the unseen category 'z'"),
        (DATA.drop(columns="g"), "missing the column 'g'"),
        (DATA.rename(columns={"a": "A"}), "missing the column 'a'; the nearest names are 'A'"),
        (DATA.assign(a="1,5"), "'a'.*decimal=','"),
        (DATA.assign(a=np.inf), "'a' has an infinite value"),
        (DATA[["a", "a", "k", "g", "t"]], "duplicate"),
        (DATA.to_numpy(), "must be a DataFrame"),
    ],
)
def test_bad_new_data(new, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build().encoder.transform(new)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "g ~ a"}, "response 'g' must be numeric"),
        ({"formula": "a + k"}, "needs a response"),
        ({"formula": "y + a ~ k"}, "one response"),
        ({"formula": "y ~ a +"}, "cannot read the formula"),
        ({"formula": "y ~ a ** k"}, "whole number"),
        ({"formula": "y ~ 1367539_at"}, r"Q\('name'\)"),
        ({"formula": "y ~ A"}, "nearest names are 'a'"),
        ({"formula": "y ~ . - id"}, "'id', which is not a column"),
        ({"formula": "y ~ . - N"}, "'N', which is not a column"),
        ({"formula": "y ~ np.log(aa)"}, "nearest names are 'a'"),
        ({"formula": "y ~ log(a)"}, "'log', which is not a known function"),
        ({"formula": "y ~ np.log(g)"}, r"cannot evaluate np.log\(g\)"),
        ({"formula": "y ~ I(3)"}, "a value for each of the 24 rows"),
        ({"formula": "y ~ a.sort_values()"}, "indexes"),
        ({"formula": "y ~ C(g, Treatment('z'))"}, "cannot code"),
        ({"formula": "y ~ C(g, levels=['u'])"}, "'v', 'w'"),
        ({"formula": "y ~ center(a)", "data": DATA.assign(a=np.inf)}, "infinite"),
        ({"formula": "y ~ a:k", "data": DATA.assign(a=1e200, k=1e200)}, "'a:k' has an infinite"),
        ({"formula": "y ~ a", "data": DATA.assign(a="1,5")}, "decimal=','"),
        ({"data": DATA.assign(a=DATA.a + 1j)}, "complex"),
        ({"data": DATA.assign(d=pd.Timestamp("2020"))}, "'d' holds dates.*'. - d'"),
        ({"data": DATA.assign(d=["2020-01-31", "2020-02-01"] * 12)}, "'d' holds dates"),
        ({"data": DATA.assign(d=np.nan)}, "'d' is entirely empty"),
        ({"data": DATA.assign(d=[[1, 2]] * N)}, "'d' holds lists"),
        ({"data": DATA.assign(d=None)}, "'d' is entirely empty"),
        ({"data": DATA.assign(d=[f"s{i}" for i in range(N)])}, "'d' has a new value in nearly"),
        ({"data": DATA.assign(a=["?", *DATA.a[1:]])}, r"'a' holds numbers mixed with.*'\?'"),
        ({"data": DATA.assign(g=["u ", *DATA.g[1:]])}, "stray spaces"),
        ({"data": DATA.assign(Intercept=DATA.a)}, "rename it"),
        ({"data": DATA.assign(**{"g[T.v]": DATA.a})}, "duplicate column names"),
        ({"data": DATA[["y", "a", "a"]]}, "duplicate column names: 'a'"),
        ({"data": DATA.assign(y=np.nan)}, "no rows are left.*'y'"),
        ({"data": DATA[:0]}, "no rows"),
        ({"data": {"y": [1, 2], "a": [1, 2, 3]}}, "lengths differ"),
        ({"subset": DATA.a < 0}, "subset chooses none"),
        ({"subset": [True, False]}, "subset"),
        ({"subset": [1, 99]}, "lacks: 99"),
        ({"weights": "K"}, "nearest names are 'k'"),
        ({"weights": "g"}, "weights column 'g' must be numeric"),
        ({"penalty_factor": {"G": 0}}, "nearest names are 'g'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(**arguments)


def test_the_mends_that_errors_suggest_work():
    data = DATA.assign(zip=["010", "020"] * 12)
    with pytest.raises(ValueError, match=r"write '\. - zip \+ C\(zip\)'"):
        build(data=data)
    assert_same(build("y ~ . - zip", data), build())
    assert "C(zip)[T.020]" in build("y ~ . - zip + C(zip)", data).names


@pytest.mark.parametrize(
    "terms", [".**2", ".:.", ".*.", ".**1000", "C(x0):C(x1):C(x2):C(x3):C(x4)"]
)
def test_a_vast_expansion_is_refused(terms):
    data = pd.DataFrame(rng.random((N, 2100))).add_prefix("x")
    with pytest.raises(ValueError, match="more than 2 million columns"):
        build(f"x9 ~ {terms}", data)


def test_categories_count_towards_an_expansion_before_it_is_listed():
    data = pd.DataFrame(rng.choice(list("abcdefgh"), (N, 600))).assign(y=DATA.y)
    with pytest.raises(ValueError, match="more than 2 million columns"):
        build("y ~ .**2", data)


def test_a_design_larger_than_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 8 * N * 10)
    with pytest.raises(ValueError, match="memory"):
        build("y ~ .**2")


def read_back(text, encoding="utf-8", **options):
    return pd.read_csv(io.BytesIO(text.encode()), encoding=encoding, **options)


CSV = DATA.to_csv(index=False)
EUROPEAN = DATA.to_csv(index=False, sep=";", decimal=",")


@pytest.mark.parametrize(
    "data",
    [
        read_back(CSV + ",,,,\n,,,,\n"),
        read_back("\ufeff" + CSV),
        read_back(EUROPEAN + ";;;;\n", sep=";", decimal=","),
    ],
)
def test_exports_that_give_the_clean_result(data):
    assert_same(build(data=data), build())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (read_back(EUROPEAN), "sep=';'"),
        (read_back(EUROPEAN, sep=";"), "decimal=','"),
        (read_back("\ufeff" + CSV, "latin-1"), "byte-order mark"),
        (read_back(CSV.replace("y,", "y ,", 1)), "nearest names are 'y '"),
        (read_back(CSV.replace("\n", ",\n")), "'Unnamed: 5' is entirely empty"),
        (read_back(DATA.to_csv()), "index_col=0"),
    ],
)
def test_exports_that_name_their_fault(data, message):
    with pytest.raises(ValueError, match=message):
        build(data=data)
