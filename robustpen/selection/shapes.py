"""The residual scale behind every ``"auto"``, and the shapes that follow from it.

All of it is read from out-of-fold residuals, since those in the sample are too small when p > n.
Each threshold is a multiple of a scale of ``y``, which makes the result equivariant. With
``var_weights``, residuals and scales are those that the loss sees: each row's times sqrt(u).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustpen.caching import cached_property
from robustpen.losses import Huber, Loss
from robustpen.penalties import Penalty
from robustpen.scale import TRIM_SCALES, mostly_tied, residual_scale, weighted_median
from robustpen.selection.alpha_search import LONG_STRIDE, ROUGH
from robustpen.selection.cross_validation import CrossValidator
from robustpen.selection.estimator import Estimator
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.sample import Sample
from robustpen.selection.scores import first_minimum
from robustpen.selection.tall.shared_passes import stride_for
from robustpen.solvers import Settings

#: The pilot's threshold, in robust scales of ``y``: a tenth of a normal interquartile range.
PILOT_DELTA = 0.1349
#: The least residual scale, in robust scales of ``y``: what a perfect fit gets.
LEAST_SCALE = 1e-4
#: A narrower width than 1 must lower the variance by 2 + 30 / n standard errors: these are too
#: small in a small sample. With 2 alone, 3% of normal 25 x 3 samples get under 0.6 of their noise.
EVIDENCE = 2.0
SMALL_SAMPLE = 30.0
# Outliers are evidence too: this share of the rows, and this many, beyond four scales.
_FAR_SCALES = 4.0
_FAR_SHARE = 0.04
_FAR_ROWS = 10
#: A redescending fit whose held-out error is this many times the pilot's has rejected good rows.
DIVERGED = 1.15
#: Its scale is then widened by this factor at a time.
WIDENING = 2.5
#: This many times are usually enough; beyond them the number is found by bisection.
_USUAL_WIDENINGS = 2
# Tuning needs only a rough minimum, so its grid has steps of about a quarter: these many alphas for
# tall and for wide data. A redescending path would fill in steps of over a fifth.
_CONVEX_ALPHAS = (25, 14)
_REDESCENDING_ALPHAS = (32, 15)
# On a part of a long table the curve is flat near its minimum, so steps of under a half will do.
_LONG_ALPHAS = 9
_PART = 0.6
# Outliers pull on a pilot whose threshold is over the first share of the noise, so it is repeated
# at the second. Each round cuts the threshold by three or more, and the scale has a floor, so this
# ends.
_TOO_WIDE = 0.9
_NARROWED = 0.3
# A fit with many columns draws its own residuals in, so on out-of-fold residuals it acts like a
# wider loss: by this much for each selected column per row, and at most. From the accuracy study.
_SLACK_SLOPE = 2.5
_MOST_SLACK = 0.4
# A scale within this ratio of one that was tried needs no trial of its own.
_SAME_SCALE = 0.8
# An error that two fits share counts as at most this many scales when they are compared.
_ERROR_CAP = 5.0
# A prediction further out than this many scales of ``y`` comes from an outlier in X.
_FARTHEST = 1e8
# A widened loss gets this much more than was found to be enough.
_MARGIN = 1.5


class ShapeTrial(NamedTuple):
    """Absolute out-of-fold residuals at the best alpha, and their weights."""

    distances: np.ndarray
    weights: np.ndarray | None
    #: Selected columns for each row.
    crowding: float
    #: The range of the held-out predictions.
    reach: float
    #: The number of different rows; repeated splits hold each out more than once.
    n_rows: int

    def error(self, cap: float) -> float:
        """Return their mean, each counted as at most ``cap``."""
        return float(np.average(np.minimum(self.distances, cap), weights=self.weights))

    def has_outliers(self, scale: float) -> bool:
        """Return whether more rows lie far out than normal noise could ever put there."""
        share = np.average(self.distances > _FAR_SCALES * scale, weights=self.weights)
        return bool(share >= _FAR_SHARE and share * self.n_rows >= _FAR_ROWS)

    def variance(self, loss: Loss, step: float) -> tuple[float, np.ndarray]:
        """Return log E psi² / (E psi')², and each row's influence on it.

        An estimate's variance is proportional to that ratio. psi' is a central difference over
        ``step``: counting inliers would be too noisy.
        """
        r = self.distances
        slopes, squares = (loss.psi(r + step) - loss.psi(r - step)) / step / 2, loss.psi(r) ** 2
        slope, square = (float(np.average(x, weights=self.weights)) for x in (slopes, squares))
        if not (slope > 0 and square > 0):
            return math.inf, np.zeros(len(r))
        return math.log(square) - 2 * math.log(slope), squares / square - 2 * slopes / slope

    def standard_error(self, influence: np.ndarray) -> float:
        """Return that of a statistic on which the rows have this influence."""
        centred = influence - np.average(influence, weights=self.weights)
        return math.sqrt(np.average(centred**2, weights=self.weights) / self.n_rows)


def _from_centre(sample: Sample, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return values of ``rows`` whose spread is in the units that the loss sees."""
    if sample.var_weights is None:
        return values
    return sample.whitened(values - weighted_median(values, sample.weights_of(rows)), rows)


class ShapeTuner:
    """Tunes with the plain elastic net and the default solvers, whatever the final fit uses."""

    def __init__(self, validator: CrossValidator, penalty: Penalty) -> None:
        whole, validator = validator.sample, validator.thinned()
        self._is_part = len(validator.sample.used) < _PART * len(whole.used)
        sample = validator.sample
        problem, y = sample.problem, sample.y[sample.used]
        self._validator = validator
        self._penalty = penalty.lasso()
        self._wide = problem.p > problem.n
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
        if loss.convex:
            return loss.at_scale(self._best_width(loss, self.scale)), self.scale
        return self._best_redescending(loss)

    @cached_property
    def _pilot(self) -> ShapeTrial:
        delta = PILOT_DELTA * self._unit
        while True:
            trial = self._try(Huber(delta))
            scale = self._scale_of(trial)
            if delta <= _TOO_WIDE * scale:
                return trial
            delta = _NARROWED * scale

    def _best_width(self, loss: Loss, scale: float) -> float:
        """Return the multiple of ``scale`` at which ``loss`` suits the pilot's residuals best."""
        widths, slack = loss._tuning_widths, min(_SLACK_SLOPE * self._pilot.crowding, _MOST_SLACK)
        pilot = self._pilot
        found = [pilot.variance(loss.at_scale((m + slack) * scale), scale / 2) for m in widths]
        usual, influence = found[widths.index(1.0)]
        errors = EVIDENCE + SMALL_SAMPLE / pilot.n_rows
        narrower = pilot.has_outliers(scale) or any(
            width < 1 and variance + errors * pilot.standard_error(own - influence) < usual
            for width, (variance, own) in zip(widths, found, strict=True)
        )
        variances = np.exp([variance - usual if usual < math.inf else 0.0 for variance, _ in found])
        if not narrower:
            variances[np.array(widths) < 1] = math.inf
        return widths[first_minimum(variances)] * scale

    def _best_redescending(self, loss: Loss) -> tuple[Loss, float]:
        """Re-estimate the scale once; or widen the loss, if it rejects rows that the pilot fits."""
        scale = self.scale
        trial = self._try(loss.at_scale(scale))
        if self._excess(trial) > DIVERGED:
            return loss.at_scale(self._widened(loss, self._excess(trial))), scale
        own = self._scale_of(trial)
        best = self._best_width(loss, own)
        # A path as far as the size of the last trial's best model is usually enough to tell.
        size = int(trial.crowding * self._validator.sample.problem.n)
        trials = (self._try(loss.at_scale(best), up_to_size) for up_to_size in (size, None))
        if best >= _SAME_SCALE * scale or any(self._excess(each) <= DIVERGED for each in trials):
            return loss.at_scale(best), own
        return loss.at_scale(scale), scale

    def _widened(self, loss: Loss, excess: float) -> float:
        """Return the least scale at which ``loss`` does about as well as the pilot, or the best."""
        # At this scale every row that the pilot fits is an inlier of the null fit.
        enough = max(self._unit, self._pilot.reach)
        low, high = 0, math.ceil(math.log(enough / self.scale, WIDENING)) + 1
        tried = {0: excess}
        while high - low > 1:
            power = low + 1 if low < _USUAL_WIDENINGS else (low + high) // 2
            tried[power] = self._excess(self._try(loss.at_scale(self.scale * WIDENING**power)))
            low, high = (power, high) if tried[power] > DIVERGED else (low, power)
        best = self.scale * WIDENING ** (
            high if high in tried else min(tried, key=tried.__getitem__)
        )
        # Just at the edge, the whole sample's path may diverge where the folds' did not.
        return _MARGIN * best if best > self.scale else best

    def _excess(self, trial: ShapeTrial) -> float:
        """Return the trial's mean absolute error over the pilot's, on the same rows."""
        pilot = self._pilot
        # What both miss by is an outlier's own size, which says nothing of either.
        nearer = np.minimum(trial.distances, pilot.distances)
        apart = np.clip(trial.distances - pilot.distances, -2 * pilot.reach, 2 * pilot.reach)
        shared = np.minimum(nearer, _ERROR_CAP * self.scale)
        own, theirs = (
            np.average(shared + np.maximum(side * apart, 0), weights=pilot.weights)
            for side in (1, -1)
        )
        return float(own / max(theirs, self.scale / 2))

    def _try(self, loss: Loss, up_to_size: int | None = None) -> ShapeTrial:
        estimator = Estimator(loss, self._penalty, Settings())
        count = (_CONVEX_ALPHAS if loss.convex else _REDESCENDING_ALPHAS)[self._wide]
        entries = self._validator.sample.problem.row_entries
        if self._is_part and stride_for(loss, entries) is LONG_STRIDE:
            count = _LONG_ALPHAS
        grid = GridOptions(n_alphas=count, rule=ROUGH, up_to_size=up_to_size)
        found = self._validator.validate(estimator, grid, "tuning")
        rows, fitted = self._validator.held_out(found)
        sample, best = self._validator.sample, found.curve.position("min")
        crowding = np.mean([path.n_selected[best] for path in found.by_fold]) / sample.problem.n
        ranges = [float(np.ptp(_from_centre(sample, v, rows))) for v in (fitted, sample.y[rows])]
        return ShapeTrial(
            np.abs(sample.whitened(sample.y[rows] - fitted, rows)),
            sample.weights_of(rows),
            float(crowding),
            min(*ranges, _FARTHEST * self._unit),
            min(len(rows), sample.problem.n),
        )

    def _scale_of(self, trial: ShapeTrial) -> float:
        if self._tied:
            # Most residuals are then the pilot's bias on the tied rows, which is no scale.
            scale = math.sqrt(math.pi / 2) * trial.error(TRIM_SCALES * self._unit)
        else:
            scale = residual_scale(trial.distances, trial.weights)
        return max(scale, LEAST_SCALE * self._unit)
