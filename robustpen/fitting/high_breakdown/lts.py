"""A whole fit of sparse least trimmed squares."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.call import Call
from robustpen.fitting.fitted_path import AlphaChoice, FittedPath, TunedModel
from robustpen.fitting.high_breakdown.concentrating import CertifiedFit, TrimmedObjective, kept_by
from robustpen.fitting.high_breakdown.raw_path import RawPath
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.scales import in_sample_scale, positive_scale
from robustpen.fitting.high_breakdown.shared import HighBreakdownProcedure, doubts_about
from robustpen.fitting.high_breakdown.start.rival_subsets import REJECTED_SCALES
from robustpen.fitting.high_breakdown.start.search import StartSearch
from robustpen.fitting.high_breakdown.start.subset_fits import SubsetFit
from robustpen.fitting.high_breakdown.trimmed_cv import TrimmedSearch, TrimmedValidator
from robustpen.fitting.observed import Observed
from robustpen.fitting.options import FitOptions
from robustpen.losses import Loss, Trimmed, Tukey
from robustpen.parallel.blas import single_blas_thread
from robustpen.penalties import Penalty
from robustpen.selection.convergence import Unconverged
from robustpen.selection.criteria import largest_model
from robustpen.selection.grid_options import TRIMMED_ALPHAS, GridOptions
from robustpen.solvers.solutions import Coefficients, Solutions, SparseFit
from robustpen.solvers.trimmed.scaling import RobustScaling
from robustpen.solvers.trimmed.search import CAREFUL

# A criterion's grid reaches at least this far below the alpha that tuning found.
_BELOW_PILOT = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class LTSEstimator(TrimmedObjective):
    """The trimmed objective, and the raw fit at each alpha solved: it decides the kept rows."""

    scaling: RobustScaling
    seed: int
    #: An alpha that a default grid must reach.
    reach: float = math.inf
    raw_fits: dict[float, SparseFit] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class TunedLTS(TunedModel):
    """The way back to the training data from the results of the trimmed lasso."""

    estimator: LTSEstimator

    @cached_property
    def solved_on(self) -> RobustSample:
        return RobustSample.with_scaling(self.sample, self.estimator.scaling)

    def column_scales(self) -> np.ndarray:
        return self.estimator.scaling.scales

    def observe(self, solution: Solutions) -> Observed:
        sample, loss, alpha = self.solved_on, self.estimator.loss, float(solution.alphas[0])
        raw, kept = self.estimator.raw_fits[alpha], np.zeros(len(sample.y))
        kept[sample.used] = kept_by(sample, sample.used, loss, raw)
        scale = in_sample_scale(sample, loss.trim, solution.single(), alpha)
        observed = replace(Observed.of(sample, solution), kept=kept, known_scale=scale)
        if not loss.reweight:
            return observed
        far = np.abs(observed.pearson()) > max(REJECTED_SCALES * scale, sample.rounding)
        return replace(observed, doubts=doubts_about(sample, far, np.empty(0, np.intp)))

    def raw_path(self) -> RawPath:
        """Return a new search for the rows to keep."""
        return RawPath(self.solved_on, self.estimator, self.estimator.seed)

    def alphas(self, raw: RawPath, grid: GridOptions) -> np.ndarray:
        """Return the alphas that ``grid`` stands for."""
        if grid.alphas is not None:
            return grid.alphas
        return grid.below(self.solved_on.searchable.problem, raw.top(), self.estimator.reach)

    def certified(self, alphas: np.ndarray, points: list[SparseFit], most: int | None) -> Solutions:
        """Return the final fits, up to the first that selects more than ``most`` columns."""
        fit, solutions = CertifiedFit(self.solved_on, self.estimator), list[Solutions]()
        for alpha, point in zip(alphas.tolist(), points, strict=True):
            raw, solution = fit.solution(point, alpha)
            if solutions and most is not None and solution.n_selected[0] > most:
                break
            self.estimator.raw_fits[alpha] = raw
            solutions.append(solution)
        return reduce(Solutions.extended, solutions)

    def path(self, grid: GridOptions, start: Coefficients | None = None) -> Solutions:
        alphas = self.alphas(raw := self.raw_path(), grid)
        return self.certified(alphas, raw.at(alphas), grid.max_features)

    def _below(self, path: Solutions, above: int, alpha: float) -> Solutions:
        with single_blas_thread():
            return self.path(GridOptions([alpha]))

    def by_criterion(self, criterion: str, grid: GridOptions) -> FittedPath:
        raw = self.raw_path()
        alphas = self.alphas(raw, replace(grid, n_alphas=grid.n_alphas or TRIMMED_ALPHAS))
        if grid.alphas is None and grid.alpha_min_ratio is None and grid.n_alphas is None:
            # The alphas of `fit()`, so that `select` on its path has the same ones to choose from.
            usual = TrimmedSearch.of(raw, TRIMMED_ALPHAS).alphas
            alphas = usual[: max(TRIMMED_ALPHAS, int(np.sum(usual > alphas[-1])) + 1)]
        most = largest_model(self.sample, grid.max_features)
        return self.select(self.certified(alphas, raw.at(alphas), most), criterion)

    @property
    def _judge(self) -> tuple[RobustSample, Loss, float]:
        """Judge each fit by Tukey's loss: the trimmed one rewards overfitting its own rows."""
        sample, scale = self.solved_on, self.scale or self._pilot[0]
        return sample.without(sample.scaling.gross), Tukey().at_scale(scale), scale

    @cached_property
    def _pilot(self) -> tuple[float, Unconverged]:
        estimator, call = self.estimator, Call(self.sample, FitOptions())
        call.seed = estimator.seed
        search = StartSearch(self.solved_on, estimator.loss.trim, estimator.penalty, call)
        return positive_scale(self.solved_on, search.scale), Counter()


@dataclass(frozen=True, eq=False)
class LTSProcedure(HighBreakdownProcedure):
    """Searches for the rows to keep, and certifies the lasso on them."""

    loss: Trimmed

    def _tuned(self, call: Call, need_scale: bool) -> TunedLTS:
        return self._with_pilot(call, need_scale)[0]

    def _with_pilot(self, call: Call, need_scale: bool) -> tuple[TunedLTS, SubsetFit | None]:
        sample, settings = RobustSample.measured(self.sample, self.loss.trim), call.options.settings
        plain = LTSEstimator(
            self.loss, self.penalty, settings, scaling=sample.scaling, seed=call.seed
        )
        adaptive = self.penalty.name == "adaptive"
        if not (need_scale or adaptive):
            return TunedLTS(self.sample, plain, None), None
        search = StartSearch(sample, self.loss.trim, self.penalty, call)
        pilot, scale = search.lasso(), positive_scale(sample, search.scale)
        penalty = self._penalty_at(scale)
        factors = _factors(sample, penalty, pilot.point) if adaptive else 1.0
        reach = pilot.alpha * (1 / len(sample.used) if adaptive else _BELOW_PILOT)
        estimator = replace(plain, penalty=penalty, factors=factors, reach=reach)
        return TunedLTS(self.sample, estimator, scale), pilot

    def _cross_validated(self, call: Call) -> tuple[TunedModel, Solutions, AlphaChoice]:
        tuned, pilot = self._with_pilot(call, need_scale=False)
        options, grid, sample, factors = call.options, call.options.grid, tuned.solved_on, None
        fixed, raw = grid.alphas is not None or grid.alpha_min_ratio is not None, tuned.raw_path()
        if pilot is not None and len(pilot.by_fold) == len(call.splits):
            # Slopes from all rows would leak the test rows into each fold's factors.
            factors = [_factors(sample, tuned.estimator.penalty, fit) for fit in pilot.by_fold]
        with options.runner(sample, sample) as runner:
            found = TrimmedValidator(sample, call.splits, runner).validate(
                raw,
                CAREFUL,
                "cross-validation",
                alphas=tuned.alphas(raw, grid) if fixed else None,
                n_alphas=grid.n_alphas or TRIMMED_ALPHAS,
                score=options.score,
                fold_factors=factors,
                most=grid.max_features,
            )
        sample.check_unchanged()
        path = tuned.certified(found.alphas, found.points, grid.max_features)
        choice = AlphaChoice.by_rule(options.rule, found.first(len(path)))
        paths = [Solutions.of(fits, found.alphas, path.n_columns, "", 0) for fits in found.by_fold]
        return tuned, path, choice.with_folds(sample, call.splits, paths)


def _factors(sample: RobustSample, penalty: Penalty, first_stage: SparseFit) -> np.ndarray | float:
    sizes = np.abs(first_stage.dense(sample.X.shape[1]).slopes) * sample.scales
    return penalty.adaptive_factors(sizes, len(sample.used))
