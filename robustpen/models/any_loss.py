"""The model that takes its loss as an option."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from robustpen.losses.tabulated import as_loss
from robustpen.models.base import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustLasso(Model):
    """Penalised regression with any loss: one of ours, a norm of statsmodels, or your own.

    With one of ours it gives the fit of that loss's model. With another, ``converged`` means that
    the KKT conditions hold over all columns, and ``dual_gap`` is NaN.

    Parameters
    ----------
    {options}
    loss : str, Loss or RobustNorm
        A name that :func:`compare` takes, any :class:`~robustpen.losses.Loss`, or an object from
        ``statsmodels.robust.norms``, which stands for its :class:`~robustpen.losses.Norm`.

    Raises
    ------
    ValueError
        If the loss jumps or returns NaN, or if its ``value`` and ``psi`` disagree.

    References
    ----------
    - Hampel (1974). The influence curve and its role in robust estimation. *Journal of the American
      Statistical Association* 69, 383-393.
    - Breckling and Chambers (1988). M-quantiles. *Biometrika* 75, 761-771.

    Examples
    --------
    >>> import robustpen as rp
    >>> from statsmodels.robust import norms
    >>> X, y, _ = rp.datasets.make_regression(200, 3, coef=[3, 0, -2], outliers=0.1)
    >>> rp.RobustLasso(y, X, loss=norms.Hampel()).fit().params[["x1", "x3"]].round().tolist()
    [3.0, -2.0]
    """

    loss: Any = "huber"

    def __post_init__(self) -> None:
        vars(self).update(loss=as_loss("loss", self.loss))
        super().__post_init__()
