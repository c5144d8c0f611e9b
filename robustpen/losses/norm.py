"""The norms of statsmodels as losses."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustpen.losses.base import Loss, Shape, numbers_among


def is_norm(given: object) -> bool:
    """Return whether this is a ``RobustNorm``, without importing statsmodels to find out."""
    norms = sys.modules.get("statsmodels.robust.norms")
    return norms is not None and isinstance(given, norms.RobustNorm)


@dataclass(frozen=True, eq=False, repr=False)
class Norm(Loss):
    """A robust norm of statsmodels at a scale s: the loss s² rho(r / s).

    Parameters
    ----------
    norm : statsmodels.robust.norms.RobustNorm
        Its constants are multiples of the scale, as in ``RLM``.
    scale : float or "auto"
        In the units of ``y``. ``"auto"`` is the robust residual scale.

    See Also
    --------
    robustpen.RobustLasso : The model that fits it.

    Examples
    --------
    >>> from statsmodels.robust import norms
    >>> Norm(norms.Hampel(), scale=2).psi([1, 6, 20])
    array([1., 4., 0.])
    """

    norm: Any
    scale: Shape = "auto"

    name = "norm"
    shape_name = "scale"

    def __post_init__(self) -> None:
        if not is_norm(self.norm):
            raise TypeError(
                f"norm must be an object such as statsmodels' norms.Hampel(), not {self.norm!r}"
            )
        super().__post_init__()
        names = [type(each).__name__ for each in self._nested()]
        vars(self).update(name=names[0].lower(), title=" of ".join(names))

    def _nested(self) -> list[Any]:
        found = [self.norm]
        while is_norm(inner := getattr(found[-1], "base_norm", None)):
            found.append(inner)
        return found

    @property
    def _shapes(self) -> dict[str, Any]:
        constants = {name: value for each in self._nested() for name, value in vars(each).items()}
        return numbers_among({**constants, "scale": self.scale})

    @property
    def _label(self) -> str:
        return self.title

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.title, self.scale))

    def _identity(self) -> tuple[Any, ...]:
        own = [
            (type(each), [value for value in vars(each).values() if not is_norm(value)])
            for each in self._nested()
        ]
        return self.scale, own

    def __repr__(self) -> str:
        text = ""
        for each in reversed(self._nested()):
            parts = [f"{name}={value:g}" for name, value in numbers_among(vars(each)).items()]
            text = f"{type(each).__name__}({', '.join(filter(None, [*parts, text]))})"
        return f"Norm({text}, scale={self.scale!r})"

    def _at(self, function: Callable[[np.ndarray], Any], r: ArrayLike) -> np.ndarray:
        # Some norms take only vectors.
        z = np.asarray(r, dtype=float) / self.width
        return np.asarray(function(z.ravel()), dtype=float).reshape(z.shape)

    def value(self, r: ArrayLike) -> np.ndarray:
        return self.width**2 * self._at(self.norm.rho, r)

    def weight(self, r: ArrayLike) -> np.ndarray:
        return self._at(self.norm.weights, r)

    def psi(self, r: ArrayLike) -> np.ndarray:
        return self.width * self._at(self.norm.psi, r)

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        return self._at(self.norm.psi_deriv, r)
