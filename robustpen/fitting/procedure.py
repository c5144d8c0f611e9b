"""A whole fit on arrays: resolve what is ``"auto"``, solve, and choose alpha.

Nothing here warns. Each step returns its count of unconverged fits, for the caller to add up.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from robustpen.fitting.fitted_path import AlphaChoice, FittedPath, TunedModel
from robustpen.fitting.options import FitOptions
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.scale import MAD_TO_SD
from robustpen.selection.convergence import Unconverged, count_unconverged
from robustpen.selection.cross_validation import CrossValidator
from robustpen.selection.curve import check_rule
from robustpen.selection.estimator import Estimator, FirstStage
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.sample import Sample
from robustpen.selection.shapes import ShapeTuner
from robustpen.solvers import Settings
from robustpen.solvers.solutions import Coefficients


@dataclass(frozen=True, eq=False)
class Tuning:
    """A loss and penalty with each ``"auto"`` resolved, and what was learnt on the way."""

    loss: Loss
    penalty: Penalty
    scale: float | None = None
    first_stage: FirstStage | None = None
    unconverged: Unconverged = field(default_factory=Counter)

    def estimator(self, settings: Settings) -> Estimator:
        """Return the estimator for the whole sample."""
        first_stage = None if self.first_stage is None else self.first_stage.whole
        return Estimator(self.loss, self.penalty, settings, first_stage)


@dataclass(frozen=True, eq=False)
class Procedure:
    """A sample, and a loss and penalty as the user gave them. It pickles.

    ``replace(procedure, loss=other)`` and ``procedure.on(rows)`` tune themselves afresh.
    """

    sample: Sample
    loss: Loss
    penalty: Penalty
    #: Tunings on the default folds, which no other option of a call affects.
    _tunings: dict[bool, Tuning] = field(default_factory=dict, init=False, repr=False)

    def on(self, rows: np.ndarray) -> Procedure:
        """Return the same procedure on these rows of the design."""
        return replace(self, sample=self.sample.subset(rows))

    def run(
        self, alpha: float | str, fit_options: FitOptions, start: Coefficients | None = None
    ) -> FittedPath:
        """Fit at ``alpha``: a number, ``"cv"`` or the name of a criterion."""
        if alpha == "cv":
            return self._cross_validated(fit_options)
        if not isinstance(alpha, str):
            return self.path(replace(fit_options, grid=GridOptions([alpha])), start)
        tuning, grid = self._tuning(fit_options, need_scale=True), fit_options.grid
        estimator = tuning.estimator(fit_options.settings)
        search = estimator.search(self.sample.problem, grid)
        tuned = TunedModel(self.sample, estimator, tuning.scale, search, grid.max_features)
        found = tuned.select(None, alpha)
        unconverged = count_unconverged("the full data", [found.path]) + tuning.unconverged
        return found._replace(unconverged=unconverged)

    def path(self, fit_options: FitOptions, start: Coefficients | None = None) -> FittedPath:
        """Solve at each alpha of the grid in ``fit_options``."""
        tuning = self._tuning(fit_options, need_scale=False)
        estimator, problem = tuning.estimator(fit_options.settings), self.sample.problem
        alphas = estimator.alphas(problem, fit_options.grid)
        path = estimator.solve(problem, alphas, start, fit_options.grid.max_features)
        unconverged = count_unconverged("the full data", [path]) + tuning.unconverged
        return FittedPath(TunedModel(self.sample, estimator, tuning.scale), path, None, unconverged)

    def _tuning(self, fit_options: FitOptions, need_scale: bool) -> Tuning:
        fit_options.settings.check(self.loss, self.penalty)
        tuning = self._known_tuning(fit_options, need_scale)
        if tuning is None:
            with fit_options.validator(self.sample) as validator:
                tuning = self._tune(validator, fit_options, need_scale)
        return tuning

    def _cross_validated(self, fit_options: FitOptions) -> FittedPath:
        fit_options.settings.check(self.loss, self.penalty)
        with fit_options.validator(self.sample) as validator:
            check_rule(fit_options.rule, len(validator.folds.splits))
            tuning = self._known_tuning(fit_options, False) or self._tune(
                validator, fit_options, False
            )
            estimator, validator.unconverged = tuning.estimator(fit_options.settings), Counter()
            curve, by_fold, path, search = validator.validate(
                estimator,
                fit_options.grid,
                "cross-validation",
                score=fit_options.score,
                whole=True,
                first_stages=None if tuning.first_stage is None else tuning.first_stage.by_fold,
            )
        assert path is not None
        unconverged = (
            count_unconverged("the full data", [path]) + validator.unconverged + tuning.unconverged
        )
        choice = AlphaChoice.by_rule(fit_options.rule, curve)
        choice = choice.with_folds(self.sample, validator.folds.splits, by_fold)
        most = fit_options.grid.max_features
        tuned = TunedModel(self.sample, estimator, tuning.scale, search, most)
        return FittedPath(tuned, path, choice, unconverged)

    @property
    def _auto_penalty_scale(self) -> bool:
        return self.penalty.scale == "auto" and self.penalty._needs_scale(self.loss)

    def _needs_scale(self, asked: bool) -> bool:
        return asked or self.loss.is_auto or self._auto_penalty_scale

    def _known_tuning(self, fit_options: FitOptions, need_scale: bool) -> Tuning | None:
        need_scale = self._needs_scale(need_scale)
        if not need_scale and self.penalty.name != "adaptive":
            return Tuning(self.loss, self.penalty)
        return self._tunings.get(need_scale) if fit_options.cv_options.is_default else None

    def _tune(self, validator: CrossValidator, fit_options: FitOptions, need_scale: bool) -> Tuning:
        loss, penalty, scale = self.loss, self.penalty, None
        need_scale = self._needs_scale(need_scale)
        if need_scale:
            tuner = ShapeTuner(validator, penalty)
            loss, scale = tuner.shaped(loss) if loss.is_auto else (loss, tuner.scale)
            if self._auto_penalty_scale:
                # A knot at the normal-consistent scale leaves middling slopes shrunk too far.
                unit = MAD_TO_SD if penalty.is_concave else 1.0
                penalty = replace(penalty, scale=scale / unit)
        first_stage = _first_stage(validator, loss, penalty) if penalty.name == "adaptive" else None
        tuning = Tuning(loss, penalty, scale, first_stage, validator.unconverged.copy())
        if fit_options.cv_options.is_default:
            self._tunings[need_scale] = tuning
        return tuning


def _first_stage(validator: CrossValidator, loss: Loss, penalty: Penalty) -> FirstStage:
    """Tune the lasso. Each fold keeps its own fit: slopes from all rows would leak test rows."""
    stage, lasso = "the adaptive lasso's first stage", Estimator(loss, penalty.lasso(), Settings())
    curve, by_fold, whole, _ = validator.validate(lasso, GridOptions(), stage, whole=True)
    assert whole is not None
    validator.unconverged += count_unconverged(stage, [whole])
    best = [curve.position("min")]
    return FirstStage(whole.take(best), [path.take(best) for path in by_fold])
