"""What a fit leaves behind: its path, the alpha chosen on it, and the way back to the data."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.call import Call
from robustpen.fitting.fold_fits import FoldFits
from robustpen.fitting.observed import Observed
from robustpen.fitting.options import FitOptions
from robustpen.losses import Loss
from robustpen.selection import criteria
from robustpen.selection.alpha_search import AlphaSearch, runs_off_grid
from robustpen.selection.convergence import Unconverged
from robustpen.selection.curve import CVCurve
from robustpen.selection.estimator import Estimator
from robustpen.selection.folds import Split
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.sample import Sample
from robustpen.selection.scores import first_minimum
from robustpen.selection.shapes import ShapeTuner
from robustpen.solvers.solutions import Coefficients, LazyMatrix, Solutions


@dataclass(frozen=True, eq=False)
class AlphaChoice:
    """Which alpha of a path was chosen, and how: by a CV rule or by a criterion."""

    method: str
    position: int
    curve: CVCurve | None = None
    #: The criterion at each alpha that it considered.
    values: np.ndarray | None = None
    #: After cross-validation, the folds' fits at the chosen alpha.
    folds: FoldFits | None = None

    @classmethod
    def by_rule(cls, rule: str, curve: CVCurve) -> AlphaChoice:
        """Return the choice that a rule makes on a cross-validation curve."""
        curve = curve.for_rule(rule)
        return cls(rule, curve.position(rule), curve)

    def with_folds(
        self, sample: Sample, splits: list[Split], paths: list[Solutions]
    ) -> AlphaChoice:
        """Keep what each split's path has at the chosen alpha, unless the fit is a nested one."""
        if sample.rows is not None:
            return self
        fits = [path.take([self.position]) for path in paths]
        return replace(self, folds=FoldFits.of(sample, splits, fits))

    def off_grid_note(self, alphas: np.ndarray) -> str | None:
        """Say so if the lowest score is at the last of ``alphas``, and still falling."""
        scores = self.values if self.curve is None else self.curve.mean
        if scores is None or not runs_off_grid(alphas[: len(scores)], scores):
            return None
        return (
            f"The best alpha, {alphas[len(scores) - 1]:.4g}, is the last one tried, and the score "
            "is still falling: a lower alpha would fit better."
        )


@dataclass(frozen=True, eq=False)
class TunedModel:
    """What results keep in order to go back to the training data."""

    sample: Sample
    estimator: Estimator
    #: The out-of-fold residual scale, if tuning needed it.
    scale: float | None
    #: The search that alpha was selected by, which may have been cut short; and its limit.
    search: AlphaSearch | None = None
    max_features: int | None = None

    def observe(self, solution: Solutions) -> Observed:
        """Evaluate one of its fits on the training rows."""
        observed = Observed.of(self.sample, solution)
        self.estimator.loss._check_at(observed.pearson()[self.sample.used])
        return observed

    def column_scales(self) -> np.ndarray | None:
        """Return the columns' robust scales, if the model has them."""
        return None

    @cached_property
    def solved_on(self) -> Sample:
        """The sample as the solver sees it, which may lack rows that can have no influence."""
        return self.sample

    def solves(self, split: Split) -> bool:
        """Return whether there are rows to solve on, and rows to score, in ``split``."""
        return True

    def on_all_rows(self, path: Solutions) -> Solutions:
        """Return the fits to the whole sample, given those to ``solved_on``."""
        return path

    def path(self, grid: GridOptions, start: Coefficients | None = None) -> Solutions:
        """Return the fit at each alpha of ``grid``."""
        estimator, problem = self.estimator, self.solved_on.problem
        alphas = estimator.alphas(problem, grid)
        return self.on_all_rows(estimator.solve(problem, alphas, start, grid.max_features))

    def filled(self, path: Solutions) -> Solutions | None:
        """Return the path on the whole grid too, if its search has passed over most of that."""
        search = self.search
        if search is None or search.began(path.alphas) or isinstance(self.sample.X, LazyMatrix):
            return None
        self.sample.check_unchanged()
        usual = self.estimator.alphas(self.solved_on.problem, GridOptions())
        return self.path(GridOptions(np.union1d(usual[usual > path.alphas[-1]], path.alphas)))

    def solve_at(self, path: Solutions, alpha: float) -> Solutions:
        """Return the fit at ``alpha``, reached from the nearest alpha of ``path`` above it."""
        above = int(np.sum(path.alphas >= alpha)) - 1
        if above >= 0 and path.alphas[above] == alpha:
            return path.take([above])
        return self._below(path, above, alpha)

    def _below(self, path: Solutions, above: int, alpha: float) -> Solutions:
        if above < 0:
            return self.path(GridOptions([alpha]))
        problem = self.solved_on.problem
        return self.on_all_rows(self.estimator.resume(problem, path, above, np.array([alpha])))

    def by_criterion(self, criterion: str, grid: GridOptions) -> FittedPath:
        """Search ``grid`` for the alpha with the lowest criterion."""
        search = self.estimator.search(self.solved_on.problem, grid)
        return replace(self, search=search, max_features=grid.max_features).select(None, criterion)

    def select(self, path: Solutions | None, criterion: str) -> FittedPath:
        """Choose alpha by a criterion, on ``path`` and on as much more as the search asks for."""
        sample, loss, scale = self._judge
        if self.search is None:
            assert path is not None
            values = criteria.criterion_values(criterion, path, sample, loss, scale)
        else:
            path, values = criteria.search_criterion(
                criterion, self.estimator, sample, scale, path, self.search, self.max_features
            )
        choice = AlphaChoice(criterion, first_minimum(values), values=values)
        unconverged = Counter[str]() if self.scale else self._pilot[1]
        return FittedPath(self, self.on_all_rows(path), choice, unconverged)

    def criteria_at(self, path: Solutions, position: int) -> dict[str, float]:
        """Return AIC and BIC at one alpha of ``path``, as :meth:`select` would find them."""
        return criteria.criteria_at(path, position, *self._judge)

    @property
    def _judge(self) -> tuple[Sample, Loss, float]:
        """The rows, loss and scale of the information criteria."""
        return self.solved_on, self.estimator.loss, self.scale or self._pilot[0]

    @cached_property
    def _pilot(self) -> tuple[float, Unconverged]:
        with Call(self.sample, FitOptions()) as call:
            return ShapeTuner(call.validator, self.estimator.penalty).scale, call.unconverged


class FittedPath(NamedTuple):
    """A path (of one alpha if one was given), the choice on it, and a count of unconverged fits."""

    tuned: TunedModel
    path: Solutions
    choice: AlphaChoice | None
    unconverged: Unconverged

    @property
    def solution(self) -> Solutions:
        """The fit at the chosen alpha."""
        return self.path.take([0 if self.choice is None else self.choice.position])
