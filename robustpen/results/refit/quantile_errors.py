"""The standard errors of statsmodels' ``QuantReg``, which it computes only after iterating."""

from __future__ import annotations

import numpy as np
from scipy import stats
from statsmodels.regression.quantile_regression import hall_sheather, kernels

from robustpen.results.refit.pseudo_inverse import PseudoInverse
from robustpen.user_warnings import warn_user

#: The interquartile range of normal data in standard deviations, rounded as in statsmodels.
_NORMAL_IQR = 1.34
#: A multiplier lies within (-1, 1), so below this it is rounding.
_ZERO_MULTIPLIER = 1e-9


def sandwich(
    q: float, y: np.ndarray, resid: np.ndarray, inverse: PseudoInverse
) -> tuple[np.ndarray, float, float]:
    """Return ``QuantReg``'s default covariance, with its sparsity (1 / density) and bandwidth.

    ``resid`` is exactly 0 in the rows that the fit passes through.
    """
    n = len(y)
    reach = hall_sheather(n, q)
    spread = min(np.std(y), stats.iqr(resid) / _NORMAL_IQR)
    bandwidth = float(spread * (stats.norm.ppf(q + reach) - stats.norm.ppf(q - reach)))
    if not bandwidth > 0:
        tied = "half of the residuals or more are equal"
        cause = f"{n} rows are too few for q={q:g}" if spread else tied
        warn_user(f"the quantile refit has no standard errors, since {cause}")
        return np.full(inverse.root.shape, np.nan), np.nan, bandwidth
    sparsity = float(n * bandwidth / kernels["epa"](resid / bandwidth).sum())
    scores = np.where(_above(q, resid, inverse.basis), q, 1 - q) * sparsity
    return inverse.covariance(scores**2), sparsity, bandwidth


def _above(q: float, resid: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Mark the rows that ``QuantReg`` counts as above the fit.

    Its iteration leaves a row on the fit a tiny residual with the sign of the row's multiplier,
    which is what balances the other rows' scores.
    """
    above, on = resid > 0, resid == 0
    if on.any():
        scores = np.where(on, 0.0, q - (resid < 0))
        multipliers = np.linalg.lstsq(basis[on].T, -(scores @ basis), rcond=None)[0]
        above[on] = multipliers > _ZERO_MULTIPLIER
    return above
