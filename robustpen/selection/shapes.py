"""The residual scale behind every ``"auto"``, and the shapes that follow from it.

All of it is read from out-of-fold residuals, since those in the sample are too small when p > n.
Each threshold is a multiple of a scale of ``y``, which makes the result equivariant.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustpen.losses import Huber, Loss
from robustpen.penalties import Penalty
from robustpen.scale import mostly_tied, trimmed_spread
from robustpen.selection.estimator import Estimator
from robustpen.selection.grid import Grid
from robustpen.selection.scores import first_minimum
from robustpen.selection.validation import Validator
from robustpen.solvers import Settings

#: The pilot's threshold, in robust scales of ``y``: a tenth of a normal interquartile range.
PILOT_DELTA = 0.1349
#: The least residual scale, in robust scales of ``y``: what a perfect fit gets.
LEAST_SCALE = 1e-4
#: The widths to choose from, as multiples of the one that is 95% efficient at normal noise.
WIDTHS = {"huber": (1.25, 1.0, 0.75, 0.5, 0.35, 0.22), "redescending": (1.3, 1.0, 0.8, 0.6)}
#: A redescending fit whose error is this many times the pilot's has lost its way.
ASTRAY = 1.2
#: The scales, in those of ``y``, that are then tried in turn.
WIDER_SCALES = (1 / 32, 1 / 8, 1 / 4, 1 / 2, 1.0)


class Trial(NamedTuple):
    """Absolute out-of-fold residuals at the best alpha, and their weights."""

    distances: np.ndarray
    weights: np.ndarray | None
    #: Selected columns for each row.
    crowding: float

    def error(self, cap: float) -> float:
        """Return their mean, each counted as at most ``cap``."""
        return float(np.average(np.minimum(self.distances, cap), weights=self.weights))

    def variance(self, loss: Loss, step: float) -> float:
        """Return E psi² / (E psi')², to which an estimate's variance is proportional.

        psi' is a central difference over ``step``: counting inliers would be too noisy.
        """
        r = self.distances
        slope = np.average(loss.psi(r + step) - loss.psi(r - step), weights=self.weights) / step / 2
        square = np.average(loss.psi(r) ** 2, weights=self.weights)
        return float(square / slope**2) if slope > 0 else math.inf


class ShapeTuner:
    """Tunes with the plain elastic net and the default solvers, whatever the final fit uses."""

    def __init__(self, validator: Validator, penalty: Penalty) -> None:
        sample = validator.sample
        problem, y = sample.problem, sample.y[sample.used]
        self._validator = validator
        self._penalty = penalty.lasso()
        self._grid = Grid(n_alphas=14 if problem.p > problem.n else 25)
        self._tied = mostly_tied(y, sample.weights_of(sample.used))
        self._constant = problem.y_scale == 0
        level = 0.0 if sample.fit_intercept else abs(float(y[0]))
        self._unit = problem.y_scale or level or 1.0

    @property
    def scale(self) -> float:
        """The residual scale of the pilot fit, which is always positive."""
        return self._unit if self._constant else self._scale_of(self._pilot)

    def shaped(self, loss: Loss) -> tuple[Loss, float]:
        """Return ``loss`` with its shape chosen, and the residual scale that it rests on."""
        if self._constant:
            return loss.at_scale(self.scale), self.scale
        if isinstance(loss, Huber):
            return loss.at_scale(self._best_width(loss, self.scale)), self.scale
        return self._best_redescending(loss)

    @cached_property
    def _pilot(self) -> Trial:
        delta = PILOT_DELTA * self._unit
        while True:
            trial = self._try(Huber(delta))
            scale = self._scale_of(trial)
            # Outliers pull on a fit whose threshold is wide beside the noise. Each round cuts
            # the threshold by three or more, and the scale has a floor, so this ends.
            if delta <= 0.9 * scale:
                return trial
            delta = 0.3 * scale

    def _best_width(self, loss: Loss, scale: float) -> float:
        """Return the multiple of ``scale`` at which ``loss`` suits the pilot's residuals best."""
        # A fit with many columns draws its own residuals in, so on out-of-fold residuals it acts
        # like a wider loss.
        widths, slack = WIDTHS[loss.family], min(2.5 * self._pilot.crowding, 0.4)
        losses = [loss.at_scale((width + slack) * scale) for width in widths]
        variances = np.array([self._pilot.variance(wider, scale / 2) for wider in losses])
        return widths[first_minimum(variances)] * scale

    def _best_redescending(self, loss: Loss) -> tuple[Loss, float]:
        """Re-estimate the scale once; or widen, where few rows are in reach of the null fit."""
        scale = self.scale
        trial = self._try(loss.at_scale(scale))
        if not self._astray(trial):
            own = self._scale_of(trial)
            best = self._best_width(loss, own)
            if best >= 0.8 * scale or not self._astray(self._try(loss.at_scale(best))):
                return loss.at_scale(best), own
            return loss.at_scale(scale), scale
        wide = scale
        for wide in [w * self._unit for w in WIDER_SCALES if w * self._unit > 1.25 * scale]:
            if not self._astray(self._try(loss.at_scale(wide))):
                break
        # Just at the edge, the whole sample's path may go astray where the folds' did not.
        return loss.at_scale(2 * wide if wide > scale else scale), scale

    def _astray(self, trial: Trial) -> bool:
        # A capped mean, unlike a median, notices a single fold that has gone wrong.
        cap = 5 * self.scale
        return trial.error(cap) > ASTRAY * max(self._pilot.error(cap), self.scale / 2)

    def _try(self, loss: Loss) -> Trial:
        estimator = Estimator(loss, self._penalty, Settings())
        found = self._validator.validate(estimator, self._grid, "tuning", scouting=True)
        rows, residuals = self._validator.held_out(found)
        sample, best = self._validator.sample, found.curve.position("min")
        crowding = np.mean([path.n_selected[best] for path in found.by_fold]) / sample.problem.n
        return Trial(np.abs(residuals), sample.weights_of(rows), float(crowding))

    def _scale_of(self, trial: Trial) -> float:
        if self._tied:
            # Most residuals are then the pilot's bias on the tied rows, which is no scale.
            scale = math.sqrt(math.pi / 2) * trial.error(3 * self._unit)
        else:
            scale = trimmed_spread(trial.distances, trial.weights)
        return max(scale, LEAST_SCALE * self._unit)
