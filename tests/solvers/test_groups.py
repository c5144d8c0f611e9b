"""Groups, signs and variance weights, against cvxpy, SciPy and the KKT conditions in NumPy."""

from dataclasses import dataclass

import numpy as np
import pytest
from awkward import awkward_case
from reference import Case
from scipy import sparse
from scipy.optimize import nnls

from robustpen.datasets import make_regression
from robustpen.losses import Exponential, Huber, Quantile, Squared, Student, Tukey
from robustpen.penalties import Penalty
from robustpen.solvers import StandardizedProblem

CONVEX = [Squared(), Huber(0.7), Quantile(0.3)]
REDESCENDING = [Exponential(0.2), Student(5, 1.0), Tukey(4.7)]


@dataclass
class GroupCase(Case):
    groups: np.ndarray | None = None
    positive: np.ndarray | None = None
    u: np.ndarray | None = None

    def problem(self):
        X = sparse.csc_array(self.X) if self.as_sparse else self.X
        options = {"fit_intercept": self.intercept, "standardize": self.standardize}
        options |= {"groups": self.groups, "positive": self.positive, "var_weights": self.u}
        return StandardizedProblem(X, self.y, self.weights, self.v, **options)

    def blocks(self):
        """Each group's columns, mean factor, and the matrix that gives t_g."""
        groups = np.arange(len(self.v)) if self.groups is None else self.groups
        for own in (np.flatnonzero(groups == g) for g in np.unique(groups)):
            root = np.diag(self.s[own])
            if self.standardize and len(own) > 1:
                part = self.X[:, own] - self.intercept * self.w @ self.X[:, own]
                root = np.linalg.qr(np.sqrt(self.w)[:, None] * part, mode="r")
            yield own, self.v[own].mean(), root

    @property
    def root_u(self):
        return np.ones(len(self.y)) if self.u is None else np.sqrt(self.u)

    def objective(self, alpha, b0, b):
        total = self.w @ self.loss.value(self.root_u * (self.y - b0 - self.X @ b))
        for own, v, root in self.blocks():
            t, mix = np.linalg.norm(root @ b[own]), self.l1_ratio
            total += alpha * v * (mix * np.sqrt(len(own)) * t + (1 - mix) * t**2 / 2)
        return total

    def cvxpy(self, alpha):
        import cvxpy as cp

        b0, b = cp.Variable(), cp.Variable(self.X.shape[1])
        r = cp.multiply(self.root_u, self.y - self.X @ b - b0 * self.intercept)
        if isinstance(self.loss, Quantile):
            rows = cp.abs(r) / 2 + (self.loss.q - 0.5) * r
        else:
            rows = (cp.huber(r, self.loss.width) if self.loss.width < np.inf else cp.square(r)) / 2
        total, fixed = self.w @ rows, []
        for own, v, root in self.blocks():
            total += alpha * v * self.l1_ratio * np.sqrt(len(own)) * cp.norm(root @ b[own])
            total += alpha * v * (1 - self.l1_ratio) * cp.sum_squares(root @ b[own]) / 2
            fixed += [b[own] == 0] if len(own) == 1 and not self.usable[own[0]] else []
        signed = np.zeros(len(self.v), bool) if self.positive is None else self.positive
        fixed += [b[signed] >= 0] if signed.any() else []
        cp.Problem(cp.Minimize(total), fixed).solve(
            solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
        )
        slopes = np.where(signed, np.maximum(b.value, 0), b.value)
        return self.objective(alpha, float(b0.value) * self.intercept, slopes)


def mixed_case(loss, n, l1_ratio=1.0, **options):
    """Scattered groups: one wide, one rank-deficient, one unpenalised; and signs on the rest."""
    X, y, _ = make_regression(n, 70, rho=0.6, noise="t3")
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(16), [40, 4, 3, 5, 3, 3, 2, 2, *[1] * 8]))
    a, b, c, _ = np.flatnonzero(groups == 1)
    X[:, c] = X[:, a] - 2 * X[:, b]
    factors = rng.uniform(0.5, 2, 70) * (groups != 2) * (groups != 8)
    X = X * rng.uniform(0.5, 3, 70) + 1
    extra = {"groups": groups, "positive": groups >= 8} | options
    return GroupCase(X, y, loss, l1_ratio, rng.uniform(0.3, 3, n), factors, **extra)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("loss", CONVEX)
@pytest.mark.parametrize(
    ("n", "l1_ratio", "options"),
    [
        (30, 1.0, {}),
        (30, 0.5, {"standardize": False, "as_sparse": True}),
        (90, 0.7, {"intercept": False, "as_sparse": True}),
        (90, 1.0, {"u": np.linspace(0.1, 3, 90)}),
        (30, 1.0, {"groups": None}),
        (600, 1.0, {"standardize": False}),
    ],
)
def test_a_path_agrees_with_cvxpy(loss, n, l1_ratio, options):
    case = mixed_case(loss, n, l1_ratio, **options)
    fits = case.solve(case.grid(30, 0.02))
    assert fits.converged.all() and (fits.dense()[:, case.positive] >= 0).all()
    np.testing.assert_allclose(fits.objective, case.objectives(fits), rtol=1e-9)
    for row in (5, 29):
        assert fits.objective[row] == pytest.approx(case.cvxpy(fits.alphas[row]), rel=1e-6)
    assert fits.n_selected[0] <= 4 < fits.n_selected[3]


def awkward_groups(seed, losses):
    case = awkward_case(seed, lambda rng: losses[rng.integers(3)], (1, 1, 0.5))
    rng, (n, p) = np.random.default_rng([seed, 1]), case.X.shape
    groups = np.unique(rng.integers(max(p // rng.integers(1, 5), 1), size=p), return_inverse=True)[
        1
    ]
    alone = np.bincount(groups)[groups] == 1
    fields = {name: getattr(case, name) for name in Case.__dataclass_fields__ if name != "w"}
    u = rng.lognormal(0, 1, n) if rng.random() < 0.2 else None
    return GroupCase(**fields, groups=groups, positive=alone & (rng.random(p) < 0.4), u=u)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_awkward_problems_are_solved_exactly():
    for seed in range(200):
        case = awkward_groups(seed, CONVEX)
        fits = case.solve(case.grid(10, 1e-2))
        assert fits.converged.all(), seed
        np.testing.assert_allclose(fits.objective, case.objectives(fits), 1e-7, 1e-9)
        if seed % 5 == 0:
            assert fits.objective[6] <= case.cvxpy(fits.alphas[6]) * (1 + 1e-6) + 1e-9, seed


def test_awkward_redescending_problems_converge():
    for seed in range(80):
        case = awkward_groups(seed, REDESCENDING)
        fits = case.solve(case.grid(10, 3e-2))
        assert fits.converged.all(), seed
        np.testing.assert_allclose(fits.objective, case.objectives(fits), 1e-7, 1e-9)


@pytest.mark.parametrize("loss", REDESCENDING)
@pytest.mark.parametrize("n", [100, 3000])
def test_a_redescending_fit_is_stationary(loss, n):
    X, y, _ = make_regression(n, 60, rho=0.5, noise="t3")
    case = GroupCase(X, y, loss, standardize=False, groups=np.arange(60) // 3)
    fits = case.solve(case.grid(30, 0.02))
    assert fits.converged.all()
    for alpha, b0, b in zip(fits.alphas, fits.intercepts, fits.dense(), strict=True):
        g, b = (loss.psi(y - b0 - X @ b) @ X / n / np.sqrt(3)).reshape(20, 3), b.reshape(20, 3)
        lengths = np.linalg.norm(b, axis=1)
        on = lengths > 0
        np.testing.assert_allclose(g[on], alpha * b[on] / lengths[on, None], atol=2e-6 * alpha)
        assert (np.linalg.norm(g[~on], axis=1) <= alpha * (1 + 2e-6)).all()


@pytest.mark.parametrize("name", ["scad", "mcp"])
def test_a_concave_penalty_reweights_whole_groups(name):
    X, y, _ = make_regression(80, 30, noise="t3")
    groups, penalty = np.arange(30) // 3, Penalty(name, lla_steps=1)
    case = GroupCase(X, y, Huber(1.0), groups=groups)
    first = case.solve(0.1).coef(0)
    sizes = np.array([np.linalg.norm(root @ first[own]) for own, _, root in case.blocks()])
    factors = penalty.concave_factors(sizes / np.sqrt(3), np.full(10, 0.1), 2)[groups]
    by_hand = GroupCase(X, y, Huber(1.0), factors=factors, groups=groups).solve(0.1)
    np.testing.assert_allclose(case.solve(0.1, penalty=penalty).dense(), by_hand.dense(), atol=1e-7)


def test_many_more_active_columns_than_rows():
    X, y, _ = make_regression(30, 1500)
    case = GroupCase(X, y, Huber(1.0), standardize=False, groups=np.arange(1500) // 150)
    fits = case.solve(case.grid(8, 0.1))
    assert fits.converged.all() and fits.n_selected[-1] >= 600
    assert fits.objective[-1] == pytest.approx(case.cvxpy(fits.alphas[-1]), rel=1e-6)


@pytest.mark.parametrize("shape", [(50, 20), (20, 50), (900, 30)])
def test_signs_without_a_penalty_are_nonnegative_least_squares(shape):
    X, y, _ = make_regression(*shape, rho=0.8, coef="decay")
    case = GroupCase(X, y, Squared(), intercept=False, positive=np.ones(shape[1], bool))
    fit = case.solve(0.0)
    assert fit.converged[0]
    np.testing.assert_allclose(X @ fit.coef(0), X @ nnls(X, y)[0], atol=1e-8)


@pytest.mark.parametrize(("loss", "solver"), [(Huber(1.0), "ecd"), (Quantile(0.5), "simplex")])
def test_a_solver_that_cannot_take_groups_says_so(loss, solver):
    with pytest.raises(ValueError, match=r"penalty_groups: use one of 'auto', 'newton'"):
        mixed_case(loss, 30).solve(0.1, solver=solver)


@pytest.mark.parametrize("q", [0.5, 0.9])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.8])
def test_ties_leave_no_group_selected_by_rounding(q, l1_ratio):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(4)[rng.integers(4, size=200)][:, 1:] for _ in range(5)])
    y = rng.poisson(np.exp(X[:, 0] - 0.5)).astype(float)
    case = GroupCase(X, y, Quantile(q), l1_ratio, groups=np.arange(15) // 3)
    fits = case.solve(case.grid(40))
    sizes = np.abs(fits.dense()).reshape(40, 5, 3).max(axis=2)
    assert fits.converged.all() and sizes[-1, 0] > 0.1
    assert ((sizes == 0) | (sizes > 1e-6)).all()


@pytest.mark.parametrize(("q", "l1_ratio"), [(0.5, 1.0), (0.9, 0.6)])
def test_a_tall_quantile_path_in_long_steps_matches_cvxpy(q, l1_ratio):
    rng = np.random.default_rng(3)
    levels = np.eye(7)[rng.choice(7, 1500, p=[0.5, 0.3, 0.1, 0.05, 0.03, 0.01, 0.01])][:, 1:]
    X = np.hstack([levels, rng.lognormal(size=(1500, 6))])
    y = np.round(X[:, 4] * 3 + X[:, 7] + rng.standard_t(2, 1500), 1)
    case = GroupCase(X, y, Quantile(q), l1_ratio, groups=np.arange(12) // 3)
    fits = case.solve(case.grid(8))
    assert fits.converged.all()
    expected = [case.cvxpy(alpha) for alpha in fits.alphas[[2, 7]]]
    np.testing.assert_allclose(case.objectives(fits)[[2, 7]], expected, rtol=2e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_tall_grouped_quantile_path_with_little_noise_converges(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(1.5, (1500, 12))
    y = X[:, :4] @ [2, -1, 1, 2] + 1e-3 * rng.standard_normal(1500)
    case = GroupCase(X, y, Quantile(0.25), groups=np.arange(12) // 3)
    assert case.solve(case.grid(7, 1e-3)).converged.all()
