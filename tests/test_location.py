import numpy as np
import pandas as pd
import pytest

import robustpen as rp


@pytest.mark.parametrize("seed", range(5))
def test_the_derivative_is_zero(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        x = rng.standard_t(1, rng.integers(1, 40)).round(rng.integers(3)) + rng.normal(0, 3)
        delta = 10 ** rng.uniform(-3, 2)
        alpha = delta * rng.choice([0, rng.random() ** 2])
        c = rp.huber_location(x, delta, alpha)
        pull = np.clip(x - c, -delta, delta).mean()
        assert abs(pull - alpha * np.sign(c)) <= (1e-12 if c else alpha + 1e-12)


def test_limits_are_the_median_and_the_shrunken_mean():
    x = [1.0, 2.0, 6.0, 31.0]
    assert rp.huber_location(x, 1e-3) == 4
    assert rp.huber_location(x, 1e300) == pytest.approx(10)
    assert rp.huber_location(pd.Series(x, dtype="Float64"), 100, alpha=3) == pytest.approx(7)
    assert rp.huber_location(x, 2, alpha=2) == 0


def test_outliers_offsets_and_units():
    x = np.random.default_rng(0).normal(3, 1, 31)
    c = rp.huber_location(np.r_[x, 50], 1, 0.1)
    assert rp.huber_location(np.r_[x, 1e100], 1, 0.1) == pytest.approx(c, rel=1e-13)
    assert rp.huber_location(np.r_[x, 50] + 1e9, 1, 0.1) - 1e9 == pytest.approx(c, abs=1e-6)
    assert rp.huber_location(np.r_[x, 50] * 1e-9, 1e-9, 1e-10) * 1e9 == pytest.approx(c, rel=1e-13)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 1), "not empty"),
        (([[1, 2]], 1), "one-dimensional"),
        (([1, np.nan], 1), "missing"),
        (([1, pd.NA], 1), "missing"),
        ((["1"], 1), "real numbers"),
        (([1j], 1), "real numbers"),
        (([1], 0), "delta"),
        (([1], 1, -1), "alpha"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rp.huber_location(*arguments)
