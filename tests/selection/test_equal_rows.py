"""Cross-validation on a table that repeats its rows counts each once, with a weight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import robustpen as rp
from robustpen.selection.tall import equal_rows

N = 6000
RNG = np.random.default_rng(0)
X = np.c_[np.eye(4)[RNG.integers(4, size=N), 1:], RNG.poisson(1, N).clip(0, 3), np.arange(N) < 9]
Y = np.round(X @ [1, 0, -2, 0.7, 3] + RNG.standard_t(3, N).clip(-4, 4))
ALPHAS = [0.1, 0.02, 0.003]


@pytest.fixture
def merges(monkeypatch):
    """The number of rows that each merge left, or None."""
    found, merged = [], equal_rows.merged

    def noted(*arguments):
        answer = merged(*arguments)
        found.append(answer and len(answer[0].y))
        return answer

    monkeypatch.setattr(equal_rows, "merged", noted)
    return found


@pytest.mark.filterwarnings("ignore:The best alpha")
@pytest.mark.parametrize(
    ("loss", "options", "cv"),
    [
        (rp.losses.Squared(), {}, 5),
        (rp.losses.Huber(0.7), {"weights": np.arange(N) % 3, "standardize": "robust"}, KFold(3)),
        (rp.losses.Huber(0.7), {"penalty_groups": [0, 0, 0, 1, 2], "positive": ["x4"]}, 4),
        (rp.losses.Quantile(0.7), {"l1_ratio": 0.5}, 5),
    ],
    ids=["squared", "weights", "groups", "quantile"],
)
def test_the_curve_and_the_fits_are_those_of_all_rows(loss, options, cv, merges, monkeypatch):
    merged = rp.RobustLasso(Y, X, loss=loss, **options).fit_cv(ALPHAS, cv=cv)
    assert merges[0] < N / 5 and merged.converged and len(merged.resid) == N
    monkeypatch.setattr(equal_rows, "may_repeat", lambda sample: False)
    every = rp.RobustLasso(Y, X, loss=loss, **options).fit_cv(ALPHAS, cv=cv)
    assert_allclose(merged.cv[["mean", "se"]], every.cv[["mean", "se"]], rtol=1e-5, atol=1e-6)
    assert_allclose(merged.path.objective, every.path.objective, rtol=1e-7)


def test_different_rows_that_share_a_key_are_not_merged(merges, monkeypatch):
    keys = equal_rows._keys
    monkeypatch.setattr(equal_rows, "_keys", lambda X, y, usual: keys(X[:, 1:], y, usual[:, 1:]))
    res = rp.HuberLasso(Y, X, delta=1).fit_cv(ALPHAS)
    assert merges == [None] and res.params["x1"] == pytest.approx(1, abs=0.1)
