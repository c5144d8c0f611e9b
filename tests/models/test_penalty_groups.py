"""Groups and signs, through the public interface."""

import pickle

import numpy as np
import pandas as pd
import pytest
from saved_files import load_edited, to_bytes, unpack
from scipy import optimize, sparse

import robustpen as rp
from robustpen.sklearn import HuberLassoRegressor

rng = np.random.default_rng(0)
N = 120
DATA = pd.DataFrame(rng.normal(size=(N, 3)), columns=["a", "b", "c"])
DATA["g"], DATA["h"] = rng.choice(list("pqrs"), N), rng.choice(list("uvw"), N)
DATA["y"] = 2 * DATA.a - DATA.b + DATA.g.map({"p": 0, "q": 3, "r": -2, "s": 1})
DATA["y"] += rng.standard_t(4, N) / 2
X, y = DATA[["a", "b", "c"]], DATA.y
MODELS = [
    (rp.LeastSquaresLasso, {}),
    (rp.HuberLasso, {"delta": 1.0}),
    (rp.QuantileLasso, {"q": 0.4}),
    (rp.TukeyLasso, {"c": 6.0}),
]


def grouped(formula="y ~ .", data=DATA, groups="terms", **options):
    return rp.HuberLasso.from_formula(formula, data, delta=1.0, penalty_groups=groups, **options)


@pytest.mark.parametrize(("kind", "options"), [*MODELS, (rp.HuberLasso, {"penalty": "mcp"})])
def test_main_effects_do_not_depend_on_the_coding(kind, options):
    codings = [*(f"Treatment({level})" for level in range(3)), "Sum", "Helmert"]
    formulas = [f"y ~ a + b + c + C(g, {coding}) + C(h, {coding})" for coding in codings]
    paths = [
        kind.from_formula(formula, DATA, penalty_groups="terms", **options).fit_path(
            [0.15, 0.05, 0.004], tol=1e-10
        )
        for formula in formulas
    ]
    assert 0 < paths[0].n_selected[0] < paths[0].n_selected[-1]
    for path in paths:
        np.testing.assert_allclose(path.predict(), paths[0].predict(), atol=1e-5)


def test_tuning_does_not_depend_on_the_coding():
    first, second = (
        rp.HuberLasso.from_formula(
            f"y ~ a + b + C(g, {coding})", DATA, penalty_groups="terms"
        ).fit()
        for coding in ("Treatment", "Helmert")
    )
    assert first.alpha == pytest.approx(second.alpha)
    np.testing.assert_allclose(first.fittedvalues, second.fittedvalues, atol=1e-4)


@pytest.mark.parametrize("coding", ["Treatment", "Treatment('z')", "Sum", "Helmert"])
def test_a_level_may_be_absent_from_a_fold(coding):
    data = DATA.assign(g=np.where(np.arange(N) == 3, "z", DATA.g))
    res = grouped(f"y ~ a + b + C(g, {coding})", data).fit_cv(n_alphas=10)
    assert res.converged
    assert np.isfinite(res.cv["mean"]).all()
    assert res.selected_groups == [f"C(g, {coding})", "a", "b"]


@pytest.mark.parametrize(("kind", "options"), MODELS)
def test_groups_of_one_give_the_plain_fit(kind, options):
    plain = kind(y, X, **options).fit(0.15)
    res = kind(y, X, penalty_groups=[7, 5, 6], **options).fit(0.15)
    assert res.params.equals(plain.params)
    assert plain.selected_groups == plain.selected
    assert res.selected_groups == [{"a": 7, "b": 5, "c": 6}[name] for name in plain.selected]


def test_the_objective_is_the_stated_one():
    res = grouped(l1_ratio=0.7, penalty_factor={"g[T.q]": 4}).fit(0.1)
    effects = {name: DATA[name] * res.params[name] for name in "abc"}
    for name in "gh":
        effects[name] = DATA[name].map(lambda v, name=name: res.params.get(f"{name}[T.{v}]", 0.0))
    t = np.array([np.std(effects[name]) for name in "abcgh"])
    penalty = [1, 1, 1, 2, 1] @ (0.7 * np.sqrt([1, 1, 1, 3, 2]) * t + 0.15 * t**2)
    assert res.objective == pytest.approx(res.loss.value(res.resid).mean() + 0.1 * penalty)


def test_all_ways_to_give_groups_agree():
    expected = grouped("y ~ a + b + c", groups={"ends": ["a", "c"]}).fit(0.1)
    assert (expected.selected, expected.selected_groups) == (["a", "b", "c"], ["ends", "b"])
    labels = ["ends", "b", "ends"]
    for exog, groups in [
        (X, labels),
        (X, pd.Series(labels, X.columns)[["b", "c", "a"]]),
        (X.assign(const=1.0), np.array([*labels, "const"])),
        (X.to_numpy(), {"ends": ("x1", "x3"), "b": "x2"}),
        (sparse.csc_matrix(X), pd.Categorical(labels)),
    ]:
        res = rp.HuberLasso(y, exog, delta=1.0, penalty_groups=groups).fit(0.1)
        np.testing.assert_allclose(res.params, expected.params, atol=1e-6)
        assert res.selected_groups == ["ends", "b"]


def test_terms_are_named_as_written():
    res = grouped("y ~ bs(a, df=4) + g + b:h").fit(0.001)
    assert res.selected_groups == ["g", "bs(a, df=4)", "b:h"]
    res = grouped(groups={"factors": ["g", "h"]}).fit(0.1)
    assert (res.selected_groups, res.df_model) == (["factors", "a", "b"], 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "term"}, "must be 'terms'"),
        ({"groups": True}, "must be 'terms'"),
        ({"groups": [[0, 1], [2]]}, "list of lists"),
        ({"groups": [0, 1]}, "length 2, but the design has 8"),
        ({"groups": [0] * 7 + [None]}, "missing label for column 'c'"),
        ({"groups": pd.Series({"a": 1})}, "no value for"),
        ({"groups": {"u": ["g"], "v": ["g[T.q]"]}}, "in both 'u' and 'v'"),
        ({"groups": {"u": ["aa"]}}, "'aa', which is not a column or term"),
        ({"groups": {"u": ["Intercept"]}}, "the intercept"),
        ({"groups": {"u": []}}, "is empty"),
        ({"groups": {"a": ["b", "c"]}}, "second group"),
        ({"positive": True}, "group 'g' of 3 columns"),
        ({"positive": ["d"]}, "'d', which is not a column"),
        ({"positive": [True, False]}, "length 2"),
        ({"positive": [0] * 7 + [1]}, "mask of True and False"),
        ({"positive": {"a": False}}, "positive must be"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        grouped(**options)


def test_what_is_not_supported_names_the_alternative():
    with pytest.raises(ValueError, match="needs a formula"):
        rp.HuberLasso(y, X, penalty_groups="terms")
    with pytest.raises(ValueError, match="has no sign"):
        rp.HuberLasso(y, X.assign(const=1.0), positive=[True] * 4)
    with pytest.raises(TypeError, match="penalty_groups"):
        rp.HuberLasso(y, X, groups=[0, 0, 1])
    for name, value in {"penalty_groups": [0, 0, 1], "positive": True}.items():
        for call in (rp.LTSLasso, lambda *a, **k: rp.compare(*a, ["lts"], **k)):
            with pytest.raises(ValueError, match=f"does not support {name}; MMLasso"):
                call(y, X, **{name: value})


def test_non_negative_least_squares_matches_scipy():
    A = np.random.default_rng(1).normal(size=(40, 12))
    b = A @ np.linspace(-1, 1, 12) + np.cos(np.arange(40))
    model = rp.LeastSquaresLasso(b, A, positive=True, fit_intercept=False)
    expected = optimize.nnls(A, b)[0]
    assert 0 < np.count_nonzero(expected) < 12
    np.testing.assert_allclose(model.fit(0).params, expected, atol=1e-8)
    np.testing.assert_allclose(model.fit(0, start_params=-np.ones(12)).params, expected, atol=1e-8)


@pytest.mark.parametrize(
    "positive", ["b", ["b"], [False, True, False], X.columns.to_series() == "b"]
)
def test_only_the_named_slopes_are_held(positive):
    res = rp.HuberLasso(y, -X * [1, -1, 1], delta=1.0, positive=positive).fit(0.01)
    assert res.params["a"] < 0
    assert res.params["b"] == 0


def test_refit_keeps_the_signs_or_refuses():
    res = grouped(positive=["a", "b"]).fit(0.1)
    assert res.refit().params.index.tolist() == ["Intercept", *res.selected]
    twins = pd.DataFrame({"a": X.a, "twin": X.a + 0.1 * X.b})
    res = rp.LeastSquaresLasso(y, twins, positive=True, l1_ratio=0.0).fit(1.0)
    with pytest.raises(ValueError, match="'twin' is negative"):
        res.refit()


def test_summaries_and_the_path_plot_go_by_group():
    name = "<b>$g$</b>"
    res = grouped(groups={name: "g", "h": "h"}, positive=["a"]).fit(0.1)
    rows = [row[:2] for row in res.summary().tables[1].data[2:]]
    assert rows == [*([name, f"g[T.{level}]"] for level in "qrs"), ["a", "a"], ["b", "b"]]
    assert "<b>" not in res.summary().as_html()
    path = grouped().fit_path([0.3, 0.1])
    assert {row[0] for row in path.summary().tables[2].data[1:]} == {"g", "a", "b"}
    effect = DATA.g.map(lambda level: path.params.iloc[-1].get(f"g[T.{level}]", 0.0))
    ends = [line.get_ydata()[-1] for line in path.plot().axes[0].lines[1:4]]
    expected = [np.std(effect), *(path.params.iloc[-1][["a", "b"]].abs() * X.std(ddof=0)[:2])]
    np.testing.assert_allclose(ends, sorted(expected, reverse=True))


def test_stability_selection_counts_groups():
    res = grouped().stability_selection(0.2, n_resamples=6)
    assert res.frequencies.index.tolist() == ["g", "h", "a", "b", "c"]
    assert res.frequencies.max() == 1
    assert res.stable(1.0) == ["g", "a", "b"]
    assert "nan" not in res.summary().as_text()
    widths = [bar.get_width() for bar in res.plot().axes[0].patches]
    assert sum(widths) == pytest.approx(res.frequencies.sum())


def test_groups_and_signs_survive_saving_and_pickling():
    model = grouped(groups={(1, "g"): "g", 2: ["h", "c"]}, positive=["b"])
    res = model.fit_cv(n_alphas=8)
    document, members = unpack(to_bytes(res))
    assert document["version"] == 2
    for copy in (load_edited(document, members), pickle.loads(pickle.dumps(res))):
        assert copy.selected_groups == res.selected_groups
        assert copy.summary().as_text() == res.summary().as_text()
        assert "by group" in copy.path.plot().axes[0].get_ylabel()
    assert pickle.loads(pickle.dumps(model)).fit_cv(n_alphas=8).params.equals(res.params)
    document["groups"]["names"]["values"].pop()
    with pytest.raises(ValueError, match="groups do not match"):
        load_edited(document, members)


def test_the_other_ways_to_fit_take_the_options():
    options = {"penalty_groups": [0, 1, 0], "positive": ["b"]}
    expected = rp.QuantileLasso(y, X, **options).fit(0.05).params
    assert expected["b"] == 0 != expected["c"]
    process = rp.quantile_process(y, X, [0.5], alpha=0.05, **options)
    both = rp.compare(y, X, ["quantile"], alpha=0.05, cv=2, **options)
    for params in (process.params[0.5], both.params["quantile"]):
        np.testing.assert_allclose(params, expected)
    huber = rp.HuberLasso(y, X, delta=1.0, **options).fit(0.05)
    regressor = HuberLassoRegressor(0.05, delta=1.0, **options).fit(X, y)
    np.testing.assert_allclose(regressor.coef_, huber.params[1:])


def test_a_term_is_found_as_it_was_typed():
    df, groups = rp.datasets.load_boston(), {"rooms": ["rm", "I(rm**2)"]}
    model = rp.HuberLasso.from_formula("medv ~ rm + I(rm**2)", df, delta=3, penalty_groups=groups)
    assert model.fit(0.1).selected_groups == ["rooms"]
