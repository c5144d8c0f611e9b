"""A certified fit is the same fit in any units, and its gap is a bound."""

from dataclasses import replace

import numpy as np
import pytest
from reference import Case

import robustpen as rp
from robustpen.losses import Exponential, Huber, Quantile, Squared, Student, Tukey
from robustpen.solvers.registry import METHODS

SHAPES = {
    "huber": [lambda k: Huber(k), lambda k: Squared()],
    "quantile": [lambda k: Quantile(0.4)],
    "redescending": [
        lambda k: Student(4, k),
        lambda k: Tukey(5 * k),
        lambda k: Exponential(0.15 / k**2),
    ],
}
SOLVERS = [
    pytest.param(method, shape, id=f"{shape(1.0).name}-{method.name}")
    for method in METHODS
    if method.family != "smooth"
    for shape in SHAPES[method.family]
]


@pytest.mark.parametrize(("method", "shape"), SOLVERS)
@pytest.mark.parametrize("k", [1e-8, 1e8])
def test_rescaling_changes_no_fit(method, shape, k):
    X, y, _ = rp.datasets.make_regression(50, 12, rho=0.5, noise="t3")
    rng = np.random.default_rng(0)
    w, v = rng.uniform(0.5, 2, 50), rng.uniform(0.5, 2, 12)
    case, alphas = Case(X, y, shape(1.0), 1.0, w, v, standardize=False), np.array([0.2, 0.05])
    best = case.solve(alphas, solver="auto" if case.loss.convex else method.name).objective
    degree = case.loss.degree
    for scaled, factor, unit in [
        (replace(case, X=k * X), k, 1),
        (replace(case, factors=k * v), 1 / k, 1),
        (replace(case, weights=k * w), 1, 1),
        (replace(case, y=k * y, loss=shape(k)), k ** (degree - 1), k**degree),
    ]:
        fits = scaled.solve(factor * alphas, solver=method.name)
        assert fits.converged.all()
        excess = 1 - best / (scaled.objectives(fits) / unit)
        assert (np.abs(excess) <= method.tol).all()
        assert not case.loss.convex or (excess <= fits.dual_gap + 1e-12).all()


@pytest.mark.parametrize("loss", [Student(4, 1.0), Squared()])
@pytest.mark.parametrize("k", [1e-8, 1e8])
def test_a_poor_start_is_refused_in_any_units(loss, k):
    X, y, _ = rp.datasets.make_regression(50, 12, rho=0.5, noise="t3")
    usual, scaled = (
        Case(c * X, y, loss, standardize=False).solve(
            0.05 * c, start=(0.0, np.full(12, 0.3 / c)), max_iter=1
        )
        for c in (1, k)
    )
    assert not scaled.converged[0]
    assert scaled.kkt_violation[0] == pytest.approx(usual.kkt_violation[0], rel=1e-6)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["scdadmm", "padmm"])
def test_the_gap_covers_a_far_row_that_a_column_could_fit(solver):
    X, y, _ = rp.datasets.make_regression(20_000, 3)
    X[:, 2], y[0] = np.arange(len(y)) == 0, 1e6
    model = rp.QuantileLasso(y, X)
    best, found = model.fit(1e-3), model.fit(1e-3, solver=solver, max_iter=100)
    assert best.converged and best.params["x3"] == pytest.approx(1e6, rel=1e-4)
    assert found.dual_gap >= 1 - best.objective / found.objective - 1e-12


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["ecd", "sncd", "newton"])
@pytest.mark.parametrize("apart", [1e-13, 1e-10, 1e-7])
def test_nearly_equal_columns_are_not_certified_short_of_the_optimum(solver, apart):
    x, d, noise = np.random.default_rng(0).normal(size=(3, 100))
    y = x + d + 0.1 * noise
    optimum = np.linalg.lstsq(np.c_[np.ones(100), x, d], y, rcond=None)[1][0] / 200
    res = rp.LeastSquaresLasso(y, np.c_[x, x + apart * d]).fit(0, solver=solver, max_iter=200)
    assert res.dual_gap >= 1 - 1.01 * optimum / res.objective


def test_a_papers_solver_is_not_credited_with_the_null_fit():
    X, y, _ = rp.datasets.make_regression(60, 5)
    res = rp.QuantileLasso(y, X, penalty_factor=np.zeros(5)).fit(0.1, solver="padmm")
    assert res.solver == "simplex" and "padmm" in str(res.summary())
    assert rp.QuantileLasso(y, X).fit(0.05, solver="padmm").solver == "padmm"
