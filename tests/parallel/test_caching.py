"""A value that one thread is computing holds up neither other threads nor a forked child."""

import functools
import importlib
import pkgutil
import threading

import robustpen as rp
from robustpen.caching import cached_property
from robustpen.selection import sample


def test_a_fit_goes_on_while_another_model_standardises(monkeypatch):
    X, y, _ = rp.datasets.make_regression(30, 3)
    entered, release, found = threading.Event(), threading.Event(), []
    standardise = sample.StandardizedProblem

    def stalled(*args, **options):
        if threading.current_thread().name == "stalled":
            entered.set()
            release.wait(30)
        return standardise(*args, **options)

    def fit():
        found.append(rp.LeastSquaresLasso(y, X).fit(0.1).converged)

    monkeypatch.setattr(sample, "StandardizedProblem", stalled)
    first, second = threading.Thread(target=fit, name="stalled"), threading.Thread(target=fit)
    first.start()
    entered.wait(30)
    second.start()
    second.join(15)
    meanwhile = list(found)
    release.set()
    first.join()
    assert meanwhile == [True]


def test_no_class_of_the_package_uses_the_locking_property():
    found = set()
    for module in pkgutil.walk_packages(rp.__path__, "robustpen."):
        for owner in vars(importlib.import_module(module.name)).values():
            if isinstance(owner, type) and owner.__module__ == module.name:
                members = vars(owner).values()
                found |= {type(m) for m in members if isinstance(m, functools.cached_property)}
    assert found == {cached_property}
