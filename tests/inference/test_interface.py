"""The arguments, tables and plots of inference, and statsmodels' habits."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from every_loss import every_model, shaped
from numpy.testing import assert_allclose
from saved_files import to_bytes
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

import robustpen as rp

BOSTON = rp.datasets.load_boston()
Y, X = BOSTON["medv"], BOSTON.drop(columns="medv")
FIT = rp.HuberLasso(Y, X, delta=3).fit(0.3)


@pytest.mark.parametrize("method", ["holm", "bonferroni", "fdr_bh", "hommel"])
def test_the_correction_counts_all_columns(method):
    whole, few = (FIT.inference(names, correction=method) for names in (None, ["zn", "chas"]))
    assert_allclose(whole.pvalues_adjusted, multipletests(whole.pvalues, method=method)[1])
    padded = np.append(few.pvalues, np.ones(10))
    assert_allclose(few.pvalues_adjusted, multipletests(padded, method=method)[1][:2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["rooms", "rm"]}, "unknown 'rooms'"),
        ({"columns": []}, "columns is empty"),
        ({"columns": ["Intercept"]}, "leave 'Intercept' out"),
        ({"correction": "tukey"}, "multipletests"),
        ({"cov_type": "HC9"}, "cov_type must be one of"),
        ({"cov_type": "cluster"}, "needs groups"),
        ({"groups": BOSTON.rad}, "belongs to cov_type='cluster' or 'bootstrap'"),
        ({"maxlags": 3}, "belongs to cov_type='HAC'"),
        ({"cov_type": "HAC", "groups": BOSTON.rad}, "groups belongs to"),
        ({"cov_type": "HAC", "maxlags": -1}, "maxlags must be at least 0"),
        ({"cov_type": "HAC", "maxlags": 506}, "maxlags must be at most 505"),
        ({"n_resamples": 50}, "belongs to cov_type='bootstrap'"),
        ({"cov_type": "bootstrap", "n_resamples": 1}, "n_resamples must be at least 2"),
        ({"cov_type": "bootstrap", "random_state": -1}, "random_state"),
        ({"cov_type": "cluster", "groups": [1, 2]}, "groups has length 2"),
        ({"cov_type": "cluster", "groups": np.ones(506)}, "at least 2 clusters"),
        ({"cov_type": "cluster", "groups": BOSTON.rad.where(Y < 50)}, "missing label"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        FIT.inference(**options)


def test_inference_needs_the_training_data_and_group_tests_need_groups():
    with pytest.raises(ValueError, match="inference needs the training data"):
        rp.load(io.BytesIO(to_bytes(FIT))).inference()
    with pytest.raises(ValueError, match="penalty_groups"):
        FIT.inference().group_tests()


def test_clusters_follow_the_rows_that_are_left():
    data = BOSTON.assign(rm=BOSTON.rm.where(BOSTON.index % 20 > 0), town=BOSTON.index // 6)
    found = [
        rp.HuberLasso.from_formula("medv ~ rm + lstat", table, delta=3)
        .fit(0.1)
        .inference(cov_type="cluster", groups=table.town)
        for table in (data, data.dropna())
    ]
    assert found[0].bse.equals(found[1].bse)


def test_the_summary_the_plot_and_summary_col_show_the_same_figures():
    found = pickle.loads(pickle.dumps(FIT.inference()))
    text = " ".join(str(found.summary(0.1, title="Table 2")).split())
    low, high = found.conf_int(0.1).loc["rm"]
    assert text.startswith("Table 2")
    assert all(part in text for part in (f"{low:.4f} {high:.4f}", "sparsity", "separately"))
    assert f"({found.bse['rm']:.4f})" in str(summary_col([found, FIT.refit()], stars=True))
    ax = found.plot(alpha=0.1, standardize=False).axes[0]
    row = [label.get_text() for label in ax.get_yticklabels()].index("rm")
    assert_allclose(ax.collections[0].get_segments()[row][:, 0], [low, high])


def test_the_summary_says_when_the_fits_groups_are_not_clusters():
    fit, hint = FIT.model.fit(0.3, groups=BOSTON.rad), "rows are taken as independent"
    assert hint in fit.inference().summary().extra_txt
    assert hint not in fit.inference(cov_type="cluster", groups=BOSTON.rad).summary().extra_txt


def test_names_stay_text():
    found = rp.HuberLasso(Y, X.rename(columns={"rm": "<b>_$"}), delta=3).fit(0.3).inference()
    assert "&lt;b&gt;" in found._repr_html_()
    assert r"\_\$" in found._repr_latex_()


def test_the_process_plot_draws_the_intervals_as_bands():
    process = rp.quantile_process(Y, X, q=[0.25, 0.75], alpha=0.01)
    ax = process.plot(columns=["Intercept", "rm"], ci=0.9).axes[1]
    limits = [fit.inference("rm").conf_int(0.1).to_numpy() for fit in process.results.values()]
    assert_allclose(np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]), np.unique(limits))


def test_r_squared_is_that_of_statsmodels():
    exog, weights = sm.add_constant(X), 1 + X.rad
    ours = rp.LeastSquaresLasso(Y, X, weights=weights).fit(0)
    theirs = sm.WLS(Y, exog, weights).fit()
    assert (ours.rsquared, ours.df_resid) == pytest.approx((theirs.rsquared, theirs.df_resid))
    assert rp.LeastSquaresLasso(Y, X, var_weights=weights).fit(0).rsquared == pytest.approx(
        theirs.rsquared
    )
    pseudo = sm.QuantReg(Y, exog).fit(0.3, max_iter=5000).prsquared
    assert rp.QuantileLasso(Y, X, q=0.3).fit(0).rsquared == pytest.approx(pseudo, abs=1e-5)
    trimmed = rp.LTSLasso(Y, X[["rm", "lstat"]]).fit(0)
    assert trimmed.rsquared == pytest.approx(trimmed.refit().rsquared)
    assert f"{ours.rsquared:.3f}" in str(ours.summary())
    assert np.isnan(rp.HuberLasso(0 * Y, X).fit(0.1).rsquared)


@every_model
def test_r_squared_is_against_the_best_intercept(model):
    fit = shaped(model, Y, X).fit(0.05)
    null = fit.loss.value(Y.to_numpy() - np.arange(5, 50, 0.01)[:, None]).mean(axis=1).min()
    assert fit.rsquared == pytest.approx(1 - fit.loss.value(fit.resid).mean() / null, abs=1e-5)


@pytest.mark.parametrize("model", [rp.HuberLasso, rp.QuantileLasso, rp.LTSLasso, rp.MMLasso])
def test_aic_and_bic_are_the_criteria_and_survive_saving(model):
    fit = model(Y[:150], X[["rm", "lstat", "age"]][:150]).fit("bic")
    assert fit.bic == pytest.approx(fit.criterion[fit.alpha])
    assert fit.bic == pytest.approx(fit.path.at(fit.alpha).bic)
    by_aic = fit.path.select("aic")
    assert by_aic.aic == pytest.approx(by_aic.criterion.min())
    loaded = rp.load(io.BytesIO(to_bytes(fit)))
    assert (loaded.aic, loaded.bic, loaded.rsquared) == (fit.aic, fit.bic, fit.rsquared)
    assert loaded.model is None


def test_saving_a_large_fit_runs_no_pilot(monkeypatch):
    monkeypatch.setattr("robustpen.results.fit_statistics._QUICK_PILOT", 100)
    fit = rp.QuantileLasso(Y, X).fit(0.1)
    with pytest.raises(ValueError, match="aic needs the training data"):
        _ = rp.load(io.BytesIO(to_bytes(fit))).aic
    assert fit.bic == rp.load(io.BytesIO(to_bytes(fit))).bic


def test_an_older_file_has_what_its_contents_allow():
    old = rp.load(Path(__file__).parents[1] / "results" / "version1" / "arrays.rpz")
    assert 0 < old.rsquared < 1
    with pytest.raises(ValueError, match="fit the model again"):
        _ = old.aic
    with pytest.raises(ValueError, match="Fit the model again"):
        old.predict_interval(np.zeros((1, len(old.params) - 1)))


def test_results_know_their_model():
    model = rp.HuberLasso(Y, X, delta=3)
    path = model.fit_path([1.0, 0.1])
    assert path.model is path.at(0.5).model is model.fit().model is model
    fits = rp.compare(Y, X, [rp.losses.Tukey(9), "squared"], alpha=0.1, cv=2).results
    assert (type(fits["tukey"].model), fits["tukey"].model.c) == (rp.TukeyLasso, 9)
    assert fits["tukey"].model.fit(0.1).params.equals(fits["tukey"].params)


def test_fit_regularized_is_statsmodels_elastic_net():
    Z = (X - X.mean()) / X.std()
    ours = rp.LeastSquaresLasso(Y, Z, standardize=False).fit_regularized(alpha=0.3, L1_wt=0.5)
    theirs = sm.OLS(Y - Y.mean(), Z).fit_regularized(alpha=0.3, L1_wt=0.5, maxiter=500)
    assert_allclose(ours.params[1:], theirs.params, atol=1e-4)
    assert ours.model.l1_ratio == ours.penalty.l1_ratio == 0.5
    with pytest.raises(TypeError, match="penalty_factor"):
        ours.model.fit_regularized(np.ones(12))


def test_predict_takes_exog_and_summaries_take_a_title():
    process = rp.quantile_process(Y, X, q=[0.5], alpha=0.1)
    for results in (FIT, FIT.model.fit_path([0.3]), process):
        assert results.predict(exog=X[:2]).equals(results.predict(X[:2]))
        assert "<caption>a &amp; b</caption>" in results.summary(title="a & b").as_html()
    with pytest.raises(TypeError, match="only one"):
        FIT.predict(X, exog=X)
    assert isinstance(FIT.predict(exog=X), pd.Series)


@pytest.mark.parametrize("name", ["bse", "pvalues", "conf_int", "tvalues", "get_prediction"])
def test_what_a_penalised_fit_lacks_points_elsewhere(name):
    with pytest.raises(AttributeError, match=r"inference\(\)|predict_interval\("):
        getattr(FIT, name)
