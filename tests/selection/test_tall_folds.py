"""Tall tables: the folds share their passes, and the grid is searched coarsely."""

import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import ElasticNetCV
from sklearn.model_selection import TimeSeriesSplit
from statsmodels.robust import norms

import robustpen as rp
from robustpen.selection.tall import shared_passes
from robustpen.selection.tall.shared_passes import TallFolds
from robustpen.solvers.lockstep.paths import Lockstep

N = 10_500


def table(levels, seed=0):
    """Skewed, tied and nearly collinear columns, and a factor with rare levels."""
    rng = np.random.default_rng(seed)
    first = rng.lognormal(size=N)
    numbers = np.c_[first, first + 0.05 * rng.normal(size=N), rng.poisson(2, N), rng.normal(size=N)]
    codes = rng.integers(levels - 3, size=N)
    codes[:6] = levels - np.array([1, 2, 2, 3, 3, 3])
    X = np.c_[numbers, np.eye(levels)[codes, 1:]]
    slopes = rng.normal(size=X.shape[1]) * (rng.random(X.shape[1]) < 0.5)
    return X, X @ slopes + rng.standard_t(3, N)


DENSE, DUMMIES = table(8), table(40)
WEIGHTS = np.random.default_rng(1).integers(0, 4, N).astype(float)


@pytest.fixture
def steps(monkeypatch):
    """The alphas at which the shared route solved the whole sample."""
    found, confirm = [], Lockstep.solutions

    def noted(self, k, alphas, *rest):
        found.extend(alphas)
        return confirm(self, k, alphas, *rest)

    monkeypatch.setattr(Lockstep, "solutions", noted)
    return found


def violations(path, X, y, psi, weights=None):
    """The worst KKT condition of the lasso at each alpha, as a share of the top's gradient."""
    w = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    b, centred = path.params.to_numpy(), X - w @ X
    scores = w * psi(y - b[:, :1] - b[:, 1:] @ X.T)
    gradient, alphas = scores @ centred / np.sqrt(w @ centred**2), path.alphas[:, None]
    gaps = np.where(b[:, 1:], abs(gradient - alphas * np.sign(b[:, 1:])), abs(gradient) - alphas)
    return np.maximum(gaps.max(axis=1), abs(scores.sum(axis=1))) / np.fmax(path.alphas, 1e-4)


@pytest.mark.parametrize("data", [DENSE, DUMMIES], ids=["dense", "dummies"])
@pytest.mark.parametrize("loss", ["squared", "huber", "tukey", "student", norms.Hampel()])
def test_every_fit_of_the_path_is_stationary_on_all_rows(data, loss, steps):
    X, y = data
    res = rp.RobustLasso(y, X, loss=loss, weights=WEIGHTS).fit()
    assert res.alpha in steps and res.path.converged.all()
    assert violations(res.path, X, y, res.loss.psi, WEIGHTS).max() < 2e-6
    alone = rp.RobustLasso(y, X, loss=res.loss, weights=WEIGHTS).fit(res.alpha)
    assert_allclose(res.objective, alone.objective, rtol=1e-9 if res.dual_gap >= 0 else 1e-3)


def test_under_a_strong_signal_tukey_chooses_an_alpha_that_gives_the_same_fit_again():
    X, y = DENSE[0], DENSE[1] + 1e4 * DENSE[0][:, 3]
    res = rp.TukeyLasso(y, X).fit()
    again = rp.TukeyLasso(y, X, c=res.loss.c).fit(res.alpha)
    assert_allclose(again.fittedvalues, res.fittedvalues, atol=0.01 * np.ptp(DENSE[1]))
    assert res.scale < 2


@pytest.mark.parametrize("model", [rp.TukeyLasso, rp.ExponentialLasso])
def test_a_rare_level_with_a_large_effect_is_picked_up(model):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(N, 3)), np.arange(N) < 30]
    res = model(X @ [1, 0.5, -1, 15] + rng.normal(size=N), X).fit()
    assert res.params["x4"] == pytest.approx(15, abs=1)


def test_tukey_keeps_out_rows_that_draw_the_huber_fit():
    X, y, coef = rp.datasets.make_regression(N, 5, coef=[3, 0, -2])
    X[:500, 2] += 30
    y[:500] += 60
    assert_allclose(rp.TukeyLasso(y, X, c=10).fit().params[1:], coef, atol=0.1)


def test_mm_stays_in_the_basin_of_its_start(steps):
    X, y = DENSE[0].copy(), DENSE[1].copy()
    X[-N // 10 :, 3] += 15
    model = rp.MMLasso(y, X, weights=WEIGHTS + 1)
    res = model.fit()
    assert res.alpha in steps and len(res.cv) < 25 and res.converged
    assert_allclose(res.objective, model.fit(res.alpha).objective, rtol=1e-3)
    assert_allclose(res.params["x4"], rp.HuberLasso(*DENSE[::-1]).fit().params["x4"], atol=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": WEIGHTS},
        {"l1_ratio": 0.5, "standardize": False},
        {"l1_ratio": 0.0},
        {"positive": True},
        {"fit_intercept": False},
        {"penalty": "adaptive", "penalty_scale": 1.0},
        {"penalty_factor": {"x1": 0, "x3": 3}},
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.parametrize("loss", [rp.losses.Squared(), rp.losses.Huber(1.0)], ids=repr)
def test_the_curve_is_that_of_folds_fitted_one_by_one(loss, options, steps, monkeypatch):
    X, y = DUMMIES if "weights" in options or "fit_intercept" in options else DENSE
    model, alphas = rp.RobustLasso(y, X, loss=loss, **options), [0.3, 0.03, 0.01, 1e-3, 1e-5]
    # On the default folds, both calls share one first stage.
    cv = 5 if "penalty" in options else 7
    shared = model.fit_cv(alphas, cv=cv)
    assert shared.alpha in steps
    monkeypatch.setattr(TallFolds, "of", lambda folds: None)
    apart = model.fit_cv(alphas, cv=cv)
    assert_allclose(shared.cv["mean"], apart.cv["mean"], rtol=1e-5)
    assert_allclose(shared.path.objective, apart.path.objective, rtol=1e-8)


def test_least_squares_draws_the_curve_of_scikit_learn(steps):
    X, y = DUMMIES[0][:, 1:], DUMMIES[1]
    folds, alphas = np.arange(N) % 5, [0.1, 0.01, 1e-3, 1e-4]
    res = rp.LeastSquaresLasso(y, sparse.csr_array(X), standardize=False).fit_cv(alphas, cv=folds)
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5)]
    theirs = ElasticNetCV(
        l1_ratio=1, alphas=alphas, cv=splits, tol=1e-12, max_iter=10**5, precompute=True
    ).fit(X, y)
    assert steps
    assert_allclose(2 * res.cv["mean"], theirs.mse_path_.mean(axis=1), rtol=1e-8)


@pytest.mark.parametrize("loss", ["huber", "quantile", "exponential"])
def test_the_chosen_alpha_scores_as_well_as_the_best_of_the_whole_grid(loss):
    X, y = DENSE
    res = rp.RobustLasso(y, X, loss=loss).fit()
    fixed = rp.RobustLasso(y, X, loss=res.loss)
    whole = fixed.fit_cv(np.geomspace(res.path.alphas[0], 1e-5, 60))
    assert len(res.cv) < 25 and (np.diff(res.path.alphas) < 0).all()
    assert res.cv.loc[res.alpha, "mean"] == res.cv["mean"].min() < 1.0002 * whole.cv["mean"].min()
    assert res.path.select("bic").selected == fixed.fit("bic").selected


def test_on_noise_the_search_begins_with_the_empty_model():
    y = np.random.default_rng(0).standard_t(3, N)
    for model in (rp.HuberLasso, rp.TukeyLasso):
        assert model(y, DENSE[0]).fit().path.n_selected[0] == 0


@pytest.mark.parametrize("model", [rp.LeastSquaresLasso, rp.HuberLasso])
def test_a_nearly_perfect_fit_keeps_its_digits(model):
    X = DENSE[0]
    y = X[:, 0] - X[:, 3] + 1e-5 * np.random.default_rng(0).normal(size=N)
    res = model(y, X).fit()
    assert res.converged and res.resid.std() < 1.01e-5 and (res.cv["mean"] > 0).all()


def test_the_size_of_a_far_response_changes_nothing():
    X, y = DENSE
    near, far = (
        rp.HuberLasso(np.append(y[:-1], size), X, delta=1).fit_cv([0.1, 0.003, 1e-5])
        for size in (1e3, 1e15)
    )
    assert_allclose(far.path.params, near.path.params, atol=1e-6)
    assert_allclose(far.cv["se"], near.cv["se"], atol=1e-6)


@pytest.mark.filterwarnings("ignore:The best alpha")
@pytest.mark.parametrize(
    "options", [{}, {"fit_intercept": False, "l1_ratio": 0.5}, {"positive": True}], ids=str
)
def test_columns_outside_the_working_set_enter_when_they_should(options, steps, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 100))
    # The last column is unrelated to y, and matters only once the first is in.
    X[:, 0] += X[:, -1]
    X[:, -1] *= -1
    y = X[:, 0] + X[:, -1] + 0.05 * X[:, 1:40].sum(axis=1) + rng.standard_t(3, N)
    model, alphas = rp.HuberLasso(y, X, delta=1, **options), [0.3, 0.1, 0.03, 0.01]
    shared = model.fit_cv(alphas)
    assert steps and shared.params["x100"] > 0.8
    monkeypatch.setattr(TallFolds, "of", lambda folds: None)
    apart = model.fit_cv(alphas)
    assert_allclose(shared.cv["mean"], apart.cv["mean"], rtol=1e-5)
    assert_allclose(shared.path.params, apart.path.params, atol=1e-6)


def test_an_offer_from_outside_the_working_set_is_taken_up(steps):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(N, 99)), np.arange(N) < 30]
    y = X[:, :20].sum(axis=1) / 4 + 15 * X[:, -1] + rng.normal(size=N)
    assert rp.TukeyLasso(y, X, c=4.7).fit().params["x100"] == pytest.approx(15, abs=1) and steps


def test_a_nearly_exact_response_stays_on_the_shared_route(steps):
    X = DENSE[0]
    y = X[:, :4] @ [1, 2, -1, 3] + 1e-3 * np.random.default_rng(0).standard_t(3, N)
    res = rp.HuberLasso(y, X, delta=1e-3).fit()
    assert res.alpha in steps and violations(res.path, X, y, res.loss.psi).max() < 2e-6


@pytest.mark.parametrize("loss", ["squared", "huber", "quantile", "tukey"])
def test_the_search_passes_a_plateau_to_a_column_that_nearly_repeats_another(loss):
    rng = np.random.default_rng(0)
    size = rng.lognormal(size=N)
    X = np.c_[size, size * (1 - rng.random(N) / 300), rng.normal(size=N)]
    y = X[:, :2] @ [400, -200] + rng.normal(size=N)
    assert_allclose(rp.RobustLasso(y, X, loss=loss).fit().params[1:3], [400, -200], atol=15)


def test_a_large_alpha_does_not_take_mm_out_of_its_basin_for_good(steps, monkeypatch):
    rng = np.random.default_rng(0)
    X = 1000 * rng.normal(size=(N, 2))
    monkeypatch.setattr(shared_passes, "_SAFE_PRICE", np.inf)
    res = rp.MMLasso(X @ [1, 0.5] + rng.normal(size=N), X).fit()
    assert steps and res.cv["mean"].loc[1e-3:].max() < 1.01 * res.cv["mean"].min() < 0.5


def test_a_rare_level_far_beyond_a_narrow_threshold_does_not_stall_the_folds(steps):
    rng = np.random.default_rng(0)
    X = np.c_[rng.lognormal(size=(N, 2)), np.arange(N) < 17]
    y = X @ [1, -1, 200] + rng.normal(size=N) * np.where(X[:, 2], 60, 0.3)
    res = rp.HuberLasso(y, X, delta=0.2).fit()
    assert res.alpha in steps and violations(res.path, X, y, res.loss.psi).max() < 2e-6


def test_the_copy_of_the_columns_is_freed_with_the_result():
    gc.disable()
    try:
        res = rp.HuberLasso(DENSE[1], DENSE[0]).fit()
        problem = weakref.ref(res.model._procedure.sample.problem)
        del res
        assert problem() is None
    finally:
        gc.enable()


def test_folds_that_overlap_are_fitted_one_by_one(steps):
    res = rp.HuberLasso(DENSE[1], DENSE[0], delta=1).fit_cv([0.1, 1e-3, 0], cv=TimeSeriesSplit(2))
    assert res.converged and not steps


def test_the_result_does_not_depend_on_the_threads():
    X, y, _ = rp.datasets.make_regression(60_000, 50, noise="t3")
    one, two = (rp.HuberLasso(y, X).fit(n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_array_equal(one.path.params, two.path.params)
    assert_array_equal(one.cv, two.cv)


def test_the_plot_of_a_coarse_path_has_the_whole_grid():
    res = rp.HuberLasso(DENSE[1], DENSE[0], delta=1).fit()
    assert max(len(line.get_xdata()) for line in res.path.plot().axes[0].lines) >= 100 > len(res.cv)
