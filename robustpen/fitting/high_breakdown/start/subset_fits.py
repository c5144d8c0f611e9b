"""Fits to a subset of the rows, which predict each row as if they had not seen it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from robustpen.fitting.high_breakdown.concentrating import QuickFit
from robustpen.fitting.high_breakdown.raw_path import RawPath
from robustpen.fitting.high_breakdown.start.table import StartTable
from robustpen.parallel import threads
from robustpen.scale import MAD_TO_SD
from robustpen.selection.folds import Split
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed.concentration import Concentrator
from robustpen.solvers.trimmed.kept_rows import smallest
from robustpen.solvers.trimmed.search import ZERO

# However little a fit knows about a row, it is allowed no more than this leverage.
_MOST_LEVERAGE = 100.0
# Before any fit, a usual step in a column is expected to move y by this share of its scale.
_PRIOR_SHARE = 0.5
# This share of its diagonal keeps a Gram matrix definite.
_JITTER = 1e-12
# Steps cost the square of a model's size, so lower alphas are not tried once it has this many
# columns, beyond twice those that have proved useful.
_LARGE_MODEL = 60
# A lasso goes down the grid in steps of this ratio, and at most so many.
_STEP = 0.7
_MOST_ALPHAS = 60
# The first begins at this share of the top, and goes at least to the next.
_FIRST = 0.5
_AT_LEAST = 0.08
# Later ones begin this many times above the last best alpha.
_ABOVE = 2.0
# It ends after this many alphas that have not lowered the score by this share.
_PATIENCE = 2
_GAIN = 0.01
# This many folds are fitted at once.
_MOST_ENGINES = 5


class SubsetFit(NamedTuple):
    """A fit to the ``kept`` rows, and each row's residual from a fit without it."""

    kept: np.ndarray
    point: SparseFit
    resid: np.ndarray
    #: The variance of each row's prediction, over that of the noise.
    leverage: np.ndarray
    alpha: float = math.inf
    by_fold: tuple[SparseFit, ...] = ()
    #: The scale of all residuals, once it has been measured.
    scale: float = math.inf

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of each residual, over that of the noise."""
        return np.sqrt(1 + np.minimum(self.leverage, _MOST_LEVERAGE))

    def within(self, scales: float) -> np.ndarray:
        """Mark the rows that lie within so many of their own standard deviations."""
        return np.abs(self.resid) <= scales * self.scale * self.spread


class SubsetModel(ABC):
    """Fits any subset of a table's rows."""

    _table: StartTable
    #: The concentration steps that clear a core of wrong responses.
    _steps: int

    @abstractmethod
    def fit(self, kept: np.ndarray, last: SubsetFit | None = None) -> SubsetFit:
        """Return the fit to the rows marked, given the one before it."""

    def concentrated(self, core: np.ndarray) -> SubsetFit:
        """Return the fit to the best rows of ``core``, which may hold all the wrong ones."""
        fit, share = self.fit(core), max(1 - self._table.trim / core.mean(), 0.5)
        for _ in range(self._steps):
            kept, distances = core.copy(), np.abs(fit.resid[core])
            kept[core] = smallest(distances, None, share) > 0
            scale = max(MAD_TO_SD * float(np.median(distances)), self._table.least_scale)
            fit = self.fit(kept, fit._replace(scale=scale))
        return fit


class Ridge(SubsetModel):
    """Where rows are many for each column: a light ridge, with leave-one-out residuals.

    A slope's prior variance grows with its last estimate, so that a large one is not shrunk.
    """

    _steps = 3

    def __init__(
        self,
        table: StartTable,
        Z: np.ndarray,
        columns: np.ndarray,
        units: np.ndarray,
        centres: np.ndarray,
    ) -> None:
        """``Z`` holds these ``columns`` less their ``centres``, over their ``units``."""
        self._table, self._columns, self._units = table, columns.astype(np.intc), units
        if table.sample.fit_intercept:
            ones, self._centres, self._level = 1.0, centres, table.y_centre
        else:
            ones, self._centres, self._level, Z = 0.0, 0 * centres, 0.0, Z + centres / units
        self._Z = np.column_stack([np.full(len(Z), ones), Z]) * table.roots[:, None]
        self._y = (table.y - self._level) * table.roots / table.y_scale

    def fit(self, kept: np.ndarray, last: SubsetFit | None = None) -> SubsetFit:
        Z, unit, w = self._Z, self._table.y_scale, self._table.weights * kept
        noise, prior = 1.0, np.full(Z.shape[1], _PRIOR_SHARE**2)
        if last is not None:
            noise = min(last.scale / unit, 1.0) ** 2
            slopes = last.point.dense(self._table.sample.X.shape[1]).slopes[self._columns]
            prior[1:] += np.fmin(np.abs(slopes * self._units / unit), 1 / _JITTER) ** 2
        own, ridge = Z[kept] * np.sqrt(w[kept, None]), noise / prior
        gram = own.T @ own
        ridge[0] *= _JITTER
        gram[np.diag_indices_from(gram)] += ridge + _JITTER * np.diag(gram)
        inverse = lapack.dtrtri(np.linalg.cholesky(gram), lower=True)[0]
        coef = inverse @ (np.where(kept, w * self._y, 0) @ Z) @ inverse
        whitened = Z @ inverse.T
        leverage = np.einsum("ij,ij->i", whitened, whitened)
        rest = np.maximum(1 - w * leverage, _JITTER)
        slopes = coef[1:] * unit / self._units
        intercept = self._level + coef[0] * unit - self._centres @ slopes
        point = SparseFit(intercept, self._columns, slopes)
        return SubsetFit(kept, point, (self._y - Z @ coef) / rest * unit, leverage / rest)


class ValidatedLasso(SubsetModel):
    """Where columns are many: the lasso that predicts the kept rows best, out of fold."""

    _steps = 1

    def __init__(self, table: StartTable, path: RawPath, splits: list[Split]) -> None:
        self._table, few = table, path.few
        # An engine belongs to one thread, and keeps a copy of its working columns.
        others = (QuickFit(few.sample, few.objective).engine for _ in splits[1:_MOST_ENGINES])
        self._engines = [few.engine, *others]
        self._trains = [np.isin(table.rows, split.train) for split in splits]
        self._tests = [np.flatnonzero(np.isin(table.rows, split.test)) for split in splits]
        self._top = path.search_top(path.first_guess)
        self._low = _AT_LEAST * min(self._top, path.ridge_alpha)

    def _by_fold(
        self, marks: list[np.ndarray], starts: list[SparseFit], alpha: float
    ) -> list[SparseFit]:
        fits: list[SparseFit] = []
        for k in range(0, len(marks), _MOST_ENGINES):
            tasks = zip(self._engines, marks[k:], starts[k:], repeat(alpha), strict=False)
            fits += threads.spread(Concentrator.on_rows, tasks)
        return fits

    def fit(self, kept: np.ndarray, last: SubsetFit | None = None) -> SubsetFit:
        """Return the fit. A row that no fold holds out has the first fold's residual."""
        table, engine = self._table, self._engines[0]
        alpha = _FIRST * self._top if last is None else _ABOVE * min(last.alpha, self._top)
        used = kept * table.discounts
        # A fold that trains on none of the rows can only use them all.
        marks = [used * train if (kept & train).any() else used for train in self._trains]
        fits, waited, lowest = [ZERO] * len(marks), 0, math.inf
        best = SubsetFit(kept, ZERO, table.y, np.zeros(len(kept)), alpha, tuple(fits))
        for _ in range(_MOST_ALPHAS):
            fits = self._by_fold(marks, fits, alpha)
            resid = engine.residuals_of(fits[0])
            for test, fit in zip(self._tests[1:], fits[1:], strict=True):
                resid[test] = engine.residuals_of(fit)[test]
            score = table.weights[kept] @ np.abs(resid[kept])
            waited = 0 if score < (1 - _GAIN) * lowest else waited + 1
            if not waited:
                lowest, best = score, best._replace(resid=resid, alpha=alpha, by_fold=tuple(fits))
            size, enough = len(fits[0].columns), len(best.by_fold[0].columns)
            large = size > 2 * enough + _LARGE_MODEL
            if (waited >= _PATIENCE and alpha <= self._low) or (waited and large):
                break
            alpha *= _STEP
        point = engine.on_rows(used, best.by_fold[0], best.alpha)
        # A lasso errs most where it predicts far from its mean, as if each column lay that far out.
        fitted = table.y - best.resid / table.roots
        squares = np.fmin(np.abs(fitted - fitted[kept].mean()) / table.y_scale, 1e100) ** 2
        leverage = len(point.columns) * squares / (squares[kept].sum() or math.inf)
        return best._replace(point=point, leverage=leverage)
