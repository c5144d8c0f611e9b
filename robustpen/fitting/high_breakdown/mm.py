"""A whole fit of the MM lasso: Tukey's loss, descended from the trimmed lasso."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.fitted_path import AlphaChoice, FittedPath, TunedModel
from robustpen.fitting.high_breakdown.concentrating import distances_from
from robustpen.fitting.high_breakdown.mm_estimator import MMEstimator
from robustpen.fitting.high_breakdown.pilot import (
    Pilot,
    tuned_pilot,
    unpenalised_pilot,
)
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.scales import positive_scale
from robustpen.fitting.high_breakdown.shared import checked, scaled
from robustpen.fitting.observed import Observed
from robustpen.fitting.options import FitOptions
from robustpen.fitting.procedure import Procedure
from robustpen.losses import MM, Loss
from robustpen.parallel.blas import single_blas_thread
from robustpen.parallel.runner import Runner
from robustpen.penalties import Penalty
from robustpen.selection.convergence import count_unconverged
from robustpen.selection.cross_validation import CrossValidator, Validation
from robustpen.selection.curve import check_rule
from robustpen.selection.fold_problems import Folds
from robustpen.selection.folds import Split
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.scores import Score
from robustpen.solvers import Settings
from robustpen.solvers.solutions import Coefficients, Solutions

# Shrinkage pushes good rows towards the cut-off, which shrinks further. A fit on 100 x 200 can
# leave its basin that way at an alpha of 0.05 c, so a path begins at no more than this many c.
_MOST_SHRINKAGE = 0.015


@dataclass(frozen=True, eq=False)
class TunedMM(TunedModel):
    """The way back to the training data from the results of the MM lasso."""

    estimator: MMEstimator

    @cached_property
    def near(self) -> RobustSample:
        """The rows that are solved on."""
        return self.estimator.near_rows(self.sample)

    def column_scales(self) -> np.ndarray:
        return self.estimator.scaling.scales

    def observe(self, solution: Solutions) -> Observed:
        observed, kept = Observed.of(self.sample, solution), np.zeros(len(self.sample.y))
        rows = self.sample.used
        kept[rows] = np.abs(observed.y - observed.fitted)[rows] < self.estimator.loss.width
        return replace(observed, kept=kept, known_scale=self.estimator.start_scale)

    def solve_at(self, path: Solutions, alpha: float) -> Solutions:
        return self.on_all_rows(self._plain.solve_at(path, alpha))

    def select(self, path: Solutions | None, criterion: str) -> FittedPath:
        found = self._plain.select(path, criterion)
        return found._replace(tuned=self, path=self.on_all_rows(found.path))

    def criteria_at(self, path: Solutions, position: int) -> dict[str, float]:
        return self._plain.criteria_at(path, position)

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

    @property
    def _plain(self) -> TunedModel:
        return TunedModel(self.near, self.estimator, self.scale, self.search, self.max_features)


@dataclass(frozen=True, eq=False)
class MMProcedure(Procedure):
    """Tunes the trimmed lasso for a start and a scale, then selects alpha for Tukey's loss."""

    loss: MM

    def run(
        self, alpha: float | str, fit_options: FitOptions, start: Coefficients | None = None
    ) -> FittedPath:
        if not isinstance(alpha, str):
            return self.path(replace(fit_options, grid=GridOptions([alpha])), start)
        with single_blas_thread():
            fit = _Fit(self, checked(fit_options, self.loss, self.penalty), False)
            return fit.cross_validated() if alpha == "cv" else fit.by_criterion(alpha)

    def path(self, fit_options: FitOptions, start: Coefficients | None = None) -> FittedPath:
        given = fit_options.grid.alphas
        unpenalised = given is not None and not given.any()
        with single_blas_thread():
            return _Fit(
                self, checked(fit_options, self.loss, self.penalty, start), unpenalised
            ).path()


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


class _Fit:
    """One call: its start, and the estimator that descends from it."""

    def __init__(self, asked: MMProcedure, options: FitOptions, unpenalised: bool) -> None:
        self.asked, self.options = asked, options
        self.sample = sample = RobustSample.measured(asked.sample, asked.loss.trim)
        pilot, gross = self._pilot(unpenalised), sample.scaling.gross
        scale = positive_scale(sample, pilot.scale)
        loss = asked.loss.at_scale(scale) if asked.loss.is_auto else asked.loss
        estimator = MMEstimator(
            loss,
            scaled(asked.penalty, scale),
            options.settings,
            start=pilot.point,
            start_alpha=min(pilot.alpha, _safe_alpha(sample, loss, asked.penalty)),
            start_scale=pilot.scale,
            scaling=sample.scaling,
        )
        rejected = gross[distances_from(sample, gross, pilot.point) >= loss.width]
        self.tuned = TunedMM(asked.sample, estimator.leaving_out(sample, rejected), scale)
        self.near, self.unconverged = self.tuned.near, count_unconverged("", [])
        self.first_stages: list[Solutions] | None = None
        if asked.penalty.name == "adaptive":
            self._add_first_stage(unpenalised)

    @cached_property
    def splits(self) -> list[Split]:
        return self.options.cv_options.split(self.sample)

    def _pilot(self, unpenalised: bool) -> Pilot:
        trim, seed = self.asked.loss.trim, self.options.cv_options.random_state
        if unpenalised:
            return unpenalised_pilot(self.sample, trim, seed)
        return tuned_pilot(self.sample, trim, self.asked.penalty, self.splits, seed, self.options)

    def _add_first_stage(self, unpenalised: bool) -> None:
        estimator, stage = self.tuned.estimator, "the adaptive lasso's first stage"
        lasso = replace(estimator, penalty=estimator.penalty.lasso(), settings=Settings())
        if unpenalised:
            first = lasso.solve(self.near.problem, np.zeros(1))
        else:
            curve, by_fold, whole, _ = self._validate(lasso, GridOptions(), stage, "loss")
            assert whole is not None
            best = [curve.position("min")]
            first, self.first_stages = whole.take(best), [path.take(best) for path in by_fold]
        self.unconverged += count_unconverged(stage, [first])
        self.tuned = replace(self.tuned, estimator=replace(estimator, first_stage=first))

    def _scored_splits(self) -> list[Split]:
        """Return the splits, without the test rows that stand out in X.

        Whether such a row falls within the cut-off is chance, and would outweigh many others.
        """
        near, fair = self.near, np.zeros(len(self.near.y), bool)
        fair[near.used] = near.central()
        splits = near.within(self.splits)
        return [
            Split(train, test[fair[test]] if fair[test].any() else test) for train, test in splits
        ]

    def _validate(
        self, estimator: MMEstimator, grid: GridOptions, stage: str, score: Score
    ) -> Validation:
        folds = Folds(self.near, self._scored_splits())
        with Runner(folds, self.options.n_jobs, self.options.progress) as runner:
            validator = CrossValidator(folds, runner)
            found = validator.validate(
                estimator, grid, stage, score=score, whole=True, first_stages=self.first_stages
            )
        self.sample.check_unchanged()
        self.unconverged += validator.unconverged
        return found

    def path(self) -> FittedPath:
        estimator, grid, problem = self.tuned.estimator, self.options.grid, self.near.problem
        path = estimator.solve(problem, estimator.alphas(problem, grid), None, grid.max_features)
        return self._finished(self.tuned, self.tuned.on_all_rows(path), None)

    def by_criterion(self, criterion: str) -> FittedPath:
        grid = self.options.grid
        search = self.tuned.estimator.search(self.near.problem, grid)
        tuned = replace(self.tuned, search=search, max_features=grid.max_features)
        return self._finished(*tuned.select(None, criterion)[:3])

    def cross_validated(self) -> FittedPath:
        options, estimator, score = self.options, self.tuned.estimator, self.options.score
        check_rule(options.rule, len(self.splits))
        if isinstance(score, str) and score != "loss":
            score = _CappedError(score, estimator.loss.width)
        found = self._validate(estimator, options.grid, "cross-validation", score)
        curve, by_fold, path, search = found
        assert path is not None
        tuned = replace(self.tuned, search=search, max_features=options.grid.max_features)
        # A split whose test rows are all left out was not solved: its fit is that of the rest.
        solved = iter(by_fold)
        paths = [next(solved) if self.near.reaches(split) else path for split in self.splits]
        choice = AlphaChoice.by_rule(options.rule, curve)
        choice = choice.with_folds(self.asked.sample, self.splits, paths)
        return self._finished(tuned, tuned.on_all_rows(path), choice)

    def _finished(
        self, tuned: TunedModel, path: Solutions, choice: AlphaChoice | None
    ) -> FittedPath:
        unconverged = count_unconverged("the full data", [path]) + self.unconverged
        return FittedPath(tuned, path, choice, unconverged)
