"""The residual scale of a high-breakdown fit."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from robustpen.fitting.high_breakdown.concentrating import distances_from
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.scale import (
    TRIM_SCALES,
    finest_scale,
    mostly_tied,
    residual_scale,
    spread,
    weighted_median,
)
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed.kept_rows import kept_share, trimmed_edge

#: The least residual scale, in robust scales of ``y``: what a perfect fit gets.
LEAST_SCALE = 1e-6
# Unless a penalty holds it back, a fit that chooses its rows leaves smaller residuals than its
# coefficients explain. The power of n / (n - coefficients) rises by this many times `trim`: about
# what simulated clean tables call for with ten rows to a column, and half of it with four.
_CHOICE_OF_ROWS = 4.0


def in_sample_scale(sample: RobustSample, trim: float, point: SparseFit, alpha: float) -> float:
    """Return the scale of a fit's own residuals, allowing for the coefficients that it has."""
    n, n_params = len(sample.used), len(point.columns) + sample.fit_intercept
    distances = distances_from(sample, sample.used, point)
    power = 0.5 + (_CHOICE_OF_ROWS * trim if sample.is_narrow or not alpha else 0.0)
    y, weights = sample.y[sample.used], sample.weights_of(sample.used)
    return (n / max(n - n_params, 1)) ** power * trimmed_scale(sample, y, weights, distances, trim)


def trimmed_scale(
    sample: RobustSample,
    y: np.ndarray,
    weights: np.ndarray | None,
    distances: np.ndarray,
    trim: float,
) -> float:
    """Return a robust scale by which no more than the share ``trim`` of some rows is far out."""
    distances = np.where(distances > sample.rounding, distances, 0.0)
    edge = trimmed_edge(distances, weights, kept_share(len(y), trim, weights is not None))
    if not mostly_tied(y, weights):
        return max(residual_scale(distances, weights), edge / TRIM_SCALES)
    # The residuals that are not zero may be mostly those of wrong rows, which lie beyond the edge.
    most = edge / -NormalDist().inv_cdf(trim / 2) if trim else np.inf
    return max(min(spread(distances, weights), most), edge / TRIM_SCALES)


def positive_scale(sample: RobustSample, scale: float) -> float:
    """Return ``scale``, or for a perfect fit one that a loss can still be shaped by."""
    y, weights = sample.y[sample.used], sample.weights_of(sample.used)
    unit = finest_scale(y, weights) or abs(float(weighted_median(y, weights))) or 1.0
    return max(scale, LEAST_SCALE * unit)
