"""Give a start the dummies that it has missed.

A trimmed score is blind to a column that touches only a few rows, so a start may leave it out and
reject them all. A redescending loss would then never pick it up. Such a column has no leverage to
fear, and its rows' median residual is a safe estimate, as in the M-S estimator of Maronna and Yohai
(2000). The baseline level of a factor has no column: it moves with the intercept, against all the
factor's dummies.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.losses import Tukey
from robustpen.scale import TRIM_SCALES, weighted_median
from robustpen.solvers.solutions import SparseFit

# A mostly tied column is looked at if the outlying rows hold this share of its sum of squares.
_OUTLYING_SHARE = 0.3
# Its coefficient moves if that is worth this many rejected rows: any one row can be fitted.
_LEAST_ROWS = 1.5
# A row may need several columns, which then come in one pass after another.
_PASSES = 3
# A column stays in up to an alpha of this many cut-offs times its mean distance from its median.
_MOST_SHRINKAGE = 0.1


class _Level(NamedTuple):
    """A step of 1 adds ``x`` to the fit of the rows ``own``, by these changes in coefficients."""

    own: np.ndarray
    x: np.ndarray
    intercept: float
    columns: np.ndarray
    slopes: np.ndarray


def with_missed_levels(
    sample: RobustSample, point: SparseFit, scale: float
) -> tuple[SparseFit, float]:
    """Return the start with them, and the largest alpha at which Tukey's loss can keep it."""
    if not sample.scaling.tied.any():
        return point, math.inf
    problem, loss = sample.problem, Tukey().at_scale(scale)
    rows, w, ceiling = problem.rows, problem.w, float(loss.value(loss.width))
    resid, slopes = sample.y[rows] - point.predict(sample.X, rows), point.dense(problem.p).slopes
    intercept, alpha, baselines = point.intercept, math.inf, list(_baselines(sample))
    for _ in range(_PASSES):
        before, outlying = slopes.copy(), np.abs(resid) > TRIM_SCALES * scale
        shares = problem.columns.moments(1.0 * outlying[None])[0, 1, 1:]
        missed = np.flatnonzero(sample.scaling.tied & (shares > _OUTLYING_SHARE))
        lost = [
            b for b in baselines if np.average(outlying[b.own], weights=w[b.own]) > _OUTLYING_SHARE
        ]
        for level in chain((_level(sample, int(j)) for j in missed), lost):
            own, x = level.own, level.x
            r, mass = resid[own], w[own]
            step = float(weighted_median(r / x, mass)) if len(own) else 0.0
            gain = mass @ (loss.value(r) - loss.value(r - step * x))
            if len(own) and gain > _LEAST_ROWS * ceiling * mass.mean():
                resid[own] -= step * x
                slopes[level.columns] += step * level.slopes
                intercept += step * level.intercept
                sizes = sample.scales[level.columns] * sample.penalty_factor[level.columns]
                if size := sizes @ np.abs(level.slopes):
                    alpha = min(alpha, _MOST_SHRINKAGE * loss.width * (mass @ np.abs(x)) / size)
        if np.array_equal(before, slopes):
            break
    # Even a baseline that was never missed bears the pull of all its factor's selected dummies.
    for level in baselines:
        sizes = sample.scales[level.columns] * sample.penalty_factor[level.columns]
        if size := (sizes * np.abs(level.slopes)) @ (slopes[level.columns] != 0):
            alpha = min(alpha, _MOST_SHRINKAGE * loss.width * w[level.own].sum() / size)
    return SparseFit.of(intercept, slopes), alpha


def _level(sample: RobustSample, j: int) -> _Level:
    """Return the move of one mostly tied column."""
    x = _column(sample, j)
    centre = float(weighted_median(x, sample.problem.w)) if sample.fit_intercept else 0.0
    own = np.flatnonzero(x != centre)
    return _Level(own, x[own] - centre, -centre, np.array([j]), np.ones(1))


def _baselines(sample: RobustSample) -> Iterator[_Level]:
    """Yield the move of the rows that a factor's dummies leave out."""
    for heights, covered in _factors(sample) if sample.fit_intercept else ():
        own = np.flatnonzero(~covered)
        if len(heights) > 1 and len(own):
            slopes = -1 / np.array(list(heights.values()))
            yield _Level(own, np.ones(len(own)), 1.0, np.array(list(heights)), slopes)


def _factors(sample: RobustSample) -> Iterator[tuple[dict[int, float], np.ndarray]]:
    """Yield each run of dummies that share no row: their nonzero values, and the rows covered."""
    heights: dict[int, float] = {}
    covered = np.zeros(len(sample.problem.rows), bool)
    for j in np.flatnonzero(sample.scaling.tied):
        x = _column(sample, int(j))
        own = np.flatnonzero(x)
        if not len(own) or (x[own] != x[own[0]]).any():
            continue
        if covered[own].any():
            yield heights, covered
            heights, covered = {}, np.zeros_like(covered)
        heights[int(j)], covered[own] = float(x[own[0]]), True
    yield heights, covered


def _column(sample: RobustSample, j: int) -> np.ndarray:
    X = sample.X
    if isinstance(X, np.ndarray):
        return X[sample.problem.rows, j]
    cells = slice(X.indptr[j], X.indptr[j + 1])
    return np.bincount(X.indices[cells], X.data[cells], X.shape[0])[sample.problem.rows]
