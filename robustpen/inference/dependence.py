"""Rows that are not independent: clusters, and neighbours in time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

# Andrews (1991) gives the lag that estimates a variance best as this multiple of a cube root.
_ANDREWS = 1.1447
# A test is harmed more by a variance's bias than by its noise, which the degrees of freedom allow
# for, so it needs a longer lag.
_FOR_TESTS = 1.5
# The default lag leaves at least this many blocks of rows.
_FEWEST_BLOCKS = 6


class Dependence(NamedTuple):
    """Blocks of rows that are all but independent: clusters, or runs of ``maxlags + 1`` rows."""

    #: The block of each row in use, and a row for each block that marks its members.
    codes: np.ndarray
    blocks: sparse.csr_matrix
    maxlags: int | None

    @classmethod
    def of(cls, codes: np.ndarray, maxlags: int | None = None) -> Dependence:
        """Return that of rows with these labels, which count from 0."""
        marks = np.ones(len(codes)), (codes, np.arange(len(codes)))
        return cls(codes, sparse.csr_matrix(marks), maxlags)

    def related(self, values: np.ndarray) -> np.ndarray:
        """Sum for each row those of its cluster, or of its neighbours under Bartlett's kernel."""
        if self.maxlags is None:
            return (self.blocks @ values)[self.codes]
        # The kernel is a moving sum, taken forwards and then backwards.
        size, sums = self.maxlags + 1, np.pad(values, [(self.maxlags, self.maxlags), (0, 0)])
        for _ in range(2):
            sums = uniform_filter1d(sums, size, axis=0, mode="constant")[::-1]
        return size * sums[self.maxlags : self.maxlags + len(values)]


def autocorrelation(scores: np.ndarray) -> float:
    """Return the correlation of each score with the next."""
    scores = scores / (np.abs(scores).max() or 1.0)
    scores = scores - scores.mean()
    return float(scores[1:] @ scores[:-1] / (scores @ scores or 1.0))


def default_lag(scores: np.ndarray) -> int:
    """Return the lag that suits AR(1) scores, and at least that of Newey and West (1994)."""
    n, rho = len(scores), autocorrelation(scores)
    lag = _FOR_TESTS * _ANDREWS * (n * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return math.floor(min(max(lag, 4 * (n / 100) ** (2 / 9)), n / _FEWEST_BLOCKS))
