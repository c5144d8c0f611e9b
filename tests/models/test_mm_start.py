"""MM on skewed, tied and grouped columns with a planted truth; its warnings and its options."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from sklearn.linear_model import Lasso

import robustpen as rp
from benchmarks.planted import BROKEN, SCENARIOS, plant
from robustpen.datasets import make_leverage

BOSTON = rp.datasets.load_boston().drop(columns="medv").to_numpy(float)
silent = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.filterwarnings("ignore:Two quite different fits", "ignore:The fit rejects most")
@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("seed", [1, 6])
def test_a_truth_planted_in_real_columns(scenario, seed):
    case = plant(BOSTON, scenario, seed)
    res = rp.MMLasso(case.y, case.X).fit()
    assert case.error(res.params) < BROKEN * case.clean_error()
    assert not res.weights[case.spoilt].any()


def test_a_tall_table_stays_in_the_basin_of_its_start():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 1)) + 0.25 * rng.normal(size=(5000, 4))
    y = X[:, 0] - X[:, 1] + rng.normal(size=5000)
    X[:500, :2] += [7, -7]
    with pytest.warns(UserWarning, match="Two quite different fits"):
        res = rp.MMLasso(y, X).fit()
    assert_allclose(res.params[1:], [1, -1, 0, 0], atol=0.2)
    assert not res.weights[:500].any()


def test_the_lead_rich_vessels_are_a_subgroup():
    X, held = rp.datasets.load_glass("PbO"), np.random.default_rng(3).permutation(180) % 3 == 2
    y = X.pop("PbO")
    with pytest.warns(UserWarning, match="Two quite different fits"):
        fits = [model(y[~held], X[~held]).fit() for model in (rp.MMLasso, rp.HuberLasso)]
    mm, huber = ((y[held] - res.predict(X[held])).abs().mean() for res in fits)
    assert mm < 1.3 * huber


@silent
@pytest.mark.parametrize("city", ["a city", "z city"])
def test_a_level_far_out_in_a_column_is_fitted(city):
    rng = np.random.default_rng(1)
    g = np.r_[[city] * 15, rng.choice(list("bcdefgh"), 285)]
    df = pd.DataFrame({"g": g, "density": np.where(g == city, 100, 1) + 0.4 * rng.normal(size=300)})
    df["y"] = 110 * (g == city) - df["density"] + rng.normal(size=300)
    res = rp.MMLasso.from_formula("y ~ .", df).fit()
    assert res.resid[:15].abs().mean() < 1.2
    assert res.weights.all()


def reloaded(res):
    res.save(file := io.BytesIO())
    return rp.load(io.BytesIO(file.getvalue()))


def test_two_fits_that_explain_the_data_are_reported():
    rng = np.random.default_rng(0)
    x = pd.Series(np.r_[rng.normal(size=180), rng.normal(12, 1, 20)]).rename("row {}".format)
    y = np.where(x < 6, 0.8 * x, 0) + rng.normal(size=200)
    with pytest.warns(UserWarning, match="Two quite different fits.*'row 180'.* and 1. more"):
        res = rp.MMLasso(y, x.to_frame("x")).fit()
    assert res.params["x"] == pytest.approx(0.8, abs=0.2)
    assert "two quite different fits" in str(res.summary())
    assert str(reloaded(res).summary()) == str(res.summary())


@pytest.mark.parametrize("model", [rp.MMLasso, rp.LTSLasso])
@pytest.mark.parametrize(("noisy", "name"), [(3, r"level of 'g\[T.d\]'"), (0, "baseline level")])
def test_a_level_that_is_mostly_rejected_is_named(model, noisy, name):
    rng = np.random.default_rng(0)
    level, x = np.arange(160) % 8, rng.normal(size=160)
    y = x + np.where(level == noisy, 100, 1) * rng.normal(size=160)
    df = pd.DataFrame({"y": y, "x": x, "g": np.array(list("abcdefgh"))[level]})
    with pytest.warns(UserWarning, match=f"rejects most rows in the {name}"):
        res = model.from_formula("y ~ g + x", df).fit()
    assert "rejects most rows" in str(reloaded(res).summary())


def test_an_alpha_that_shrinks_the_fit_to_the_wrong_rows_is_reported():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1)) + 0.4 * rng.normal(size=(300, 2))
    y = X[:, 0] + 0.3 * rng.normal(size=300)
    X[:30, 0] += 8
    assert not rp.MMLasso(y, X).fit_path([0.001]).at(0.001).weights[:30].any()
    with pytest.warns(UserWarning, match="Two quite different fits.* rows 0, "):
        assert rp.MMLasso(y, X, penalty_factor=[1, 0]).fit(0.5).weights[:30].mean() > 0.5


def one_hot(codes):
    return sparse.csc_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)))[:, 1:]


@silent
def test_a_large_factor_gets_all_its_levels():
    rng = np.random.default_rng(0)
    level, x = np.arange(5000) % 500, rng.normal(size=5000)
    mean = 10 * rng.normal(size=500)[level] + 2 * x
    y = mean + rng.normal(size=5000)
    x[:500] += 10
    res = rp.MMLasso(y, sparse.hstack([one_hot(level), x[:, None]])).fit(1e-5)
    assert res.params.iloc[-1] == pytest.approx(2, abs=0.05)
    assert np.abs(res.fittedvalues - mean)[500:].max() < 2
    assert not res.weights[:500].any()


def test_two_large_crossed_factors_are_refused():
    rng = np.random.default_rng(0)
    X = sparse.hstack([one_hot(rng.integers(0, 2000, 30_000)) for _ in range(2)])
    with pytest.raises(ValueError, match="Pool the rare levels"):
        rp.MMLasso(rng.normal(size=30_000), X).fit()


def uneven_noise(p):
    X, _, coef = make_leverage(100, p, scenario="clean")
    rng = np.random.default_rng(0)
    u = np.exp(2 * rng.normal(size=100))
    u /= u.mean()
    y, spoilt = 3 + X @ coef + 0.2 * rng.normal(size=100) / np.sqrt(u), np.argsort(-u)[::10]
    X[spoilt, coef.argmax()] += 30
    return X, y, u, coef, spoilt


@pytest.mark.parametrize("p", [8, 60])
def test_mm_with_variance_weights_is_stationary(p):
    X, y, u, coef, spoilt = uneven_noise(p)
    res = rp.MMLasso(y, X, var_weights=u, standardize=False).fit()
    assert_allclose(res.params[1:], coef, atol=0.15)
    assert 0.15 < res.scale < 0.35 and not res.weights[spoilt].any()
    r, b = res.resid.to_numpy(), res.params.to_numpy()[1:]
    scores = u * r * (1 - np.minimum(u * (r / res.loss.c) ** 2, 1)) ** 2 / 100
    assert_allclose((scores @ X)[b != 0], res.alpha * np.sign(b[b != 0]), atol=1e-6)
    assert abs(scores.sum()) < 1e-6


def test_lts_with_variance_weights_is_the_weighted_lasso_on_its_best_rows():
    X, y, u, _, spoilt = uneven_noise(8)
    res = rp.LTSLasso(y, X, var_weights=u, reweight=False, standardize=False).fit(0.02)
    best = np.argsort(u * res.resid.to_numpy() ** 2)[:75]
    assert set(np.flatnonzero(res.weights)) == set(best) and not set(best) & set(spoilt)
    lasso = Lasso(0.02 / u[best].mean(), tol=1e-13).fit(X[best], y[best], u[best])
    assert_allclose(res.params, [lasso.intercept_, *lasso.coef_], atol=1e-7)


@silent
def test_a_sign_constraint_that_binds_widens_the_scale():
    X, y, coef, spoilt = make_leverage(200, 8, scenario="vertical", return_spoilt=True)
    X[:, coef.argmax()] *= -1
    res = rp.MMLasso(y, X, positive=True).fit()
    A = np.column_stack([np.ones(200), -np.ones(200), X])[~spoilt]
    b, norm = optimize.nnls(A, y[~spoilt])
    assert (res.params[1:] >= 0).all() and ((res.weights == 0) == spoilt).all()
    assert_allclose(res.params[1:], b[2:], atol=0.2)
    assert res.scale == pytest.approx(norm / np.sqrt(len(A)), rel=0.2)


def test_mm_with_groups_is_stationary():
    X, y, _, spoilt = make_leverage(120, 20, scenario="miskeyed", return_spoilt=True)
    res = rp.MMLasso(y, X, penalty_groups=np.arange(20) // 2, standardize=False).fit(0.03)
    r, b = res.resid.to_numpy(), res.params.to_numpy()[1:].reshape(10, 2)
    pull = ((r * (1 - np.minimum((r / res.loss.c) ** 2, 1)) ** 2) @ X / 120).reshape(10, 2)
    norms, bound = np.linalg.norm(b, axis=1), 0.03 * np.sqrt(2)
    assert_allclose(pull[norms > 0], bound * b[norms > 0] / norms[norms > 0, None], atol=1e-6)
    assert (norms == 0).sum() > 0 and np.linalg.norm(pull[norms == 0], axis=1).max() <= bound
    assert not res.weights[spoilt].any()


@pytest.mark.filterwarnings("ignore:Two quite different fits", "ignore:The fit rejects most")
def test_a_loose_cluster_does_not_take_over_its_level():
    rng = np.random.default_rng(0)
    level, Z = np.arange(300) % 12, rng.normal(size=(300, 3))
    y = Z.sum(axis=1) + rng.normal(size=300)
    level[:60], Z[:60], y[:60] = (
        5,
        np.array([5, 5, 0]) + rng.normal(size=(60, 3)),
        rng.normal(-9, 1, 60),
    )
    y[:60] += Z[:60].sum(axis=1) - 10
    res = rp.MMLasso(y, np.column_stack([Z, np.eye(12)[level, 1:]])).fit()
    assert not res.weights[:60].any() and res.weights[60:].all()


def lots(seed):
    """Return a table whose first column is skewed and of modest effect, and the rest of y."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.lognormal(0, 0.4, 500), rng.normal(size=(500, 2))])
    return X, X[:, 1] + rng.normal(size=500)


@pytest.mark.parametrize("seed", range(3))
def test_far_cells_that_flatten_a_modest_slope_draw_a_warning(seed):
    X, rest = lots(seed)
    y = 0.7 * X[:, 0] + rest
    X[:75, 0] *= 10
    with pytest.warns(UserWarning, match="Two quite different fits"):
        rp.MMLasso(y, X).fit()


@silent
@pytest.mark.parametrize("seed", range(3))
def test_a_long_tail_whose_effect_levels_off_is_kept(seed):
    X, rest = lots(seed)
    X[:75, 0] *= 10
    res = rp.MMLasso(0.7 * np.minimum(X[:, 0], 2.5) + rest, X).fit()
    assert (res.weights[:75] > 0).mean() > 0.95
