"""The penalties, and the factors on the L1 part that they turn into."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import numpy as np

from robustpen import checks
from robustpen.losses import Loss

# Each step is a whole fit, and the reweighting settles within ten or so.
_MOST_LLA_STEPS = 10_000


class Concave(NamedTuple):
    """A folded concave penalty at alpha = 1, as functions of the size t and the concavity a."""

    value: Callable[[np.ndarray, float], np.ndarray]
    slope: Callable[[np.ndarray, float], np.ndarray]
    default_concavity: float
    concavity_above: float


def _scad_value(t: np.ndarray, a: float) -> np.ndarray:
    t = np.minimum(t, a)
    return t - np.maximum(t - 1, 0) ** 2 / (2 * (a - 1))


def _mcp_value(t: np.ndarray, a: float) -> np.ndarray:
    t = np.minimum(t, a)
    return t - t**2 / (2 * a)


CONCAVE = {
    "scad": Concave(_scad_value, lambda t, a: np.clip((a - t) / (a - 1), 0, 1), 3.7, 2.0),
    "mcp": Concave(_mcp_value, lambda t, a: np.maximum(1 - t / a, 0), 3.0, 1.0),
}
PENALTIES = ("lasso", "adaptive", *CONCAVE)


@dataclass(frozen=True)
class Penalty:
    """An elastic net whose L1 part may be reweighted.

    A model builds it from its options, and ``results.penalty`` holds the one that was fitted.

    Parameters
    ----------
    name : {"lasso", "adaptive", "scad", "mcp"}
        The model's ``penalty``.
    l1_ratio : float
        The elastic-net mix: 1 is the lasso and 0 is ridge.
    concavity : float, optional
        Above 2 for SCAD and above 1 for MCP; 3.7 and 3 unless given.
    scale : float or "auto"
        The model's ``penalty_scale``, in the units of ``y``.
    lla_steps : int
        The steps of local linear approximation for SCAD and MCP.

    Attributes
    ----------
    is_concave : bool
        Whether the penalty is SCAD or MCP.

    See Also
    --------
    robustpen.models.base.Model : The objective in which the penalty appears.

    References
    ----------
    - Tibshirani (1996). Regression shrinkage and selection via the lasso. *Journal of the Royal
      Statistical Society, Series B* 58, 267-288.
    - Zou and Hastie (2005). Regularization and variable selection via the elastic net. *Journal of
      the Royal Statistical Society, Series B* 67, 301-320.
    - Fan and Li (2001). Variable selection via nonconcave penalized likelihood and its oracle
      properties. *Journal of the American Statistical Association* 96, 1348-1360.
    - Zou (2006). The adaptive lasso and its oracle properties. *Journal of the American Statistical
      Association* 101, 1418-1429.
    - Zou and Li (2008). One-step sparse estimates in nonconcave penalized likelihood models.
      *Annals of Statistics* 36, 1509-1533.
    - Zhang (2010). Nearly unbiased variable selection under minimax concave penalty. *Annals of
      Statistics* 38, 894-942.
    """

    name: str = "lasso"
    l1_ratio: float = 1.0
    concavity: float | None = None
    scale: float | Literal["auto"] = "auto"
    lla_steps: int = 2

    def __post_init__(self) -> None:
        checks.choice("penalty", self.name, PENALTIES)
        checked = {
            "l1_ratio": checks.number("l1_ratio", self.l1_ratio, 0.0, 1.0, closed=True),
            "scale": checks.positive_or_auto("penalty_scale", self.scale),
            "lla_steps": checks.count("lla_steps", self.lla_steps, most=_MOST_LLA_STEPS),
            "concavity": self._checked_concavity(),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def _checked_concavity(self) -> float | None:
        if self.concavity is None:
            return CONCAVE[self.name].default_concavity if self.is_concave else None
        if not self.is_concave:
            raise ValueError(f"concavity applies to 'scad' and 'mcp', not penalty={self.name!r}")
        return checks.number("concavity", self.concavity, CONCAVE[self.name].concavity_above)

    @property
    def _label(self) -> str:
        """The penalty in a few words."""
        if self.l1_ratio == 1:
            return self.name
        if self.name == "lasso" and not self.l1_ratio:
            return "ridge"
        return f"{'elastic net' if self.name == 'lasso' else self.name}, l1_ratio={self.l1_ratio:g}"

    @property
    def is_concave(self) -> bool:
        """Whether the penalty is solved by local linear approximation."""
        return self.name in CONCAVE

    @property
    def _reweightings(self) -> int:
        """How many reweighted fits follow the lasso."""
        return self.lla_steps if self.is_concave else 0

    def uses_scale(self, loss_degree: int) -> bool:
        """Whether ``scale`` matters: alpha has the units of ``y`` except under the check loss.

        Parameters
        ----------
        loss_degree : int
            The ``degree`` of the loss: 1 for the check loss, else 2.

        Returns
        -------
        bool
            True for the adaptive lasso, and for SCAD and MCP under the check loss.
        """
        return self.name == "adaptive" or (self.is_concave and loss_degree == 1)

    def _needs_scale(self, loss: Loss) -> bool:
        return self.uses_scale(loss.degree)

    def lasso(self) -> Penalty:
        """Return the plain elastic net that this penalty reweights.

        Returns
        -------
        Penalty
            The lasso with the same ``l1_ratio``.
        """
        return Penalty(l1_ratio=self.l1_ratio)

    def adaptive_factors(self, t: np.ndarray, n: int) -> np.ndarray:
        """Return the adaptive lasso's factors for the first stage's scaled coefficient sizes.

        Parameters
        ----------
        t : ndarray
            The first stage's absolute coefficients, each times its column's scale.
        n : int
            The number of rows.

        Returns
        -------
        ndarray
            ``1 / (t / scale + 1 / n)``, which multiplies the L1 part.
        """
        return 1 / (t / cast(float, self.scale) + 1 / n)

    def concave_factors(self, t: np.ndarray, alpha: np.ndarray, loss_degree: int) -> np.ndarray:
        """Return the concave penalty's derivative over alpha, at sizes ``t``.

        Parameters
        ----------
        t : ndarray
            The absolute coefficients, each times its column's scale.
        alpha : ndarray
            The penalty weight for each of ``t``.
        loss_degree : int
            The ``degree`` of the loss: 1 for the check loss, else 2.

        Returns
        -------
        ndarray
            The factors on the L1 part, between 0 and 1.
        """
        _, ratio = self._in_knots(t, alpha, loss_degree)
        return CONCAVE[self.name].slope(ratio, cast(float, self.concavity))

    def concave_sizes(self, t: np.ndarray, alpha: np.ndarray, loss_degree: int) -> np.ndarray:
        """Return the concave penalty over alpha: what stands in place of ``t`` in the lasso.

        Parameters
        ----------
        t : ndarray
            The absolute coefficients, each times its column's scale.
        alpha : ndarray
            The penalty weight for each of ``t``.
        loss_degree : int
            The ``degree`` of the loss: 1 for the check loss, else 2.

        Returns
        -------
        ndarray
            A value for each of ``t``, and no larger than it.
        """
        knot, ratio = self._in_knots(t, alpha, loss_degree)
        return knot * CONCAVE[self.name].value(ratio, cast(float, self.concavity))

    def _factors_under(self, loss: Loss, t: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """Return :meth:`concave_factors`, with the knots in the units that this loss gives."""
        return self.concave_factors(t, alpha, loss.degree)

    def _sizes_under(self, loss: Loss, t: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """Return :meth:`concave_sizes` likewise."""
        return self.concave_sizes(t, alpha, loss.degree)

    def _in_knots(
        self, t: np.ndarray, alpha: np.ndarray, loss_degree: int
    ) -> tuple[np.ndarray, np.ndarray]:
        knot = alpha * cast(float, self.scale) if self.uses_scale(loss_degree) else alpha
        return knot, np.divide(t, knot, out=np.full_like(t, np.inf), where=knot > 0)
