"""A whole fit on arrays: resolve what is ``"auto"``, solve, and choose alpha.

Nothing here warns. Each step returns its count of missed tolerances, for the caller to add up.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustpen import checks
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.scale import MAD_TO_SD
from robustpen.selection import criteria, parallel
from robustpen.selection.convergence import Misses, missed
from robustpen.selection.curve import RULES, Curve
from robustpen.selection.estimator import Estimator, FirstStage, Start
from robustpen.selection.folds import Folds, Scheme
from robustpen.selection.grid import Grid
from robustpen.selection.sample import Sample
from robustpen.selection.scores import Score, check_score, first_minimum
from robustpen.selection.shapes import ShapeTuner
from robustpen.selection.validation import Validator
from robustpen.solvers import Settings
from robustpen.solvers.solutions import Solutions


@dataclass(frozen=True, eq=False)
class Plan:
    """The checked options of one fitting call."""

    settings: Settings = field(default_factory=Settings)
    grid: Grid = field(default_factory=Grid)
    scheme: Scheme = field(default_factory=Scheme)
    rule: str = "min"
    score: Score = "loss"
    n_jobs: int | None = None
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        checks.choice("rule", self.rule, RULES)
        check_score(self.score)
        parallel.check_options(self.n_jobs, self.progress)


@dataclass(frozen=True, eq=False)
class Tuning:
    """A loss and penalty with each ``"auto"`` resolved, and what was learnt on the way."""

    loss: Loss
    penalty: Penalty
    scale: float | None = None
    first_stage: FirstStage | None = None
    misses: Misses = field(default_factory=Counter)

    def estimator(self, settings: Settings) -> Estimator:
        """Return the estimator for the whole sample."""
        first_stage = None if self.first_stage is None else self.first_stage.whole
        return Estimator(self.loss, self.penalty, settings, first_stage)


@dataclass(frozen=True, eq=False)
class Choice:
    """Which alpha of a path was chosen, and how: by a CV rule or by a criterion."""

    method: str
    position: int
    curve: Curve | None = None
    #: The criterion at each alpha that it considered.
    values: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """What results keep in order to go back to the training data."""

    sample: Sample
    estimator: Estimator
    #: The out-of-fold residual scale, if tuning needed it.
    scale: float | None

    def solve_at(self, path: Solutions, alpha: float) -> Solutions:
        """Return the fit at ``alpha``, reached from the nearest alpha of ``path`` above it."""
        problem, above = self.sample.problem, int(np.sum(path.alphas >= alpha)) - 1
        if above < 0:
            return self.estimator.solve(problem, np.array([alpha]))
        if path.alphas[above] == alpha:
            return path.take([above])
        return self.estimator.resume(problem, path, above, np.array([alpha]))

    def select(self, path: Solutions, criterion: str) -> tuple[Choice, Misses]:
        """Choose an alpha of ``path`` by an information criterion."""
        scale, misses = (self.scale, Counter[str]()) if self.scale else self._pilot
        values = criteria.criterion_values(criterion, path, self.sample, self.estimator.loss, scale)
        return Choice(criterion, first_minimum(values), values=values), misses

    @cached_property
    def _pilot(self) -> tuple[float, Misses]:
        with _validator(self.sample, Plan()) as validator:
            return ShapeTuner(validator, self.estimator.penalty).scale, validator.misses


class Outcome(NamedTuple):
    """A path (of one alpha if that was given), the choice made on it, and all misses."""

    source: Source
    path: Solutions
    choice: Choice | None
    misses: Misses

    @property
    def solution(self) -> Solutions:
        """The fit at the chosen alpha."""
        return self.path.take([0 if self.choice is None else self.choice.position])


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

    def run(self, alpha: float | str, plan: Plan, start: Start | None = None) -> Outcome:
        """Fit at ``alpha``: a number, ``"cv"`` or the name of a criterion."""
        if alpha == "cv":
            return self._cross_validated(plan)
        if not isinstance(alpha, str):
            return self.path(replace(plan, grid=Grid([alpha])), start)
        limits = (plan.grid.max_features, criteria.largest_model(self.sample))
        grid = replace(plan.grid, max_features=min(m for m in limits if m is not None))
        source, path, _, misses = self.path(replace(plan, grid=grid), need_scale=True)
        return Outcome(source, path, source.select(path, alpha)[0], misses)

    def path(self, plan: Plan, start: Start | None = None, need_scale: bool = False) -> Outcome:
        """Solve at each alpha of the plan's grid."""
        plan.settings.check(self.loss, self.penalty)
        tuning = self._known_tuning(plan, need_scale)
        if tuning is None:
            with _validator(self.sample, plan) as validator:
                tuning = self._tune(validator, plan, need_scale)
        estimator, problem = tuning.estimator(plan.settings), self.sample.problem
        alphas = estimator.alphas(problem, plan.grid)
        path = estimator.solve(problem, alphas, start, plan.grid.max_features)
        misses = missed("the full data", [path]) + tuning.misses
        return Outcome(Source(self.sample, estimator, tuning.scale), path, None, misses)

    def _cross_validated(self, plan: Plan) -> Outcome:
        plan.settings.check(self.loss, self.penalty)
        with _validator(self.sample, plan) as validator:
            if plan.rule == "1se" and len(validator.folds.splits) < 2:
                raise ValueError("rule='1se' needs at least two folds for a standard error")
            tuning = self._known_tuning(plan, False) or self._tune(validator, plan, False)
            estimator, validator.misses = tuning.estimator(plan.settings), Counter()
            curve, _, path = validator.validate(
                estimator,
                plan.grid,
                "cross-validation",
                score=plan.score,
                whole=True,
                first_stages=None if tuning.first_stage is None else tuning.first_stage.by_fold,
            )
        assert path is not None
        misses = missed("the full data", [path]) + validator.misses + tuning.misses
        choice = Choice(plan.rule, curve.position(plan.rule), curve)
        return Outcome(Source(self.sample, estimator, tuning.scale), path, choice, misses)

    @property
    def _auto_penalty_scale(self) -> bool:
        return self.penalty.scale == "auto" and self.penalty.uses_scale(self.loss.degree)

    def _needs_scale(self, asked: bool) -> bool:
        return asked or self.loss.is_auto or self._auto_penalty_scale

    def _known_tuning(self, plan: Plan, need_scale: bool) -> Tuning | None:
        need_scale = self._needs_scale(need_scale)
        if not need_scale and self.penalty.name != "adaptive":
            return Tuning(self.loss, self.penalty)
        return self._tunings.get(need_scale) if plan.scheme.is_default else None

    def _tune(self, validator: Validator, plan: Plan, need_scale: bool) -> Tuning:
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
        tuning = Tuning(loss, penalty, scale, first_stage, validator.misses.copy())
        if plan.scheme.is_default:
            self._tunings[need_scale] = tuning
        return tuning


def _first_stage(validator: Validator, loss: Loss, penalty: Penalty) -> FirstStage:
    """Tune the lasso. Each fold keeps its own fit: slopes from all rows would leak test rows."""
    stage, lasso = "the adaptive lasso's first stage", Estimator(loss, penalty.lasso(), Settings())
    curve, by_fold, whole = validator.validate(lasso, Grid(), stage, whole=True)
    assert whole is not None
    validator.misses += missed(stage, [whole])
    best = [curve.position("min")]
    return FirstStage(whole.take(best), [path.take(best) for path in by_fold])


@contextmanager
def _validator(sample: Sample, plan: Plan) -> Iterator[Validator]:
    sample.check_unchanged()
    folds = Folds(sample, plan.scheme.split(sample))
    with parallel.Runner(folds, plan.n_jobs, plan.progress) as runner:
        yield Validator(folds, runner)
