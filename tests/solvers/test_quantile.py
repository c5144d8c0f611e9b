"""The check loss, against HiGHS, cvxpy and statsmodels."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from awkward import SIZES, TALL, awkward_case
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reference import Case, scenario_case

from benchmarks.scenarios import QUANTILE, SCENARIOS
from robustpen.datasets import make_regression
from robustpen.losses import Quantile


def assert_matches_highs(case, fits, rows):
    assert fits.converged.all()
    expected = [case.highs(fits.alphas[row]) for row in rows]
    np.testing.assert_allclose(case.objectives(fits)[rows], expected, rtol=1e-8, atol=1e-11)


def available(scenario):
    if not scenario.available:
        pytest.skip(f"the {scenario.needs} table is not at hand")
    return scenario


@pytest.mark.parametrize("scenario", QUANTILE, ids=lambda s: s.key)
def test_every_scenario_matches_highs(scenario):
    case, alphas = scenario_case(available(scenario))
    assert_matches_highs(case, case.solve(alphas), [33, 99])


def tied(kind, rng):
    genotypes = rng.binomial(2, 0.3, (90, 120)).astype(float)
    counts = rng.poisson(1 + genotypes[:, 0] + genotypes[:, 1]).astype(float)
    if kind == "dummies":
        dummies = np.hstack([np.eye(5)[rng.integers(5, size=150)] for _ in range(4)])
        return dummies, np.clip(rng.integers(1, 5, 150) + dummies[:, 0] - dummies[:, 6], 1, 5)
    if kind == "duplicates":
        return np.tile(genotypes[:30, :25], (3, 2)), np.tile(counts[:30], 3)
    if kind == "zeros":
        return genotypes, counts * (rng.random(90) < 0.2)
    if kind == "tall":
        X = rng.binomial(2, 0.3, (3000, 8)).astype(float)
        return X, rng.poisson(1 + X[:, 0]).astype(float)
    return genotypes, counts


@pytest.mark.parametrize("q", [0.01, 0.5, 0.8, 0.99])
@pytest.mark.parametrize("kind", ["dummies", "genotypes", "duplicates", "zeros", "tall"])
def test_tied_data(kind, q):
    case = Case(*tied(kind, np.random.default_rng(1)), Quantile(q))
    alphas = np.append(case.grid(30, 0.01), 0.0)
    fits = case.solve(alphas)
    assert_matches_highs(case, fits, [0, 5, 20, 30])
    assert np.array_equal(fits.dense(), case.solve(alphas).dense())
    assert fits.n_selected[0] == 0
    if fits.objective[-1] < fits.objective[0] - 1e-12:
        # The grid starts at the smallest alpha that zeroes everything, not at a bound on it.
        assert case.highs(0.999 * alphas[0]) < fits.objective[0] * (1 - 1e-12)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    data=arrays(int, st.tuples(st.integers(2, 12), st.integers(2, 7)), elements=st.integers(-2, 2)),
    q=st.sampled_from([0.1, 0.25, 0.5, 0.75]),
    intercept=st.booleans(),
)
def test_small_integer_problems(data, q, intercept):
    data = data.astype(float)
    case = Case(data[:, 1:], data[:, 0], Quantile(q), intercept=intercept, standardize=False)
    assert_matches_highs(case, case.solve([0.5, 0.25, 0.1, 0.0]), [0, 1, 2, 3])


@pytest.mark.parametrize("sizes, seeds", [(SIZES, range(150)), (TALL, range(8, 16))])
def test_awkward_problems(sizes, seeds):
    for seed in seeds:
        case = awkward_case(seed, lambda rng: Quantile(rng.choice([0.5, 0.25, 0.9])), (1,), sizes)
        alphas = np.append(case.grid(12, 1e-3), 0.0)
        fits = case.solve(alphas)
        assert_matches_highs(case, fits, [6])
        for solver in ("simplex", "newton"):
            alone = case.solve(alphas[6], solver=solver)
            assert alone.converged[0], (seed, solver)
            assert alone.objective[0] == pytest.approx(fits.objective[6], rel=1e-8, abs=1e-11)


def factor_table(rng, n, levels):
    """A factor with rare levels and a long-tailed column; most of the response is tied."""
    chances = 1 / np.arange(1, levels + 1) ** 1.5
    level = rng.choice(levels, n, p=chances / chances.sum())
    X = np.column_stack([np.eye(levels)[level, 1:], rng.lognormal(0, 1.5, n).round()])
    y = rng.normal(0, 2, levels)[level] + 0.3 * X[:, -1] + rng.standard_t(2, n)
    return X, np.maximum(y.round(), 0)


@pytest.mark.parametrize("q", [0.5, 0.9])
@pytest.mark.parametrize("n, levels", [(4500, 40), (700, 300)])
def test_long_steps_with_ties_and_rare_levels(n, levels, q):
    case = Case(*factor_table(np.random.default_rng(2), n, levels), Quantile(q))
    alphas = case.grid(5, 1e-3)
    fits = case.solve(alphas)
    assert_matches_highs(case, fits, [2, 4])
    assert case.solve(alphas[4]).objective[0] == pytest.approx(fits.objective[4], rel=1e-10)


@pytest.mark.parametrize("l1_ratio", [0.9, 0.3, 0.0])
def test_elastic_net_matches_cvxpy(l1_ratio):
    X, y, _ = make_regression(40, 100, rho=0.5, noise="t2")
    case = Case(X, y, Quantile(0.3), l1_ratio, factors=np.r_[0.0, np.ones(99)])
    fits = case.solve(np.geomspace(0.5, 0.01, 10))
    assert fits.converged.all()
    assert fits.solver == "newton"
    expected = [case.cvxpy(alpha) for alpha in fits.alphas[[3, 9]]]
    np.testing.assert_allclose(case.objectives(fits)[[3, 9]], expected, rtol=1e-6)


def test_elastic_net_on_trim32():
    case = replace(scenario_case(available(SCENARIOS["q-trim32"]))[0], l1_ratio=0.5)
    fits = case.solve(case.grid())
    assert fits.converged.all()
    expected = [case.cvxpy(alpha) for alpha in fits.alphas[[40, 99]]]
    np.testing.assert_allclose(case.objectives(fits)[[40, 99]], expected, rtol=1e-6)


@pytest.mark.parametrize("solver", ["simplex", "newton", "lp"])
@pytest.mark.parametrize("q", [0.1, 0.5, 0.75])
def test_no_penalty_matches_quantreg_on_engel(q, solver):
    data = sm.datasets.engel.load_pandas().data
    X, y = data[["income"]].to_numpy(), data["foodexp"].to_numpy()
    fit = Case(X, y, Quantile(q)).solve(0.0, solver=solver)
    peer = sm.QuantReg(y, sm.add_constant(X)).fit(q=q, p_tol=1e-10, max_iter=10_000)
    assert fit.converged[0]
    np.testing.assert_allclose([fit.intercepts[0], *fit.coef(0)], peer.params, rtol=1e-6)


@pytest.mark.parametrize("solver", ["simplex", "newton", "lp"])
def test_the_size_of_an_outlier_does_not_matter(solver):
    X, y, _ = make_regression(61, 90)
    moderate, huge = (
        Case(X, np.r_[value, y[1:]], Quantile(0.5)).solve([0.2, 0.1], solver=solver)
        for value in (1e3, 1e12)
    )
    assert huge.converged.all()
    np.testing.assert_allclose(huge.dense(), moderate.dense(), atol=1e-7)


def test_a_tall_path_needs_little_memory():
    X, y, _ = make_regression(200_000, 50, noise="t2")
    case = Case(X, y, Quantile(0.5))
    tracemalloc.start()
    try:
        fits = case.solve(case.grid(20))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert fits.converged.all()
    assert peak <= 3 * X.nbytes
