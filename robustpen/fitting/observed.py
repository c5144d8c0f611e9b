"""The response and fitted values of one fit, and the robust scale of their difference."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustpen.losses import Loss
from robustpen.scale import (
    finest_scale,
    mostly_tied,
    residual_scale,
    robust_scale,
    tied_scale,
    weighted_median,
)
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions


class Doubts(NamedTuple):
    """Why a high-breakdown fit may have rejected the wrong rows. All three hold positions."""

    #: The rows on which a quite different fit, that explains the data too, disagrees.
    disputed_rows: np.ndarray
    #: The dummies whose level it mostly rejects; and the first of each factor whose baseline.
    lost_levels: np.ndarray
    lost_baselines: np.ndarray


@dataclass(frozen=True, eq=False)
class Observed:
    """One value for each row of the design, taken when the fit was made."""

    y: np.ndarray
    fitted: np.ndarray
    weights: np.ndarray | None
    #: Of a high-breakdown fit: how much of each row it keeps, from 0 to 1; and its own scale.
    kept: np.ndarray | None = None
    known_scale: float | None = None
    var_weights: np.ndarray | None = None
    doubts: Doubts | None = None

    @classmethod
    def of(cls, sample: Sample, solution: Solutions) -> Observed:
        """Evaluate a fit at one alpha."""
        fitted = solution.predict(sample.X)[:, 0]
        return cls(sample.y, fitted, sample.weights, var_weights=sample.var_weights)

    @property
    def used(self) -> np.ndarray:
        """The rows that have positive weight."""
        return np.arange(len(self.y)) if self.weights is None else np.flatnonzero(self.weights)

    def kept_sample(self, sample: Sample) -> Sample:
        """Return the rows of ``sample`` that the fit keeps, a part row at a part of its weight."""
        if self.kept is None:
            return sample
        weights = None if sample.weights is None else sample.weights * self.kept
        return replace(sample, weights=weights, rows=np.flatnonzero(self.kept))

    @property
    def roots(self) -> np.ndarray | float:
        """The root of each row's variance weight."""
        return 1.0 if self.var_weights is None else np.sqrt(self.var_weights)

    def pearson(self) -> np.ndarray:
        """Return the residuals as the loss sees them, which all have one variance."""
        return (self.y - self.fitted) * self.roots

    def beyond(self, loss: Loss, limit: float) -> np.ndarray:
        """Mark, among the rows of positive weight, the deviations over ``limit`` and rounding."""
        limits = np.maximum(limit, self.rounding() * self.roots)
        return (np.abs(self.deviations(loss)) > limits)[self.used]

    def deviations(self, loss: Loss) -> np.ndarray:
        """Return Pearson residuals about their bulk, which a quantile lies to one side of."""
        resid = self.pearson()
        if not loss.symmetric:
            return resid - weighted_median(resid, self.weights)
        return resid

    def rounding(self) -> float:
        """Return the size below which a residual cannot be told from zero."""
        level = abs(float(weighted_median(self.y, self.weights)))
        measure = robust_scale if self.kept is None else finest_scale
        return 1e-9 * measure(self.y, self.weights) + 1e-14 * level

    def scale(self, loss: Loss, n_params: int) -> float:
        """Return the robust scale of the residuals, allowing for the parameters fitted."""
        if self.known_scale is not None:
            return self.known_scale
        rows = self.used
        distances, rounding = np.abs(self.deviations(loss)), self.rounding() * self.roots
        distances[distances <= rounding] = 0.0
        n = len(rows)
        tied = mostly_tied(self.y, self.weights)
        if not loss.smooth:
            # The fit passes through as many rows as it has parameters: they show no noise.
            exact = rows[distances[rows] == 0][: min(n_params, n - 1)]
            rows, factor = np.setdiff1d(rows, exact), 1.0
        else:
            factor = math.sqrt(n / max(n - n_params, 1))
        weights = None if self.weights is None else self.weights[rows]
        estimate = (tied_scale if tied else residual_scale)(distances[rows], weights)
        return max(factor * estimate, float(np.min(rounding)) if distances[rows].any() else 0.0)
