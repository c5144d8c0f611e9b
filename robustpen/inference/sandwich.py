"""Standard errors and joint tests of an unpenalised fit.

A fit draws rows to itself, so at its own residuals the scores look too small and the loss too
sharply curved. Both are therefore averaged over the error of each row's fitted value, which the
sandwich itself gives, until the two agree. This is induced smoothing (Brown and Wang 2005).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from robustpen.inference.centred import COLLINEAR, blocks_of, cross_products, quadratic_forms
from robustpen.inference.failures import Failure
from robustpen.inference.row_scores import RowScores
from robustpen.inference.unpenalised import ColumnBasis, Regression, UnpenalisedFit

# The smoothing has settled when no fitted value's error changes by over this share.
_SETTLED = 0.15
# That usually takes two or three steps. A slope on very few rows may never settle.
_MOST_STEPS = 8
# In no direction is a redescending loss taken to be flatter than this share of its secants.
_LEAST_CURVATURE = 0.1
# A few rows may agree by chance, as ties often do. So a variance below that of equal noise is
# raised towards it, by up to this many of its standard errors.
_RAISED_BY = 3.0
# A row of this leverage is fitted exactly, and shows nothing of the noise.
_EXACT_FIT = 1 - 1e-7
# Its response goes straight into any slope of whose variance it has over this share.
_NO_SHARE = 1e-6
# The fault is then the baseline's if over this share of the column lies in other rows.
_OWN_SHARE = 1e-3
# Under this many clusters in effect, their scores are all but bound to cancel.
_FEWEST_CLUSTERS = 2.5
# A joint test leaves out the contrasts with over this leverage, as a level of three rows has.
_MOST_LEVERAGE = 0.3


class Sandwich:
    """The covariance of a fit's slopes, or that of its ``resampled`` slopes if there are any.

    Inside, columns are standardised and follow that of any intercept, and y is in the scores' unit.
    """

    def __init__(
        self, regression: Regression, fit: UnpenalisedFit, resampled: np.ndarray | None = None
    ) -> None:
        Z, w, scores = fit.centred.with_intercept(), regression.weights, fit.scores
        self._fit, self._w, self._dependence = fit, w, regression.dependence
        self._first, self._df_resid = Z.shape[1] - len(fit.slopes), regression.n - Z.shape[1]
        self._units = scores.unit / fit.centred.scales
        # Rows that the loss rejects say nothing, however far out their columns lie.
        secants = None if regression.loss.convex else scores.secants()
        self._inliers = w if secants is None else w * (secants > 0)
        gram, self._known = cross_products(Z, self._inliers), np.ones(Z.shape[1], bool)
        # Where only such rows fix a direction, this holds the fit still in it.
        self._held = np.zeros(len(gram))
        if not self._inliers.all():
            norms = np.sqrt(np.maximum(gram.diagonal(), COLLINEAR))
            kept, dropped, links = ColumnBasis.of(gram / norms / norms[:, None])
            self._known[dropped], self._known[kept], self._held[dropped] = 0, ~links.any(axis=1), 1
        self._Z, self._plain = Z, np.linalg.inv(gram + np.diag(self._held))
        self._leverage = self._inliers * quadratic_forms(Z, self._plain)
        self._smooth(scores, secants)
        self._terms: np.ndarray | None = None
        if resampled is not None:
            slopes = np.s_[self._first :]
            self._covariance[slopes, slopes] = np.cov(resampled / self._units, rowvar=False)
            self._df_resid = min(self._df_resid, len(resampled) - 1)
        elif self._dependence is not None:
            self._terms = self._unshrunk(scores.psi, regression.n)

    def errors(self, targets: np.ndarray) -> np.ndarray:
        """Return by target the standard errors, degrees of freedom and :class:`Failure`."""
        parts = blocks_of(len(targets), len(self._w))
        return np.hstack([self._errors(targets[part]) for part in parts])

    def wald(self, targets: np.ndarray) -> tuple[float, float, float]:
        """Return the F statistic for these slopes all being 0, and its two degrees of freedom."""
        slopes, own = (self._fit.slopes / self._units)[targets], targets + self._first
        if not len(own) or not (size := (contrasts := self._sound_contrasts(own)).shape[1]):
            return math.nan, math.nan, math.nan
        leverages = self._leverages(self._plain[:, own] @ contrasts)[1]
        rows = 1 / (leverages @ leverages)
        df = float(self._freedom(rows * size * (size + 1) / 2))
        slopes, shift = slopes @ contrasts, self._shift[own] @ contrasts
        covariance = self._covariance_of(own, contrasts) + np.outer(shift, shift)
        if self._dependence is None:
            equal = contrasts.T @ self._equal[np.ix_(own, own)] @ contrasts
            ratios, axes = linalg.eigh(covariance, equal)
            # Equal noise sets about half of the covariance, which is then four times as steady.
            df = float(self._freedom(2 * rows * size * (size + 1)))
            return float((axes.T @ slopes) ** 2 @ (1 / _raised(ratios, 1.0, rows)) / size), size, df
        if df < size or np.linalg.matrix_rank(covariance, hermitian=True) < size:
            return math.nan, math.nan, math.nan
        # Hotelling's correction, for a covariance that is estimated from few blocks.
        wald = slopes @ np.linalg.solve(covariance, slopes)
        return float(wald * (df - size + 1) / (size * df)), size, df - size + 1

    def _smooth(self, scores: RowScores, secants: np.ndarray | None) -> None:
        """Find the covariance for independent rows, starting from that of equal noise."""
        Z, w, inliers, held = self._Z, self._w, self._inliers, np.diag(self._held)
        equal, floor = self._plain, None
        if np.ptp(w):
            equal = equal @ cross_products(Z, w * inliers) @ equal
        least = blur = np.sqrt(quadratic_forms(Z, equal).clip(0))
        # A rejected row beyond all the inliers has so unsure a fitted value that it would blur back
        # in, and its leverage would then rule the slope.
        edge = least.max(where=(inliers > 0) & (self._leverage <= _EXACT_FIT), initial=0)
        near = (inliers > 0) | (least <= edge)
        psi, slope, square = np.where(near, scores.blurred(blur), 0)
        mean = inliers @ slope
        if secants is not None:
            floor = _LEAST_CURVATURE * cross_products(Z, w * secants) + held
            mean = max(mean, _LEAST_CURVATURE * w @ secants)
        self._equal = equal * ((inliers * w) @ square / (inliers @ w) * (inliers.sum() / mean) ** 2)
        for _ in range(_MOST_STEPS):
            inverse = _inverse_above(cross_products(Z, w * slope) + held, floor)
            self._covariance = inverse @ cross_products(Z, w**2 * square) @ inverse
            # Ties can hold a fit at a distance from the smoothed one, which adds to its error.
            self._shift, self._inverse, self._slope = inverse @ (Z.T @ (w * psi)), inverse, slope
            errors = np.sqrt(quadratic_forms(Z, self._covariance).clip(0))
            last, blur = blur, np.minimum(np.maximum(errors, least), scores.most_blur)
            if (np.abs(blur - last) <= _SETTLED * np.maximum(last, scores.least_blur)).all():
                break
            # A redescending loss settles wherever noisy rows happen to crowd, so for its slope the
            # error beyond that of equal noise counts twice.
            extra = 0.0 if floor is None else blur - least
            psi, slope, square = np.where(near, scores.blurred(blur, extra), 0)

    def _errors(self, targets: np.ndarray) -> np.ndarray:
        own, dependence = targets + self._first, self._dependence
        v = self._Z @ self._inverse[:, own]
        # A slope is as well known as the curvature behind it, at rows that keep a residual.
        shown = self._w**2 * self._slope * np.maximum(1 - self._leverage, _NO_SHARE)
        rows, variances = _effective(self._by_block(shown[:, None] * v**2)), self._shift[own] ** 2
        if dependence is None or self._terms is None:
            variances += self._covariance[own, own]
        else:
            influence = v * self._terms[:, None]
            variances += (influence * dependence.related(influence)).sum(axis=0)
        if dependence is None:
            # Few rows already lengthen an interval, by their degrees of freedom.
            variances = _raised(variances, self._equal[own, own], rows, rows / (rows + _RAISED_BY))
        failure = self._failures(targets)
        errors = np.sqrt(np.where(failure, np.nan, variances)) * self._units[targets]
        return np.array([errors, self._freedom(rows), failure])

    def _failures(self, targets: np.ndarray) -> np.ndarray:
        own, dependence = targets + self._first, self._dependence
        failure, exact = np.zeros(len(own)), self._leverage > _EXACT_FIT
        clustered = dependence is not None and dependence.maxlags is None
        unknown = resting = ~self._known[own]
        if clustered or exact.any():
            squares = (self._inliers[:, None] * (self._Z @ self._plain[:, own])) ** 2
            few = clustered and _effective(self._by_block(squares)) < _FEWEST_CLUSTERS
            failure[few] = Failure.FEW_CLUSTERS
            resting = unknown | (squares[exact].sum(axis=0) > _NO_SHARE * squares.sum(axis=0))
        if resting.any():
            others = self._fit.centred.take(targets[resting]).spread(self._inliers * ~exact)
            own_fault = np.where(unknown[resting], Failure.NO_INLIERS, Failure.ONE_ROW)
            failure[resting] = np.where(others > _OWN_SHARE, Failure.LONE_BASELINE, own_fault)
        return failure

    def _freedom(self, effective: Any) -> Any:
        """Return the degrees of freedom of a variance from so many rows, or blocks, in effect."""
        return np.minimum(np.maximum(effective - 1, 1.0), self._df_resid)

    def _by_block(self, values: np.ndarray) -> np.ndarray:
        return values if self._dependence is None else self._dependence.blocks @ values

    def _covariance_of(self, own: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        if self._dependence is None or self._terms is None:
            return contrasts.T @ self._covariance[np.ix_(own, own)] @ contrasts
        Z, related, terms = self._Z, self._dependence.related, self._terms[:, None]
        along = self._inverse[:, own] @ contrasts
        parts = (terms * (Z @ along[:, part]) for part in blocks_of(along.shape[1], len(terms)))
        return np.hstack([along.T @ (Z.T @ (terms * related(part))) for part in parts])

    def _leverages(self, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return orthonormal combinations of these directions, and each block's leverage."""
        root = np.linalg.cholesky(along.T @ cross_products(self._Z, self._inliers**2) @ along)
        basis = linalg.solve_triangular(root, np.eye(len(root)), lower=True).T
        along = along @ basis
        return basis, self._by_block(self._inliers**2 * quadratic_forms(self._Z, along @ along.T))

    def _sound_contrasts(self, own: np.ndarray) -> np.ndarray:
        """Return the contrasts of these slopes that rest on enough rows, the same in any coding.

        One that rests on next to nothing would decide the whole test.
        """
        known = np.eye(len(own))
        if self._held.any():
            free = self._plain[np.ix_(self._held > 0, own)] * ~self._known[own]
            if not (known := linalg.null_space(free, _NO_SHARE)).size:
                return known
        basis, leverages = self._leverages(self._plain[:, own] @ known)
        basis = known @ basis
        # Twice the mean is the usual mark of a high leverage.
        limit = np.clip(2 * leverages.mean(), _MOST_LEVERAGE, 1 / _FEWEST_CLUSTERS)
        if self._dependence is not None:
            leverages = leverages[self._dependence.codes]
        along, masses = self._plain[:, own] @ basis, self._inliers**2 * leverages
        means, axes = np.linalg.eigh(along.T @ cross_products(self._Z, masses) @ along)
        return basis @ axes[:, means < limit]

    def _unshrunk(self, psi: np.ndarray, n: float) -> np.ndarray:
        """Return the weighted scores, less the pull of dependent rows on their own fitted values.

        For clusters this is the first-order term of the jackknife, CR3.
        """
        Z, terms, dependence = self._Z, self._w * psi, self._dependence
        if dependence is None or dependence.maxlags is not None:
            return terms * math.sqrt(n / self._df_resid)
        pull, identity = np.zeros(len(terms)), np.eye(Z.shape[1])
        for part in blocks_of(len(identity), len(terms)):
            sums = dependence.related((Z @ identity[:, part]) * terms[:, None])
            pull += np.einsum("ij,ij->i", Z @ self._inverse[:, part], sums)
        return terms + self._w * self._slope * pull


def _inverse_above(matrix: np.ndarray, floor: np.ndarray | None) -> np.ndarray:
    """Invert ``matrix``, once it has been raised to ``floor`` in any direction where it is less."""
    if floor is None or not lapack.dpotrf(matrix - floor)[1]:
        return np.linalg.inv(matrix)
    ratios, axes = linalg.eigh(matrix, floor)
    return (axes / np.maximum(ratios, 1.0)) @ axes.T


def _effective(masses: np.ndarray) -> np.ndarray:
    """Return for each column the number of equal masses whose sum would be as steady."""
    masses = masses / np.maximum(np.abs(masses).max(axis=0), np.finfo(float).tiny)
    return np.maximum(masses.sum(axis=0).clip(0) ** 2 / (masses**2).sum(axis=0).clip(1), 1.0)


def _raised(own: np.ndarray, equal: Any, rows: Any, share: Any = 1.0) -> np.ndarray:
    """Raise variances from so many ``rows`` towards this share of those of ``equal`` noise."""
    return np.maximum(own, np.minimum(own + _RAISED_BY * np.sqrt(2 / rows) * equal, share * equal))
