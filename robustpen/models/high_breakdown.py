"""The two models that resist outliers in the columns as well as in the response."""

from __future__ import annotations

from dataclasses import dataclass

from robustpen import losses
from robustpen.losses import Loss, Shape
from robustpen.models.base import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LTSLasso(Model):
    """Sparse least trimmed squares: the lasso on the rows that it fits best.

    It minimises the mean of the h = ceil((1 - trim) n) smallest r² / 2, plus the penalty. The rows
    are found by a search that ``random_state`` seeds. ``converged`` means that they are the h best
    for their own lasso, and that this lasso is certified.

    ``standardize=True`` is a robust scale here, and ``"range"`` is refused. With weights, the
    smallest residuals are kept up to 1 - trim of the total weight, the last row in part.
    ``penalty_groups`` and ``positive`` are refused: :class:`MMLasso` has them.

    Parameters
    ----------
    {options}
    trim : float
        The share of the rows that may be arbitrarily wrong, from 0 to 0.5.
    reweight : bool
        Then fit the least-squares lasso, at the same alpha, to the rows within 2.24 consistent
        scales of the trimmed fit.

    See Also
    --------
    MMLasso : More accurate, above all on skewed columns and factors.

    References
    ----------
    - Alfons, Croux and Gelper (2013). Sparse least trimmed squares regression for analyzing
      high-dimensional large data sets. *Annals of Applied Statistics* 7, 226-248.
    - Rousseeuw and Van Driessen (2006). Computing LTS regression for large data sets. *Data Mining
      and Knowledge Discovery* 12, 29-45.

    Examples
    --------
    >>> import robustpen as rp
    >>> res = rp.LTSLasso([1, 3, 5, 7, 0], [0, 1, 2, 3, 40]).fit(0)
    >>> res.params.round(6).tolist(), res.weights.tolist()
    ([1.0, 2.0], [1.0, 1.0, 1.0, 1.0, 0.0])
    """

    trim: float = 0.25
    reweight: bool = True

    @property
    def loss(self) -> Loss:
        return losses.Trimmed(self.trim, self.reweight)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MMLasso(Model):
    """The Tukey lasso on all rows, with its start and its scale from the rows that belong together.

    It stays in the basin of that start, even where a fit drawn to the outliers has a lower
    objective. ``fit`` warns if a quite different fit explains the data too, or if it rejects most
    of a factor's level. ``converged`` means that the fit is stationary. ``standardize`` is treated
    as in :class:`LTSLasso`.

    Parameters
    ----------
    {options}
    trim : float
        The share of the rows that may be arbitrarily wrong, from 0 to 0.5.
    c : float or "auto"
        The cut-off, in the units of ``y``. ``"auto"`` is 4.685 of the start's residual scales.

    See Also
    --------
    LTSLasso : The trimmed objective itself.
    TukeyLasso : The same loss from convex starts, for outliers in the response alone.

    References
    ----------
    - Yohai (1987). High breakdown-point and high efficiency robust estimates for regression.
      *Annals of Statistics* 15, 642-656.
    - Smucler and Yohai (2017). Robust and sparse estimators for linear regression models.
      *Computational Statistics & Data Analysis* 111, 116-130.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, coef, spoilt = rp.datasets.make_leverage(scenario="miskeyed", return_spoilt=True)
    >>> res = rp.MMLasso(y, X).fit()
    >>> bool((res.weights[spoilt] == 0).all())
    True
    """

    trim: float = 0.25
    c: Shape = "auto"

    @property
    def loss(self) -> Loss:
        return losses.MM(c=self.c, trim=self.trim)
