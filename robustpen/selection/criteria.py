"""AIC, BIC and the extended BIC along a path."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import singledispatch

import numpy as np

from robustpen.losses import Loss
from robustpen.selection.alpha_search import AlphaSearch, Progress, Segment
from robustpen.selection.estimator import Estimator, within
from robustpen.selection.sample import Sample
from robustpen.selection.scores import first_minimum, path_scores
from robustpen.solvers.solutions import HuberFallback, Solutions

CRITERIA = ("aic", "bic", "ebic")
# A criterion is flat once a halving of alpha lowers it by less than what AIC asks of one column.
_FLAT = 2.0


def largest_model(sample: Sample, max_features: int | None = None) -> int:
    """Return the most columns that a criterion will consider."""
    half = len(sample.used) // 2
    return half if max_features is None else min(half, max_features)


def search_criterion(
    name: str,
    estimator: Estimator,
    sample: Sample,
    scale: float,
    path: Solutions | None,
    search: AlphaSearch,
    max_features: int | None,
) -> tuple[Solutions, np.ndarray]:
    """Begin or continue a path as far as ``search`` asks; also return the criterion along it."""
    estimator = replace(estimator, fallback=HuberFallback.ALWAYS)
    most, values = largest_model(sample, max_features), np.empty(0)
    if path is not None and not search.began(path.alphas):
        path = None
    known = 0 if path is None else len(path)

    def advance(segment: Segment) -> Progress | None:
        nonlocal path, values
        if path is None or len(values):
            alphas = search.alphas[: segment.end]
            path = estimator.advance(sample.problem, path, alphas, segment.within(most))
        length = max(1, within(path, most))
        values = criterion_values(name, path.take(np.arange(length)), sample, estimator.loss, scale)
        sizes = path.n_selected[:length]
        # What k more columns of noise take off a deviance has a standard deviation of √(2k).
        errors = np.sqrt(2 * np.abs(sizes - sizes[first_minimum(values)]))
        flat = _FLAT / max(abs(values.min()), _FLAT)
        return Progress(values, errors, sizes, flat) if length == len(path) else None

    search.follow(advance)
    assert path is not None
    return path.take(np.arange(max(len(values), known))), values


def criterion_values(
    name: str, path: Solutions, sample: Sample, loss: Loss, scale: float
) -> np.ndarray:
    """Return the criterion at each alpha, up to the first with more than n / 2 columns."""
    n = len(sample.used)
    length = within(path, largest_model(sample))
    if length == 0:
        raise ValueError(
            f"{name!r} considers models with at most n/2 = {n // 2} columns, but the path starts "
            f"with {path.n_selected[0]}; use alpha='cv', or a path that starts at a larger alpha"
        )
    path = path.take(np.arange(length))
    df = path.n_selected
    values = _deviances(path, sample, loss, scale) + df * _column_cost(name, n)
    if name == "ebic":
        # Past p / 2 the number of models falls again, which would reward adding columns.
        p = path.n_columns
        values += [2 * math.log(math.comb(p, min(int(k), p // 2))) for k in df]
    return values


def criteria_at(
    path: Solutions, position: int, sample: Sample, loss: Loss, scale: float
) -> dict[str, float]:
    """Return AIC and BIC at one alpha. The others of ``path`` say where outliers are clipped."""
    deviance, df = _deviances(path, sample, loss, scale)[position], path.n_selected[position]
    n = len(sample.used)
    return {name: float(deviance + df * _column_cost(name, n)) for name in ("aic", "bic")}


def _deviances(path: Solutions, sample: Sample, loss: Loss, scale: float) -> np.ndarray:
    return 2 * len(sample.used) * mean_losses(sample, path, loss) / loss._dispersion(scale)


@singledispatch
def mean_losses(sample: Sample, path: Solutions, loss: Loss) -> np.ndarray:
    """Return the mean loss of each fit. A sample that is not in memory registers its own."""
    return path_scores(path, sample, sample.used, loss, "loss", sample.problem.y_scale).means


def _column_cost(name: str, n: int) -> float:
    return 2 if name == "aic" else math.log(n)
