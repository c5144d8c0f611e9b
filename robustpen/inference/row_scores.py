"""Each row's score psi(r) and its slope, from which a sandwich variance is made."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from robustpen.losses import Huber, Loss, Quantile, Squared

_NORMAL = NormalDist()
# The slope of a redescending score is a central difference over this share of the loss's width.
_STEP = 1e-4
# Hall and Sheather's band is narrowed to this share. At its full width, simulated 95% intervals
# covered 98% for a peaked density, and 91% at q = 0.95, where the density is convex.
_NARROWING = 0.75
# From this many rows it shrinks only as the fifth root of their number, the rate that suits a
# density itself: its bias is then slight, and its noise is what is left.
_MANY_ROWS = 1000


class RowScores(NamedTuple):
    """Scores in units of ``unit``, so that the slopes have none and no square overflows."""

    psi: np.ndarray
    slope: np.ndarray
    unit: float
    #: The degrees of freedom of the mean slope, where that is noisy.
    df: float = math.inf
    #: Of the check loss: the root mean square of a score, which is known.
    usual: float = 0.0


def row_scores(loss: Loss, resid: np.ndarray, weights: np.ndarray, n_params: int) -> RowScores:
    """Return those of a fit with ``n_params`` coefficients. ``resid`` is cleared of rounding.

    The unit is 0 where the residuals show no noise.
    """
    n = float(weights.sum() ** 2 / (weights @ weights))
    if isinstance(loss, Squared):
        return _scaled(resid, np.ones(len(resid)))
    if isinstance(loss, Quantile):
        share = _band_share(loss.q, n)
        edge = _band_edge(resid, weights, n_params, share)
        psi = np.where(resid == 0, 0.0, 2 * edge * loss.psi(resid))
        found = _scaled(psi, 1.0 * (np.abs(resid) <= edge), share * max(n - n_params, 1) / 2)
        usual = 2 * edge * math.sqrt(loss.q * (1 - loss.q))
        return found._replace(usual=usual / (found.unit or 1.0))
    if isinstance(loss, Huber):
        # A row on the threshold is an inlier, whatever its last bits say.
        edge = max(
            _band_edge(resid, weights, n_params, _band_share(0.5, n)), loss.width * (1 + 1e-9)
        )
        return _scaled(loss.psi(resid) * (edge / loss.width), 1.0 * (np.abs(resid) <= edge))
    step = _STEP * (loss.width if loss.width < math.inf else np.abs(resid).mean() or 1.0)
    slope = (loss.psi(resid + step) - loss.psi(resid - step)) / (2 * step)
    mean = np.average(slope, weights=weights)
    spread = np.average((slope - mean) ** 2, weights=weights)
    df = max(n * mean**2 / (2 * spread), 1.0) if spread else math.inf
    return _scaled(loss.psi(resid), slope, df)


def _band_edge(resid: np.ndarray, weights: np.ndarray, n_params: int, share: float) -> float:
    """Return the half-width of the band over which a monotone score's rise is spread (Powell 1991).

    It holds the rows that the fit has drawn to itself, and this share of the others.
    """
    distances = np.abs(resid)
    others = np.argsort(distances)[min(n_params, len(resid) - 1) :]
    running = np.cumsum(weights[others])
    return float(distances[others[np.searchsorted(running, share * running[-1])]])


def _band_share(q: float, n: float) -> float:
    """Return the share of the rows in the band, from the bandwidth of Hall and Sheather (1988)."""
    z = _NORMAL.inv_cdf(q)
    reach = (1.5 * _NORMAL.inv_cdf(0.975) ** 2 * _NORMAL.pdf(z) ** 2 / (2 * z**2 + 1) / n) ** (
        1 / 3
    )
    reach *= max(n / _MANY_ROWS, 1.0) ** (1 / 3 - 1 / 5)
    return 2 * min(_NARROWING * reach, q, 1 - q)


def _scaled(psi: np.ndarray, slope: np.ndarray, df: float = math.inf) -> RowScores:
    unit = float(np.abs(psi).max())
    return RowScores(psi / (unit or 1.0), slope, unit, df)
