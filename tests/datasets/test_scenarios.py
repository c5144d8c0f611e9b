from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from benchmarks.optimum import objective, quantile_optimum
from benchmarks.scenarios import SCENARIOS


@pytest.mark.parametrize("key", SCENARIOS)
def test_data_is_standardised(key):
    scenario = SCENARIOS[key]
    if not scenario.available:
        pytest.skip(f"the file of fetch_{scenario.needs} is not at hand: set ROBUSTPEN_DATA")
    scenario = replace(scenario, size=(min(scenario.size[0], 5000), scenario.size[1]))
    X, y = scenario.data()
    assert (y.size, X.shape[1]) == X.shape == scenario.size
    np.testing.assert_allclose(X.mean(axis=0), 0, atol=1e-10)
    np.testing.assert_allclose(X.std(axis=0), 1)
    alphas = scenario.alphas(X, y)
    assert alphas[-1] / alphas[0] == pytest.approx(scenario.ratio)


@pytest.mark.parametrize("n", [40, 41])
def test_quantile_grid_starts_where_a_slope_enters(n):
    scenario = replace(SCENARIOS["q-wide"], size=(n, 10))
    X, y = scenario.data()
    start = scenario.alphas(X, y)[0]
    null = objective(scenario, X, y, start, np.pad(y[:, None], ((0, 0), (0, 10)))).min()
    assert quantile_optimum(scenario, X, y, start) == pytest.approx(null, rel=1e-9)
    assert quantile_optimum(scenario, X, y, 0.99 * start) < null * (1 - 1e-7)


@pytest.mark.parametrize("key", ["h-compound", "h-wide", "s-wide"])
def test_smooth_grid_starts_at_the_steepest_slope_of_the_null_fit(key):
    scenario = replace(SCENARIOS[key], size=(40, 10))
    X, y = scenario.data()

    def loss(params):
        return objective(scenario, X, y, 0.0, np.atleast_2d(params))

    null = np.zeros(11)
    if scenario.fit_intercept:
        null[0] = minimize_scalar(lambda b: loss(b * np.eye(11)[0])[0]).x
    steps = 1e-6 * np.eye(11)[1:]
    steepest = np.abs(loss(null + steps) - loss(null - steps)).max() / 2e-6
    assert scenario.alphas(X, y)[0] * scenario.l1_ratio == pytest.approx(steepest, rel=1e-5)
