"""Standard errors and joint tests of an unpenalised fit, for independent or clustered rows."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from robustpen.caching import cached_property
from robustpen.inference.failures import Failure
from robustpen.inference.unpenalised import Regression, UnpenalisedFit
from robustpen.scale import weighted_median

# Dense columns are made this many entries at a time.
_BLOCK_ENTRIES = 4_000_000
# A sandwich is noisy, and in the far tails that many tests reach its low values do the harm. So a
# variance below that of equal variances is raised towards it by this many of its standard errors.
_BENEFIT_OF_DOUBT = 3.0
# A row of this leverage is fitted exactly, and shows nothing of the noise.
_EXACT_FIT = 1 - 1e-7
# Its response goes straight into any slope of whose variance it has over this share.
_NO_SHARE = 1e-6
# A slope that rests on under this many rows, in effect, is judged by their own residuals too.
_FEW_ROWS = 20
# Past this many, its degrees of freedom grow faster than their number. By simulation, with rare
# dummies under Cauchy noise.
_POOLING_ROWS = 6
# The score of a row that a quantile fit passes through lies evenly between the two slopes. At the
# median its mean square is this share of the others'.
_ON_THE_FIT = 1 / 3
# The slopes of a redescending loss are corrected in at most this many steps, each by at most the
# inverse of this share.
_FIXED_POINT_STEPS, _LEAST_SHRINKAGE = 30, 0.2
# Residuals are scaled up for their leverage as far as this.
_MOST_LEVERAGE = 0.95
# Under this many clusters in effect, their scores are all but bound to cancel.
_FEWEST_CLUSTERS = 2.5
# The share of a column's information that is left when none of its rows is an inlier.
_NO_INFORMATION = 1e-3


class Sandwich:
    """The variances of a fit's slopes on its standardised columns, in units of its scores."""

    def __init__(self, regression: Regression, fit: UnpenalisedFit) -> None:
        w, slope = regression.weights, fit.scores.slope
        self._fit, self._clusters, self._w, self._n = fit, regression.clusters, w, regression.n
        self._k = len(fit.slopes) + regression.sample.fit_intercept
        self.df_resid = min(self._n - self._k, fit.scores.df)
        self._mean_slope = mean = float(np.average(slope, weights=w))
        # A column is partialled out under the slopes. Few rows have one where the loss is narrow,
        # so all rows get a share, which vanishes in a large sample.
        even = min(math.sqrt(self._k / self._n), 1.0)
        # A redescending loss has negative slopes, which can leave no minimum to expand about.
        for slopes in (slope, np.maximum(slope, 0)):
            self._metric = w * ((1 - even) * slopes + even * mean)
            self._columns = fit.centred.recentred(self._metric)
            gram = self._columns.gram(self._metric)
            if slopes.min() >= 0 or not lapack.dpotrf(gram)[1]:
                break
        self._inverse = np.linalg.inv(gram)
        self._leverage = self._leverages()
        self._terms = w * self._unshrunk(fit.scores.psi)

    def variances(self, targets: np.ndarray) -> np.ndarray:
        """Return a row for each target: its variance, degrees of freedom and :class:`Failure`."""
        return np.vstack([self._variances(targets[part]) for part in self._blocks(len(targets))])

    def wald(self, targets: np.ndarray, slopes: np.ndarray) -> tuple[float, float]:
        """Return the F statistic for these slopes all being 0, and its denominator's freedom."""
        size, along = len(targets), self._inverse[:, targets]
        columns, clusters = self._columns, self._clusters
        if clusters is None:
            meat = columns.gram(self._terms**2)
        else:
            sums = columns.summed(clusters @ sparse.diags(self._terms))
            meat = sums.gram(np.ones(clusters.shape[0]))
        bread = along.T @ columns.gram(self._w * self._fit.scores.slope) @ along
        along = along @ np.linalg.lstsq(bread, along[targets], None)[0]
        covariance = along.T @ meat @ along
        df = min(self.df_resid, float(self._freedom(self._effective(targets))))
        if clusters is not None:
            # Hotelling's correction, for a covariance that is estimated from few clusters.
            if df < size or np.linalg.matrix_rank(covariance, hermitian=True) < size:
                return math.nan, math.nan
            wald = slopes @ np.linalg.solve(covariance, slopes)
            return float(wald * (df - size + 1) / (size * df)), df - size + 1
        ratios, axes = linalg.eigh(covariance, self._pooled(targets, whole=True))
        doubt = max(self._doubt(self._shares(v)).max() for _, v in self._partialled(targets))
        ratios = _raised(ratios, doubt * math.sqrt(size))
        return float((axes.T @ slopes) ** 2 @ (1 / ratios) / size), df

    def _effective(self, targets: np.ndarray) -> np.ndarray:
        """Return the effective number of rows or clusters for several slopes, in any coding."""
        along, size = self._inverse[:, targets], len(targets)
        root = np.linalg.cholesky(along.T @ self._columns.gram(self._w**2) @ along)
        along = linalg.solve_triangular(root, along.T, lower=True).T
        squares = (self._columns.times(along[:, part]) ** 2 for part in self._blocks(size))
        leverages = self._by_cluster(self._w**2 * sum(each.sum(axis=1) for each in squares))
        return size * (size + 1) / (2 * leverages @ leverages)

    def _variances(self, targets: np.ndarray) -> np.ndarray:
        v = self._columns.times(self._inverse[:, targets])
        information = (self._w * self._fit.scores.slope) @ v**2 / self._inverse[targets, targets]
        shares, influence = self._shares(v), v * self._terms[:, None]
        df, failure = np.full(len(targets), self.df_resid), np.zeros(len(targets))
        failure[information < _NO_INFORMATION] = Failure.NO_INLIERS
        effective = 1 / (self._by_cluster(shares) ** 2).sum(axis=0)
        variances = (self._by_cluster(influence) ** 2).sum(axis=0)
        variances /= np.maximum(information, _NO_INFORMATION) ** 2
        if self._clusters is None:
            pooled = self._pooled(targets)
            variances = pooled * _raised(variances / pooled, self._doubt(shares))
            effective = np.minimum(effective, self._free_inliers(v))
        else:
            failure[effective < _FEWEST_CLUSTERS] = Failure.FEW_CLUSTERS
        for j in np.flatnonzero((shares**2).sum(axis=0) > 1 / _FEW_ROWS):
            variances[j] = max(variances[j], self._own_variance(self._w * v[:, j]))
        failure[shares[self._leverage > _EXACT_FIT].sum(axis=0) > _NO_SHARE] = Failure.ONE_ROW
        return np.column_stack([variances, np.minimum(df, self._freedom(effective)), failure])

    def _by_cluster(self, values: np.ndarray) -> np.ndarray:
        return values if self._clusters is None else self._clusters @ values

    def _free_inliers(self, v: np.ndarray) -> np.ndarray:
        """Return the effective number of inliers behind each slope, less those that controls take.

        Among rare dummies, a few rows can carry far more than their share of the coefficients.
        """
        mass = self._w * np.maximum(self._fit.scores.slope, 0)
        free, parts = (1 - self._leverage).clip(0, 1), mass[:, None] * v**2
        parts /= np.maximum(parts.sum(axis=0), np.finfo(float).tiny)
        left = np.minimum(free @ parts / max(mass @ free / mass.sum(), _NO_SHARE), 1.0)
        return left / np.maximum((parts**2).sum(axis=0), 1 / len(mass))

    def _freedom(self, effective: np.ndarray) -> np.ndarray:
        """Return the degrees of freedom of a variance from so many clusters, or rows, in effect.

        That of rows is also held up by the pooled variance, and so is soon well known.
        """
        df = np.maximum(effective - 1, 1.0)
        return np.maximum(df, df**2 / _POOLING_ROWS) if self._clusters is None else df

    def _own_variance(self, pull: np.ndarray) -> float:
        """Return the variance that the median residual of a slope's own few rows implies.

        A robust fit passes through one of a few scattered outliers, and so makes it an inlier.
        """
        distances = np.abs(self._fit.resid) / self._fit.scores.unit
        masses = pull**2 * (1 - self._leverage).clip(0) * (distances > 0)
        if not masses.any():
            return 0.0
        with np.errstate(over="ignore"):
            return float(weighted_median(distances, masses) ** 2 * (pull @ pull))

    def _blocks(self, count: int) -> list[slice]:
        width = max(_BLOCK_ENTRIES // len(self._w), 1)
        return [slice(start, start + width) for start in range(0, count, width)]

    def _partialled(self, targets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield blocks of the targets, and what the other columns leave of each over its square."""
        for part in self._blocks(len(targets)):
            yield targets[part], self._columns.times(self._inverse[:, targets[part]])

    def _shares(self, v: np.ndarray) -> np.ndarray:
        """Return each row's share of the variance of each slope, if all had the same noise."""
        squares = (self._w[:, None] * v) ** 2
        return squares / squares.sum(axis=0)

    def _leverages(self) -> np.ndarray:
        ones = self._columns.ones
        total = ones**2 / (self._metric @ ones**2 or 1.0)
        for some, v in self._partialled(np.arange(len(self._inverse))):
            total += np.einsum("ij,ij->i", v, self._columns.dense(some))
        return self._metric * total

    def _unshrunk(self, psi: np.ndarray) -> np.ndarray:
        """Undo the pull of each row, or cluster, on its own fitted values.

        For rows this is HC2, but the check loss shrinks only the scores of rows on the fit. For
        clusters it is the first-order term of the jackknife, CR3.
        """
        clusters = self._clusters
        if clusters is None:
            if usual := self._fit.scores.usual:
                return np.where(psi == 0, usual * math.sqrt(_ON_THE_FIT), psi)
            return psi / np.sqrt(1 - np.minimum(self._leverage, _MOST_LEVERAGE))
        ones, terms = self._columns.ones, self._w * psi
        pull = ones * (clusters.T @ (clusters @ (ones * terms))) / (self._metric @ ones**2 or 1.0)
        for some, v in self._partialled(np.arange(len(self._inverse))):
            sums = clusters @ (self._columns.dense(some) * terms[:, None])
            pull += np.einsum("ij,ij->i", v, clusters.T @ sums)
        return psi + self._metric / self._w * pull

    @cached_property
    def _plain(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The inverse Gram matrix; and the Gram matrix of the squared weights, if they differ."""
        fit, w = self._fit, self._w
        return np.linalg.inv(fit.gram), fit.centred.gram(w**2) if np.ptp(w) else None

    @cached_property
    def _free_slopes(self) -> float:
        """The sum of the slopes, less what the fit adds by drawing rows to itself.

        A row of slope d has the leverage t d / (1 + t d), and these sum to the k coefficients. The
        sum of d / (1 + t d) is then k / t: for Huber's loss, the inliers less k.
        """
        slope, n, k = self._fit.scores.slope, self._n, self._k
        masses, least = self._w * (n / len(slope)), min(n - k, 1) * self._mean_slope
        total = float(masses @ slope)
        if ((slope == 0) | (slope == 1)).all():
            return max(total - k, least)
        # From above, this falls to the largest solution; if there is none, it would fall to 0.
        for _ in range(_FIXED_POINT_STEPS):
            shrinkage = np.maximum(1 + k / total * slope, _LEAST_SHRINKAGE)
            last, total = total, max(float(masses @ (slope / shrinkage)), k, least)
            if total > 0.999 * last:
                break
        return total

    def _pooled(self, targets: np.ndarray, whole: bool = False) -> np.ndarray:
        """Return the variances, or the whole covariance, if all rows had the same noise."""
        (psi, _, _, _, usual), w, n, k = self._fit.scores, self._w, self._n, self._k
        factor = n * (n - k) / self._free_slopes**2
        factor *= usual**2 * (1 - (1 - _ON_THE_FIT) * k / n) or np.average(psi**2, weights=w**2)
        inverse, squared = self._plain
        along = inverse[:, targets]
        if squared is None:
            return factor * (along[targets] if whole else inverse[targets, targets])
        return factor * (along.T @ squared @ along if whole else (along * (squared @ along)).sum(0))

    def _doubt(self, shares: np.ndarray) -> np.ndarray:
        """Return the standard error of the sandwich over the pooled variance, if they are equal."""
        (psi, slope, *_), even = self._fit.scores, self._w**2 / (self._w @ self._w)
        influence = psi**2 / (even @ psi**2) - 2 * slope / self._mean_slope
        spread = even @ (influence - even @ influence) ** 2
        return np.sqrt(spread * ((shares - even[:, None]) ** 2).sum(axis=0))


def _raised(ratios: np.ndarray, doubt: np.ndarray | float) -> np.ndarray:
    return np.maximum(ratios, np.minimum(ratios + _BENEFIT_OF_DOUBT * doubt, 1.0))
