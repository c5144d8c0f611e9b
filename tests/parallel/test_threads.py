"""Short pieces of work that a fit's threads share."""

import threading

import numpy as np
import pytest

import robustpen as rp
from robustpen.parallel.threads import open_pool, pieces, spread


@pytest.mark.parametrize(("length", "work", "multiple"), [(0, 0, 1), (7, 1e9, 8), (1001, 1e9, 8)])
def test_pieces_cover_a_range_once(length, work, multiple):
    runs = pieces(length, work, multiple)
    assert [i for run in runs for i in range(*run)] == list(range(length))
    assert all(start % multiple == 0 for start, _ in runs)


def test_both_threads_take_part_with_the_settings_of_the_caller():
    meeting = threading.Barrier(2, timeout=30)

    def task(k):
        meeting.wait()
        return k, np.geterr()["over"], spread(abs, [(-k,), (1,)])

    with open_pool(2), np.errstate(over="ignore"):
        assert spread(task, [(0,), (1,)]) == [(0, "ignore", [0, 1]), (1, "ignore", [1, 1])]


@pytest.mark.parametrize("on_main", [True, False])
def test_an_error_on_either_thread_reaches_the_caller(on_main):
    meeting, caller = threading.Barrier(2, timeout=30), threading.get_ident()

    def task():
        meeting.wait()
        if (threading.get_ident() == caller) == on_main:
            raise KeyError("here")

    with open_pool(2), pytest.raises(KeyError, match="here"):
        spread(task, [(), ()])


@pytest.mark.filterwarnings("ignore:The best alpha")
@pytest.mark.parametrize("share", [1.0, 0.1], ids=["dense", "mostly zeros"])
@pytest.mark.parametrize("shape", [(30_001, 51), (301, 5001)], ids=str)
def test_columns_that_threads_prepare_give_the_same_fit(shape, share):
    rng = np.random.default_rng(0)
    X = rng.random(shape)
    X *= share >= X
    y = (X[:, 0] - X[:, -1]) / X[:, 0].std() + rng.normal(size=len(X))
    one, two = (rp.LeastSquaresLasso(y, X).fit_cv([0.5, 0.3], n_jobs=k) for k in (1, 2))
    np.testing.assert_array_equal(one.params, two.params)
    np.testing.assert_array_equal(one.cv, two.cv)
    gradient = (X - X.mean(axis=0)).T @ np.asarray(two.resid) / len(X) / X.std(axis=0)
    np.testing.assert_allclose(gradient[[0, -1]], [0.3, -0.3], rtol=1e-6)
