"""Cross-validation, the criteria and the methods of results agree with those in memory."""

import io
import pickle

import dask
import numpy as np
import pandas as pd
import pytest
from blocks import counted, in_turn
from sklearn.model_selection import GroupKFold, ShuffleSplit

import robustpen as rp
from robustpen.distributed.solvers.tall import row_pass
from robustpen.sklearn import HuberLassoRegressor

X, Y, _ = rp.datasets.make_regression(2000, 6, noise="t2")
WIDE_X, WIDE_Y, _ = rp.datasets.make_regression(60, 500, noise="t2", noise_scale=2)
MEMORY = "24 kB"


@pytest.fixture(autouse=True)
def _in_turn():
    with in_turn():
        yield


def assert_same_curve(ours, theirs):
    assert ours.converged and ours.alpha == pytest.approx(theirs.alpha, rel=1e-9)
    np.testing.assert_allclose(ours.cv.index, theirs.cv.index, rtol=1e-9)
    np.testing.assert_allclose(ours.cv, theirs.cv, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "X", "y", "memory", "most"),
    [
        (rp.HuberLasso, WIDE_X, WIDE_Y, "160 kB", 40),
        (rp.QuantileLasso, WIDE_X, WIDE_Y, "160 kB", 60),
        (rp.HuberLasso, X, Y, MEMORY, 40),
    ],
)
def test_the_tuned_fit_is_the_same_in_few_passes(model, X, y, memory, most):
    blocks, reads = counted(X, (1100, 300))
    grid = {"n_alphas": 10} if len(y) > X.shape[1] else {}
    ours, theirs = model(y, blocks, client_memory=memory).fit(**grid), model(y, X).fit(**grid)
    assert reads.passes <= most and ours.loss.width == pytest.approx(theirs.loss.width, rel=1e-9)
    assert_same_curve(ours, theirs)


@pytest.mark.parametrize("model", [rp.LeastSquaresLasso, rp.HuberLasso, rp.QuantileLasso])
def test_folds_that_cannot_share_the_units_of_the_whole_are_fitted_beside_those_that_do(model):
    awkward, weights = X.copy(), np.random.default_rng(0).integers(0, 3, len(Y))
    awkward[0, 3], awkward[:, 4], weights[:2] = 1e7, np.arange(len(Y)) == 1, 1
    options = {"weights": weights} | ({"delta": 1.0} if model is rp.HuberLasso else {})
    ours = model(Y, counted(awkward, 700)[0], client_memory=MEMORY, **options)
    grid = {"cv": np.arange(len(Y)) % 4, "n_alphas": 6}
    assert_same_curve(ours.fit(**grid), model(Y, awkward, **options).fit(**grid))


def test_least_squares_makes_its_gram_matrices_in_one_shared_pass(monkeypatch):
    passes, evaluate = [], row_pass.evaluate

    def spy(probes, *arguments):
        passes.append([probe.gram_of.max() + 1 for probe in probes])
        return evaluate(probes, *arguments)

    monkeypatch.setattr(row_pass, "evaluate", spy)
    ours = rp.LeastSquaresLasso(Y, counted(X, -1)[0], client_memory=MEMORY).fit()
    assert_same_curve(ours, rp.LeastSquaresLasso(Y, X).fit())
    assert passes[0] == [1] * 6 and len(passes) > 1 and not any(map(any, passes[1:]))


def test_a_long_table_is_tuned_on_the_same_rows_as_in_memory():
    X, y, _ = rp.datasets.make_regression(12_000, 3, noise="t2")
    blocks, reads = counted(X, 7000)
    ours = rp.HuberLasso(y, blocks, client_memory="150 kB").fit(0.1)
    assert ours.loss.delta == pytest.approx(rp.HuberLasso(y, X).fit(0.1).loss.delta, rel=1e-12)
    assert reads.passes <= 12


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (rp.QuantileLasso, {"cv": np.arange(2000) // 700, "rule": "1se"}),
        (
            rp.LeastSquaresLasso,
            {"cv": GroupKFold(2), "groups": np.arange(2000) % 7, "score": "mae"},
        ),
        (rp.LeastSquaresLasso, {"cv": ShuffleSplit(2, random_state=0), "max_features": 2}),
        (rp.LeastSquaresLasso, {"cv": 2, "score": lambda r: np.quantile(np.abs(r), 0.6)}),
    ],
)
def test_folds_and_scores(model, options):
    weights = np.random.default_rng(0).integers(0, 3, len(Y))
    rare = np.column_stack([X, np.arange(len(Y)) < 5])
    forced = model(Y, counted(rare, (1100, 4))[0], weights=weights, client_memory=MEMORY)
    grid = {"n_alphas": 5, "alpha_min_ratio": 0.02, **options}
    assert_same_curve(forced.fit_cv(**grid), model(Y, rare, weights=weights).fit_cv(**grid))


def test_the_elastic_net_searches_the_same_grid():
    forced = rp.LeastSquaresLasso(Y, counted(X, 1100)[0], l1_ratio=0.1, client_memory=MEMORY)
    usual = rp.LeastSquaresLasso(Y, X, l1_ratio=0.1)
    assert_same_curve(forced.fit_cv(cv=2, n_alphas=6), usual.fit_cv(cv=2, n_alphas=6))


@pytest.fixture(scope="module")
def fits():
    with in_turn():
        forced = rp.HuberLasso(Y, counted(X, (1100, 4))[0], delta=1.5, client_memory=MEMORY)
        return [m.fit_cv(n_alphas=5, cv=3) for m in (forced, rp.HuberLasso(Y, X, delta=1.5))]


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.resid,
        lambda res: [res.scale, res.rsquared, res.aic, res.bic, res.df_resid],
        lambda res: res.path.select("ebic").criterion,
        lambda res: res.path.predict(),
        lambda res: res.predict_interval(X[:5]),
        lambda res: res.path.at(0.1).predict_interval(counted(X[:9], 4)[0]),
        lambda res: res.refit().bse,
        lambda res: res.outlier_table()["distance"],
        lambda res: res.inference(["x1"]).conf_int(),
        lambda res: res.path.plot().axes[0].lines[1].get_ydata(),
        lambda res: res.model.stability_selection(0.1, n_resamples=3).frequencies,
        lambda res: res.model.fit(0.1, solver="ecd").params,
        lambda res: res.model.fit_regularized(0.1, L1_wt=0.5).params,
        lambda res: pickle.loads(pickle.dumps(res)).path.at(0.2).params,
    ],
)
def test_the_methods_of_results(fits, ask):
    np.testing.assert_allclose(ask(fits[0]), ask(fits[1]), rtol=1e-7, atol=1e-10)


def test_summary_and_saving(fits):
    # On blocks the criteria cost a pass, so they are saved only once they have been read.
    assert fits[0].aic == pytest.approx(fits[1].aic)
    file = io.BytesIO()
    fits[0].save(file)
    file.seek(0)
    loaded = rp.load(file)
    assert "R-squared" in str(fits[0].summary()) and loaded.bic == pytest.approx(fits[1].bic)
    pd.testing.assert_frame_equal(loaded.predict_interval(X[:3]), fits[1].predict_interval(X[:3]))


def test_predictions_are_eager_or_lazy(fits):
    res, (new, reads) = fits[1], counted(X, (700, 4))
    lazy, path = res.predict(new, lazy=True), res.path.predict(new, lazy=True)
    assert dask.is_dask_collection(lazy) and lazy.shape == (2000,) and reads.passes == 0
    np.testing.assert_allclose(lazy.compute(), res.fittedvalues)
    np.testing.assert_allclose(path.compute(), res.path.predict())
    pd.testing.assert_series_equal(res.predict(new), res.fittedvalues)
    np.testing.assert_allclose(res.predict(X[:4], lazy=True).compute(), res.fittedvalues[:4])
    with pytest.raises(ValueError, match="has 5 columns, but the model has 6"):
        res.predict(new[:, 1:], lazy=True)


def test_a_regressor_leaves_its_input_in_blocks():
    blocks, _ = counted(X, 1100)
    ours = HuberLassoRegressor(0.1, delta=1, client_memory=MEMORY).fit(blocks, Y)
    theirs = HuberLassoRegressor(0.1, delta=1).fit(X, Y)
    assert not isinstance(ours.results_.model.exog, np.ndarray)
    np.testing.assert_allclose(ours.predict(blocks), theirs.predict(X))


def test_what_needs_memory_is_gathered_or_refused(monkeypatch, fits):
    blocks, _ = counted(X, 1100)
    calls = [
        lambda X: rp.TukeyLasso(Y, X, c=4, client_memory=MEMORY).fit(0.1).params,
        lambda X: rp.HuberLasso(Y, X, delta=1, positive=True, client_memory=MEMORY).fit(0.1).params,
        lambda X: rp.QuantileLasso(Y, X, client_memory=MEMORY).fit_regularized(0.1, 0.5).params,
        lambda X: rp.compare(Y, X, "squared", alpha=0.1, client_memory=MEMORY).scores["mae"],
    ]
    for call in calls:
        pd.testing.assert_series_equal(call(blocks), call(X))
    monkeypatch.setattr("robustpen.data.limits.memory", lambda: 50_000)
    for call in [*calls, lambda _: fits[0].inference()]:
        with pytest.raises(ValueError, match=r"needs the data in memory.* only HuberLasso"):
            call(blocks)
