import tracemalloc

import numpy as np
import pytest
from scipy import linalg, stats

from robustpen import datasets
from robustpen.datasets import make_gu, make_kim, make_mai, make_regression, make_yi_huang

MAKERS = [getattr(datasets, name) for name in datasets.__all__ if name.startswith("make_")]
N = 20_000


def ar(rho, p):
    return linalg.toeplitz(rho ** np.arange(p))


def compound(rho, p):
    return rho + (1 - rho) * np.eye(p)


def errors(sample):
    X, y, coef = sample
    return y - X @ coef


def assert_follows(values, cdf):
    assert stats.kstest(values, cdf).pvalue > 1e-3


@pytest.mark.parametrize("make", MAKERS)
def test_seed_decides_the_draw(make):
    first = make(30, 25)
    assert [a.shape for a in first] == [(30, 25), (30,), (25,)]
    for seed in (0, np.int64(0), np.random.default_rng(0)):
        np.testing.assert_equal(make(30, 25, random_state=seed), first)
    for seed in (1, None):
        assert not np.array_equal(make(30, 25, random_state=seed)[1], first[1])


@pytest.mark.parametrize("make", MAKERS)
def test_wide_designs_need_no_covariance_matrix(make):
    tracemalloc.start()
    X = make(20, 5000)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * X.nbytes


@pytest.mark.parametrize(
    ("make", "options", "covariance"),
    [
        (make_regression, {}, np.eye(6)),
        (make_regression, {"rho": -0.6}, ar(-0.6, 6)),
        (make_gu, {"design": "compound", "rho": 0.5}, compound(0.5, 6)),
        (make_kim, {}, compound(0.8, 6)),
        (make_kim, {"design": "normal_blocks"}, linalg.block_diag(ar(0.4, 3), ar(0.8, 3))),
        (make_yi_huang, {}, compound(0.25, 6)),
        (make_yi_huang, {"study": "accuracy"}, 0.25 + np.eye(6)),
        (make_mai, {"n_nonzero": 2, "rho": 0.5}, ar(0.5, 6)),
        (datasets.make_kenney, {}, ar(0.5, 6)),
    ],
)
def test_covariance(make, options, covariance):
    np.testing.assert_allclose(np.cov(make(N, 6, **options)[0].T), covariance, atol=0.04)


@pytest.mark.parametrize(
    ("design", "columns", "rho", "df"),
    [
        ("ar_t2", slice(6), 0.8, 2),
        ("ar_t4", slice(6), 0.8, 4),
        ("blocks", slice(3), 0.2, 1),
        ("blocks", slice(3, 6), 0.8, 1e9),
        ("contaminated", slice(5), 0.8, 1e9),
        ("contaminated", slice(5, 6), 0.0, 1),
    ],
)
def test_rows_are_multivariate_t(design, columns, rho, df):
    X = make_kim(N, 6, design=design)[0][:, columns]
    p = X.shape[1]
    distance = np.sum(X @ np.linalg.inv(ar(rho, p)) * X, axis=1)
    assert_follows(distance / p, stats.f(p, df).cdf)


@pytest.mark.parametrize(
    ("noise", "cdf"),
    [
        ("normal", stats.norm(0, 2**0.5).cdf),
        ("mixture", lambda x: 0.9 * stats.norm.cdf(x) + 0.1 * stats.norm.cdf(x / 5)),
        ("scale_mixture", lambda x: stats.norm.cdf(x[:, None] / np.arange(1.05, 5, 0.1)).mean(1)),
        ("laplace", stats.laplace.cdf),
        ("t2", stats.t(2).cdf),
        ("t3", stats.t(3).cdf),
        ("t4", stats.t(4, 0, 2**0.5).cdf),
        ("cauchy", stats.cauchy.cdf),
    ],
)
def test_noise(noise, cdf):
    assert_follows(errors(make_gu(N, 3, noise=noise)), cdf)


def test_coefficients_are_the_papers():
    sparse = [2, 0, 1.5, 0, 0.8, 0, 0, 1, 0, 1.75, 0, 0, 0.75, 0, 0, 0.3, 0]
    assert make_gu(5, 17)[2].tolist() == make_kim(5, 17)[2].tolist() == sparse
    signs = np.array([-1, 1, -1])
    np.testing.assert_allclose(make_yi_huang(5, 3)[2], signs * np.exp([0, -0.1, -0.2]))
    np.testing.assert_allclose(
        make_gu(5, 3, coef="decay")[2], signs * np.exp([-0.05, -0.15, -0.25])
    )
    assert make_mai(5, 11)[2].tolist() == [1] * 5 + [-1] * 5 + [0]


@pytest.mark.parametrize("sample", [make_yi_huang(50, 30), make_gu(50, 30, coef="decay")])
def test_signal_is_three_times_the_noise(sample):
    assert np.std(sample[0] @ sample[2]) == pytest.approx(3 * errors(sample).std())


def test_yi_huang_accuracy_study():
    sample = make_yi_huang(N, 100, study="accuracy")
    assert np.count_nonzero(sample[2]) in (5, 10, 20, 30)
    assert set(np.abs(sample[2])) <= set(range(11))
    assert_follows(errors(sample), stats.t(4, loc=10).cdf)


def test_outliers_change_only_their_share_of_the_responses():
    clean, dirty = make_mai(2000, 10), make_mai(2000, 10, outliers=0.3)
    np.testing.assert_array_equal(clean[0], dirty[0])
    shift = dirty[1] - clean[1]
    assert np.count_nonzero(shift) == 600
    assert_follows(shift[shift != 0], stats.norm(0, 30).cdf)


def test_kenney_reverses_a_tenth_of_the_signals():
    X, y, coef = datasets.make_kenney(N, 12)
    strong = np.abs(X @ coef) > 2
    signal, y = X[strong] @ coef, y[strong]
    reversed_ = y / signal < -2
    assert reversed_.mean() == pytest.approx(0.1, abs=0.01)
    assert_follows(y - np.where(reversed_, -5, 1) * signal, stats.norm.cdf)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (make_regression, {"n": 0}, "n must be at least 1"),
        (make_regression, {"p": 2.5}, "p must be a whole number"),
        (make_regression, {"design": "toeplitz"}, "design must be one of"),
        (make_regression, {"design": "compound", "rho": -0.1}, "rho must be between"),
        (make_regression, {"row_df": 0}, "row_df must be"),
        (make_regression, {"noise": "gauss"}, "noise must be one of"),
        (make_regression, {"coef": [1] * 21}, "at most p = 20"),
        (make_regression, {"coef": [np.nan]}, "finite"),
        (make_regression, {"coef": [0], "snr": 3}, "signal that varies"),
        (make_regression, {"snr": 3, "noise_scale": 2}, "not both"),
        (make_regression, {"outliers": 10}, "outliers must be between"),
        (make_regression, {"random_state": "a"}, "random_state must be"),
        (make_kim, {"p": 1, "design": "blocks"}, "p must be at least 2"),
        (make_mai, {"p": 5}, "n_nonzero must be at most"),
    ],
)
def test_bad_input(make, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**options)
