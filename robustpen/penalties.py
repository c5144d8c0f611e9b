"""The penalties, and the factors on the L1 part that they turn into."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import numpy as np

from robustpen import checks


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

    ``scale`` is the model's ``penalty_scale``; the other fields are the options of the same name.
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
            "lla_steps": checks.count("lla_steps", self.lla_steps),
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
    def is_concave(self) -> bool:
        """Whether the penalty is solved by local linear approximation."""
        return self.name in CONCAVE

    def uses_scale(self, loss_degree: int) -> bool:
        """Whether ``scale`` matters: alpha has the units of ``y`` except under the check loss."""
        return self.name == "adaptive" or (self.is_concave and loss_degree == 1)

    def lasso(self) -> Penalty:
        """Return the plain elastic net that this penalty reweights."""
        return Penalty(l1_ratio=self.l1_ratio)

    def adaptive_factors(self, t: np.ndarray, n: int) -> np.ndarray:
        """Return the adaptive lasso's factors for the first stage's scaled coefficient sizes."""
        return 1 / (t / cast(float, self.scale) + 1 / n)

    def concave_factors(self, t: np.ndarray, alpha: np.ndarray, loss_degree: int) -> np.ndarray:
        """Return the concave penalty's derivative over alpha, at sizes ``t``."""
        _, ratio = self._in_knots(t, alpha, loss_degree)
        return CONCAVE[self.name].slope(ratio, cast(float, self.concavity))

    def concave_sizes(self, t: np.ndarray, alpha: np.ndarray, loss_degree: int) -> np.ndarray:
        """Return the concave penalty over alpha: what stands in place of ``t`` in the lasso."""
        knot, ratio = self._in_knots(t, alpha, loss_degree)
        return knot * CONCAVE[self.name].value(ratio, cast(float, self.concavity))

    def _in_knots(
        self, t: np.ndarray, alpha: np.ndarray, loss_degree: int
    ) -> tuple[np.ndarray, np.ndarray]:
        knot = alpha * cast(float, self.scale) if self.uses_scale(loss_degree) else alpha
        return knot, np.divide(t, knot, out=np.full_like(t, np.inf), where=knot > 0)
