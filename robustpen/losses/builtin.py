"""The losses that have compiled code and a model of their own."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from robustpen import checks
from robustpen.losses.base import Loss, Shape

#: The exponential loss is 95% efficient at standard normal noise with this tau.
_EFFICIENT_TAU = 0.2245


@dataclass(frozen=True)
class _Redescending(Loss):
    """A loss that is concave in r², and whose score falls back towards 0."""

    family = "redescending"
    convex = False
    _tuning_widths = (1.3, 1.0, 0.8, 0.6)

    @property
    def _kernel_arguments(self) -> tuple[str]:
        return (self._kernel,)


@dataclass(frozen=True)
class Squared(Loss):
    """Least squares: r² / 2.

    See Also
    --------
    robustpen.LeastSquaresLasso : The model with this loss.
    """

    name = "squared"
    title = "Least squares"
    family = _kernel = "huber"
    _quadratic = True

    def value(self, r: ArrayLike) -> np.ndarray:
        return np.asarray(r, dtype=float) ** 2 / 2

    def weight(self, r: ArrayLike) -> np.ndarray:
        return np.ones(np.shape(r))

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        return np.ones(np.shape(r))


@dataclass(frozen=True)
class Huber(Loss):
    """Huber's loss: r² / 2 for abs(r) ≤ delta, else delta (abs(r) - delta / 2).

    Parameters
    ----------
    delta : float or "auto"
        The threshold, in the units of ``y``.

    See Also
    --------
    robustpen.HuberLasso : The model with this loss.

    References
    ----------
    Huber (1964). Robust estimation of a location parameter. *Annals of Mathematical Statistics* 35,
    73-101.

    Examples
    --------
    >>> Huber(delta=1.0).value([0.5, 3.0])
    array([0.125, 2.5  ])
    """

    delta: Shape = "auto"

    name = "huber"
    title = "Huber"
    family = _kernel = "huber"
    shape_name = "delta"
    efficient_width = 1.345
    _tuning_widths = (1.25, 1.0, 0.75, 0.5, 0.35, 0.22)
    _norm_name = "HuberT"

    @property
    def _linear_beyond(self) -> float:
        return self.width

    def _inliers(self, resid: np.ndarray) -> np.ndarray:
        return np.abs(resid) <= self.width

    def value(self, r: ArrayLike) -> np.ndarray:
        score = Huber.psi(self, r)
        return score * (np.asarray(r, dtype=float) - score / 2)

    def psi(self, r: ArrayLike) -> np.ndarray:
        return np.clip(np.asarray(r, dtype=float), -self.width, self.width)

    def weight(self, r: ArrayLike) -> np.ndarray:
        return self.width / np.maximum(np.abs(np.asarray(r, dtype=float)), self.width)

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        return 1.0 * (np.abs(np.asarray(r, dtype=float)) <= self.width)


@dataclass(frozen=True)
class Quantile(Loss):
    """The check loss: r (q - [r < 0]).

    Parameters
    ----------
    q : float
        The quantile, strictly between 0 and 1.

    See Also
    --------
    robustpen.QuantileLasso : The model with this loss.

    References
    ----------
    Koenker and Bassett (1978). Regression quantiles. *Econometrica* 46, 33-50.
    """

    q: float = 0.5

    name = "quantile"
    title = "Quantile"
    family = _kernel = "quantile"
    smooth = False
    degree = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", checks.number("q", self.q, 0.0, 1.0))

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.q - 1, self.q

    @property
    def symmetric(self) -> bool:
        return self.q == 0.5

    @property
    def _linear_beyond(self) -> float:
        return 0.0

    def _usual_score(self, unit: float) -> float:
        return 1.0

    def _dispersion(self, scale: float) -> float:
        normal = NormalDist()
        return scale * self.q * (1 - self.q) / normal.pdf(normal.inv_cdf(self.q))

    def value(self, r: ArrayLike) -> np.ndarray:
        return np.asarray(r, dtype=float) * Quantile.psi(self, r)

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        return np.zeros(np.shape(r))

    def psi(self, r: ArrayLike) -> np.ndarray:
        return self.q - (np.asarray(r, dtype=float) < 0)

    def weight(self, r: ArrayLike) -> np.ndarray:
        """Return psi(r) / r over the larger slope, capped at 1; give ``r`` in residual scales.

        The ratio has a pole at zero and the units of 1 / r, hence the cap and the scaling.

        Parameters
        ----------
        r : array_like
            The residuals, divided by their scale.

        Returns
        -------
        ndarray
            The weights, shaped as ``r``.
        """
        size = np.abs(np.asarray(r, dtype=float)) * max(self.q, 1 - self.q)
        slope = np.abs(Quantile.psi(self, r))
        return slope / np.maximum(size, slope)


@dataclass(frozen=True)
class Exponential(_Redescending):
    """Mai's exponential (Welsch) loss: (1 - exp(-tau r² / 2)) / tau.

    Parameters
    ----------
    tau : float or "auto"
        In the inverse square of the units of ``y``. Near 0 the loss is least squares.

    See Also
    --------
    robustpen.ExponentialLasso : The model with this loss.

    References
    ----------
    Mai. Exponential Lasso: robust sparse penalization under heavy-tailed noise and outliers with
    exponential-type loss.
    """

    tau: Shape = "auto"

    name = _kernel = "exponential"
    title = "Exponential"
    shape_name = "tau"

    @property
    def width(self) -> float:
        return super().width ** -0.5

    def at_scale(self, scale: float) -> Loss:
        return replace(self, tau=_EFFICIENT_TAU / scale**2)

    def value(self, r: ArrayLike) -> np.ndarray:
        return -np.expm1(-self._squared_ratio(r) / 2) * self.width**2

    def weight(self, r: ArrayLike) -> np.ndarray:
        return np.exp(-self._squared_ratio(r) / 2)

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        return self.weight(r) * (1 - self._squared_ratio(r))


@dataclass(frozen=True)
class Student(_Redescending):
    """Student's loss: (m / 2) log(1 + r² / m), with m = nu scale².

    Parameters
    ----------
    nu : float
        The degrees of freedom.
    scale : float or "auto"
        The scale of the t distribution, in the units of ``y``.

    See Also
    --------
    robustpen.StudentLasso : The model with this loss.

    References
    ----------
    Lange, Little and Taylor (1989). Robust statistical modeling using the t distribution. *Journal
    of the American Statistical Association* 84, 881-896.
    """

    nu: float = 5.0
    scale: Shape = "auto"

    name = _kernel = "student"
    title = "Student"
    shape_name = "scale"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nu", checks.number("nu", self.nu, 0.0))

    @property
    def width(self) -> float:
        return math.sqrt(self.nu) * super().width

    def value(self, r: ArrayLike) -> np.ndarray:
        return np.log1p(self._squared_ratio(r)) * (self.width**2 / 2)

    def weight(self, r: ArrayLike) -> np.ndarray:
        return 1 / (1 + self._squared_ratio(r))

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        weight = self.weight(r)
        return weight * (2 * weight - 1)


@dataclass(frozen=True)
class Tukey(_Redescending):
    """Tukey's bisquare: (c² / 6) (1 - (1 - (r / c)²)³) for abs(r) ≤ c, else c² / 6.

    Parameters
    ----------
    c : float or "auto"
        The cut-off, in the units of ``y``.

    See Also
    --------
    robustpen.TukeyLasso : The model with this loss.

    References
    ----------
    Beaton and Tukey (1974). The fitting of power series, meaning polynomials, illustrated on
    band-spectroscopic data. *Technometrics* 16, 147-185.
    """

    c: Shape = "auto"

    name = _kernel = "tukey"
    title = "Tukey"
    shape_name = "c"
    efficient_width = 4.685
    _norm_name = "TukeyBiweight"

    def _inliers(self, resid: np.ndarray) -> np.ndarray:
        return np.abs(resid) <= self.width

    def value(self, r: ArrayLike) -> np.ndarray:
        z = np.minimum(self._squared_ratio(r), 1.0)
        return z * (3 - z * (3 - z)) * (self.width**2 / 6)

    def weight(self, r: ArrayLike) -> np.ndarray:
        return (1 - np.minimum(self._squared_ratio(r), 1.0)) ** 2

    def psi_deriv(self, r: ArrayLike) -> np.ndarray:
        z = np.minimum(self._squared_ratio(r), 1.0)
        return (1 - z) * (1 - 5 * z)


@dataclass(frozen=True)
class Trimmed(Squared):
    """Least squares on the rows that fit best. Its methods give the loss of a row that is kept.

    Parameters
    ----------
    trim : float
        The share of the rows that is left out, from 0 to 0.5.
    reweight : bool
        Whether to fit again, to the rows within 2.24 scales of the trimmed fit.

    See Also
    --------
    robustpen.LTSLasso : The model with this loss.

    References
    ----------
    Rousseeuw (1984). Least median of squares regression. *Journal of the American Statistical
    Association* 79, 871-880.
    """

    trim: float = 0.25
    reweight: bool = True

    name = "lts"
    title = "Least trimmed squares"
    high_breakdown = trims = True

    @property
    def _plain(self) -> Loss:
        return Squared()

    def __post_init__(self) -> None:
        object.__setattr__(self, "trim", checks.number("trim", self.trim, 0.0, 0.5, closed=True))
        object.__setattr__(self, "reweight", checks.flag("reweight", self.reweight))


@dataclass(frozen=True, kw_only=True)
class MM(Tukey):
    """Tukey's bisquare, with a high-breakdown start and scale.

    Parameters
    ----------
    c : float or "auto"
        The cut-off, in the units of ``y``.
    trim : float
        The share of the rows that may be arbitrarily wrong, from 0 to 0.5.

    See Also
    --------
    robustpen.MMLasso : The model with this loss.

    References
    ----------
    Yohai (1987). High breakdown-point and high efficiency robust estimates for regression. *Annals
    of Statistics* 15, 642-656.
    """

    c: Shape = "auto"
    trim: float = 0.25

    name = "mm"
    title = "MM"
    high_breakdown = keeps_basin = True

    @property
    def _plain(self) -> Loss:
        return Tukey(self.c)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "trim", checks.number("trim", self.trim, 0.0, 0.5, closed=True))


LOSSES: dict[str, type[Loss]] = {
    loss.name: loss for loss in (Squared, Huber, Quantile, Exponential, Student, Tukey, Trimmed, MM)
}
