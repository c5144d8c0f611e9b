"""A whole fit of the MM lasso: Tukey's loss, descended from the trimmed lasso."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.call import FIRST_STAGE, Call
from robustpen.fitting.fitted_path import AlphaChoice, TunedModel
from robustpen.fitting.high_breakdown.concentrating import distances_from
from robustpen.fitting.high_breakdown.mm_estimator import MMEstimator
from robustpen.fitting.high_breakdown.pilot import tuned_pilot, unpenalised_pilot
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.scales import positive_scale
from robustpen.fitting.high_breakdown.shared import HighBreakdownProcedure
from robustpen.fitting.observed import Observed
from robustpen.losses import MM, Loss
from robustpen.penalties import Penalty
from robustpen.selection.convergence import count_unconverged
from robustpen.selection.fold_problems import Folds
from robustpen.selection.folds import Split
from robustpen.solvers.solutions import Solutions

# Shrinkage pushes good rows towards the cut-off, which shrinks further. A fit on 100 x 200 can
# leave its basin that way at an alpha of 0.05 c, so a path begins at no more than this many c.
_MOST_SHRINKAGE = 0.015


@dataclass(frozen=True, eq=False)
class TunedMM(TunedModel):
    """The way back to the training data from the results of the MM lasso."""

    estimator: MMEstimator

    @cached_property
    def solved_on(self) -> RobustSample:
        return self.estimator.near_rows(self.sample)

    def solves(self, split: Split) -> bool:
        return self.solved_on.reaches(split)

    def column_scales(self) -> np.ndarray:
        return self.estimator.scaling.scales

    def observe(self, solution: Solutions) -> Observed:
        observed, kept = Observed.of(self.sample, solution), np.zeros(len(self.sample.y))
        rows = self.sample.used
        kept[rows] = np.abs(observed.y - observed.fitted)[rows] < self.estimator.loss.width
        return replace(observed, kept=kept, known_scale=self.estimator.start_scale)

    def on_all_rows(self, path: Solutions) -> Solutions:
        """Return ``path``, solved again wherever a row that was left out is within reach."""
        left_out, width = self.estimator.left_out, self.estimator.loss.width

        def in_reach(fits: Solutions) -> np.ndarray:
            with np.errstate(over="ignore", invalid="ignore"):
                fitted = fits.predict(self.sample.X, left_out)
                return np.abs(self.sample.y[left_out, None] - fitted) < width

        if not len(left_out) or not in_reach(path).any():
            return path
        fits = [path.take([k]) for k in range(len(path))]
        for k, fit in enumerate(fits):
            back = np.zeros(len(left_out), bool)
            while (more := in_reach(fit)[:, 0] & ~back).any():
                back |= more
                estimator = self.estimator.leaving_out(self.sample, left_out[~back])
                problem = estimator.near_rows(self.sample).problem
                fit = fits[k] = estimator.solve(problem, fit.alphas, fit.start(0))
        return reduce(Solutions.extended, fits)


@dataclass(frozen=True, eq=False)
class MMProcedure(HighBreakdownProcedure):
    """Tunes the trimmed lasso for a start and a scale, then selects alpha for Tukey's loss."""

    loss: MM

    def _tuned(self, call: Call, need_scale: bool) -> TunedMM:
        given = call.options.grid.alphas
        return self._started(call, not need_scale and given is not None and not given.any())

    def _cross_validated(self, call: Call) -> tuple[TunedModel, Solutions, AlphaChoice]:
        tuned, score = self._started(call, unpenalised=False), call.options.score
        if isinstance(score, str) and score != "loss":
            score = _CappedError(score, tuned.estimator.loss.width)
        if call.first_stages is None:
            call.folds = _scored_folds(tuned.solved_on, call.splits)
        return self._validated(call, tuned, score)

    def _started(self, call: Call, unpenalised: bool) -> TunedMM:
        sample = RobustSample.measured(self.sample, self.loss.trim)
        if unpenalised:
            pilot = unpenalised_pilot(sample, self.loss.trim, call.seed)
        else:
            pilot = tuned_pilot(sample, self.loss.trim, self.penalty, call)
        scale, gross = positive_scale(sample, pilot.scale), sample.scaling.gross
        loss = self.loss.at_scale(scale) if self.loss.is_auto else self.loss
        estimator = MMEstimator(
            loss,
            self._penalty_at(scale),
            call.options.settings,
            start=pilot.point,
            start_alpha=min(pilot.alpha, _safe_alpha(sample, loss, self.penalty)),
            start_scale=pilot.scale,
            scaling=sample.scaling,
        )
        rejected = gross[distances_from(sample, gross, pilot.point) >= loss.width]
        estimator = estimator.leaving_out(sample, rejected)
        if self.penalty.name == "adaptive":
            estimator = _with_first_stage(call, estimator, unpenalised)
        return TunedMM(self.sample, estimator, scale)


def _with_first_stage(call: Call, estimator: MMEstimator, unpenalised: bool) -> MMEstimator:
    near = estimator.near_rows(call.sample)
    if not unpenalised:
        call.folds = _scored_folds(near, call.splits)
        return call.with_first_stage(estimator)
    first = estimator.lasso().solve(near.problem, np.zeros(1))
    call.unconverged += count_unconverged(FIRST_STAGE, [first])
    return replace(estimator, first_stage=first)


def _scored_folds(near: RobustSample, splits: list[Split]) -> Folds:
    """Return the folds, without the test rows that stand out in X.

    Whether such a row falls within the cut-off is chance, and would outweigh many others.
    """
    fair = np.zeros(len(near.y), bool)
    fair[near.used] = near.central()
    splits = [
        Split(train, test[fair[test]] if fair[test].any() else test)
        for train, test in near.within(splits)
    ]
    return Folds(near, splits)


def _safe_alpha(sample: RobustSample, loss: Loss, penalty: Penalty) -> float:
    """Return an alpha whose pull the loss can bear: a bounded score cannot balance every one."""
    sizes = sample.scaling.scales / np.where(sample.scales > 0, sample.scales, 1.0)
    pull = _MOST_SHRINKAGE * loss.width * (float(sizes.max(initial=0)) or 1.0)
    return pull / penalty.l1_ratio if penalty.l1_ratio else np.inf


@dataclass(frozen=True)
class _CappedError:
    """The absolute or squared error, counted up to the cut-off so that no row can swamp it."""

    name: str
    cutoff: float

    @property
    def __name__(self) -> str:
        return self.name

    def __call__(self, resid: np.ndarray) -> np.ndarray:
        return np.fmin(np.abs(resid), self.cutoff) ** (2 if self.name == "mse" else 1)
