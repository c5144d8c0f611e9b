"""A whole fit of the MM lasso: Tukey's loss, descended from a high-breakdown start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.call import FIRST_STAGE, Call
from robustpen.fitting.fitted_path import AlphaChoice, TunedModel
from robustpen.fitting.high_breakdown.concentrating import distances_from
from robustpen.fitting.high_breakdown.mm_estimator import MMEstimator
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.scales import positive_scale
from robustpen.fitting.high_breakdown.shared import HighBreakdownProcedure, doubts_about
from robustpen.fitting.high_breakdown.start.rival_subsets import quite_different
from robustpen.fitting.high_breakdown.start.search import StartSearch
from robustpen.fitting.observed import Observed
from robustpen.losses import MM, Loss
from robustpen.penalties import Penalty
from robustpen.scale import TRIM_SCALES
from robustpen.selection.convergence import count_unconverged
from robustpen.selection.fold_problems import Folds
from robustpen.selection.folds import Split
from robustpen.selection.grid_options import GridOptions
from robustpen.solvers import StandardizedProblem
from robustpen.solvers.solutions import Solutions

# Shrinkage pushes good rows towards the cut-off, which shrinks further. A fit on 100 x 200 can
# leave its basin that way at an alpha of 0.05 c, so a path begins at no more than this many c.
_MOST_SHRINKAGE = 0.015
# Where the best alpha leaves the basin, this many are tried within it, over at least this range.
_ALPHAS_IN_BASIN = 30
_LEAST_RANGE = 30.0


@dataclass(frozen=True, eq=False)
class TunedMM(TunedModel):
    """The way back to the training data from the results of the MM lasso."""

    estimator: MMEstimator
    scale: float

    @cached_property
    def solved_on(self) -> RobustSample:
        return self.estimator.near_rows(self.sample)

    def solves(self, split: Split) -> bool:
        return self.solved_on.reaches(split)

    def column_scales(self) -> np.ndarray:
        return self.estimator.scaling.scales

    def observe(self, solution: Solutions) -> Observed:
        sample, start = self._whole, self.estimator.start
        observed, kept = Observed.of(sample, solution), np.zeros(len(sample.y))
        distances = self._distances(solution)
        kept[sample.used] = distances[sample.used] < self.estimator.loss.width
        strayed = self._strayed(distances, start.agreed, start.rejected) & start.rejected
        disputed = np.flatnonzero(strayed) if strayed.any() else start.disputed
        doubts = doubts_about(sample, kept == 0, disputed)
        return replace(observed, kept=kept, known_scale=start.scale, doubts=doubts)

    def basin_top(self, path: Solutions, position: int) -> float | None:
        """Return how high alpha may go in the start's basin; None if this fit of ``path`` is in it.

        A penalty can shrink a fit towards rows that the start rejects, or away from a subgroup.
        """
        estimator, start = self.estimator, self.estimator.start
        chosen = self._distances(path.take([position]))
        if not self._strayed(chosen, start.agreed, start.rejected).any():
            return None
        # The descent itself may move some rows, so the others are held to where it ends.
        problem, alphas = self.solved_on.problem, np.array([start.alpha])
        first = self._distances(estimator.solve(problem, alphas))
        sides = first <= TRIM_SCALES * self.scale, first >= estimator.loss.width
        if not self._strayed(chosen, *sides).any():
            return None
        rising = estimator.solve(problem, np.append(path.alphas[path.alphas > start.alpha], alphas))
        for k in reversed(range(len(rising) - 1)):
            if self._strayed(self._distances(rising.take([k])), *sides).any():
                return float(rising.alphas[k + 1])
        return float(rising.alphas[0])

    def _strayed(self, distances: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Mark the rows that have changed sides, unless they are only a chance few."""
        rows, width = self.sample.used, self.estimator.loss.width
        taken = far & (distances <= min(TRIM_SCALES * self.scale, width))
        lost = near & (distances >= width)
        takes = 2 * taken[rows].sum() > far[rows].sum() and quite_different(taken[rows])
        loses = quite_different(lost[rows]) or len(self._whole.levels.mostly(lost[rows])) > 0
        return (taken & takes) | (lost & loses)

    def _distances(self, solution: Solutions) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.abs(Observed.of(self.sample, solution).pearson())

    @cached_property
    def _whole(self) -> RobustSample:
        return RobustSample.with_scaling(self.sample, self.estimator.scaling)

    def on_all_rows(self, path: Solutions) -> Solutions:
        """Return ``path``, solved again wherever a row that was left out is within reach."""
        left_out, width = self.estimator.left_out, self.estimator.loss.width

        def in_reach(fits: Solutions) -> np.ndarray:
            with np.errstate(over="ignore", invalid="ignore"):
                fitted = fits.predict(self.sample.X, left_out)
                resid = self.sample.whitened(self.sample.y[left_out, None] - fitted, left_out)
                return np.abs(resid) < width

        @lru_cache(maxsize=2)  # Neighbouring alphas mostly take back the same rows.
        def taking_back(marks: bytes) -> tuple[MMEstimator, StandardizedProblem]:
            out = left_out[~np.frombuffer(marks, bool)]
            estimator = self.estimator.leaving_out(self.sample, out)
            return estimator, estimator.near_rows(self.sample).problem

        if not len(left_out) or not in_reach(path).any():
            return path
        fits = [path.take([k]) for k in range(len(path))]
        for k, fit in enumerate(fits):
            back = np.zeros(len(left_out), bool)
            while (more := in_reach(fit)[:, 0] & ~back).any():
                back |= more
                estimator, problem = taking_back(back.tobytes())
                fit = fits[k] = estimator.solve(problem, fit.alphas, fit.start(0))
        return reduce(Solutions.extended, fits)


@dataclass(frozen=True, eq=False)
class MMProcedure(HighBreakdownProcedure):
    """Finds a start and a scale, then selects alpha for Tukey's loss."""

    loss: MM

    def _tuned(self, call: Call, need_scale: bool) -> TunedMM:
        given = call.options.grid.alphas
        return self._started(call, not need_scale and given is not None and not given.any())

    def _cross_validated(self, call: Call) -> tuple[TunedModel, Solutions, AlphaChoice]:
        tuned, score = self._started(call, unpenalised=False), call.options.score
        if isinstance(score, str) and score != "loss":
            score = _CappedError(score, tuned.estimator.loss.width)
        if call.first_stages is None:
            call.folds = _scored_folds(tuned.solved_on, call.splits, tuned.estimator.start.agreed)
        found, grid = self._validated(call, tuned, score), call.options.grid
        path, choice = found[1:]
        if grid.alphas is not None or not (top := tuned.basin_top(path, choice.position)):
            return found
        end = min(path.alphas[-1], top / _LEAST_RANGE)
        alphas = np.geomspace(top, end, grid.n_alphas or _ALPHAS_IN_BASIN)
        call.options = replace(
            call.options, grid=GridOptions(alphas, max_features=grid.max_features)
        )
        return self._validated(call, tuned, score)

    def _started(self, call: Call, unpenalised: bool) -> TunedMM:
        sample = RobustSample.measured(self.sample, self.loss.trim)
        start = StartSearch(sample, self.loss.trim, self.penalty, call).start()
        scale, gross = positive_scale(sample, start.scale), sample.scaling.gross
        loss = self.loss.at_scale(scale) if self.loss.is_auto else self.loss
        estimator = MMEstimator(
            loss,
            self._penalty_at(scale),
            call.options.settings,
            start=start._replace(alpha=min(start.alpha, _safe_alpha(sample, loss, self.penalty))),
            scaling=sample.scaling,
        )
        rejected = gross[distances_from(sample, gross, start.point) >= loss.width]
        estimator = estimator.leaving_out(sample, rejected)
        if self.penalty.name == "adaptive":
            estimator = _with_first_stage(call, estimator, unpenalised)
        return TunedMM(self.sample, estimator, scale)


def _with_first_stage(call: Call, estimator: MMEstimator, unpenalised: bool) -> MMEstimator:
    near = estimator.near_rows(call.sample)
    if not unpenalised:
        call.folds = _scored_folds(near, call.splits, estimator.start.agreed)
        return call.with_first_stage(estimator)
    first = estimator.lasso().solve(near.problem, np.zeros(1))
    call.unconverged += count_unconverged(FIRST_STAGE, [first])
    return replace(estimator, first_stage=first)


def _scored_folds(near: RobustSample, splits: list[Split], fair: np.ndarray) -> Folds:
    """Return the folds, with only those test rows that the start fits.

    The others would reward a fit for shrinking towards them.
    """
    splits = [
        Split(train, test[fair[test]] if fair[test].any() else test)
        for train, test in near.within(splits)
    ]
    return Folds(near, splits)


def _safe_alpha(sample: RobustSample, loss: Loss, penalty: Penalty) -> float:
    """Return an alpha whose pull the loss can bear: a bounded score cannot balance every one."""
    pull = _MOST_SHRINKAGE * loss.width * sample.usual_size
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
