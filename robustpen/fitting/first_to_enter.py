"""The first columns, or groups, to enter a path: a selection whose size is known in advance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robustpen import checks
from robustpen.data.design import Design
from robustpen.fitting.fitted_path import FittedPath
from robustpen.fitting.options import FitOptions
from robustpen.fitting.procedure import Procedure
from robustpen.penalties import Penalty
from robustpen.selection.grid_options import TRIMMED_ALPHAS
from robustpen.solvers.solutions import Solutions, SparseRows

# A path ends before its first model that is too large, so the limit is well past the count: by this
# factor, and by this many more.
_ROOM = 2
_MORE = 5
# If the default grid ends with too few, the path goes down to this share of its top.
_LOWEST = 1e-5


@dataclass(frozen=True, eq=False)
class FirstToEnter:
    """A rule in place of alpha. Unpenalised columns are always in, and are not counted."""

    count: int
    #: The group of each column, and whether each group is penalised.
    ids: np.ndarray
    penalised: np.ndarray

    @classmethod
    def of(cls, design: Design, penalty: Penalty, count: int) -> FirstToEnter:
        """Return the rule, if the model has an order of entry and that many to choose from."""
        ids = np.arange(design.X.shape[1]) if design.groups is None else design.groups.ids
        rule = cls(
            checks.count("n_selected", count), ids, np.bincount(ids, design.penalty_factor) > 0
        )
        if not penalty.l1_ratio:
            raise ValueError("ridge selects every column at once, so n_selected needs l1_ratio > 0")
        if rule.count > rule.n_candidates:
            what = "columns" if design.groups is None else "groups"
            raise ValueError(
                f"n_selected is {count}, but the model has {rule.n_candidates} penalised {what}"
            )
        return rule

    @property
    def n_candidates(self) -> int:
        """The number of penalised columns or groups."""
        return int(self.penalised.sum())

    def __call__(self, procedure: Procedure, options: FitOptions) -> FittedPath:
        """Return one fit, whose slopes are those of the first to enter."""
        sizes, grid = np.bincount(self.ids), options.grid
        largest = np.sort(sizes[self.penalised])[::-1][: _ROOM * self.count + _MORE]
        grid = replace(grid, max_features=int(largest.sum() + sizes[~self.penalised].sum()))
        if procedure.loss.trims:
            grid = replace(grid, n_alphas=grid.n_alphas or TRIMMED_ALPHAS)
        found = procedure.path(replace(options, grid=grid))
        too_few = len(self._entered(found.path)) < self.count
        if too_few and grid.alphas is None and grid.alpha_min_ratio is None:
            found = procedure.path(replace(options, grid=replace(grid, alpha_min_ratio=_LOWEST)))
        scales = found.tuned.column_scales()
        if scales is None:
            scales = procedure.sample.problem.columns.deviations[1:]
        return found._replace(path=self._first(found.path, scales))

    def _entered(self, path: Solutions) -> np.ndarray:
        units = np.unique(self.ids[path.slopes.indices])
        return units[self.penalised[units]]

    def _first(self, path: Solutions, scales: np.ndarray) -> Solutions:
        """Order by the alpha of entry, and at one alpha by the size of the standardised slopes."""
        _, columns, values = path.slopes
        units, steps = self.ids[columns], path.slopes.row_of_entry()
        order = np.lexsort((-np.abs(values) * scales[columns], steps))
        order = order[self.penalised[units[order]]]
        entries = order[np.sort(np.unique(units[order], return_index=True)[1])][: self.count]
        last = int(steps[entries].max(initial=0))
        wanted = (steps <= last) & (np.isin(units, units[entries]) | ~self.penalised[units])
        # One that has left again keeps the last slope that it had.
        slopes = np.zeros(path.n_columns)
        for step in np.unique(steps[wanted]):
            here = wanted & (steps == step)
            slopes[columns[here]] = values[here]
        converged = np.array([path.converged[: last + 1].all()])
        return replace(path.take([last]), slopes=SparseRows.of(slopes), converged=converged)
