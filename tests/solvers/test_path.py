"""The driver's part: grids, screening, limits, starts and the concave penalties."""

import threading

import numpy as np
import pytest
from reference import Case

from robustpen.datasets import make_regression
from robustpen.losses import Exponential, Huber, Quantile, Squared
from robustpen.parallel.cancellation import cancel_on
from robustpen.penalties import Penalty

LOSSES = [Squared(), Huber(0.5), Quantile(0.4), Exponential(0.05)]


@pytest.mark.parametrize("loss", LOSSES)
def test_the_grid_starts_where_the_first_column_enters(loss):
    X, y, _ = make_regression(51, 70, noise="t4")
    case = Case(X, y, loss, factors=np.r_[0.0, np.linspace(0.5, 2, 69)])
    top = case.grid()[0]
    assert case.solve([top, 0.999 * top]).n_selected[0] == 1
    assert case.solve(0.999 * top).n_selected[0] > 1


@pytest.mark.parametrize("p", [300, 4000])
@pytest.mark.parametrize("loss", LOSSES[1:3])
def test_screening_changes_only_the_count_of_violations(loss, p):
    X, y, _ = make_regression(60, p, rho=0.8, noise="t2")
    case = Case(X, y, loss)
    none, strong, adaptive = (
        case.solve(case.grid(), screening=rule) for rule in ("none", "strong", "adaptive")
    )
    np.testing.assert_allclose(strong.objective, none.objective, rtol=1e-11)
    np.testing.assert_allclose(adaptive.objective, none.objective, rtol=1e-11)
    assert none.n_violations.sum() == 0
    assert adaptive.n_violations.sum() <= strong.n_violations.sum()


@pytest.mark.parametrize("shape", [(60, 200), (3000, 40)])
@pytest.mark.parametrize("loss", LOSSES)
def test_max_features_cuts_the_path(loss, shape):
    case = Case(*make_regression(*shape)[:2], loss)
    whole, cut = case.solve(case.grid()), case.solve(case.grid(), max_features=5)
    assert len(cut) == np.argmax(whole.n_selected > 5)
    np.testing.assert_allclose(cut.objective, whole.objective[: len(cut)], rtol=1e-9)


@pytest.mark.parametrize("shape", [(60, 200), (3000, 40)])
@pytest.mark.parametrize("loss", LOSSES[:3])
def test_any_start_reaches_the_optimum(loss, shape):
    case = Case(*make_regression(*shape)[:2], loss)
    start = (50.0, 10 * np.random.default_rng(0).standard_normal(shape[1]))
    fit = case.solve(0.05, start=start)
    assert fit.converged[0]
    assert fit.objective[0] == pytest.approx(case.solve(0.05).objective[0], rel=1e-10)


@pytest.mark.parametrize("shape", [(60, 200), (3000, 40)])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_fit_cut_short_says_so(loss, shape):
    case = Case(*make_regression(*shape, rho=0.8)[:2], loss)
    fit = case.solve(0.1 * case.grid()[0], max_iter=1)
    assert not fit.converged[0]
    assert fit.objective[0] == pytest.approx(case.objectives(fit)[0], rel=1e-12)


def slope_and_value(name, t, alpha):
    if name == "mcp":
        value = np.where(t < 3 * alpha, alpha * t - t**2 / 6, 1.5 * alpha**2)
        return np.maximum(alpha - t / 3, 0), value
    middle = (7.4 * alpha * t - t**2 - alpha**2) / 5.4
    value = np.select([t <= alpha, t <= 3.7 * alpha], [alpha * t, middle], 2.35 * alpha**2)
    return np.where(t <= alpha, alpha, np.maximum(3.7 * alpha - t, 0) / 2.7), value


@pytest.mark.parametrize("name", ["scad", "mcp"])
@pytest.mark.parametrize("shape", [(71, 90), (1501, 20)])
@pytest.mark.parametrize("loss", LOSSES[:3])
def test_concave_penalties_are_two_reweighted_lassos(loss, shape, name):
    X, y, _ = make_regression(*shape, noise="t4")
    case, alpha, k = Case(X, y, loss), 0.1, 2.0 if isinstance(loss, Quantile) else 1.0
    step = case.solve(alpha)
    for _ in range(2):
        slope, _ = slope_and_value(name, np.abs(step.coef(0)) * case.sd / k, alpha)
        step = Case(X, y, loss, factors=slope / alpha).solve(alpha)
    _, value = slope_and_value(name, np.abs(step.coef(0)) * case.sd / k, alpha)
    expected = case.objective(0, step.intercepts[0], step.coef(0)) + k * value.sum()
    for alphas in ([alpha], [0.4, 0.3, 0.2, 0.15, alpha]):
        fits = case.solve(alphas, penalty=Penalty(name, scale=2.0))
        assert fits.converged.all()
        np.testing.assert_allclose(fits.coef(-1), step.coef(0), atol=1e-8)
        assert fits.objective[-1] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_cancelled_solve_stops(loss):
    case, event = Case(*make_regression(300, 2000)[:2], loss), threading.Event()
    alphas = case.grid(100_000)  # many seconds of work
    threading.Timer(0.2, event.set).start()
    with cancel_on(event), pytest.raises(KeyboardInterrupt):
        case.solve(alphas, screening="none")
