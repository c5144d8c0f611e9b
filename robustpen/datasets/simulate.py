"""The general simulator: a design, times coefficients, plus noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from robustpen import checks
from robustpen.data.limits import check_memory

if TYPE_CHECKING:
    from typing import TypeAlias

    from numpy.random import Generator
    from numpy.typing import ArrayLike, NDArray

    Array: TypeAlias = NDArray[np.float64]
    Sample: TypeAlias = tuple[Array, Array, Array]
    Seed: TypeAlias = int | Generator | None

SPARSE = (2, 0, 1.5, 0, 0.8, 0, 0, 1, 0, 1.75, 0, 0, 0.75, 0, 0, 0.3)

NOISES: dict[str, Callable[[Generator, int], Array]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "laplace": lambda rng, n: rng.laplace(size=n),
    "t2": lambda rng, n: rng.standard_t(2, n),
    "t3": lambda rng, n: rng.standard_t(3, n),
    "t4": lambda rng, n: rng.standard_t(4, n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "mixture": lambda rng, n: rng.standard_normal(n) * np.where(rng.random(n) < 0.1, 5.0, 1.0),
    "scale_mixture": lambda rng, n: rng.standard_normal(n) * rng.uniform(1, 5, n),
}


def make_regression(
    n: int = 100,
    p: int = 20,
    *,
    design: str = "ar",
    rho: float = 0.0,
    row_df: float | None = None,
    coef: str | ArrayLike = "sparse",
    intercept: float = 0.0,
    noise: str = "normal",
    noise_scale: float = 1.0,
    snr: float | None = None,
    outliers: float = 0.0,
    outlier_scale: float = 30.0,
    random_state: Seed = 0,
) -> Sample:
    """Draw from the linear model ``y = intercept + X @ coef + noise``.

    Time and memory are proportional to ``n * p``: no covariance matrix is formed.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    design : {"ar", "compound"}
        Columns i and j are standard normal with correlation ``rho ** abs(i - j)``, or ``rho``.
    rho : float
        The correlation. The default, 0, makes the columns independent.
    row_df : float, optional
        Makes the rows multivariate t with these degrees of freedom, which gives leverage points.
    coef : {"sparse", "decay"} or array_like
        ``"sparse"`` is (2, 0, 1.5, 0, 0.8, 0, 0, 1, 0, 1.75, 0, 0, 0.75, 0, 0, 0.3, 0, ...), cut
        to ``p``. ``"decay"`` is ``(-1) ** j * exp(-(j - 1) / 10)`` for j from 1. An array gives
        the leading coefficients, and the rest are zero.
    intercept : float
        Added to every response.
    noise : str
        ``"normal"``, ``"laplace"``, ``"t2"``, ``"t3"``, ``"t4"``, ``"cauchy"``, ``"mixture"``
        (0.9 N(0, 1) + 0.1 N(0, 25)) or ``"scale_mixture"`` (normal, its standard deviation
        uniform between 1 and 5).
    noise_scale : float
        Multiplies the noise.
    snr : float, optional
        In place of ``noise_scale``: the sample standard deviation of the signal over that of the
        noise.
    outliers : float
        The share of responses, chosen at random, to which a further normal error is added.
    outlier_scale : float
        The standard deviation of that error.
    random_state : int, numpy.random.Generator or None
        The seed; None draws afresh. With one seed, ``X`` does not depend on the noise options.

    Returns
    -------
    X : ndarray of shape (n, p)
        The design.
    y : ndarray of shape (n,)
        The response.
    coef : ndarray of shape (p,)
        The true slopes.

    See Also
    --------
    make_kim, make_yi_huang, make_gu, make_mai, make_kenney : The designs of published studies.

    Examples
    --------
    >>> from robustpen.datasets import make_regression
    >>> X, y, coef = make_regression(50, 2000, design="compound", rho=0.5, noise="cauchy")
    >>> X.shape, coef[:3].tolist()
    ((50, 2000), [2.0, 0.0, 1.5])
    """
    intercept = checks.number("intercept", intercept)
    noise_scale = checks.number("noise_scale", noise_scale, 0.0, closed=True)
    if snr is not None and noise_scale != 1:
        raise ValueError("give snr or noise_scale, not both")
    rng = generator(random_state)
    X = draw_design(rng, n, p, design, rho, row_df)
    beta = coefficients(coef, p)
    signal = X @ beta
    errors = NOISES[checks.choice("noise", noise, NOISES)](rng, n)
    errors *= noise_scale if snr is None else _scale_for(snr, signal, errors)
    return X, intercept + signal + errors + _gross_errors(rng, n, outliers, outlier_scale), beta


def generator(random_state: Seed) -> Generator:
    """Return the generator that ``random_state`` stands for."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(checks.count("random_state", random_state, 0, math.inf))


def check_size(n: int, p: int) -> None:
    """Raise unless these are the counts of a design that fits in memory."""
    check_memory(checks.count("n", n), checks.count("p", p), advice="lower n or p")


def draw_design(
    rng: Generator, n: int, p: int, design: str, rho: float, row_df: float | None = None
) -> Array:
    """Draw ``n`` rows, normal or multivariate t, with the given correlation."""
    check_size(n, p)
    X = rng.standard_normal((n, p))
    if checks.choice("design", design, ("ar", "compound")) == "compound":
        rho = checks.number("rho", rho, 0.0, 1.0, closed=True)
        X *= math.sqrt(1 - rho)
        X += math.sqrt(rho) * rng.standard_normal((n, 1))
    elif checks.number("rho", rho, -1.0, 1.0, closed=True) != 0:
        X[:, 1:] *= math.sqrt(1 - rho**2)
        for j in range(1, p):
            X[:, j] += rho * X[:, j - 1]
    if row_df is not None:
        row_df = checks.number("row_df", row_df, 0.0)
        X /= np.sqrt(rng.chisquare(row_df, (n, 1)) / row_df)
    return X


def coefficients(coef: str | ArrayLike, p: int) -> Array:
    """Return the ``p`` true slopes that ``coef`` names or begins."""
    if not isinstance(coef, str):
        leading = np.asarray(coef, dtype=float)
    elif checks.choice("coef", coef, ("sparse", "decay")) == "sparse":
        leading = np.array(SPARSE[:p], dtype=float)
    else:
        j = np.arange(1, p + 1)
        leading = (-1.0) ** j * np.exp(-(j - 1) / 10)
    if leading.ndim != 1 or leading.size > p or not np.isfinite(leading).all():
        raise ValueError(f"coef must be a list of at most p = {p} finite numbers")
    return np.pad(leading, (0, p - leading.size))


def _scale_for(snr: float, signal: Array, errors: Array) -> float:
    snr = checks.number("snr", snr, 0.0)
    if signal.std() == 0:
        raise ValueError("snr needs a signal that varies: two rows and a coefficient that is not 0")
    return float(signal.std() / (snr * errors.std()))


def _gross_errors(rng: Generator, n: int, share: float, scale: float) -> Array:
    size = round(n * checks.number("outliers", share, 0.0, 1.0, closed=True))
    scale = checks.number("outlier_scale", scale, 0.0, closed=True)
    errors = np.zeros(n)
    errors[rng.choice(n, size, replace=False)] = rng.normal(0.0, scale, size)
    return errors
