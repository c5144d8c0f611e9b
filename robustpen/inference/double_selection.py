"""Estimates that the selection does not bias (Belloni, Chernozhukov and Kato 2015).

Each column is fitted without a penalty, beside the columns that predict the response and those that
predict it. A column that both selections miss has too small an effect on either to matter.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustpen.data.limits import check_memory
from robustpen.inference.bootstrap import Bootstrap
from robustpen.inference.dependence import autocorrelation
from robustpen.inference.failures import Failure
from robustpen.inference.main_effects import main_effects
from robustpen.inference.nodewise import predictors
from robustpen.inference.sandwich import Sandwich
from robustpen.inference.unpenalised import Regression, UnpenalisedFit
from robustpen.parallel.runner import Runner
from robustpen.selection.convergence import Unconverged
from robustpen.solvers.solutions import Coefficients

#: With this many rows for each column, all columns are controls: the intervals are at most 15%
#: longer, and need no sparsity.
_ROWS_PER_COLUMN = 4
#: For up to this many columns, half as many rows are enough.
_FEW_COLUMNS = 20
#: No regression has more columns than this share of the rows, unless the user's own are more.
_MOST_SHARE = 0.6
#: A group is fitted whole if it has at most this share.
_GROUP_SHARE = 0.25
# A quantile's errors need about this many rows beyond the fit; with none, half of them fail.
_LEAST_TAIL = 2.5
# One task takes this many columns or groups.
_TASK_SIZE = 50
# A fit holds about this many square matrices of its columns.
_SQUARE_COPIES = 8

#: The figures of a column, and of a group. ``deviation`` is the column's own.
COLUMN = np.dtype(
    [("estimate", float), ("error", float), ("df", float), ("failure", int), ("deviation", float)]
)
GROUP = np.dtype([("statistic", float), ("size", float), ("df", float)])


class Estimates(NamedTuple):
    """By column of the design and by group; NaN where they were not asked for or are not known."""

    columns: np.ndarray
    groups: np.ndarray
    #: The controls that all regressions share; None if those are all the columns.
    shared: np.ndarray | None
    unconverged: Unconverged
    #: Of the scores of neighbouring rows, in the fit on those controls.
    autocorrelation: float


class _Unit(NamedTuple):
    """Columns that are estimated from one fit, and their group if it is to be tested."""

    columns: np.ndarray
    group: int | None


class _Answer(NamedTuple):
    columns: np.ndarray
    tests: dict[int, tuple[float, float, float]]
    converged: bool


@dataclass(frozen=True, eq=False)
class Inference:
    """What is to be inferred from: the rows, the penalised fit, and the groups of columns."""

    regression: Regression
    fit: Coefficients
    ids: np.ndarray
    is_unpenalised: bool
    bootstrap: Bootstrap | None

    def run(self, wanted: np.ndarray, n_jobs: int | None, progress: bool | str) -> Estimates:
        """Estimate the ``wanted`` columns, and test their groups."""
        p, shared = len(self.ids), None
        if self._controls_all:
            advice = "use fewer columns"
            check_memory(p, p, "the covariance of the slopes", advice, 8 * _SQUARE_COPIES)
            units, base = self._units(wanted, p), self.regression.fit(np.arange(p), self.fit)
            answers = [self._answer(base, units, n_jobs, progress)]
        else:
            units = self._units(wanted, _GROUP_SHARE * self.regression.n)
            base = main_effects(self.regression, self.fit, self.ids)
            shared, start = base.columns, base.coefficients(p)
            size = 1 if self.bootstrap else _TASK_SIZE
            tasks = [units[k : k + size] for k in range(0, len(units), size)]
            with Runner((self, shared, start), n_jobs, progress) as runner:
                answers = [each for some in runner.map(_task, tasks, "columns") for each in some]
        columns, groups = np.zeros(p, COLUMN), np.full(self.ids.max() + 1, np.nan, GROUP)
        columns[np.concatenate([unit.columns for unit in units])] = np.concatenate(
            [answer.columns for answer in answers]
        )
        columns["deviation"] = self.regression.centred.scales / math.sqrt(
            len(self.regression.weights)
        )
        for answer in answers:
            for group, test in answer.tests.items():
                groups[group] = test
        missed = sum(not answer.converged for answer in answers)
        unconverged = Counter({"inference": missed} if missed else {})
        return Estimates(columns, groups, shared, unconverged, autocorrelation(base.scores.psi))

    @property
    def _controls_all(self) -> bool:
        n, p = self.regression.n, len(self.ids)
        if self.is_unpenalised and p + 1 < n:
            return True
        return n >= _ROWS_PER_COLUMN * p or (p <= _FEW_COLUMNS and 2 * n >= _ROWS_PER_COLUMN * p)

    def _units(self, wanted: np.ndarray, most: float) -> list[_Unit]:
        sizes = np.bincount(self.ids)
        members = np.split(np.argsort(self.ids, kind="stable"), np.cumsum(sizes)[:-1])
        whole = sizes <= max(most, 1)
        units = [_Unit(members[g], int(g)) for g in np.unique(self.ids[wanted]) if whole[g]]
        return units + [_Unit(np.array([j]), None) for j in wanted if not whole[self.ids[j]]]

    def _tail_is_empty(self, n_slopes: int) -> bool:
        """A quantile fit passes through rows of which about half would have been in its tail."""
        loss, n = self.regression.loss, self.regression.n
        if loss.smooth:
            return False
        sides = np.abs(loss.psi(np.array([-1.0, 1.0])))
        return n * sides.min() / sides.sum() - (n_slopes + 1) / 2 < _LEAST_TAIL

    def _answer(
        self,
        fit: UnpenalisedFit,
        units: list[_Unit],
        n_jobs: int | None = 1,
        progress: bool | str = False,
    ) -> _Answer:
        """Read the columns of ``units`` from a fit whose columns are in increasing order."""
        asked = np.searchsorted(fit.columns, np.concatenate([unit.columns for unit in units]))
        found, (kept, _, links) = np.zeros(len(fit.columns), COLUMN), fit.basis
        found["estimate"] = found["error"] = found["df"] = np.nan
        found["failure"] = Failure.COLLINEAR
        targets = np.flatnonzero(~links.any(axis=1) & np.isin(kept, asked))
        separable, tests, resampled, converged = kept[targets], {}, None, True
        found["estimate"][separable] = fit.slopes[targets]
        spare = self.regression.n - len(kept) - self.regression.sample.fit_intercept
        if spare < 1 or not fit.scores.unit:
            found["failure"][separable] = Failure.NO_NOISE
        elif not (self.regression.loss.convex or fit.scores.secants().any()):
            found["failure"][separable] = Failure.NO_INLIERS
        elif self._tail_is_empty(len(kept)):
            found["failure"][separable] = Failure.EMPTY_TAIL
        elif len(kept):
            if self.bootstrap:
                resampled, converged = self.bootstrap.slopes(self.regression, fit, n_jobs, progress)
            sandwich = Sandwich(self.regression, fit, resampled)
            if len(targets):
                for name, own in zip(
                    ("error", "df", "failure"), sandwich.errors(targets), strict=True
                ):
                    found[name][separable] = own
            for columns, group in units:
                if group is not None and len(columns) > 1:
                    tests[group] = sandwich.wald(
                        _testable(fit, np.searchsorted(fit.columns, columns))
                    )
        return _Answer(found[asked], tests, fit.converged and converged)


def _testable(fit: UnpenalisedFit, members: np.ndarray) -> np.ndarray:
    """Return a basis of a group's columns; none if other columns can stand in for some of it."""
    kept, dropped, links = fit.basis
    inside, dropped_inside = np.isin(kept, members), np.isin(dropped, members)
    entangled = links[np.ix_(inside, ~dropped_inside)].any()
    entangled = entangled or links[np.ix_(~inside, dropped_inside)].any()
    return np.flatnonzero(inside & (not entangled))


def _task(shared: tuple[Inference, np.ndarray, Coefficients], units: list[_Unit]) -> list[_Answer]:
    inference, controls, start = shared
    regression = inference.regression
    targets = [int(j) for unit in units for j in unit.columns]
    barred = [unit.columns for unit in units for _ in unit.columns]
    found, answers = iter(predictors(regression, targets, barred)), []
    for unit in units:
        lists = [next(found) for _ in unit.columns]
        ranks = np.concatenate([np.arange(len(each)) for each in lists])
        ranked = np.concatenate(lists)[np.argsort(ranks, kind="stable")]
        known = dict.fromkeys([*unit.columns.tolist(), *controls.tolist()])
        # A column's strongest predictor always counts, or its copy could pass for it.
        most = max(math.floor(_MOST_SHARE * regression.n), len(known) + len(unit.columns))
        columns = np.sort(list(known | dict.fromkeys(ranked.tolist()))[:most])
        answers.append(inference._answer(regression.fit(columns, start), [unit]))
    return answers
