"""The simulation studies of the five papers whose methods the package implements."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from robustpen import checks
from robustpen.datasets.simulate import (
    check_size,
    coefficients,
    draw_design,
    generator,
    make_regression,
)

if TYPE_CHECKING:
    from robustpen.datasets.simulate import Sample, Seed

# For each independent block of columns: correlation pattern, rho, and the rows' degrees of freedom.
_KIM_BLOCKS: dict[str, list[tuple[str, float, float | None]]] = {
    "compound": [("compound", 0.8, None)],
    "ar_t2": [("ar", 0.8, 2)],
    "contaminated": [("ar", 0.8, None), ("ar", 0.0, 1)],
    "blocks": [("ar", 0.2, 1), ("ar", 0.8, None)],
    "ar_t4": [("ar", 0.8, 4)],
    "normal_blocks": [("ar", 0.4, None), ("ar", 0.8, None)],
}


def make_kim(
    n: int = 100,
    p: int = 1000,
    *,
    design: str = "compound",
    rho: float | None = None,
    random_state: Seed = 0,
) -> Sample:
    """Draw from the studies of Kim, Loh and Basu: hard designs, with N(0, 1) noise.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    design : str
        Their first study, with the ``"sparse"`` coefficients of :func:`make_regression`:

        - ``"compound"``: normal, every correlation 0.8;
        - ``"ar_t2"``: multivariate t2, AR(0.8);
        - ``"contaminated"``: normal AR(0.8), but the last column is Cauchy;
        - ``"blocks"``: half the columns multivariate t1 AR(0.2), half normal AR(0.8).

        Their second, where a random tenth of the coefficients are 1:

        - ``"ar_t4"``: multivariate t4, AR(0.8);
        - ``"normal_blocks"``: half the columns normal AR(0.4), half normal AR(0.8).
    rho : float, optional
        Replaces the first correlation named above. The second study also uses 0.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    X, y, coef : ndarray
        The design, the response and the true slopes.

    References
    ----------
    Kim, Loh and Basu. Exact coordinate descent for high-dimensional regularized Huber regression.

    Examples
    --------
    >>> from robustpen.datasets import make_kim
    >>> X, y, coef = make_kim(100, 500, design="ar_t4", rho=0)
    >>> X.shape, float(coef.sum())
    ((100, 500), 50.0)
    """
    (pattern, usual_rho, row_df), *rest = _KIM_BLOCKS[checks.choice("design", design, _KIM_BLOCKS)]
    p = checks.count("p", p, 1 + len(rest))
    first = p if not rest else p - 1 if design == "contaminated" else p // 2
    rng = generator(random_state)
    X = draw_design(rng, n, first, pattern, usual_rho if rho is None else rho, row_df)
    if rest:
        X = np.hstack([X, draw_design(rng, n, p - first, *rest[0])])
    if design in ("ar_t4", "normal_blocks"):
        beta = rng.permutation(coefficients(np.ones(math.ceil(p / 10)), p))
    else:
        beta = coefficients("sparse", p)
    return X, X @ beta + rng.standard_normal(n), beta


def make_yi_huang(
    n: int = 100, p: int = 1000, *, study: str = "timing", random_state: Seed = 0
) -> Sample:
    """Draw from the studies of Yi and Huang: equally correlated columns, with t4 noise.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    study : {"timing", "accuracy"}
        ``"timing"`` has correlation 0.25, the ``"decay"`` coefficients of
        :func:`make_regression` and a signal three times the noise. ``"accuracy"`` has an
        intercept of 10, and 5, 10, 20 or 30% of ``min(n, p)`` coefficients drawn from ±1, ...,
        ±10. Its columns follow the paper's formula, ``z + u / 2``, whose correlation is 0.2.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    X, y, coef : ndarray
        The design, the response and the true slopes.

    References
    ----------
    Yi and Huang (2017). Semismooth Newton coordinate descent algorithm for elastic-net penalized
    Huber loss regression and quantile regression. *Journal of Computational and Graphical
    Statistics* 26, 547-557.

    Examples
    --------
    >>> from robustpen.datasets import make_yi_huang
    >>> make_yi_huang(100, 20_000)[0].shape
    (100, 20000)
    """
    rng = generator(random_state)
    if checks.choice("study", study, ("timing", "accuracy")) == "timing":
        return make_regression(
            n, p, design="compound", rho=0.25, coef="decay", noise="t4", snr=3, random_state=rng
        )
    X = math.sqrt(1.25) * draw_design(rng, n, p, "compound", 0.2)
    size = max(1, round(rng.choice([0.05, 0.1, 0.2, 0.3]) * min(n, p)))
    beta = coefficients(rng.integers(1, 11, size) * rng.choice([-1, 1], size), p)
    return X, 10 + X @ beta + rng.standard_t(4, n), beta


def make_gu(
    n: int = 200,
    p: int = 1000,
    *,
    design: str = "ar",
    rho: float = 0.0,
    coef: str = "sparse",
    noise: str = "normal",
    random_state: Seed = 0,
) -> Sample:
    """Draw from the studies of Gu, Fan, Kong, Ma and Zou, on penalised quantile regression.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    design, rho
        As in :func:`make_regression`. Their tables use independent columns, and both patterns
        with 0.5 and 0.8.
    coef : {"sparse", "decay"}
        ``"sparse"`` is their main model, with seven slopes. ``"decay"`` is their first timing
        study: slopes ``(-1) ** j * exp(-(2 * j - 1) / 20)``, and a signal three times the noise.
    noise : str
        As in :func:`make_regression`. Their six are ``"normal"``, ``"mixture"``,
        ``"scale_mixture"``, ``"laplace"``, ``"t4"`` and ``"cauchy"``. In the sparse model, normal
        and t4 noise are multiplied by the square root of 2.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    X, y, coef : ndarray
        The design, the response and the true slopes.

    References
    ----------
    Gu, Fan, Kong, Ma and Zou (2018). ADMM for high-dimensional sparse penalized quantile
    regression. *Technometrics* 60, 319-331.

    Examples
    --------
    >>> from robustpen.datasets import make_gu
    >>> X, y, coef = make_gu(rho=0.5, noise="cauchy")
    >>> coef.nonzero()[0].tolist()
    [0, 2, 4, 7, 9, 12, 15]
    """
    sparse = checks.choice("coef", coef, ("sparse", "decay")) == "sparse"
    check_size(n, p)
    return make_regression(
        n,
        p,
        design=design,
        rho=rho,
        coef=coef if sparse else math.exp(-1 / 20) * coefficients(coef, p),
        noise=noise,
        noise_scale=math.sqrt(2) if sparse and noise in ("normal", "t4") else 1.0,
        snr=None if sparse else 3,
        random_state=random_state,
    )


def make_mai(
    n: int = 300,
    p: int = 500,
    *,
    n_nonzero: int = 10,
    rho: float = 0.0,
    noise: str = "normal",
    noise_scale: float = 1.0,
    outliers: float = 0.0,
    random_state: Seed = 0,
) -> Sample:
    """Draw from the study of Mai: slopes of 1 and -1, with heavy tails or outliers.

    Parameters
    ----------
    n, p : int
        Rows and columns.
    n_nonzero : int
        The number of slopes that are not zero: the first half are 1 and the second half -1.
    rho : float
        The correlation of neighbouring columns, which are normal and autoregressive.
    noise, noise_scale
        As in :func:`make_regression`. The paper uses ``"normal"`` at scales 1 and 3, ``"t3"``
        and ``"cauchy"``.
    outliers : float
        The share of responses to which N(0, 30²) is added. The paper uses 0.1 to 0.3, and does
        not state their size.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    X, y, coef : ndarray
        The design, the response and the true slopes.

    References
    ----------
    Mai. Exponential Lasso: robust sparse penalization under heavy-tailed noise and outliers with
    exponential-type loss.

    Examples
    --------
    >>> from robustpen.datasets import make_mai
    >>> X, y, coef = make_mai(n_nonzero=4, outliers=0.3)
    >>> coef[:5].tolist()
    [1.0, 1.0, -1.0, -1.0, 0.0]
    """
    size = checks.count("n_nonzero", n_nonzero, 0)
    check_size(n, p)
    if size > p:
        raise ValueError(f"n_nonzero must be at most p = {p}, not {size}")
    return make_regression(
        n,
        p,
        rho=rho,
        coef=np.where(np.arange(size) < size / 2, 1.0, -1.0),
        noise=noise,
        noise_scale=noise_scale,
        outliers=outliers,
        random_state=random_state,
    )


def make_kenney(
    n: int = 500, p: int = 20, *, rho: float = 0.5, outliers: float = 0.1, random_state: Seed = 0
) -> Sample:
    """Draw from the study of Kenney: some rows have their signal multiplied by -5.

    The slopes are 0.1, 0.2, ..., 1 and then zeros. The noise is N(0, 1).

    Parameters
    ----------
    n, p : int
        Rows and columns. The paper's p also counts the intercept, which is zero.
    rho : float
        The correlation of neighbouring columns, which are normal and autoregressive.
    outliers : float
        Each row's probability of being an outlier.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    X, y, coef : ndarray
        The design, the response and the true slopes.

    References
    ----------
    Kenney. HuberReg: Huber and Huber lasso regression via coordinate descent.

    Examples
    --------
    >>> from robustpen.datasets import make_kenney
    >>> make_kenney()[2][8:12].tolist()
    [0.9, 1.0, 0.0, 0.0]
    """
    outliers = checks.number("outliers", outliers, 0.0, 1.0, closed=True)
    rng = generator(random_state)
    X = draw_design(rng, n, p, "ar", rho)
    beta = coefficients(np.arange(1, 11)[:p] / 10, p)
    factor = np.where(rng.random(n) < outliers, -5.0, 1.0)
    return X, factor * (X @ beta) + rng.standard_normal(n), beta
