"""What a loss is: all that the solvers, the tuning and the results ask of one."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from robustpen import checks

Shape = float | Literal["auto"]

# A central difference over this share of the residual has about ten correct digits.
_STEP = 1e-5
# A row with less than this share of an inlier's weight says next to nothing about the fit.
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Loss(ABC):
    """A function of the residual, immutable and compared by value.

    A subclass needs only ``name``, :meth:`value` and :meth:`weight`. It may be asymmetric. It must
    be lowest at 0, and :meth:`psi` must be continuous. :class:`robustpen.RobustLasso` fits it.

    Attributes
    ----------
    name : str
        The name that :func:`robustpen.compare` takes.
    title : str
        The name that summaries print.
    is_auto : bool
        Whether the shape is still ``"auto"``.
    width : float
        The residual size at which the loss stops being quadratic.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    #: Which solvers apply; ``solvers/registry.py`` lists them.
    family: ClassVar[str] = "smooth"
    #: Whether a stationary point is the global minimum.
    convex: ClassVar[bool] = True
    #: Whether the loss has a derivative at 0, as all but the check loss do.
    smooth: ClassVar[bool] = True
    #: Whether it is one parabola, so that its fit is linear in ``y``.
    _quadratic: ClassVar[bool] = False
    #: Whether its fit resists outliers in X, and whether it does so by leaving rows out.
    high_breakdown: ClassVar[bool] = False
    trims: ClassVar[bool] = False
    #: Whether a path only descends from its start, where others also try convex fits as starts.
    keeps_basin: ClassVar[bool] = False
    #: The field that may be ``"auto"``.
    shape_name: ClassVar[str | None] = None
    #: Multiplying ``y`` and the scale by a multiplies the loss by a to this power.
    degree: ClassVar[int] = 2
    #: The shape with about 95% efficiency at normal noise, in residual scales.
    efficient_width: ClassVar[float] = 1.0
    #: The multiples of that shape among which ``"auto"`` chooses.
    _tuning_widths: ClassVar[tuple[float, ...]] = (1.0,)
    #: The name of its compiled code.
    _kernel: ClassVar[str]
    #: The norm of statsmodels that it equals, given its width in scales.
    _norm_name: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        """Keep a subclass from inheriting the derivatives, or the name, of another function."""
        own = vars(cls)
        if "weight" in own and "psi" not in own:
            cls.psi = Loss.psi  # type: ignore[method-assign]
        if "psi" in own and "psi_deriv" not in own:
            cls.psi_deriv = Loss.psi_deriv  # type: ignore[method-assign]
        if "value" in own and "name" not in own:
            cls.name = cls.__name__
        if "name" in own and "title" not in own:
            cls.title = cls.name
        if "__init__" in own:
            # A dataclass among its parents knows nothing of the attributes that it sets.
            for method in {"__eq__", "__hash__", "__repr__"} - {*own}:
                setattr(cls, method, vars(Loss)[method])

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        mine, theirs = vars(self), vars(other)
        return {*mine} == {*theirs} and all(np.array_equal(mine[key], theirs[key]) for key in mine)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name}={value!r}" for name, value in self._shapes.items())
        return f"{type(self).__name__}({shapes})"

    def __post_init__(self) -> None:
        if self.shape_name is not None:
            shape = checks.positive_or_auto(self.shape_name, getattr(self, self.shape_name))
            object.__setattr__(self, self.shape_name, shape)

    @property
    def is_auto(self) -> bool:
        """Whether the shape is still to be chosen from the data."""
        return self.shape_name is not None and getattr(self, self.shape_name) == "auto"

    @property
    def width(self) -> float:
        """The residual size, in the units of ``y``, at which the loss leaves the parabola."""
        if self.shape_name is None:
            return math.inf
        if self.is_auto:
            raise ValueError(f"{self.shape_name} is 'auto': give a number, or use results.loss")
        return getattr(self, self.shape_name)

    @property
    def symmetric(self) -> bool:
        """Whether a residual and its negative have the same loss."""
        return True

    @property
    def _shapes(self) -> dict[str, Any]:
        """The numbers that it was made with."""
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return numbers_among(named | vars(self))

    @property
    def _heading(self) -> str:
        """The title, with each word begun by a capital."""
        return " ".join(word[:1].upper() + word[1:] for word in self.title.split())

    @property
    def _label(self) -> str:
        """What a result's repr calls it."""
        return type(self).__name__

    @property
    def _kernel_arguments(self) -> tuple[Any, ...]:
        """What its compiled code needs besides the bounds."""
        return ()

    @property
    def _given(self) -> Loss:
        """The object that the user knows this loss as."""
        return self

    @property
    def _steepness(self) -> float:
        """The weight of an inlier."""
        return 1.0

    @property
    def _floor(self) -> float:
        """What the user's loss has at 0, and :meth:`value` leaves out."""
        return 0.0

    @property
    def _plain(self) -> Loss:
        """The loss of the rows that a fit keeps, without the procedure that chooses them."""
        return self

    @property
    def _linear_beyond(self) -> float:
        """The distance from which the loss is a straight line, if it ever is."""
        return math.inf

    @property
    def _bounds(self) -> tuple[float, float]:
        """The range of the score; for a redescending loss, the width to either side."""
        return -self.width, self.width

    def at_scale(self, scale: float) -> Loss:
        """Return this loss with the shape that suits a residual scale.

        Parameters
        ----------
        scale : float
            The residual scale, in the units of ``y``.

        Returns
        -------
        Loss
            A loss of the same class; this one if it has no shape to set.
        """
        if self.shape_name is None:
            return self
        shape = checks.positive_or_auto(self.shape_name, self.efficient_width * scale)
        scaled = copy.copy(self)
        object.__setattr__(scaled, self.shape_name, shape)
        return scaled

    @abstractmethod
    def value(self, r: ArrayLike) -> np.ndarray:
        """Return the loss at each residual.

        Parameters
        ----------
        r : array_like
            The residuals.

        Returns
        -------
        ndarray
            The losses, shaped as ``r``.
        """

    @abstractmethod
    def weight(self, r: ArrayLike) -> np.ndarray:
        """Return the robustness weight psi(r) / r, which is usually between 0 and 1.

        Parameters
        ----------
        r : array_like
            The residuals.

        Returns
        -------
        ndarray
            The weights, shaped as ``r``.
        """

    def psi(self, r: ArrayLike) -> np.ndarray:
        """Return the derivative of the loss.

        Parameters
        ----------
        r : array_like
            The residuals.

        Returns
        -------
        ndarray
            The derivative at each residual, shaped as ``r``.
        """
        return np.asarray(r, dtype=float) * self.weight(r)

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        """Return the second derivative of the loss.

        Parameters
        ----------
        r : array_like
            The residuals.

        Returns
        -------
        ndarray
            The slope of :meth:`psi` at each residual, shaped as ``r``.
        """
        r = np.asarray(r, dtype=float)
        step = _STEP * np.where(r == 0, _STEP * min(self.width, 1.0), np.abs(r))
        return (self.psi(r + step) - self.psi(r - step)) / (2 * step)

    def _check_at(self, resid: np.ndarray) -> None:  # noqa: B027 (only a table can differ)
        """Raise if what was fitted is not the user's loss at these residuals."""

    def _inliers(self, resid: np.ndarray) -> np.ndarray:
        """Mark the residuals that are within its reach."""
        return self.weight(resid) > _LEAST_WEIGHT * self._steepness

    def _usual_score(self, unit: float) -> float:
        """Return the size of an ordinary row's score, where residuals are of the size ``unit``."""
        return min(unit, self.width)

    def _dispersion(self, scale: float) -> float:
        """Return E psi² / E psi' at normal noise: the unit in which a drop in loss is chi-squared.

        It is scale² for least squares, and proportional to the scale for the check loss.
        """
        z, mass = _half_normal()
        if not self.symmetric:
            z, mass = np.append(z, -z), np.append(mass, mass)
        psi = self.psi(scale * z) / scale
        # Stein's identity gives E psi' as E z psi. Both vanish for a loss that rejects every row.
        slope = float(mass @ (z * psi))
        return scale**2 * (float(mass @ psi**2) / slope if slope > 1e-100 else 1.0)

    def _squared_ratio(self, r: ArrayLike) -> np.ndarray:
        """Return (r / width)², capped below overflow."""
        return np.minimum(np.abs(np.asarray(r, dtype=float)) / self.width, 1e150) ** 2


def numbers_among(named: Mapping[str, Any]) -> dict[str, Any]:
    """Return the public values that are ``"auto"`` or finite numbers, as Python's own."""
    return {
        name: value if isinstance(value, bool | str) else float(value)
        for name, value in named.items()
        if name[0] != "_"
        and (
            value == "auto"
            if isinstance(value, str)
            else isinstance(value, Real) and math.isfinite(value)
        )
    }


@cache
def _half_normal() -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and masses, log-spaced so that a narrow loss is resolved too."""
    z = np.geomspace(1e-8, 10, 2000)
    return z, z * np.exp(-(z**2) / 2)
