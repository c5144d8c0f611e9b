"""The loss without a penalty, fitted to a few columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from robustpen.caching import cached_property
from robustpen.inference.centred import COLLINEAR, Centred, cross_products
from robustpen.inference.dependence import Dependence
from robustpen.inference.row_scores import RowScores
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.selection.sample import Sample
from robustpen.solvers import Settings, solve_path
from robustpen.solvers.solutions import Coefficients, Solutions

# A column takes part in such a combination if its weight there is over this.
_TAKES_PART = 1e-4
# Columns of a sparse matrix are made dense up to this many entries in all.
_DENSE_ENTRIES = 200_000
# Bare Newton steps are tried on up to this many entries, below which a solver's setup is dear.
_SMALL_ENTRIES = 50_000
# They seldom need more than half this many.
_NEWTON_STEPS = 10
# They have arrived when no product with a column is over this share of the mean score.
_ORTHOGONAL = 1e-9
# A step of this many times the largest score would cost the residuals their precision.
_FARTHEST = 1e4


def minimum(sample: Sample, loss: Loss, columns: np.ndarray, start: Coefficients) -> Solutions:
    """Minimise the loss on these columns alone. A redescending loss descends from ``start``."""
    X, factors = sample.X[:, columns], np.ones(len(columns))
    narrow = replace(sample, X=X, penalty_factor=factors, groups=None, positive=None)
    begin = start._replace(slopes=start.slopes[columns])
    problem = replace(narrow, standardize=True).problem
    return solve_path(problem, loss, Penalty(), np.zeros(1), Settings(), start=begin)


class ColumnBasis(NamedTuple):
    """Positions of independent columns that span the rest, and how they make each of the rest."""

    kept: np.ndarray
    dropped: np.ndarray
    #: Marks, by kept and by dropped column, where the first takes part in the second.
    links: np.ndarray

    @classmethod
    def of(cls, gram: np.ndarray) -> ColumnBasis:
        """Choose them by a pivoted Cholesky factorisation."""
        if not gram.any():
            return cls(np.arange(0), np.arange(len(gram)), np.zeros((0, len(gram)), bool))
        factor, order, rank, _ = lapack.dpstrf(gram, tol=COLLINEAR)
        kept, dropped = order[:rank] - 1, order[rank:] - 1
        if rank == len(gram):
            return cls(np.arange(rank), dropped, np.zeros((rank, 0), bool))
        weights = solve_triangular(factor[:rank, :rank], factor[:rank, rank:], check_finite=False)
        return cls(np.sort(kept), dropped, np.abs(weights[np.argsort(kept)]) > _TAKES_PART)


class UnpenalisedFit(NamedTuple):
    """The fit on ``columns[basis.kept]``, which are those of ``centred``."""

    columns: np.ndarray
    basis: ColumnBasis
    centred: Centred
    intercept: float
    slopes: np.ndarray
    scores: RowScores
    converged: bool

    def coefficients(self, width: int) -> Coefficients:
        """Return them with a slope for each of ``width`` columns."""
        slopes = np.zeros(width)
        slopes[self.columns[self.basis.kept]] = self.slopes
        return Coefficients(self.intercept, slopes)


@dataclass(frozen=True, eq=False)
class Regression:
    """A sample and a loss with its shape: what all the fits of one inference share."""

    sample: Sample
    loss: Loss
    #: The size below which a residual is zero.
    rounding: float
    #: None if the rows are independent.
    dependence: Dependence | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        """The case weights of the rows in use, with a mean of 1."""
        return self.sample.relative_weights

    @cached_property
    def n(self) -> float:
        """The effective number of rows (Kish)."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    @cached_property
    def centred(self) -> Centred:
        """The one standardised copy of all the columns."""
        return Centred.of(self.sample, self.weights)

    def residuals(self, columns: np.ndarray, intercept: float, slopes: np.ndarray) -> np.ndarray:
        """Return them as the loss sees them, with those that are only rounding set to 0."""
        sample = self.sample
        resid = (sample.y - intercept - sample.X[:, columns] @ slopes)[sample.used]
        resid[np.abs(resid) <= self.rounding + 1e-14 * abs(intercept)] = 0.0
        return sample.whitened(resid, sample.used)

    def scores(self, fit: Coefficients) -> RowScores:
        """Return those of a penalised fit."""
        resid = self.residuals(np.arange(len(fit.slopes)), *fit)
        n_params = (
            min(int(np.count_nonzero(fit.slopes)), int(self.n / 2)) + self.sample.fit_intercept
        )
        return RowScores(self.loss, resid, self.weights, n_params)

    def nearest(self, start: Coefficients, columns: np.ndarray) -> Coefficients:
        """Return the fit on these columns whose fitted values are nearest to those of ``start``."""
        centred, weights = self.centred, self.weights
        own, slopes = centred.take(columns), np.zeros(len(start.slopes))
        fitted = centred.times((start.slopes * centred.scales)[:, None])[:, 0]
        nearest = np.linalg.lstsq(own.gram(weights), own.products(weights * fitted), COLLINEAR)[0]
        slopes[columns] = nearest / np.where(own.scales > 0, own.scales, np.inf)
        shift = float(centred.centres @ (start.slopes - slopes))
        return Coefficients(start.intercept + shift, slopes)

    def fit(self, columns: np.ndarray, start: Coefficients) -> UnpenalisedFit:
        """Minimise the loss on a basis of these columns, from a ``start`` that has no others."""
        centred = self.centred.take(columns)
        if sparse.issparse(centred.stored) and len(self.weights) * len(columns) <= _DENSE_ENTRIES:
            centred = replace(centred, stored=centred.stored.toarray())
        basis = ColumnBasis.of(centred.gram(self.weights))
        kept = columns[basis.kept]
        if len(basis.dropped):
            centred = centred.take(basis.kept)
        if start.slopes[columns[basis.dropped]].any():
            start = self.nearest(start, kept)
        found, converged = self._newton(kept, centred, start), True
        if found is None:
            solved = minimum(self.sample, self.loss, kept, start)
            found = float(solved.intercepts[0]), solved.coef(0)
            converged = bool(solved.converged[0])
        resid, n_params = self.residuals(kept, *found), len(kept) + self.sample.fit_intercept
        scores = RowScores(self.loss, resid, self.weights, n_params)
        return UnpenalisedFit(columns, basis, centred, *found, scores, converged)

    def _newton(
        self, columns: np.ndarray, centred: Centred, start: Coefficients
    ) -> tuple[float, np.ndarray] | None:
        """Try bare Newton steps on a small convex problem; orthogonal scores mark the minimum."""
        small = isinstance(centred.stored, np.ndarray) and 0 < centred.stored.size <= _SMALL_ENTRIES
        if not (small and self.loss.convex and self.loss.smooth):
            return None
        w, first = self.weights, int(self.sample.fit_intercept)
        A = np.column_stack([centred.ones / len(w) ** 0.5, centred.dense(slice(None))])
        intercept, slopes = start.intercept, start.slopes[columns]
        A, resid = A[:, 1 - first :], self.residuals(columns, intercept, slopes)
        moved = np.zeros(A.shape[1])
        for _ in range(_NEWTON_STEPS):
            psi = self.loss.psi(resid)
            gradient = (w * psi) @ A
            if np.abs(gradient).max() < _ORTHOGONAL * np.abs(psi).mean():
                change = moved[first:] / centred.scales
                if first:
                    intercept += moved[0] / len(w) ** 0.5 - centred.centres @ change
                return intercept, slopes + change
            hessian = cross_products(A, w * self.loss.psi_deriv(resid))
            _, step, singular = lapack.dposv(hessian, gradient)
            if singular or not np.abs(step).max() < _FARTHEST * np.abs(psi).max():
                break
            moved += step
            resid = resid - A @ step
        return None
