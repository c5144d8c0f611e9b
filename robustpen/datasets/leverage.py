"""Regressions in which some rows are wrong in the columns too."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from robustpen import checks
from robustpen.datasets.simulate import draw_design, generator

if TYPE_CHECKING:
    from robustpen.datasets.simulate import Seed

#: The true slopes of Alfons, Croux and Gelper.
SLOPES = (1.5, 0.5, 1.0, 1.5, 1.0)
#: Their standard deviation of the noise.
NOISE = 0.5
#: The share of the rows that each scenario spoils.
SHARES = {
    "clean": 0.0,
    "vertical": 0.1,
    "miskeyed": 0.1,
    "shifted": 0.1,
    "cluster": 0.2,
    "flipped": 0.2,
    "constant": 0.2,
    "scattered": 0.2,
}
_CLUSTER_COLUMNS = 10


def make_leverage(
    n: int = 100,
    p: int = 200,
    *,
    scenario: str = "miskeyed",
    share: float | None = None,
    size: float = 9999.0,
    random_state: Seed = 0,
    return_spoilt: bool = False,
) -> tuple[np.ndarray, ...]:
    """Draw a sparse regression, and spoil some of its rows.

    The columns are normal with correlation ``0.5 ** abs(i - j)``. The slopes 1.5, 0.5, 1, 1.5 and 1
    lie at random positions, and the noise is normal with a standard deviation of 0.5.

    Parameters
    ----------
    n, p : int
        Rows and columns; at least five columns.
    scenario : str
        What happens to the spoilt rows, and their share:

        - ``"clean"``: there are none.
        - ``"vertical"``, 10%: 20 is added to ``y``.
        - ``"miskeyed"``, 10%: 8 is added to two columns, of slopes 1.5 and 1.
        - ``"shifted"``, 10%: 10 is added to every column, and 20 taken from ``y``.
        - ``"cluster"``, 20%: ten adjacent columns, around one of slope 1.5, are N(5, 0.09), and
          ``y`` is N(-15, 0.25).
        - ``"flipped"``, 20%: the columns are tripled, and the slopes change sign.
        - ``"constant"``, 20%: every column and ``y`` are ``size``.
        - ``"scattered"``, 20%: every column and ``y`` are ``size`` times normal noise.
    share : float, optional
        The share of spoilt rows, in place of the scenario's own.
    size : float
        The wrong value in the last two scenarios.
    random_state : int, numpy.random.Generator or None
        The seed; None draws afresh. With one seed, the scenarios differ only in the spoilt rows.
    return_spoilt : bool
        Whether to return the fourth array.

    Returns
    -------
    X : ndarray of shape (n, p)
        The design.
    y : ndarray of shape (n,)
        The response.
    coef : ndarray of shape (p,)
        The true slopes.
    spoilt : ndarray of shape (n,)
        True for the spoilt rows; only with ``return_spoilt``.

    See Also
    --------
    make_regression : Outliers in the response alone.
    robustpen.MMLasso : The model for such data.

    References
    ----------
    The slopes and the noise follow Alfons, Croux and Gelper (2013). Sparse least trimmed squares
    regression for analyzing high-dimensional large data sets. *Annals of Applied Statistics* 7,
    226-248.

    Examples
    --------
    >>> from robustpen.datasets import make_leverage
    >>> X, y, coef, spoilt = make_leverage(scenario="cluster", return_spoilt=True)
    >>> X.shape, int(spoilt.sum())
    ((100, 200), 20)
    """
    usual = SHARES[checks.choice("scenario", scenario, SHARES)]
    share = usual if share is None else checks.number("share", share, 0.0, 1.0, closed=True)
    if share and not usual:
        raise ValueError("the scenario 'clean' spoils no rows, so it takes no share")
    size, rng = checks.number("size", size), generator(random_state)
    X = draw_design(rng, n, checks.count("p", p, len(SLOPES)), "ar", 0.5)
    active, coef = rng.choice(p, len(SLOPES), replace=False), np.zeros(p)
    coef[active] = SLOPES
    noise = NOISE * rng.standard_normal(n)
    y, spoilt = X @ coef + noise, rng.permutation(n) < round(share * n)
    rows = np.flatnonzero(spoilt)
    if scenario == "vertical":
        y[rows] += 20
    elif scenario == "miskeyed":
        X[np.ix_(rows, active[[0, 2]])] += 8
    elif scenario == "shifted":
        X[rows] += 10
        y[rows] -= 20
    elif scenario == "cluster":
        width = min(_CLUSTER_COLUMNS, p)
        first = int(np.clip(active[0] - rng.integers(width), 0, p - width))
        X[rows, first : first + width] = rng.normal(5, 0.3, (len(rows), width))
        y[rows] = rng.normal(-15, 0.5, len(rows))
    elif scenario == "flipped":
        X[rows] *= 3
        y[rows] = noise[rows] - X[rows] @ coef
    elif scenario == "constant":
        X[rows], y[rows] = size, size
    elif scenario == "scattered":
        X[rows] = size * rng.standard_normal((len(rows), p))
        y[rows] = size * rng.standard_normal(len(rows))
    return (X, y, coef, spoilt) if return_spoilt else (X, y, coef)
