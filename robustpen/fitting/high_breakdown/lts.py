"""A whole fit of sparse least trimmed squares."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.fitted_path import AlphaChoice, FittedPath, TunedModel
from robustpen.fitting.fold_fits import FoldFits
from robustpen.fitting.high_breakdown.concentrating import CertifiedFit, TrimmedObjective, kept_by
from robustpen.fitting.high_breakdown.pilot import (
    Pilot,
    tuned_pilot,
)
from robustpen.fitting.high_breakdown.raw_path import RawPath
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.scales import in_sample_scale, positive_scale
from robustpen.fitting.high_breakdown.shared import checked, scaled
from robustpen.fitting.high_breakdown.trimmed_cv import TrimmedValidator, alphas_down_to
from robustpen.fitting.observed import Observed
from robustpen.fitting.options import FitOptions
from robustpen.fitting.procedure import Procedure
from robustpen.losses import Loss, Trimmed, Tukey
from robustpen.parallel.blas import single_blas_thread
from robustpen.parallel.runner import Runner
from robustpen.selection.convergence import count_unconverged
from robustpen.selection.criteria import criteria_at, criterion_values, largest_model
from robustpen.selection.curve import check_rule
from robustpen.selection.estimator import Estimator
from robustpen.selection.folds import Split
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.scores import first_minimum
from robustpen.solvers.solutions import Coefficients, Solutions, SparseFit, SparseRows
from robustpen.solvers.trimmed.scaling import RobustScaling
from robustpen.solvers.trimmed.search import CAREFUL

#: The alphas that ``fit`` plans to try. The kept rows change by jumps, so more add only noise.
SELECTION_ALPHAS = 30
# A criterion's grid reaches at least this far below the alpha that tuning found.
_BELOW_PILOT = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class LTSEstimator(Estimator):
    """The trimmed objective, and the raw fit at each alpha solved: it decides the kept rows."""

    objective: TrimmedObjective
    scaling: RobustScaling
    seed: int
    raw_fits: dict[float, SparseFit] = field(default_factory=dict)

    def certified(
        self,
        sample: RobustSample,
        alphas: np.ndarray,
        points: list[SparseFit],
        most: int | None = None,
    ) -> Solutions:
        """Return the final fits, up to the first that selects more than ``most`` columns."""
        fit, solutions = CertifiedFit(sample, self.objective), list[Solutions]()
        for alpha, point in zip(alphas.tolist(), points, strict=True):
            raw, solution = fit.solution(point, alpha)
            if solutions and most is not None and solution.n_selected[0] > most:
                break
            self.raw_fits[alpha] = raw
            solutions.append(solution)
        return reduce(Solutions.extended, solutions)


@dataclass(frozen=True, eq=False)
class TunedLTS(TunedModel):
    """The way back to the training data from the results of the trimmed lasso."""

    estimator: LTSEstimator

    @cached_property
    def robust(self) -> RobustSample:
        """The sample with its robust scales."""
        return RobustSample.with_scaling(self.sample, self.estimator.scaling)

    def column_scales(self) -> np.ndarray:
        return self.estimator.scaling.scales

    def observe(self, solution: Solutions) -> Observed:
        sample, loss = self.robust, self.estimator.objective.loss
        alpha = float(solution.alphas[0])
        raw, kept = self.estimator.raw_fits[alpha], np.zeros(len(sample.y))
        kept[sample.used] = kept_by(sample, sample.used, loss, raw)
        scale = in_sample_scale(sample, loss.trim, solution.single(), alpha)
        return replace(Observed.of(sample, solution), kept=kept, known_scale=scale)

    def solve_at(self, path: Solutions, alpha: float) -> Solutions:
        if alpha in path.alphas:
            return path.take([int(np.argmax(path.alphas == alpha))])
        alphas, estimator = np.array([alpha]), self.estimator
        with single_blas_thread():
            points = RawPath(self.robust, estimator.objective, estimator.seed).at(alphas)
            return estimator.certified(self.robust, alphas, points)

    def select(self, path: Solutions | None, criterion: str) -> FittedPath:
        """Judge each fit by Tukey's loss: the trimmed one rewards overfitting its own rows."""
        assert path is not None
        values = criterion_values(criterion, path, *self._judge)
        choice = AlphaChoice(criterion, first_minimum(values), values=values)
        return FittedPath(self, path, choice, Counter())

    def criteria_at(self, path: Solutions, position: int) -> dict[str, float]:
        return criteria_at(path, position, *self._judge)

    @cached_property
    def _judge(self) -> tuple[RobustSample, Loss, float]:
        """The rows, loss and scale of the information criteria."""
        estimator, sample, scale = self.estimator, self.robust, self.scale
        if scale is None:
            options = FitOptions()
            splits, trim = options.cv_options.split(sample), estimator.objective.loss.trim
            pilot = tuned_pilot(sample, trim, estimator.penalty, splits, estimator.seed, options)
            scale = positive_scale(sample, pilot.scale)
        return sample.without(sample.scaling.gross), Tukey().at_scale(scale), scale


@dataclass(frozen=True, eq=False)
class LTSProcedure(Procedure):
    """Searches for the rows to keep, and certifies the lasso on them."""

    loss: Trimmed

    def run(
        self, alpha: float | str, fit_options: FitOptions, start: Coefficients | None = None
    ) -> FittedPath:
        if not isinstance(alpha, str):
            return self.path(replace(fit_options, grid=GridOptions([alpha])), start)
        with single_blas_thread():
            fit = _Fit(self, checked(fit_options, self.loss, self.penalty), alpha != "cv")
            return fit.cross_validated() if alpha == "cv" else fit.by_criterion(alpha)

    def path(self, fit_options: FitOptions, start: Coefficients | None = None) -> FittedPath:
        with single_blas_thread():
            fit = _Fit(self, checked(fit_options, self.loss, self.penalty, start), False)
            return fit.along(fit.alphas(fit_options.grid), fit_options.grid.max_features)


class _Fit:
    """One call: its sample, its tuning if it needs any, and its search."""

    def __init__(self, asked: LTSProcedure, options: FitOptions, need_scale: bool) -> None:
        self.options, seed = options, options.cv_options.random_state
        self.sample = sample = RobustSample.measured(asked.sample, asked.loss.trim)
        objective = TrimmedObjective(asked.loss, asked.penalty, options.settings)
        self.pilot: Pilot | None = None
        scale = None
        if need_scale or asked.penalty.name == "adaptive":
            self.pilot = tuned_pilot(
                sample, asked.loss.trim, asked.penalty, self.splits, seed, options
            )
            scale = positive_scale(sample, self.pilot.scale)
            objective = replace(objective, penalty=scaled(asked.penalty, scale))
            objective = replace(objective, factors=self._factors(objective, self.pilot.point))
        self.estimator = LTSEstimator(
            asked.loss,
            objective.penalty,
            options.settings,
            objective=objective,
            scaling=sample.scaling,
            seed=seed,
        )
        self.tuned = TunedLTS(asked.sample, self.estimator, scale)
        self.raw_path = RawPath(sample, objective, seed)

    @cached_property
    def splits(self) -> list[Split]:
        return self.options.cv_options.split(self.sample)

    def _factors(self, objective: TrimmedObjective, first_stage: SparseFit) -> np.ndarray | float:
        if objective.penalty.name != "adaptive":
            return 1.0
        sizes = np.abs(first_stage.dense(self.sample.X.shape[1]).slopes) * self.sample.scales
        return objective.penalty.adaptive_factors(sizes, len(self.sample.used))

    def alphas(self, grid: GridOptions) -> np.ndarray:
        if grid.alphas is not None:
            return grid.alphas
        reach = math.inf
        if self.pilot is not None:
            adaptive = self.estimator.penalty.name == "adaptive"
            reach = self.pilot.alpha * (1 / len(self.sample.used) if adaptive else _BELOW_PILOT)
        return grid.below(self.sample.searchable.problem, self.raw_path.top(), reach)

    def along(
        self, alphas: np.ndarray, most: int | None, points: list[SparseFit] | None = None
    ) -> FittedPath:
        points = self.raw_path.at(alphas) if points is None else points
        path = self.estimator.certified(self.sample, alphas, points, most)
        return FittedPath(self.tuned, path, None, count_unconverged("the full data", [path]))

    def by_criterion(self, criterion: str) -> FittedPath:
        grid = self.options.grid
        alphas = self.alphas(replace(grid, n_alphas=grid.n_alphas or SELECTION_ALPHAS))
        if grid.alphas is None and grid.alpha_min_ratio is None and grid.n_alphas is None:
            # The alphas of `fit()`, so that `select` on its path has the same ones to choose from.
            alphas = alphas_down_to(self.raw_path, SELECTION_ALPHAS, alphas[-1])
        most = largest_model(self.sample)
        found = self.along(
            alphas, most if grid.max_features is None else min(most, grid.max_features)
        )
        return self.tuned.select(found.path, criterion)._replace(unconverged=found.unconverged)

    def cross_validated(self) -> FittedPath:
        options, grid, objective = self.options, self.options.grid, self.estimator.objective
        check_rule(options.rule, len(self.splits))
        fixed = grid.alphas is not None or grid.alpha_min_ratio is not None
        factors = None
        if self.pilot is not None and len(self.pilot.by_fold) == len(self.splits):
            # Slopes from all rows would leak the test rows into each fold's factors.
            factors = [self._factors(objective, point) for point in self.pilot.by_fold]
        with Runner(self.sample, options.n_jobs, options.progress) as runner:
            found = TrimmedValidator(self.sample, self.splits, runner).validate(
                self.raw_path,
                CAREFUL,
                "cross-validation",
                alphas=self.alphas(grid) if fixed else None,
                n_alphas=grid.n_alphas or SELECTION_ALPHAS,
                score=options.score,
                fold_factors=factors,
                most=grid.max_features,
            )
        self.sample.check_unchanged()
        fitted = self.along(found.alphas, grid.max_features, found.points)
        curve = found.first(len(fitted.path))
        choice = AlphaChoice.by_rule(options.rule, curve)
        if self.sample.rows is None:
            points = [fits[choice.position] for fits in found.by_fold]
            intercepts = np.array([point.intercept for point in points])
            slopes = [SparseRows.of(point.dense(self.sample.X.shape[1]).slopes) for point in points]
            folds = FoldFits.evaluated(self.sample, self.splits, intercepts, slopes)
            choice = replace(choice, folds=folds)
        return fitted._replace(choice=choice)
