"""A random sample of the rows on the client, from which every fit gets its first point."""

from __future__ import annotations

import numpy as np

from robustpen.caching import cached_property
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import Goal
from robustpen.solvers import Settings, SizeLimit, StandardizedProblem, solve_path
from robustpen.solvers.certificate.near_collinearity import weak_directions
from robustpen.solvers.solutions import Solutions

# The sample has this many rows, or this many for each column, if half of `client_memory` holds
# them. The start is then within a tenth of the noise, from where Newton's method converges fast.
_ROWS = 20_000
_ROWS_PER_COLUMN = 200
# A model with more than one column for this many of the sample's rows would start further off.
_ROWS_PER_SELECTED = 3
# The density of the residuals near 0 is read from this share of them.
_CENTRAL_SHARE = 0.5
# This many rows give that to a few percent.
_RESIDUAL_ROWS = 2000
# In scales of y: the usual residual of a perfect fit.
_LEAST_SCALE = 1e-5


class RowSample:
    """Some rows of some columns of the data, which are numbered from 0."""

    def __init__(self, whole: BlockProblem, columns: np.ndarray) -> None:
        rows, w = whole.weighted_rows()
        room = whole.X.client_memory / (16 * max(len(columns), 1))
        count = max(1, int(min(len(rows), room, max(_ROWS, _ROWS_PER_COLUMN * len(columns)))))
        # Heavy rows are the likelier, and count for less once they are drawn.
        keys = np.random.default_rng(0).random(len(rows)) / w
        limit = np.partition(keys, count)[count] if count < len(rows) else np.inf
        taken = keys < limit
        self.whole, self.columns, self.w = whole, columns, np.maximum(w[taken], 1 / limit)
        self.w /= self.w.sum()
        self.X, self.y = whole.X.part(rows[taken], columns).gather(), whole.sample.y[rows[taken]]

    @cached_property
    def _problem(self) -> StandardizedProblem:
        sample = self.whole.sample
        return StandardizedProblem(
            self.X,
            self.y,
            self.w,
            sample.penalty_factor[self.columns],
            fit_intercept=sample.fit_intercept,
            standardize=sample.standardize,
        )

    def path(self, goal: Goal, alphas: np.ndarray, largest: float) -> Solutions:
        """Return the sample's own fits, until one has more than ``largest`` columns."""
        size_limit = SizeLimit(int(min(largest, len(self.y) / _ROWS_PER_SELECTED)), 1)
        return solve_path(
            self._problem, goal.loss, goal.penalty, alphas, Settings(), size_limit=size_limit
        )

    def residual_sizes(self, path: Solutions) -> np.ndarray:
        """Return, for each fit, the size under which half of the residuals lie."""
        rows = np.arange(0, len(self.y), 1 + len(self.y) // _RESIDUAL_ROWS)
        resid = self.y[rows, None] - path.predict(self.X, rows)
        sizes = np.quantile(np.abs(resid), _CENTRAL_SHARE, axis=0)
        unit = self.whole.y_unit
        # Where most rows are tied on the fit, the noise is that of the others.
        return np.where(sizes > 1e-12 * unit, np.maximum(sizes, _LEAST_SCALE * unit), unit)

    def density(self, size: float, n_rows: int) -> float:
        """Return the rows for each unit of residual near 0, from one of ``residual_sizes``."""
        return _CENTRAL_SHARE * n_rows / size

    @cached_property
    def _moments(self) -> np.ndarray:
        z = self.whole.units.on(self.columns).apply(self.X)
        z *= np.sqrt(self.w)[:, None]
        return z.T @ z

    def metric(self, columns: np.ndarray) -> np.ndarray:
        """Return the second moments of some of the solvers' columns: positive definite, and rough.

        A direction that the sample lacks gets as much as one of its rows could give.
        """
        held = np.append(0, self.columns + 1)
        known, metric = np.isin(columns, held), np.eye(len(columns))
        places = np.searchsorted(held, columns[known])
        metric[np.ix_(known, known)] = self._moments[np.ix_(places, places)]
        return metric + np.eye(len(columns)) / len(self.y) * max(1, len(columns) / len(self.y))

    def has_weak_directions(self, of_all: bool) -> bool:
        """Return whether the unpenalised columns, or all, are collinear only just."""
        problem = self._problem
        free = problem.usable if of_all else problem.usable & (problem.factors == 0)
        return bool(len(weak_directions(problem.columns, np.flatnonzero(free), problem.w > 0)))
