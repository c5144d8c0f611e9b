"""Seeded random problems with everything that makes a solver stumble."""

import numpy as np
from reference import Case

SIZES = [(3, 1), (3, 6), (12, 4), (12, 30), (40, 10), (30, 90), (80, 40)]
TALL = [(700, 6), (1500, 12), (2500, 40)]


def columns(rng, n, p):
    kind = rng.integers(6)
    if kind == 0:
        X = rng.integers(0, 3, (n, p)).astype(float)
    elif kind == 1:
        X = (rng.random((n, p)) < 0.15).astype(float)
    elif kind == 2:
        X = rng.standard_t(1.5, (n, p))
    else:
        X = rng.standard_normal((n, p)) + [0, 1, 30][kind - 3] * rng.standard_normal((n, 1))
    if p > 2 and rng.random() < 0.3:
        X[:, 1] = X[:, 0]
    if p > 3 and rng.random() < 0.2:
        X[:, 3] = X[:, 0] - 2 * X[:, 2]
    if p > 1 and rng.random() < 0.2:
        X[:, -1] = 2.0
    return X


def response(rng, X):
    n, p = X.shape
    signal = X[:, :4] @ rng.integers(-2, 3, min(p, 4))
    noisy = signal + rng.standard_t(2, n)
    return [
        noisy,
        noisy,
        np.round(noisy),
        signal,
        rng.integers(1, 6, n).astype(float),
        np.round(noisy) * (rng.random(n) < 0.2),
        np.full(n, 3.0),
        signal + 1e-3 * rng.standard_normal(n),
    ][rng.integers(8)]


def awkward_case(seed, make_loss, l1_ratios=(1.0,), sizes=SIZES):
    """``make_loss(rng)`` draws the loss."""
    rng = np.random.default_rng(seed)
    n, p = sizes[rng.integers(len(sizes))]
    X = columns(rng, n, p)
    y = response(rng, X)
    if rng.random() < 0.25:
        X[n - n // 2 :] = X[: n // 2]
        if rng.random() < 0.5:
            y[n - n // 2 :] = y[: n // 2]
    weights = [None, None, rng.integers(0, 4, n) + (np.arange(n) == 0.0), rng.lognormal(0, 2, n)]
    factors = [None, None, rng.integers(0, 5, p) / 2, rng.lognormal(0, 2, p)]
    return Case(
        X,
        y,
        make_loss(rng),
        l1_ratio=l1_ratios[rng.integers(len(l1_ratios))],
        weights=weights[rng.integers(4)],
        factors=factors[rng.integers(4)],
        intercept=rng.random() < 0.8,
        standardize=bool(rng.random() < 0.7),
        as_sparse=rng.random() < 0.25,
    )
