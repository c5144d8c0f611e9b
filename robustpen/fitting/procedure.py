"""A whole fit on arrays: resolve what is ``"auto"``, solve, and choose alpha.

Nothing here warns. Each step returns its count of unconverged fits, for the caller to add up.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from robustpen.fitting.call import Call
from robustpen.fitting.fitted_path import AlphaChoice, FittedPath, TunedModel
from robustpen.fitting.options import FitOptions
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.scale import MAD_TO_SD
from robustpen.selection.convergence import Unconverged, count_unconverged
from robustpen.selection.curve import check_rule
from robustpen.selection.estimator import Estimator
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.sample import Sample
from robustpen.selection.scores import Score
from robustpen.selection.shapes import ShapeTuner
from robustpen.solvers import Settings
from robustpen.solvers.solutions import Coefficients, Solutions


class Tuning(NamedTuple):
    """An estimator with each ``"auto"`` resolved, and what was learnt on the way."""

    estimator: Estimator
    scale: float | None
    first_stages: list[Solutions] | None
    unconverged: Unconverged


@dataclass(frozen=True, eq=False)
class Procedure:
    """A sample, and a loss and penalty as the user gave them. It pickles.

    ``replace(procedure, loss=other)`` and ``procedure.on(rows)`` tune themselves afresh. A
    subclass says how it is tuned, and how it is cross-validated.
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
        if not isinstance(alpha, str):
            return self.path(replace(fit_options, grid=GridOptions([alpha])), start)
        with self.sample.workspace(), self._call(fit_options, None) as call:
            if alpha == "cv":
                check_rule(fit_options.rule, len(call.splits))
                return _finished(call, *self._cross_validated(call))
            tuned = self._tuned(call, need_scale=True)
            return _finished(call, *tuned.by_criterion(alpha, fit_options.grid)[:3])

    def path(self, fit_options: FitOptions, start: Coefficients | None = None) -> FittedPath:
        """Solve at each alpha of the grid in ``fit_options``."""
        with self.sample.workspace(), self._call(fit_options, start) as call:
            tuned = self._tuned(call, need_scale=False)
            return _finished(call, tuned, tuned.path(fit_options.grid, start), None)

    def _call(self, options: FitOptions, start: Coefficients | None) -> Call:
        options.settings.check(self.loss, self.penalty)
        return Call(self.sample, options)

    def _cross_validated(self, call: Call) -> tuple[TunedModel, Solutions, AlphaChoice]:
        return self._validated(call, self._tuned(call, need_scale=False), call.options.score)

    def _validated(
        self, call: Call, tuned: TunedModel, score: Score
    ) -> tuple[TunedModel, Solutions, AlphaChoice]:
        grid, stages = call.options.grid, call.first_stages
        curve, by_fold, path, search = call.validator.validate(
            tuned.estimator, grid, "cross-validation", score=score, whole=True, first_stages=stages
        )
        assert path is not None
        # A split whose test rows are all left out was not solved: its fit is that of the rest.
        solved = iter(by_fold)
        paths = [next(solved) if tuned.solves(split) else path for split in call.splits]
        choice = AlphaChoice.by_rule(call.options.rule, curve)
        choice = choice.with_folds(self.sample, call.splits, paths)
        tuned = replace(tuned, search=search, max_features=grid.max_features)
        return tuned, tuned.on_all_rows(path), choice

    def _tuned(self, call: Call, need_scale: bool) -> TunedModel:
        """Resolve each ``"auto"``, and find the residual scale if it is needed."""
        auto_penalty = self.penalty.scale == "auto" and self.penalty._needs_scale(self.loss)
        need_scale = need_scale or self.loss.is_auto or auto_penalty
        known = self._tunings if call.options.cv_options.is_default else {}
        if need_scale in known:
            call.unconverged += known[need_scale].unconverged
        else:
            known[need_scale] = self._tune(call, need_scale, auto_penalty)
        estimator, scale, call.first_stages, _ = known[need_scale]
        return TunedModel(self.sample, replace(estimator, settings=call.options.settings), scale)

    def _tune(self, call: Call, need_scale: bool, auto_penalty: bool) -> Tuning:
        loss, penalty, scale = self.loss, self.penalty, None
        if need_scale:
            tuner = ShapeTuner(call.validator, penalty)
            loss, scale = tuner.shaped(loss) if loss.is_auto else (loss, tuner.scale)
            if auto_penalty:
                # A knot at the normal-consistent scale leaves middling slopes shrunk too far.
                unit = MAD_TO_SD if penalty.is_concave else 1.0
                penalty = replace(penalty, scale=scale / unit)
        estimator = Estimator(loss, penalty, Settings())
        if penalty.name == "adaptive":
            estimator = call.with_first_stage(estimator)
        return Tuning(estimator, scale, call.first_stages, call.unconverged.copy())


def _finished(
    call: Call, tuned: TunedModel, path: Solutions, choice: AlphaChoice | None
) -> FittedPath:
    unconverged = count_unconverged("the full data", [path]) + call.unconverged
    return FittedPath(tuned, path, choice, unconverged)
