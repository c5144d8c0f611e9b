"""Any loss, in the form that is fitted: a table of its score, and what can be read from that."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robustpen import checks
from robustpen.losses.base import Loss
from robustpen.losses.builtin import LOSSES
from robustpen.losses.interpolation import FARTHEST, MISMATCH, interpolate
from robustpen.losses.norm import Norm, is_norm
from robustpen.losses.pieces import Pieces

#: A subclass that changes none of these is its parent under another name.
_DEFINING = (
    "value",
    "weight",
    "psi",
    "psi_deriv",
    "width",
    "efficient_width",
    "at_scale",
    "_squared_ratio",
)
#: Scores that agree to this share are equal.
_EQUAL = 1e-9
#: Nearer to 0 than this many units, a weight may be mostly rounding, or have a pole.
_NEAR_ZERO = 2.0**-20


def as_loss(option: str, given: object) -> Loss:
    """Return the loss that a name, a norm of statsmodels or a ``Loss`` stands for."""
    if isinstance(given, str):
        return LOSSES[checks.choice(option, given, LOSSES)]()
    if is_norm(given):
        given = Norm(given)
    if not isinstance(given, Loss):
        raise TypeError(
            f"{option} must be a name, or an object such as rp.losses.Huber(1.5) or statsmodels' "
            f"norms.Hampel(), not {given!r}"
        )
    kind = type(given)
    parent = next((each for each in kind.__mro__ if each in LOSSES.values()), None)
    if parent is kind:
        return given
    if parent is None:
        return _checked_copy(given)
    if all(getattr(kind, name) is getattr(parent, name) for name in _DEFINING):
        return parent(**{field.name: getattr(given, field.name) for field in fields(parent)})
    if given.high_breakdown:
        raise ValueError(
            f"{kind.__name__} changes {parent.__name__}, whose search fits no other loss"
        )
    return _checked_copy(given)


def _checked_copy(loss: Loss) -> Loss:
    """Return a copy, so that a user who changes the object later changes no model or result."""
    if isinstance(loss, Tabulated):
        return loss
    if (name := loss.shape_name) is not None:
        if not hasattr(loss, name):
            raise ValueError(f"the shape_name of {type(loss).__name__}, {name!r}, is no attribute")
        checks.positive_or_auto(name, getattr(loss, name))
    try:
        return copy.deepcopy(loss)
    except TypeError:  # It holds a module, a lock or the like.
        return copy.copy(loss)


def is_builtin(loss: Loss) -> bool:
    """Return whether this is one of our own losses, and so runs none of the user's code."""
    return type(loss) in LOSSES.values()


def needs_table(loss: Loss) -> bool:
    """Return whether the solvers have no code for this loss as it stands."""
    return type(loss) not in (*LOSSES.values(), Tabulated)


class Traits(NamedTuple):
    """What a table says of its loss; sizes are in the table's units."""

    convex: bool
    symmetric: bool
    steepness: float
    #: Where the weight has fallen to half of the steepness.
    width: float
    linear_beyond: float

    @classmethod
    def of(cls, pieces: Pieces) -> Traits:
        """Read them at the edges of the pieces."""
        z = pieces.arrays[0]
        psi, size = pieces.terms(z, 1), np.abs(z)
        slack = _EQUAL * np.abs(psi) + MISMATCH * np.abs(psi[size <= 1]).max()
        convex = bool((np.maximum.accumulate(psi) - psi <= slack).all())
        symmetric = bool((np.abs(psi + pieces.terms(-z, 1)) <= slack).all())
        clear = size >= _NEAR_ZERO
        sizes, weights = size[clear], psi[clear] / z[clear]
        steepness = float(weights[sizes <= 1].max() if (psi[size <= 1]).any() else weights.max())
        width = sizes[weights >= steepness / 2].max()
        ends = np.where(z < 0, psi[0], psi[-1])
        bent = size[np.abs(psi - ends) > _EQUAL * np.abs(psi).max()].max()
        width, bent = (2 * far if far < size.max() / 4 else math.inf for far in (width / 2, bent))
        return cls(convex, symmetric, steepness, width if convex or width < math.inf else 1.0, bent)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tabulated(Loss):
    """The loss unit² T(r / unit), where T' is ``pieces``. It is 0 at 0.

    It compares by identity, since nothing is known of how the user's class does.
    """

    pieces: Pieces
    unit: float
    #: None once saved and loaded, for a file holds no code; the labels are all that is left.
    given: Loss | None
    labels: tuple[str, str, dict[str, Any]]
    floor: float = 0.0

    name = _kernel = "tabulated"

    @classmethod
    def of(cls, loss: Loss, unit: float, known: Pieces | None = None) -> Tabulated:
        """Tabulate a loss for residuals of about this size; an ``"auto"`` one, at that scale."""
        probe = loss.at_scale(1.0 if type(loss) is Norm else unit) if loss.is_auto else loss
        unit = probe.width if type(loss) is Norm else unit
        labels = str(loss.name), str(loss.title), loss._shapes
        pieces, floor = known or interpolate(probe, unit), float(probe.value(np.zeros(1))[0])
        return cls(pieces=pieces, unit=unit, given=loss, labels=labels, floor=floor)

    def __post_init__(self) -> None:
        self._traits: Traits
        traits, (name, title, _) = Traits.of(self.pieces), self.labels
        vars(self).update(name=name, title=title, convex=traits.convex, _traits=traits)
        if self.given is not None:
            vars(self).update(
                shape_name=self.given.shape_name, _tuning_widths=self.given._tuning_widths
            )

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name}={value!r}" for name, value in self._shapes.items())
        return f"{self.title}({shapes})"

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    @property
    def is_auto(self) -> bool:
        return self.given is not None and self.given.is_auto

    @property
    def width(self) -> float:
        return self._traits.width * self.unit

    @property
    def symmetric(self) -> bool:
        return self._traits.symmetric

    @property
    def _shapes(self) -> dict[str, Any]:
        return self.labels[2]

    @property
    def _label(self) -> str:
        return self.title if self.given is None else self.given._label

    @property
    def _kernel_arguments(self) -> tuple[Pieces, float]:
        return self.pieces, self._steepness

    @property
    def _given(self) -> Loss:
        return self if self.given is None else self.given

    @property
    def _steepness(self) -> float:
        return self._traits.steepness

    @property
    def _floor(self) -> float:
        return self.floor

    @property
    def _linear_beyond(self) -> float:
        return self._traits.linear_beyond * self.unit

    @property
    def _bounds(self) -> tuple[float, float]:
        return -self.unit, self.unit

    def _usual_score(self, unit: float) -> float:
        return self._steepness * min(unit, self.width)

    def at_scale(self, scale: float) -> Loss:
        # A norm only stretches, so one table serves it at every scale.
        known = self.pieces if type(self.given) is Norm else None
        return self if self.given is None else self.of(self.given.at_scale(scale), scale, known)

    def value(self, r: ArrayLike) -> np.ndarray:
        return self.unit**2 * self.pieces.terms(np.divide(r, self.unit), 0)

    def psi(self, r: ArrayLike) -> np.ndarray:
        return self.unit * self.pieces.terms(np.divide(r, self.unit), 1)

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        return self.pieces.terms(np.divide(r, self.unit), 2)

    def weight(self, r: ArrayLike) -> np.ndarray:
        r = np.where(np.equal(r, 0), _NEAR_ZERO * self.unit, r)
        return np.maximum(self.psi(r) / r, 0.0)

    def _check_at(self, resid: np.ndarray) -> None:
        # Past the full range of a table, no formula is trusted not to overflow.
        resid = resid[np.abs(resid) < self.unit * FARTHEST]
        with np.errstate(all="ignore"):
            own, theirs = self.psi(resid), self._given.psi(resid.copy())
        wrong = ~(np.abs(own - theirs) <= MISMATCH * (np.abs(own) + self._usual_score(self.unit)))
        if wrong.any():
            raise ValueError(
                f"the loss {self.title} has a psi of {theirs[wrong][0]:.4g} at the residual "
                f"{resid[wrong][0]:.4g}, but {own[wrong][0]:.4g} was fitted: it overflows there, "
                "or has been changed since the model was built"
            )
