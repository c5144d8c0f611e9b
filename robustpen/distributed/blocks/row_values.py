"""The response and the weights of the rows, as the workers get them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robustpen.distributed.blocks.graphs import Lazy, constant


class Strip(NamedTuple):
    """The values of one strip of rows, which all folds share."""

    first: int
    y: np.ndarray
    weights: np.ndarray | None

    def weights_at(self, counts: np.ndarray | None) -> np.ndarray:
        """Return the weight of each row when each is taken so often."""
        w = np.ones(len(self.y)) if self.weights is None else self.weights
        return w if counts is None else w * counts

    def weighted(self, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that then have weight, and their weights."""
        w = self.weights_at(counts)
        rows = np.flatnonzero(w)
        return rows, w[rows]


class RowValues(NamedTuple):
    """One view of the rows: all of them, or those of a fold."""

    y: np.ndarray
    weights: np.ndarray | None
    #: How often each row is taken; None for once each.
    counts: np.ndarray | None


def by_strip(views: Sequence[RowValues], spans: Sequence[slice]) -> list[list[Lazy]]:
    """Return, for each strip, its values and then the counts of each view of the same rows."""
    (y, weights, _), found = views[0], []
    for span in spans:
        strip = Strip(span.start, y[span], None if weights is None else weights[span])
        counts = [None if view.counts is None else view.counts[span] for view in views]
        found.append([constant(each) for each in (strip, *counts)])
    return found


def row_counts(rows: np.ndarray | None, n: int) -> np.ndarray | None:
    """Return how often each of ``n`` rows is among ``rows``, in the smallest dtype."""
    if rows is None:
        return None
    counts = np.bincount(rows, minlength=n)
    return counts.astype(np.min_scalar_type(counts.max()))
