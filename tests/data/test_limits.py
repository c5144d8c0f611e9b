"""Absurd counts are refused before any work, and too few rows are blamed on what removed them."""

import ctypes
import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import robustpen as rp
from robustpen.data import limits

X, y, _ = rp.datasets.make_regression(40, 3, coef=[3, 0, -2])
FRAME = pd.DataFrame(X, columns=list("abc")).assign(y=y)
MODEL, HUGE = rp.HuberLasso(y, X, delta=1), 10**12
CALLS = {
    "n_alphas": lambda: MODEL.fit_path(n_alphas=HUGE),
    "alphas": lambda: MODEL.fit_path(range(HUGE)),
    "cv": lambda: MODEL.fit(cv=HUGE),
    "n_jobs": lambda: MODEL.fit(n_jobs=HUGE),
    "max_iter": lambda: MODEL.fit(0.1, max_iter=10**30),
    "max_features": lambda: MODEL.fit_path(max_features=10**30),
    "n_resamples": lambda: MODEL.stability_selection(0.1, n_resamples=HUGE),
    "lla_steps": lambda: rp.HuberLasso(y, X, penalty="scad", lla_steps=HUGE),
    "q": lambda: rp.quantile_process(y, X, q=range(HUGE)),
    "df": lambda: rp.HuberLasso.from_formula("y ~ cr(a, df=10**12)", FRAME),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_count_has_a_stated_limit(name):
    with pytest.raises(ValueError, match=rf"{name} must be at most \d"):
        CALLS[name]()


def test_a_count_that_only_caps_may_be_large():
    capped = MODEL.fit_path(n_alphas=3, max_iter=HUGE, max_features=HUGE)
    assert capped.params.equals(MODEL.fit_path(n_alphas=3).params)


@pytest.mark.parametrize("name", [name for name in dir(rp.datasets) if name.startswith("make_")])
@pytest.mark.parametrize("size", ["n", "p"])
def test_a_simulated_design_must_fit_in_memory(name, size):
    with pytest.raises(ValueError, match="lower n or p"):
        getattr(rp.datasets, name)(**{"n": 50, "p": 50, size: HUGE})


def test_memory_is_known_without_sysconf(monkeypatch):
    def fill(status):
        status[1] = 12345

    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", ())
    assert limits.memory.__wrapped__() < 1e13
    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert limits.memory.__wrapped__() == 12345


@pytest.mark.filterwarnings("ignore:.*are dropped for missing values")
@pytest.mark.parametrize(
    ("left", "call"),
    [
        (1, lambda data: rp.HuberLasso.from_formula("y ~ .", data).fit()),
        (1, lambda data: rp.HuberLasso(y, data[["a", "b"]], missing="drop").fit(0.1)),
        (1, lambda data: rp.MMLasso.from_formula("y ~ .", data).fit()),
        (1, lambda data: rp.LTSLasso.from_formula("y ~ .", data).fit()),
        (1, lambda data: rp.compare("y ~ .", data)),
        (1, lambda data: rp.quantile_process("y ~ .", data)),
        (2, lambda data: rp.HuberLasso.from_formula("y ~ .", data).stability_selection()),
        (2, lambda data: rp.compare("y ~ .", data, cv=2)),
        (3, lambda data: rp.HuberLasso.from_formula("y ~ .", data).fit(cv=5)),
    ],
)
def test_too_few_complete_rows_name_the_missing_values(left, call):
    data = FRAME.assign(b=np.where(FRAME.index < left, FRAME.b, np.nan))
    with pytest.raises(ValueError, match=f"missing values: .*column 'b' lacks {40 - left}") as got:
        call(data)
    assert "cross-validation" not in str(got.value)
