"""CV+ intervals, against MAPIE and against their definition."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from mapie.regression import CrossConformalRegressor
from numpy.testing import assert_allclose
from saved_files import load_edited, to_bytes, unpack
from sklearn.model_selection import KFold, LeaveOneOut, RepeatedKFold, TimeSeriesSplit

import robustpen as rp
from robustpen.sklearn import HuberLassoRegressor, QuantileLassoRegressor

ALL_X, ALL_Y, _ = rp.datasets.make_regression(2199, 8, noise="cauchy")
X, Y, NEW = ALL_X[:199], ALL_Y[:199], ALL_X[199:]
MODEL = rp.HuberLasso(Y, X, delta=1.0)


def coverage(bounds, y=ALL_Y[199:]):
    return np.mean((bounds.lower <= y) & (y <= bounds.upper))


@pytest.mark.parametrize(
    ("n", "cv", "level"), [(199, KFold(5), 0.9), (150, KFold(12), 0.8), (25, LeaveOneOut(), 0.9)]
)
def test_they_are_mapies(n, cv, level):
    theirs = CrossConformalRegressor(HuberLassoRegressor(alpha=0.05, delta=1.0), level, cv=cv)
    expected = theirs.fit_conformalize(X[:n], Y[:n]).predict_interval(NEW[:50])[1][:, :, 0]
    model = rp.HuberLasso(Y[:n], X[:n], delta=1.0)
    for fit in (model.fit_cv([0.05], cv=cv), model.fit(0.05, cv=cv)):
        bounds = fit.predict_interval(NEW[:50], level)
        assert_allclose(bounds[["lower", "upper"]], expected, atol=1e-6)
        assert bounds.fit.tolist() == fit.predict(NEW[:50]).tolist()


@pytest.mark.parametrize("model", [rp.QuantileLasso, rp.TukeyLasso, rp.LTSLasso, rp.MMLasso])
def test_they_cover_under_cauchy_noise_also_after_loading(model):
    fit = model(Y, X).fit()
    bounds = fit.predict_interval(NEW)
    assert 0.85 < coverage(bounds) < 0.95
    assert rp.load(io.BytesIO(to_bytes(fit))).predict_interval(NEW).equals(bounds)
    assert 0.85 < coverage(fit.path.at(fit.alpha).predict_interval(NEW)) < 0.95


def test_rows_that_an_mm_fit_leaves_out_are_still_held_out():
    X, y, _ = rp.datasets.make_leverage(30, 5, scenario="constant", share=0.1, size=1e9)
    fit = rp.MMLasso(y, X).fit(cv=30)
    folds = fit._fold_fits
    assert sorted(folds.rows[np.abs(folds.resid) > 1e6]) == np.flatnonzero(y == 1e9).tolist()
    assert (fit.predict_interval(X[y < 1e9], 0.8).eval("upper - lower") < 5).all()


def test_the_quantile_version_follows_the_variance():
    x = np.random.default_rng(0).uniform(0, 4, (8000, 1))
    y = x[:, 0] * (1 + np.random.default_rng(1).standard_normal(8000))
    process = rp.quantile_process(
        y[:4000], x[:4000], q=[0.1, 0.25, 0.5, 0.9], random_state=np.random.default_rng(2)
    )
    ours, plain = (
        fit.predict_interval(x[4000:]) for fit in (process, rp.HuberLasso(y[:4000], x[:4000]).fit())
    )
    widths = ours.upper - ours.lower
    assert 0.87 < coverage(ours, y[4000:]) < 0.93
    assert np.corrcoef(widths, x[4000:, 0])[0, 1] > 0.99
    assert widths.mean() < 0.9 * (plain.upper - plain.lower).mean()
    assert_allclose(ours.fit, process.predict(x[4000:])[0.5])
    with pytest.raises(ValueError, match=r"q=\[0.05, 0.5, 0.95\]"):
        rp.quantile_process(Y, X, q=[0.5, 0.9], alpha=0.1).predict_interval(NEW)


def test_variance_weights_scale_the_width():
    data = pd.DataFrame({"y": Y, "x": X[:, 0], "u": np.geomspace(1, 9, 199)})
    fit = rp.HuberLasso.from_formula("y ~ x", data, var_weights="u").fit()
    new = pd.DataFrame({"x": 0.0, "u": [1, 4]})
    widths = fit.predict_interval(new, var_weights="u").eval("upper - lower")
    assert widths[0] / widths[1] == pytest.approx(2, rel=0.02)
    for given, message in [(None, "those of the new rows"), ("v", "lacks"), ([1, 0], "positive")]:
        with pytest.raises(ValueError, match=message):
            fit.predict_interval(new, var_weights=given)
    with pytest.raises(ValueError, match="the fit had none"):
        MODEL.fit(0.1).predict_interval(NEW, var_weights=1.0)


def test_case_weights_are_relative_and_rows_without_any_do_not_count():
    folds, weights = np.arange(199) % 5, np.where(np.arange(199) < 150, 7.0, 0.0)
    weighted = rp.HuberLasso(Y, X, delta=1.0, weights=weights).fit(0.1, cv=folds)
    plain = rp.HuberLasso(Y[:150], X[:150], delta=1.0).fit(0.1, cv=folds[:150])
    assert_allclose(weighted.predict_interval(NEW), plain.predict_interval(NEW), atol=1e-7)


def test_a_missing_value_spoils_only_its_row():
    new = NEW[:3].copy()
    new[1, 0] = np.nan
    assert MODEL.fit(0.1).predict_interval(new).isna().sum(axis=1).tolist() == [0, 3, 0]


def test_too_few_rows_for_the_level_give_infinite_intervals():
    with pytest.warns(UserWarning, match="needs at least 999 held-out rows"):
        bounds = MODEL.fit(0.1).predict_interval(NEW[:1], 0.999)
    assert bounds[["lower", "upper"]].to_numpy().tolist() == [[-np.inf, np.inf]]


def test_folds_that_look_ahead_give_their_errors_to_the_whole_fit():
    cv, errors = TimeSeriesSplit(4), []
    for train, test in cv.split(X):
        errors.extend(
            Y[test] - rp.HuberLasso(Y[train], X[train], delta=1.0).fit(0.1).predict(X[test])
        )
    reach = np.sort(np.abs(errors))[int(np.ceil(0.9 * (len(errors) + 1))) - 1]
    selected = MODEL.fit_cv([0.1], cv=cv)
    for fit in (selected, rp.load(io.BytesIO(to_bytes(selected))), MODEL.fit(0.1, cv=cv)):
        bounds = fit.predict_interval(NEW[:5])
        assert_allclose([bounds.upper - bounds.fit, bounds.fit - bounds.lower], reach, rtol=1e-6)


def test_repeated_folds_count_each_row_once():
    splits = list(KFold(5).split(X))
    once, thrice = (MODEL.fit_cv([0.1], cv=splits * k).predict_interval(NEW) for k in (1, 3))
    assert_allclose(once, thrice, atol=1e-6)
    fit = MODEL.fit_cv([0.1], cv=RepeatedKFold(n_splits=4, n_repeats=3, random_state=0))
    bounds = fit.predict_interval(NEW)
    assert 0.85 < coverage(bounds) < 0.95
    assert rp.load(io.BytesIO(to_bytes(fit))).predict_interval(NEW).equals(bounds)


def test_rows_that_a_fold_was_trained_on_are_not_held_out():
    with pytest.raises(ValueError, match="hold out no row"):
        MODEL.fit(0.1, cv=[(np.arange(199), np.arange(50))]).predict_interval(NEW)


def test_a_calibrated_quantile_is_shifted_by_its_held_out_residuals():
    cv, resid = KFold(5), []
    for train, test in cv.split(X):
        resid.extend(
            Y[test] - rp.QuantileLasso(Y[train], X[train], q=0.9).fit(0.01).predict(X[test])
        )
    model = rp.QuantileLasso(Y, X, q=0.9)
    fits = [model.fit_cv([0.01], cv=cv), model.fit(0.01, cv=cv)]
    expected = fits[0].predict(NEW) + np.quantile(resid, 0.9, method="weibull")
    for fit in fits + [rp.load(io.BytesIO(to_bytes(fit))) for fit in fits]:
        assert_allclose(fit.predict(NEW, calibrate=True), expected, atol=1e-6)
    assert_allclose(fits[0].predict(calibrate=True), fits[0].predict(X, calibrate=True))
    assert f"below: {np.mean(np.less(resid, 0)):.3f}" in " ".join(str(fits[0].summary()).split())
    process = rp.quantile_process(Y, X, q=[0.1, 0.9], alpha=0.01, cv=cv)
    assert_allclose(process.predict(NEW, calibrate=True)[0.9], expected, atol=1e-6)
    regressor = QuantileLassoRegressor(0.01, q=0.9, cv=cv).fit(X, Y)
    assert_allclose(regressor.predict(NEW, calibrate=True), expected, atol=1e-6)


def test_calibration_needs_a_quantile_and_enough_rows():
    with pytest.raises(ValueError, match="use predict_interval"):
        MODEL.fit(0.1).predict(NEW, calibrate=True)
    with pytest.warns(UserWarning, match="too few to calibrate"):
        rp.QuantileLasso(Y[:30], X[:30], q=0.99).fit(0.1).predict(NEW, calibrate=True)


def test_a_fit_pickles_though_its_splitter_does_not():
    class Halves:
        def split(self, X, y, groups):
            return KFold(2).split(X)

    fit = MODEL.fit(0.1, cv=Halves())
    assert pickle.loads(pickle.dumps(fit)).predict_interval(NEW).equals(fit.predict_interval(NEW))


def test_damaged_folds_are_refused():
    document, members = unpack(to_bytes(MODEL.fit_cv([0.1])))
    assert document["version"] == 1
    wrong = io.BytesIO()
    np.save(wrong, np.full(199, 5))
    with pytest.raises(ValueError, match="fold is out of range"):
        load_edited(document, members | {"folds/fold.npy": wrong.getvalue()})
