"""RobustLasso with the norms of statsmodels and with losses defined here."""

import io
import pickle
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from statsmodels.robust import norms

import robustpen as rp
from robustpen.losses import LOSSES, Huber, Loss, Norm
from robustpen.sklearn import RobustLassoRegressor

X, Y, _ = rp.datasets.make_regression(150, 6, coef=[3, 0, -2], noise="t3")
WIDE_X, WIDE_Y, _ = rp.datasets.make_regression(50, 120, coef=[3, 0, -2], outliers=0.1)
EXPECTILE = norms.MQuantileNorm(0.9, norms.HuberT())
NORMS = [EXPECTILE, norms.MQuantileNorm(0.2, norms.TukeyBiweight())] + [
    kind()
    for kind in norms.RobustNorm.__subclasses__()
    if kind.__module__ == norms.__name__ and kind not in (norms.TrimmedMean, norms.MQuantileNorm)
]
every_norm = pytest.mark.parametrize("norm", NORMS, ids=lambda norm: type(norm).__name__)


class Expectile(Loss):
    name = "expectile"

    def __init__(self, q):
        self.q = q

    def weight(self, r):
        return np.where(r < 0, 1 - self.q, self.q)

    def value(self, r):
        return self.weight(r) * r**2 / 2


@dataclass(frozen=True)
class Fair(Loss):
    c: float | str = "auto"

    name = "fair"
    shape_name = "c"
    efficient_width = 1.4

    def weight(self, r):
        return 1 / (1 + np.abs(r) / self.c)

    def value(self, r):
        return self.c * (np.abs(r) - self.c * np.log1p(np.abs(r) / self.c))


def written(value, weight):
    methods = {"value": staticmethod(value), "weight": staticmethod(weight), "name": "mine"}
    return type("Mine", (Loss,), methods)()


def violation(res, y, x, psi, weights=None):
    """The worst KKT condition of the lasso on standardised columns, as a share of alpha."""
    w = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    b = res.params.to_numpy()
    scores, centred = w * psi(y - b[0] - x @ b[1:]), x - w @ x
    gradient = scores @ centred / np.sqrt(w @ centred**2) / res.alpha
    gaps = np.where(b[1:], np.abs(gradient - np.sign(b[1:])), np.abs(gradient) - 1)
    return max(gaps.max(), abs(scores.sum()) / res.alpha)


def reloaded(res):
    res.save(file := io.BytesIO())
    return rp.load(io.BytesIO(file.getvalue()))


@every_norm
def test_every_norm_meets_its_kkt_conditions_on_wide_data(norm):
    res = rp.RobustLasso(WIDE_Y, WIDE_X, loss=norm).fit(0.08)
    s = res.loss.scale
    assert res.converged and np.isnan(res.dual_gap) and len(res.selected) > 1
    assert violation(res, WIDE_Y, WIDE_X, lambda r: s * norm.psi(r / s)) < 1e-6
    assert_allclose(res.weights, norm.weights(res.resid.to_numpy() / s), atol=1e-9)


@every_norm
def test_without_a_penalty_a_norm_gives_rlm_at_the_same_scale(norm):
    fixed = sm.RLM(Y, sm.add_constant(X), norm).fit(
        update_scale=False, conv="coefs", tol=1e-12, maxiter=1000
    )
    res = rp.RobustLasso(Y, X, loss=Norm(norm, fixed.scale)).fit(0)
    assert_allclose(res.params, fixed.params, atol=1e-7)


@pytest.mark.parametrize(
    ("loss", "above", "below", "threshold"),
    [
        (Norm(norms.HuberT(), 2), 1, 1, 2.69),
        (Norm(norms.LeastSquares(), 2), 1, 1, 1e3),
        (Norm(EXPECTILE, 2), 0.9, 0.1, 2.69),
        (Expectile(0.95), 0.95, 0.05, 1e3),
    ],
)
def test_convex_losses_match_cvxpy(loss, above, below, threshold):
    res = rp.RobustLasso(WIDE_Y, WIDE_X, loss=loss, standardize=False, l1_ratio=0.9).fit(0.1)
    a, b = cp.Variable(), cp.Variable(WIDE_X.shape[1])
    r = WIDE_Y - a - WIDE_X @ b
    rows = above * cp.huber(cp.pos(r), threshold) + below * cp.huber(cp.neg(r), threshold)
    penalty = 0.9 * cp.norm1(b) + 0.05 * cp.sum_squares(b)
    problem = cp.Problem(cp.Minimize(cp.sum(rows) / 100 + 0.1 * penalty))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
    assert_allclose(res.objective, problem.value, rtol=1e-9)
    assert_allclose(res.params, np.append(a.value, b.value), atol=1e-6)


@pytest.mark.parametrize("loss", [Fair(), Expectile(0.7)])
def test_a_loss_of_one_class_is_fitted_tuned_compared_saved_and_tested(loss):
    res = rp.RobustLasso(Y, X, loss=loss).fit()
    assert type(res.loss) is type(loss) and not res.loss.is_auto
    assert res.converged and violation(res, Y, X, res.loss.psi) < 1e-6
    assert set(rp.RobustLasso(Y, X, loss=loss).fit("bic").selected) >= {"x1", "x3"}
    scores = rp.compare(Y, X, [loss, "huber", norms.Hampel()], cv=2)
    assert scores.scores.index.tolist() == [loss.name, "huber", "hampel"]
    assert "hampel" in str(scores.summary()).lower()
    for again in (reloaded(res), pickle.loads(pickle.dumps(res))):
        assert_array_equal(again.predict(X), res.predict(X))
        assert str(again.summary()) == str(res.summary())
    low, high = res.inference().conf_int(0.001).to_numpy().T
    assert ((low < [3, 0, -2, 0, 0, 0]) & (high > [3, 0, -2, 0, 0, 0])).all()
    assert (high - low).max() < 2
    assert_allclose(res.refit().params["x1"], 3, atol=0.4)


def test_a_norm_is_saved_whole():
    res = rp.RobustLasso(Y, X, loss=EXPECTILE).fit(0.1)
    again = reloaded(res)
    assert again.loss == res.loss != Norm(norms.MQuantileNorm(0.9, norms.HuberT(2)), res.loss.scale)
    assert again.loss.norm.base_norm.t == 1.345 and str(again.summary()) == str(res.summary())


@pytest.mark.parametrize("name", LOSSES)
def test_our_losses_give_their_models_fits(name):
    own = rp.compare(Y, X, [name], alpha=0.1, cv=2).results[name]
    assert type(own.model) is not rp.RobustLasso
    assert_array_equal(rp.RobustLasso(Y, X, loss=name).fit(0.1).params, own.params)


def test_a_subclass_never_gets_its_parents_code():
    class Halved(Huber):
        def value(self, r):
            return super().value(r) / 2

        def weight(self, r):
            return super().weight(r) / 2

    class Renamed(rp.losses.Quantile):
        name = "renamed"

    halved = rp.RobustLasso(Y, X, loss=Halved(1.0)).fit(0.05)
    assert_allclose(halved.params, rp.HuberLasso(Y, X, delta=1).fit(0.1).params, atol=1e-7)
    renamed = rp.RobustLasso(Y, X, loss=Renamed(0.3)).fit(0.05)
    assert_array_equal(renamed.params, rp.QuantileLasso(Y, X, q=0.3).fit(0.05).params)


def test_two_objects_of_one_class_are_not_taken_for_each_other():
    fits = rp.compare(Y, X, [Expectile(0.1), Expectile(0.9)], alpha=0.05, cv=2).results
    for fit in (fits["expectile(q=0.1)"], fits["expectile(q=0.9)"]):
        assert violation(fit, Y, X, fit.loss.psi) < 1e-6


@pytest.mark.parametrize(
    "loss",
    [
        written(lambda r: np.log(np.cosh(r)), lambda r: np.tanh(r + 1e-300) / (r + 1e-300)),
        written(lambda r: np.sqrt(1 + r**2), lambda r: 1 / np.sqrt(1 + r**2)),
        written(lambda r: r**4 / 4, lambda r: r**2),
        written(lambda r: np.maximum(abs(r) - 1, 0) ** 2 / 2, lambda r: 1 - 1 / np.fmax(abs(r), 1)),
        written(lambda r: np.exp(r) - r, lambda r: (np.exp(r) - 1) / (r + 1e-300)),
        written(lambda r: 1e-8 * r**2 / (9 + r**2), lambda r: 18e-8 / (9 + r**2) ** 2),
        written(lambda r: 1e8 * np.log1p(r**2), lambda r: 2e8 / (1 + r**2)),
    ],
    ids=["log-cosh", "pseudo-huber", "quartic", "dead-zone", "linex", "tiny", "huge"],
)
@pytest.mark.parametrize(("n", "p"), [(40, 80), (3200, 5)])
def test_a_loss_is_fitted_as_written(loss, n, p):
    x, y, _ = rp.datasets.make_regression(n, p, coef=[1.5, 0, -1])
    weights = np.random.default_rng(0).uniform(0.5, 2, n)
    path = rp.RobustLasso(y, x, loss=loss, weights=weights).fit_path(n_alphas=12)
    res = path.at(path.alphas[-3])
    assert np.all(path.converged) and violation(res, y, x, loss.psi, weights) < 1e-6
    sizes = np.sqrt(np.cov(x.T, aweights=weights, ddof=0).diagonal()) @ np.abs(res.params[1:])
    mean = np.average(loss.value(res.resid.to_numpy()), weights=weights)
    assert_allclose(res.objective, mean + res.alpha * sizes, rtol=1e-9)


@pytest.mark.parametrize("norm", [norms.HuberT(), norms.Hampel(), norms.TukeyBiweight()])
@pytest.mark.parametrize("size", [1e12, 1e200])
def test_the_size_of_a_far_outlier_changes_nothing(norm, size):
    near, far = (
        rp.RobustLasso(np.append(outlier, Y[1:]), X, loss=Norm(norm, 1)).fit()
        for outlier in (1e3, size)
    )
    assert far.converged
    assert_allclose(far.params, near.params, atol=1e-6)


@pytest.mark.parametrize(
    ("loss", "cause"),
    [
        (norms.TrimmedMean(), "psi that jumps at r = -?2 "),
        (written(lambda r: r**2, np.ones_like), "value and a psi that disagree"),
        (written(lambda r: r**2 / 2 + (r > 1), np.ones_like), "value that jumps"),
        (written(np.abs, lambda r: 1 / np.fmax(np.abs(r), 1e-300)), "psi that jumps at r = 0"),
        (written(lambda r: r**2 / 2, lambda r: np.where(r > 9, np.nan, 1)), "returns NaN"),
        (written(lambda r: np.sqrt(r) ** 4 / 2, np.ones_like), "NaN from its value"),
        (written(lambda r: 1 - np.cos(r), lambda r: np.sinc(r / np.pi)), "not lowest at 0"),
        (written(np.zeros_like, np.zeros_like), "flat"),
        (written(lambda r: np.sum(r**2) / 2, np.ones_like), "a number for each residual"),
        (written(lambda r: r**2 / 2, lambda r: 1 if abs(r) else 0), "must take a vector"),
        (Norm(norms.HuberT(-1), 1), "falls outwards at r = -?1 "),
        (type("Typo", (Expectile,), {"shape_name": "c"})(0.5), "'c', is no attribute"),
        ("hubr", "'huber'"),
    ],
)
def test_a_loss_that_cannot_be_fitted_is_refused_with_the_reason(loss, cause):
    with pytest.raises(ValueError, match=cause):
        rp.RobustLasso(Y, X, loss=loss)


def test_a_loss_that_changes_after_the_model_is_built_is_noticed():
    size = 1
    model = rp.RobustLasso(Y, X, loss=written(lambda r: size * r**2 / 2, lambda r: size + 0 * r))
    size = 2
    with pytest.raises(ValueError, match="has been changed"):
        model.fit(0.1)


def test_changing_the_object_given_changes_no_model_or_result():
    norm, loss = norms.HuberT(), Expectile(0.2)
    res, model = rp.RobustLasso(Y, X, loss=norm).fit(0.1), rp.RobustLasso(Y, X, loss=loss)
    norm.t, loss.q = 0.3, 0.9
    assert res.loss.norm.t == reloaded(res).loss.norm.t == 1.345
    assert violation(model.fit(0.1), Y, X, Expectile(0.2).psi) < 1e-6


def test_losses_compare_and_print_by_their_attributes():
    class Tilted(Huber):
        def __init__(self, tilt):
            super().__init__(1.0)
            self.tilt = tilt

    assert Expectile(0.1) == Expectile(0.1) != Expectile(0.9)
    assert len({Tilted(1), Tilted(1), Tilted(2)}) == 2
    assert repr([Expectile(0.1), Tilted(2)]) == "[Expectile(q=0.1), Tilted(delta=1.0, tilt=2.0)]"
    assert "Hampel(a=2" in repr(rp.RobustLasso(Y, X, loss=norms.Hampel()).fit(0.1))


def test_a_subclass_keeps_its_own_efficient_width():
    class Wide(Huber):
        efficient_width = 3 * Huber.efficient_width

    wide, usual = (rp.RobustLasso(Y, X, loss=loss).fit(0.1) for loss in (Wide(), Huber()))
    assert wide.loss.delta > 2 * usual.loss.delta
    assert violation(wide, Y, X, Huber(wide.loss.delta).psi) < 1e-6


def test_the_regressor_takes_a_norm():
    fitted = clone(RobustLassoRegressor(loss=norms.Hampel())).fit(X, Y)
    res = rp.RobustLasso(Y, X, loss=norms.Hampel()).fit()
    assert_array_equal(fitted.coef_, res.params[1:])
    assert fitted.loss_ == res.loss


@pytest.mark.parametrize("name", sorted({*LOSSES} - {"quantile"}))
def test_psi_deriv_is_the_slope_of_psi(name):
    loss, r = LOSSES[name]().at_scale(1.0), np.linspace(-7.03, 7, 50)
    assert_allclose(loss.psi_deriv(r), (loss.psi(r + 1e-6) - loss.psi(r - 1e-6)) / 2e-6, atol=1e-7)
