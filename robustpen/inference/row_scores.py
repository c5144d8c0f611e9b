"""Each row's score, averaged over the uncertainty of its fitted value (Brown and Wang 2005)."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from robustpen.losses import Loss
from robustpen.scale import MAD_TO_SD

_NORMAL = NormalDist()
# A triangular density reaches this many of its standard deviations to either side.
_REACH = math.sqrt(6)
# This many reaches from 0, a second difference of the loss has only eight digits left.
_FAR = 1e4
# From this many rows the band shrinks as the fifth root of their number, the rate that suits a
# density: its bias is then slight, and its noise is what is left.
_MANY_ROWS = 1000
# A convex loss keeps this share of its secant psi(r) / r as a slope, so that a fit between two
# far rows gets a large variance, not a singular matrix.
_LEAST_SLOPE = 0.003
# A row is rejected if its robustness weight is under this share of an inlier's.
_REJECTED = 1e-4


class RowScores:
    """The scores of a fit with ``n_params`` coefficients, whose ``resid`` is cleared of rounding.

    Distances are multiples of ``unit``, the size of a usual residual, and scores are multiples of
    a usual score, so that no square overflows. The unit is 0 where the residuals show no noise.
    """

    def __init__(self, loss: Loss, resid: np.ndarray, weights: np.ndarray, n_params: int) -> None:
        self._loss, self._resid, self._weights = loss, resid, weights
        # A fit can draw one row to itself for each coefficient. Those, and ties, show no noise.
        order = np.argsort(np.abs(resid))
        others = order[min(max(n_params, np.count_nonzero(resid == 0)), len(resid) - 1) :]
        distances, running = np.abs(resid[others]), np.cumsum(weights[others])
        median = float(distances[np.searchsorted(running, running[-1] / 2)])
        self.unit, self.psi = MAD_TO_SD * median, 0 * resid
        if not self.unit:
            return
        width = loss.width if loss.smooth else 0.0
        below, above = np.abs(loss.psi(np.array([-0.5, 0.5]) * min(self.unit, loss.width)))
        self._usual = float(above + below) or 1.0
        n = float(weights.sum() ** 2 / (weights @ weights))
        share = _band_share(min(max(above / self._usual, 1 / n / 2), 1 - 1 / n / 2), n)
        edge = float(distances[np.searchsorted(running, share * running[-1])])
        #: The range of blur: enough for a band of rows to show a slope, and to reach them all.
        self.least_blur = max(edge - width, 0.0) / self.unit / _REACH
        self.most_blur = 2 * min(float(distances[-1]) / self.unit, 1e100)
        self.psi = np.where(resid == 0, 0.0, loss.psi(resid)) / self._usual

    def blurred(
        self, blur: np.ndarray | float, extra: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean score, slope and squared score, if each residual is unsure by ``blur``.

        The first two take ``extra`` blur. They are differences of the loss, so they are continuous
        even if the score jumps.
        """
        loss, r, unit = self._loss, self._resid, self.unit
        reach = _REACH * unit * np.maximum(blur + extra, self.least_blur)
        blur = unit * np.maximum(blur, self.least_blur)
        near = np.abs(r) < _FAR * reach
        centre, step = np.where(near, r, 0.0), np.where(near, reach, unit)
        low, middle, high = loss.value(np.array([centre - step, centre, centre + step])) / step
        psi, slope = (high - low) / 2, (high - 2 * middle + low) / step
        if not near.all():
            psi[~near], slope[~near] = loss.psi(r[~near]), loss.psi_deriv(r[~near])
        far = np.copysign(np.maximum(np.abs(r), step), r)
        around = loss.psi(np.array([r - blur, r + blur, far])) / self._usual
        slope *= unit / self._usual
        if loss.convex:
            slope = np.maximum(slope, _LEAST_SLOPE * around[2] * (unit / far))
        return psi / self._usual, slope, (around[0] ** 2 + around[1] ** 2) / 2

    def secants(self) -> np.ndarray:
        """Return psi(r) / r, which is 0 for the rows that a smooth loss rejects."""
        weight, inlier = self._loss.weight(self._resid), self._loss.weight(np.zeros(1))
        return np.where(weight > _REJECTED * inlier, weight, 0.0) * (self.unit / self._usual)

    def pseudo_residuals(self) -> np.ndarray:
        """Return residuals under which least squares acts as the loss does (Huber 1981)."""
        if not self.unit:
            return self._resid
        slope = np.average(self.blurred(0.0)[1], weights=self._weights)
        return self.psi * (self.unit / slope) if slope > 0 else self._resid


def _band_share(q: float, n: float) -> float:
    """Return the share of the rows that must show the slope of a score (Hall and Sheather 1988)."""
    z = _NORMAL.inv_cdf(q)
    cube = 1.5 * _NORMAL.inv_cdf(0.975) ** 2 * _NORMAL.pdf(z) ** 2 / (2 * z**2 + 1) / n
    return 2 * min(cube ** (1 / 3) * max(n / _MANY_ROWS, 1.0) ** (1 / 3 - 1 / 5), q, 1 - q)
