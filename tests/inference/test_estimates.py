"""Estimates and standard errors, against statsmodels and against the truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from awkward import awkward_case
from every_loss import SHAPES, every_model, shaped
from numpy.testing import assert_allclose
from scipy import sparse, stats

import robustpen as rp
from robustpen.inference.failures import REASONS, Failure
from robustpen.solvers.gram.square_root_lasso import descend

X, Y, COEF = rp.datasets.make_regression(90, 120, rho=0.5, coef=[3, 0, -2, 1.5], noise="t3")
FEW = ["x1", "x2", "x3", "x50"]
LONG = rp.datasets.make_regression(20_000, 4, rho=0.5, intercept=2)[:2]


def figures(inference):
    return np.array([inference.params, inference.bse])


def test_without_a_penalty_the_errors_are_those_of_statsmodels():
    X, y = LONG
    exog = sm.add_constant(X)
    rlm = sm.RLM(y, exog).fit()
    for model, theirs in [
        (rp.LeastSquaresLasso(y, X), sm.OLS(y, exog).fit()),
        (rp.QuantileLasso(y, X, q=0.7), sm.QuantReg(y, exog).fit(0.7)),
        (rp.HuberLasso(y, X, delta=1.345 * rlm.scale), rlm),
    ]:
        ours = model.fit(0).inference()
        # QuantReg's iteration stops near the optimum, not at it.
        assert_allclose(ours.params, theirs.params[1:], atol=0.05 * theirs.bse.min())
        assert_allclose(ours.bse, theirs.bse[1:], rtol=0.1)


def test_unequal_variances_get_the_hc2_sandwich():
    X, y = LONG[0][:2000], LONG[1][:2000]
    y = X[:, 0] + (y - y.mean()) * np.abs(X[:, 0]) ** 2
    theirs = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC2")
    ours = rp.LeastSquaresLasso(y, X).fit(0.01).inference()
    classical = sm.OLS(y, sm.add_constant(X)).fit().bse[1:]
    assert theirs.bse[1] > 1.5 * classical[0]
    assert_allclose(ours.bse, np.maximum(theirs.bse[1:], classical), rtol=0.01)
    # A normal column has a kurtosis of 3, so a third of its rows count.
    assert_allclose(ours.df, 2000 / 3, rtol=0.1)


def test_clusters_get_the_cluster_sandwich():
    rng, groups = np.random.default_rng(0), np.arange(3000) // 10
    X = rng.standard_normal((3000, 3)) + rng.standard_normal((300, 3))[groups]
    y = X[:, 0] + rng.standard_normal(3000) + rng.standard_normal(300)[groups]
    theirs = sm.OLS(y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds={"groups": groups})
    fit = rp.LeastSquaresLasso(y, X, penalty_groups=["a", "b", "b"]).fit(0)
    ours = fit.inference(cov_type="cluster", groups=groups)
    assert_allclose(ours.bse, theirs.bse[1:], rtol=0.02)
    assert (ours.bse > 1.5 * fit.inference().bse).all()
    assert ours.group_tests().F["b"] == pytest.approx(theirs.f_test("x2, x3").fvalue, rel=0.05)


@pytest.mark.parametrize("model", [rp.HuberLasso, rp.QuantileLasso])
def test_intervals_cover_where_the_lasso_is_biased(model):
    covered, bias = [], []
    for seed in range(12):
        X, y, coef = rp.datasets.make_regression(
            120, 150, rho=0.5, coef=[2, 1, 1.5, 1], noise="t2", random_state=seed
        )
        fit = shaped(model, y, X).fit(0.12)
        found = fit.inference([f"x{j}" for j in range(1, 8)])
        low, high = found.conf_int().to_numpy().T
        covered.append((low < coef[:7]) & (coef[:7] < high))
        bias.append([np.mean(b[:4] - coef[:4]) for b in (fit.params.to_numpy()[1:], found.params)])
    assert np.mean(covered) > 0.87
    assert np.mean(bias, axis=0)[0] < -0.1
    assert abs(np.mean(bias, axis=0)[1]) < 0.04


def test_a_confounder_that_the_fit_missed_is_controlled_for():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((200, 300))
    X[:, 1] = 0.9 * X[:, 0] + 0.3 * X[:, 1]
    found = rp.HuberLasso(X[:, 0] + rng.standard_normal(200), X, delta=2).fit(50.0).inference("x2")
    assert abs(found.tvalues["x2"]) < 2.5
    assert found.bse["x2"] > 0.15


@pytest.mark.parametrize("options", [{"l1_ratio": 0}, {"penalty": "mcp"}, {"positive": True}])
def test_the_penalty_hardly_matters(options):
    lasso = rp.HuberLasso(Y, X, delta=2).fit(0.2).inference(FEW)
    other = rp.HuberLasso(Y, X, delta=2, **options).fit(0.2).inference(FEW)
    assert ((lasso.params - other.params).abs() < lasso.bse).all()
    assert_allclose(other.bse, lasso.bse, rtol=0.25)


@every_model
def test_units_storage_and_idle_rows_change_nothing(model):
    weights, units = np.arange(90) % 3 + 1.0, np.geomspace(1e-6, 1e6, 120)
    plain = figures(shaped(model, Y, X, weights=weights).fit(0.1).inference(FEW))
    padded = np.vstack([(X + 1e3) * units, np.full(120, 1e9)])
    other = shaped(model, np.append(Y, 1e9), padded, weights=np.append(weights * 1e8, 0)).fit(0.1)
    assert_allclose(figures(other.inference(FEW)) * units[[0, 1, 2, 49]], plain, rtol=1e-4)
    thin = X * (np.abs(X) > np.linspace(0, 1.2, 120))
    dense, held = (
        shaped(model, Y, M).fit(0.1).inference(FEW) for M in (thin, sparse.csr_array(thin))
    )
    assert_allclose(figures(held), figures(dense), rtol=1e-4)


def test_variance_weights_are_a_whitened_regression():
    X, y, u = LONG[0][:500], LONG[1][:500], np.geomspace(0.1, 10, 500)
    roots = np.sqrt(u / u.mean())
    ours = rp.HuberLasso(y, X, delta=1, var_weights=u).fit(0).inference()
    exog = sm.add_constant(X) * roots[:, None]
    whitened = rp.HuberLasso(y * roots, exog, delta=1, fit_intercept=False).fit(0).inference()
    assert_allclose(figures(ours), figures(whitened)[:, 1:], rtol=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
def test_bare_newton_steps_end_where_the_solver_does(intercept, monkeypatch):
    weights = {"weights": np.arange(90) % 3, "var_weights": np.linspace(1, 4, 90)}
    fit = rp.HuberLasso(Y, X + 0.3, delta=2, fit_intercept=intercept, **weights).fit(0.2)
    quick = figures(fit.inference(FEW))
    monkeypatch.setattr("robustpen.inference.unpenalised._NEWTON_STEPS", 0)
    assert_allclose(quick, figures(fit.inference(FEW)), rtol=1e-7)


def test_a_huge_response_is_just_an_outlier():
    near, far = (np.append(size, Y[1:]) for size in (1e3, 1e200))
    found = [figures(rp.HuberLasso(y, X, delta=2).fit(0.2).inference(FEW)) for y in (near, far)]
    assert_allclose(*found, rtol=1e-6)


def test_a_few_columns_or_several_threads_give_the_same_figures():
    fit = rp.HuberLasso(Y, X, delta=2).fit(0.2)
    whole, few = fit.inference(n_jobs=2), pickle.loads(pickle.dumps(fit)).inference(FEW[::-1])
    assert few.params.index.tolist() == FEW[::-1]
    assert_allclose(few.conf_int(), whole.conf_int().loc[FEW[::-1]], rtol=1e-9)
    assert whole.params.index[whole.pvalues_adjusted < 0.05].tolist() == ["x1", "x3", "x4"]


@pytest.mark.parametrize("model", [rp.MMLasso, rp.LTSLasso])
def test_high_breakdown_fits_use_only_the_rows_that_they_keep(model):
    X, y, coef, spoilt = rp.datasets.make_leverage(150, 8, scenario="cluster", return_spoilt=True)
    found = model(y, X).fit(0).inference()
    assert 0.9 * (~spoilt).sum() < found.nobs <= (~spoilt).sum()
    assert ((found.params - coef).abs() < 3 * found.bse).all()
    clean = sm.OLS(y[~spoilt], sm.add_constant(X[~spoilt])).fit().bse[1:]
    assert_allclose(found.bse, clean, rtol=0.35)


def test_a_trimmed_fit_gets_the_estimates_and_errors_of_the_bisquare():
    X, y = LONG[0][:1500], LONG[1][:1500]
    found = rp.LTSLasso(y, X, reweight=False).fit(0).inference()
    theirs = sm.RLM(y, sm.add_constant(X), sm.robust.norms.TukeyBiweight()).fit()
    assert_allclose(found.params, theirs.params[1:], atol=0.1 * theirs.bse.min())
    assert_allclose(found.bse, theirs.bse[1:], rtol=0.1)


@pytest.mark.parametrize("p", [8, 120])
def test_copies_constants_and_single_rows_get_no_interval(p):
    Z = X[:, :p].copy()
    Z[:, 4], Z[:, 5], Z[:, 6] = 2 * Z[:, 0], 7.0, np.arange(90) == 3
    Z[:, 7] = Z[:, 2] + 1e-4 * X[:, 7]
    found = rp.HuberLasso(Y, Z, delta=2).fit(0.2).inference([f"x{j}" for j in range(1, 9)])
    collinear, one_row = REASONS[Failure.COLLINEAR], REASONS[Failure.ONE_ROW]
    assert found.notes.to_dict() == {**dict.fromkeys(["x1", "x5", "x6"], collinear), "x7": one_row}
    assert found.conf_int().loc[found.notes.index].isna().all(axis=None)
    assert (found.bse[["x3", "x8"]] > 100).all()
    assert (found.bse[["x2", "x4"]] < 0.3).all()
    assert f"NaN for 'x1', 'x5', 'x6': {collinear}." in found.summary().extra_txt


def test_a_level_with_few_rows_does_not_get_a_narrow_interval():
    level = np.arange(90) < 3
    y = np.where(level, 1.0, Y - X @ COEF)
    found = rp.HuberLasso(y, 1.0 * level, delta=2).fit(0).inference()
    assert found.bse["x1"] > 0.5


@pytest.mark.parametrize("model", [rp.HuberLasso, rp.QuantileLasso])
@pytest.mark.parametrize("responses", [[50, 400], [50, 400, 0]])
def test_an_outlier_that_the_fit_passes_through_is_no_discovery(model, responses):
    y = np.append(responses, (Y - X @ COEF)[len(responses) :])
    found = shaped(model, y, 1.0 * (np.arange(90) < len(responses))).fit(0).inference()
    assert found.params["x1"] > 40
    assert not found.pvalues["x1"] < 0.2


@pytest.mark.parametrize(("seed", "n", "p", "share"), [(2, 150, 200, 0.02), (8, 400, 80, 0.01)])
def test_rare_dummies_under_cauchy_noise_make_no_discoveries(seed, n, p, share):
    rng = np.random.default_rng(seed)
    X = 1.0 * (rng.random((n, p)) < share)
    found = rp.HuberLasso(rng.standard_cauchy(n), X, delta=0.7).fit(0.1).inference()
    assert found.pvalues_adjusted.min() > 0.05
    assert found.bse[X.sum(axis=0) == 1].isna().all()


@pytest.mark.parametrize(
    "build",
    [
        lambda y, X, rng: rp.QuantileLasso(y, X, q=0.95),
        lambda y, X, rng: rp.QuantileLasso(y, X, weights=rng.lognormal(0, 1.5, len(y))),
        lambda y, X, rng: rp.TukeyLasso(y, X, c=1.5),
    ],
)
def test_few_informative_rows_do_not_make_noise_significant(build):
    rng = np.random.default_rng(0)
    models = (build(rng.normal(size=150), rng.normal(size=(150, 5)), rng) for _ in range(60))
    pvalues = np.concatenate([model.fit(0).inference().pvalues for model in models])
    assert np.isnan(pvalues).mean() < 0.1
    assert np.mean(pvalues < 0.05) < 0.08


def test_a_quantile_with_no_rows_beyond_it_has_no_errors():
    found = rp.QuantileLasso(Y, X[:, :5], q=0.99).fit(0).inference()
    assert found.notes.tolist() == [REASONS[Failure.EMPTY_TAIL]] * 5


def test_a_group_test_leaves_out_levels_that_rest_on_too_little():
    level = np.repeat([0, 1, 2, 3], [40, 30, 19, 1])
    y, dummies = np.where(level == 3, 50, Y - X @ COEF), level[:, None] == [1, 2, 3]
    fit = rp.HuberLasso(y, dummies, delta=2, penalty_groups=["g"] * 3).fit(0)
    test = fit.inference().group_tests().loc["g"]
    assert (test.df_num, test.pvalue > 0.05) == (2, True)
    assert fit.inference(cov_type="cluster", groups=level).group_tests().isna().all(axis=None)


def test_a_clusters_own_dummy_gets_no_interval():
    groups = np.arange(90) // 9
    Z = np.column_stack([X[:, 0], groups[:, None] == np.arange(1, 10)])
    found = rp.HuberLasso(Y, Z, delta=3).fit(0).inference(cov_type="cluster", groups=groups)
    assert found.notes.to_dict() == {f"x{j}": REASONS[Failure.FEW_CLUSTERS] for j in range(2, 11)}


@pytest.mark.parametrize("model", [rp.LeastSquaresLasso, rp.QuantileLasso])
def test_a_perfect_fit_has_no_tests(model):
    found = model(X @ COEF, X).fit(0.01).inference(FEW)
    assert_allclose(found.params, [3, 0, -2, 0], atol=1e-8)
    assert found.notes.tolist() == [REASONS[Failure.NO_NOISE]] * 4


def test_a_group_test_is_the_same_in_any_coding():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": X[:, 0], "g": rng.choice(list("abcd"), 90), "h": np.arange(90) % 3})
    df["y"] = df.x + 1.5 * (df.g == "b") + rng.standard_normal(90)
    tables = [
        rp.HuberLasso.from_formula(f"y ~ {g} + C(h) + x", df, delta=2, penalty_groups="terms")
        .fit(0.05)
        .inference()
        .group_tests()
        for g in ("C(g)", "C(g, Sum)")
    ]
    assert_allclose(tables[0], tables[1], rtol=1e-6)
    assert tables[0].df_num.to_dict() == {"C(g)": 3, "C(h)": 2, "x": 1}
    assert (tables[0].pvalue_adjusted < 0.01).tolist() == [True, False, True]
    full = pd.get_dummies(df.g).assign(x=df.x).join(pd.get_dummies(df.h, drop_first=True))
    found = rp.HuberLasso(df.y, full, delta=2, penalty_groups=list("ggggxhh")).fit(0.05).inference()
    assert found.bse[:4].isna().all()
    assert_allclose(found.group_tests().loc[["g", "h", "x"]], tables[0], rtol=1e-6)


def test_group_tests_hold_their_level_with_more_columns_than_rows():
    tests = rp.HuberLasso(Y, X, delta=2, penalty_groups=np.arange(120) // 4).fit(0.2).inference()
    pvalues = tests.group_tests().pvalue
    assert pvalues[0] < 1e-10
    assert stats.kstest(pvalues[1:], "uniform", alternative="greater").pvalue > 0.05


def test_the_square_root_lasso_meets_its_optimality_conditions():
    Z = X[:, :30] / np.linalg.norm(X[:, :30], axis=0)
    target, coef = Y / np.linalg.norm(Y), np.zeros(30)
    descend(Z.T @ Z, target @ Z, 0.2, coef)
    resid = target - Z @ coef
    gradient = resid @ Z / np.linalg.norm(resid)
    assert_allclose(gradient[coef != 0], 0.2 * np.sign(coef[coef != 0]), atol=2e-3)
    assert 0 < np.count_nonzero(coef) < 30
    assert np.abs(gradient).max() < 0.202


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("seed", range(30))
def test_any_table_gets_an_interval_or_a_reason(seed):
    case, model = awkward_case(seed, lambda _: None), list(SHAPES)[seed % len(SHAPES)]
    options = {"weights": case.weights, "fit_intercept": case.intercept}
    X = sparse.csc_array(case.X) if case.as_sparse else case.X
    fit = shaped(model, case.y, X, **options).fit(0.1)
    if fit.nobs < 3 or not fit.model.exog_names:
        with pytest.raises(ValueError, match="inference"):
            fit.inference()
        return
    found = fit.inference(fit.model.exog_names[:6])
    known = ~found.params.index.isin(found.notes.index)
    assert found.bse.notna().tolist() == known.tolist()
    assert (found.bse[known] > 0).all()
    assert np.isfinite(found.conf_int()[known]).all(axis=None)
