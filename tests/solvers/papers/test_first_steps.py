"""The first iterations of each solver, against its paper's formulas in the paper's own units."""

import numpy as np
import pytest
from reference import Case
from scipy.optimize import brentq
from sklearn.linear_model import ElasticNet

from robustpen.losses import Exponential, Huber, Quantile

N, DELTA, Q, ALPHA, MIX = 40, 1.5, 0.3, 0.1, 0.8
rng = np.random.default_rng(3)
COLUMNS = rng.standard_normal((N, 5)) + 0.7 * rng.standard_normal((N, 1))
COLUMNS = (COLUMNS - COLUMNS.mean(axis=0)) / COLUMNS.std(axis=0)
Y = COLUMNS @ [2, -1, 0, 1, 0] + rng.standard_t(3, N)
# The intercept comes first, and has no penalty.
X = np.c_[np.ones(N), COLUMNS]
L1, L2 = np.outer([MIX, 1 - MIX], ALPHA * np.r_[0, np.ones(5)])
START = np.array([0.3, 1.2, -0.5, 0, 0, 0])


def run(loss, solver, steps=1, start=START, **options):
    case = Case(COLUMNS, Y, loss, MIX)
    settings = {"solver": solver, "max_iter": steps, "screening": "none", "tol": 1e-12}
    fit = case.solve(ALPHA, start=(start[0], start[1:]), solver_options=options, **settings)
    assert not fit.converged[0]
    return np.r_[fit.intercepts[0], fit.dense()[0]]


def soft(x, level):
    return np.sign(x) * np.maximum(np.abs(x) - level, 0)


def psi(b):
    return np.clip(Y - X @ b, -DELTA, DELTA)


def gradient_step(b, eta):
    return soft(eta * b + X.T @ psi(b) / N, L1) / (eta + L2)


def weighted_sweep(b, weights, response, scale=1.0):
    for j, x in enumerate(X.T):
        partial = response - X @ b + x * b[j]
        b[j] = soft(scale * (weights * x) @ partial / N, L1[j])
        b[j] /= scale * (weights * x) @ x / N + L2[j]
    return b


@pytest.mark.parametrize("precheck", [True, False])
@pytest.mark.parametrize("start", [START, -3 * START - 1])
def test_ecd_minimises_each_coordinate_exactly(precheck, start):
    b = start.copy()
    for j, x in enumerate(X.T):

        def slope(value, sign, j=j, x=x):
            b[j] = value
            return -x @ psi(b) / N + L2[j] * value + L1[j] * sign

        pull = -slope(0, 0)
        if abs(pull) > L1[j]:
            b[j] = brentq(slope, -99, 99, args=(np.sign(pull),), xtol=1e-14)
    result = run(Huber(DELTA), "ecd", start=start, precheck=precheck)
    np.testing.assert_allclose(result, b, atol=1e-11)


def sncd_sweeps(b, score, curvature, count):
    s = np.sign(b)
    for j in list(range(len(b))) * count:
        r = Y - X @ b
        g, h = X[:, j] @ score(r) / N, X[:, j] ** 2 @ curvature(r) / N
        if j == 0 or abs(b[j] + s[j]) > 1:
            s[j] = np.sign(b[j] + s[j])
            b[j] += (g - L1[j] * s[j] - L2[j] * b[j]) / (h + L2[j])
        else:
            b[j], s[j] = 0, (g + b[j] * h) / L1[j]
    return b


@pytest.mark.parametrize("steps", [1, 2])
def test_sncd_updates_coefficient_and_subgradient(steps):
    start = np.array([0.5, 0.9, -1.0, 0, 0, 0])  # from here no safeguard steps in
    b = sncd_sweeps(start.copy(), lambda r: r.clip(-DELTA, DELTA), lambda r: abs(r) <= DELTA, steps)
    assert (b[4] != 0) == (steps == 2)  # a column enters one sweep after its subgradient says so
    np.testing.assert_allclose(run(Huber(DELTA), "sncd", steps, start), b, atol=1e-12)


def test_quantile_sncd_smooths_at_the_tenth_percentile():
    start = np.array([0.1, 1.5, -0.3, 0, 1.1, 0])  # from here no safeguard steps in
    gamma = np.quantile(np.abs(Y - X @ start), 0.1, method="inverted_cdf")
    b = sncd_sweeps(
        start.copy(),
        lambda r: ((r / gamma).clip(-1, 1) + 2 * Q - 1) / 2,
        lambda r: (abs(r) <= gamma) / gamma / 2,
        1,
    )
    np.testing.assert_allclose(run(Quantile(Q), "sncd", start=start), b, atol=1e-12)


def test_sna_takes_the_joint_newton_step():
    b, g = START.copy(), X.T @ psi(START) / N
    A, sign = (b != 0) | (np.abs(g) > L1), np.sign(np.where(b != 0, b, g))
    inliers = X[np.abs(Y - X @ b) <= DELTA][:, A]
    matrix = inliers.T @ inliers / N + np.diag(L2[A])
    b[A] += np.linalg.solve(matrix, (g - L1 * sign - L2 * b)[A])
    np.testing.assert_allclose(run(Huber(DELTA), "sna"), b, atol=1e-9)


def test_irls_reweights_before_each_sweep():
    b = weighted_sweep(START.copy(), np.minimum(1, DELTA / np.abs(Y - X @ START)), Y)
    np.testing.assert_allclose(run(Huber(DELTA), "irls"), b, atol=1e-12)


def test_pgd_steps_by_the_largest_eigenvalue():
    eta = np.linalg.eigvalsh(X.T @ X / N)[-1]
    b = gradient_step(gradient_step(START, eta), eta)
    np.testing.assert_allclose(run(Huber(DELTA), "pgd", 2), b, atol=1e-5)


def test_lamm_grows_eta_until_it_majorises():
    def loss(b):
        return Huber(DELTA).value(Y - X @ b).mean()

    b, eta = START, 1e-4
    for _ in range(3):
        eta = max(eta / 2, 1e-4)
        while True:
            d = gradient_step(b, eta) - b
            if loss(b + d) <= loss(b) - psi(b) @ X @ d / N + eta * d @ d / 2:
                break
            eta *= 2
        b = b + d
    np.testing.assert_allclose(run(Huber(DELTA), "lamm", 3), b, atol=1e-12)


def admm(beta_step, sigma, gamma):
    """Three iterations from the null fit's dual point. ``beta_step`` gets its lasso's response."""
    order = np.argsort(np.argsort(Y))
    b, z, theta = START.copy(), Y - X @ START, (Q - (order < Q * N)) / N
    for _ in range(3):
        b = beta_step(b, Y - z + theta / sigma)
        xi = Y - X @ b + theta / sigma
        z = xi - xi.clip((Q - 1) / (N * sigma), Q / (N * sigma))
        theta = theta - gamma * sigma * (X @ b + z - Y)
    return b


def test_padmm_follows_algorithm_1():
    sigma, eta = 0.02, np.linalg.eigvalsh(X.T @ X)[-1]

    def beta_step(b, response):
        return soft(sigma * (eta * b + X.T @ (response - X @ b)), L1) / (sigma * eta + L2)

    result = run(Quantile(Q), "padmm", 3, sigma=sigma, gamma=1.3)
    np.testing.assert_allclose(result, admm(beta_step, sigma, 1.3), atol=1e-5)


def test_scdadmm_follows_algorithm_2():
    def beta_step(b, response):
        for _ in range(200):
            weighted_sweep(b, 1.0, response, N * 0.02)
        return b

    result = run(Quantile(Q), "scdadmm", 3, sigma=0.02, inner_tol=0)
    np.testing.assert_allclose(result, admm(beta_step, 0.02, 1), atol=1e-10)


def test_mm_solves_the_reweighted_lasso():
    v = np.exp(-0.1 * (Y - X @ START) ** 2 / 2)
    net = ElasticNet(ALPHA / v.mean(), l1_ratio=MIX, tol=1e-14).fit(COLUMNS, Y, sample_weight=v)
    result = run(Exponential(0.1), "mm", inner_tol=0)
    np.testing.assert_allclose(result, np.r_[net.intercept_, net.coef_], atol=1e-10)
