"""The start of the MM lasso, and the residual scale by which both high-breakdown models are tuned.

It is sought on a bounded number of rows. All the others are read once, for their levels and their
residuals.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.call import Call
from robustpen.fitting.high_breakdown.concentrating import TrimmedObjective, distances_from
from robustpen.fitting.high_breakdown.levels import LEAST_ROWS
from robustpen.fitting.high_breakdown.raw_path import RawPath
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.start.cores import cores, ordinary_in_x
from robustpen.fitting.high_breakdown.start.rival_subsets import (
    REJECTED_SCALES,
    Rivals,
    Verdict,
    disputed,
)
from robustpen.fitting.high_breakdown.start.subset_fits import (
    Ridge,
    SubsetFit,
    SubsetModel,
    ValidatedLasso,
)
from robustpen.fitting.high_breakdown.start.table import StartTable
from robustpen.losses import Squared, Trimmed
from robustpen.penalties import Penalty
from robustpen.scale import TRIM_SCALES
from robustpen.solvers import Settings, solve_path
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed.search import CAREFUL, ROUGH

# Ridge needs this many rows for each column, and costs the square of their number: at most so many.
_ROWS_PER_COLUMN = 5
_MOST_RIDGE_COLUMNS = 400
# Of a larger factor, the start is sought on this many levels. The others get their medians.
_MOST_LEVELS = 100
# Where that leaves too few rows, the search would hold the rows times the levels: at most so many.
_MOST_CELLS = 100_000_000
# The trimmed lasso offers its rows at this share of the top; after a careful search up to so many.
_OFFERED_AT = 0.07
_FEW_ROWS = 100
# Ridge is like a lasso at this many scales over the root of n. At ten times that, a lasso on
# collinear columns can already shrink its way to the wrong rows.
_SLIGHT_ALPHA = 0.1
# With a large factor it begins at this many, where few levels without an effect are selected.
_SPARSE_ALPHA = 2.5
# A level stays in the fit while the penalty moves it by less than this many scales.
_MOST_SHRINKAGE = 0.5


class Start(NamedTuple):
    """A fit to all rows, an alpha whose fit lies near it, and the residual scale."""

    point: SparseFit
    alpha: float
    scale: float
    #: Mark the design's rows that it fits, and those that it leaves far out.
    agreed: np.ndarray
    rejected: np.ndarray
    #: The rows about which a quite different fit, that explains the data too, disagrees.
    disputed: np.ndarray


class StartSearch:
    """Finds the rows that belong together, among as many as that needs."""

    def __init__(self, sample: RobustSample, trim: float, penalty: Penalty, call: Call) -> None:
        self._sample, self._penalty, self._call = sample, penalty.lasso(), call
        part, self._columns = _within_largest_levels(sample)
        few = part.searchable.thinned(call.seed, len(self._columns))
        few = few.among(few.problem.rows)  # A weight may be too small to count.
        self._table = StartTable(few, trim)
        objective = TrimmedObjective(Trimmed(trim), self._penalty, Settings())
        self._path = RawPath(few, objective, call.seed)
        n, p = len(few.used), len(self._columns)
        unpenalised = call.options.grid.alphas is not None and not call.options.grid.alphas.any()
        enough = few.is_narrow or n >= (1 if unpenalised else _ROWS_PER_COLUMN) * p
        self._by_ridge = enough and p <= _MOST_RIDGE_COLUMNS

    @cached_property
    def scale(self) -> float:
        """The residual scale; 0 for a perfect fit."""
        scale = self._verdict.best.scale
        return scale if scale > self._table.least_scale else 0.0

    def lasso(self) -> SubsetFit:
        """Return the tuned lasso on those rows, with the alpha that would suit all rows."""
        best = self._verdict.best
        fit = self._lasso.fit(best.kept) if self._by_ridge else best
        # The noise in a gradient, and so the best alpha, falls as the root of the number of rows.
        return fit._replace(alpha=fit.alpha * math.sqrt(len(fit.kept) / len(self._sample.used)))

    def start(self) -> Start:
        """Return the best fit, with the levels that it has not seen, within any constraints."""
        sample, seen, (best, rival, idle) = self._sample, self._table.rows, self._verdict
        scale = max(self.scale, self._table.least_scale)
        point, distances = self._on_all_rows(best)
        agreed, rejected = distances <= TRIM_SCALES * scale, distances > REJECTED_SCALES * scale
        agreed[seen], rejected[seen] = best.within(TRIM_SCALES), ~best.within(REJECTED_SCALES)
        doubts = np.zeros(len(sample.y), bool)
        if rival is not None:
            theirs = self._on_all_rows(rival)[1]
            doubts = rejected & (theirs <= TRIM_SCALES * rival.scale)
            doubts |= agreed & (theirs > REJECTED_SCALES * rival.scale)
            doubts[seen] = disputed(best, rival) if idle is None else idle
        alpha = min(self._alpha(scale), self._keeping(point, scale))
        start = Start(point, alpha, self.scale, agreed, rejected, np.flatnonzero(doubts))
        signed = sample.positive is not None and sample.positive[point.columns[point.slopes < 0]]
        return self._constrained(start) if np.any(signed) else start

    @cached_property
    def _verdict(self) -> Verdict:
        table, path, columns = self._table, self._path, self._columns
        model: SubsetModel
        if self._by_ridge:
            units, centres = table.sample.scaling.units, table.sample.scaling.centres
            Z = table.standardized(columns)
            model = Ridge(table, Z, columns, units[columns], centres[columns])
        else:
            model = self._lasso
        ordinary = ordinary_in_x(table)
        firsts = [model.concentrated(core) for core in cores(table, ordinary)]
        # Its random starts can find wrong rows that stand out in no column.
        alphas = np.array([_OFFERED_AT * path.search_top(path.first_guess)])
        [point] = path.walk(alphas, [CAREFUL if len(table.y) <= _FEW_ROWS else ROUGH])
        offered = table.apart(path.few.engine.trimmed(point) > 0)
        return Rivals(table, model, ordinary.mean(axis=0) > 0.5).choose(
            [*firsts, model.fit(offered)]
        )

    @cached_property
    def _lasso(self) -> ValidatedLasso:
        return ValidatedLasso(self._table, self._path, self._table.sample.within(self._call.splits))

    def _on_all_rows(self, fit: SubsetFit) -> tuple[SparseFit, np.ndarray]:
        """Return the fit with every level, and each row's distance: NaN if it is not used."""
        sample, rows, point = self._sample, self._sample.used, fit.point
        resid = np.fmin(sample.y[rows] - point.predict(sample.X, rows), 1e150).clip(-1e150)
        roots, distances = sample.whitened(np.ones(len(rows)), rows), np.full(len(sample.y), np.nan)
        if len(rows) > len(self._table.rows):
            # A level that the search has seen well is settled: most of it may be a clump.
            agreed = np.isin(rows, self._table.rows[fit.within(TRIM_SCALES)])
            unseen = agreed @ sample.levels.members <= LEAST_ROWS
            limits, weights = TRIM_SCALES * fit.scale / roots, sample.relative_weights
            point, resid = sample.levels.restored(point, resid, limits, weights, free=unseen)
        distances[rows] = np.abs(resid) * roots
        return point, distances

    def _alpha(self, scale: float) -> float:
        """Return an alpha whose lasso is like the best fit."""
        sample = self._sample
        noise = scale / math.sqrt(len(sample.used)) * sample.usual_size
        if len(self._columns) < sample.X.shape[1]:
            return _SPARSE_ALPHA * noise
        return _SLIGHT_ALPHA * noise if self._by_ridge else self.lasso().alpha

    def _keeping(self, point: SparseFit, scale: float) -> float:
        """Return the largest alpha at which Tukey's loss can keep each level of the fit."""
        sample, levels = self._sample, self._sample.levels
        effects = point.dense(sample.X.shape[1]).slopes * sample.scaling.units
        signs = np.sign(effects) * (np.abs(effects) > TRIM_SCALES * scale / 2)
        signs, sizes = np.append(0.0, signs), np.append(0.0, sample.scales * sample.penalty_factor)
        # A baseline bears the pull of its factor's dummies, less what those at zero can take.
        sizes = np.abs(sizes * signs @ levels.moves) - sizes * (signs == 0) @ abs(levels.moves)
        mass = sample.relative_weights @ levels.members
        some = (sizes > 0) & (mass > LEAST_ROWS)
        least = np.min(mass[some] / sizes[some], initial=np.inf)
        return float(_MOST_SHRINKAGE * scale * least / len(sample.used))

    def _constrained(self, start: Start) -> Start:
        """Refit the rows that agree. A constraint that binds leaves them larger residuals."""
        sample, seen = self._sample, self._table.rows
        problem = sample.among(np.flatnonzero(start.agreed)).problem
        path = solve_path(problem, Squared(), self._penalty, np.array([start.alpha]), Settings())
        scale = self._table.scale(distances_from(sample, seen, path.single()))
        return start._replace(point=path.single(), scale=max(scale, start.scale))


def _within_largest_levels(sample: RobustSample) -> tuple[RobustSample, np.ndarray]:
    """Return the rows and columns of each factor's largest levels, if ridge cannot take all."""
    levels, p = sample.levels, sample.X.shape[1]
    others = levels.beyond_largest(_MOST_LEVELS)
    if p <= _MOST_RIDGE_COLUMNS or not len(others):
        return sample, np.arange(p)
    inside = np.bincount(levels.members[:, others].indices, minlength=len(sample.used)) == 0
    if inside.sum() >= _ROWS_PER_COLUMN * min(p - len(others), _MOST_RIDGE_COLUMNS):
        return sample.among(sample.used[inside]), np.delete(np.arange(p), levels.columns[others])
    if len(sample.used) * len(others) <= _MOST_CELLS:
        return sample, np.arange(p)
    raise ValueError(
        f"a high-breakdown start cannot be found among {len(levels.columns):,} levels: too few "
        f"rows lie in the {_MOST_LEVELS} largest of every factor. Pool the rare levels, or "
        "use TukeyLasso, which resists outliers in the response"
    )
