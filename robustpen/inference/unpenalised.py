"""The loss without a penalty, fitted to a few columns."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from robustpen.caching import cached_property
from robustpen.inference.centred import Centred
from robustpen.inference.row_scores import RowScores, row_scores
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.selection.sample import Sample
from robustpen.solvers import Settings, solve_path

#: A column is a combination of others if they leave under this share of its variance. A Gram
#: matrix then keeps five digits of it.
COLLINEAR = 1e-11
# A column takes part in such a combination if its weight there is over this.
_TAKES_PART = 1e-4
# Columns of a sparse matrix are made dense up to this many entries in all.
_DENSE_ENTRIES = 200_000
# Bare Newton steps are tried on up to this many entries, this many times. They have arrived when no
# product with a column is over this share of the mean score, and have failed at a step of this many
# times the largest score, which would cost the residuals their precision.
_SMALL_ENTRIES, _NEWTON_STEPS, _ORTHOGONAL, _FARTHEST = 50_000, 10, 1e-9, 1e4

_Found = tuple[float, np.ndarray, bool]


class Coefficients(NamedTuple):
    """An intercept, and a slope for every column of the design."""

    intercept: float
    slopes: np.ndarray


class Basis(NamedTuple):
    """Positions of independent columns that span the rest, and how they make each of the rest."""

    kept: np.ndarray
    dropped: np.ndarray
    #: Marks, by kept and by dropped column, where the first takes part in the second.
    links: np.ndarray

    @classmethod
    def of(cls, gram: np.ndarray) -> Basis:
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
    """The fit on ``columns[basis.kept]``, which are those of ``centred`` and ``gram``."""

    columns: np.ndarray
    basis: Basis
    centred: Centred
    gram: np.ndarray
    intercept: float
    slopes: np.ndarray
    resid: np.ndarray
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
    #: A row for each cluster, which marks its members among the rows in use.
    clusters: sparse.csr_matrix | None

    @cached_property
    def weights(self) -> np.ndarray:
        """The case weights of the rows in use, with a mean of 1."""
        given = self.sample.weights_of(self.sample.used)
        return np.ones(len(self.sample.used)) if given is None else given / given.mean()

    @cached_property
    def n(self) -> float:
        """The effective number of rows (Kish)."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    @cached_property
    def centred(self) -> Centred:
        """The one standardised copy of all the columns."""
        return Centred.of(self.sample, self.weights)

    def residuals(self, X: np.ndarray, intercept: float, slopes: np.ndarray) -> np.ndarray:
        """Return them as the loss sees them, with those that are only rounding set to 0."""
        rows = self.sample.used
        resid = (self.sample.y - intercept - X @ slopes)[rows]
        resid[np.abs(resid) <= self.rounding + 1e-14 * abs(intercept)] = 0.0
        return self.sample.whitened(resid, rows)

    def fit(self, columns: np.ndarray, start: Coefficients) -> UnpenalisedFit:
        """Minimise the loss on these columns. A redescending loss descends from ``start``."""
        sample, centred = self.sample, self.centred.take(columns)
        X = sample.X[:, columns]
        if not isinstance(X, np.ndarray) and X.shape[0] * X.shape[1] <= _DENSE_ENTRIES:
            X, centred = X.toarray(), replace(centred, stored=centred.stored.toarray())
        gram = centred.gram(self.weights)
        basis = Basis.of(gram)
        intercept, slopes = start.intercept, start.slopes[columns]
        if len(basis.dropped):
            intercept, slopes = self._on_basis(X, centred, gram, basis, intercept, slopes)
            X, centred = X[:, basis.kept], centred.take(basis.kept)
            gram = gram[np.ix_(basis.kept, basis.kept)]
        found = self._near_start(X, centred, intercept, slopes)
        intercept, slopes, converged = found or self._solved(X, intercept, slopes)
        resid = self.residuals(X, intercept, slopes)
        scores = row_scores(self.loss, resid, self.weights, len(slopes) + sample.fit_intercept)
        fitted = intercept, slopes, resid, scores, converged
        return UnpenalisedFit(columns, basis, centred, gram, *fitted)

    def _solved(self, X: Any, intercept: float, slopes: np.ndarray) -> _Found:
        plain = replace(self.sample, groups=None, positive=None, standardize=True)
        narrow = replace(plain, X=X, penalty_factor=np.ones(X.shape[1]))
        fit = solve_path(
            narrow.problem, self.loss, Penalty(), np.zeros(1), Settings(), start=(intercept, slopes)
        )
        return float(fit.intercepts[0]), fit.coef(0), bool(fit.converged[0])

    def _near_start(
        self, X: Any, centred: Centred, intercept: float, slopes: np.ndarray
    ) -> _Found | None:
        """Try a few bare Newton steps on a small Huber problem, for which a solver's setup is dear.

        Once the scores are orthogonal to every column, the point is the minimum.
        """
        small = isinstance(X, np.ndarray) and 0 < X.size <= _SMALL_ENTRIES
        if not (small and self.loss.family == "huber"):
            return None
        sample, w, first = self.sample, self.weights, int(self.sample.fit_intercept)
        A = np.column_stack([centred.ones / math.sqrt(len(w)), centred.dense(slice(None))])
        A, resid = A[:, 1 - first :], self.residuals(X, intercept, slopes)
        moved = np.zeros(A.shape[1])
        for _ in range(_NEWTON_STEPS):
            psi = self.loss.psi(resid)
            gradient = (w * psi) @ A
            if np.abs(gradient).max() < _ORTHOGONAL * np.abs(psi).mean():
                change = moved[first:] / centred.scales
                if first:
                    mass = w * centred.ones**2
                    shift = mass @ (X @ change)[sample.used] / mass.sum()
                    intercept += moved[0] / math.sqrt(len(w)) - shift
                return intercept, slopes + change, True
            _, step, singular = lapack.dposv(A.T @ ((w * (psi == resid))[:, None] * A), gradient)
            if singular or not np.abs(step).max() < _FARTHEST * np.abs(psi).max():
                break
            moved += step
            resid = resid - A @ step
        return None

    def _on_basis(
        self,
        X: np.ndarray,
        centred: Centred,
        gram: np.ndarray,
        basis: Basis,
        intercept: float,
        slopes: np.ndarray,
    ) -> tuple[float, np.ndarray]:
        """Return the same fitted values from the kept columns alone."""
        kept, scales, rows = basis.kept, centred.scales, self.sample.used
        moved = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept] @ (slopes * scales))
        moved /= scales[kept]
        shift = (X @ slopes - X[:, kept] @ moved)[rows].mean() * self.sample.fit_intercept
        return intercept + float(shift), moved
