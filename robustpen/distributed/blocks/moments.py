"""The weighted mean, deviation and range of each column, merged over blocks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustpen.distributed.blocks.graphs import compute, merged, task
from robustpen.distributed.blocks.matrix import BlockMatrix, tiles
from robustpen.distributed.blocks.row_values import RowValues, Strip, by_strip


class Moments(NamedTuple):
    """Of the columns on some rows, which have this ``weight`` in all."""

    weight: float
    means: np.ndarray
    deviations: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


def column_moments(X: BlockMatrix, views: Sequence[RowValues]) -> list[Moments]:
    """Return the moments under the weights of each view, from one pass."""
    strips = by_strip(views, X.row_spans)
    panels = [
        merged(
            [task(_of_views, strip[j], *own) for strip, own in zip(X.blocks, strips, strict=True)],
            _merge_views,
        )
        for j in range(len(X.column_spans))
    ]
    found = compute(panels)
    return [_side_by_side([panel[k] for panel in found]) for k in range(len(views))]


def _side_by_side(panels: list[Moments]) -> Moments:
    arrays = (np.concatenate([np.zeros(0), *(each[f] for each in panels)]) for f in range(1, 5))
    return Moments(1.0, *arrays)


def _of_views(block: Any, strip: Strip, *counts: np.ndarray | None) -> list[Moments | None]:
    cells = _cells(counts, len(strip.y))
    if cells.max() > len(counts):
        return [_of_rows(block, strip.weights_at(own)) for own in counts]
    # With few cells each row is read once, and not once for each fold that trains on it.
    found: list[Moments | None] = [None] * len(counts)
    for cell in range(cells.max() + 1):
        inside = cells == cell
        taken = [1 if own is None else int(own[inside.argmax()]) for own in counts]
        if any(taken) and (part := _of_rows(block, strip.weights_at(inside))):
            for k in np.flatnonzero(taken):
                found[k] = _merge(found[k], part._replace(weight=taken[k] * part.weight))
    return found


def _cells(counts: Sequence[np.ndarray | None], n: int) -> np.ndarray:
    """Give the same number to rows that each view takes equally often."""
    cells = np.zeros(n, dtype=np.intp)
    for own in counts:
        if own is not None:
            cells = pd.factorize(cells * (int(own.max()) + 1) + own.astype(np.intp))[0]
    return cells


def _of_rows(block: Any, w: np.ndarray) -> Moments | None:
    rows, total = np.flatnonzero(w), None
    for run, tile in tiles([block], rows):
        total = _merge(total, _of_tile(tile, w[rows[run]]))
    return total


def _of_tile(tile: np.ndarray, w: np.ndarray) -> Moments:
    lows, highs, shares = tile.min(axis=0), tile.max(axis=0), w / w.sum()
    with np.errstate(over="ignore", invalid="ignore"):
        means, ranges = np.clip(shares @ tile, lows, highs), highs - lows
        tile -= means
        # Dividing by the range keeps the squares from overflowing.
        tile /= np.where(ranges > 0, ranges, 1.0)
        deviations = ranges * np.sqrt(shares @ np.square(tile, out=tile))
    return Moments(float(w.sum()), means, deviations, lows, highs)


def _merge(a: Moments | None, b: Moments | None) -> Moments | None:
    if a is None or b is None:
        return a or b
    weight = a.weight + b.weight
    own, other = a.weight / weight, b.weight / weight
    with np.errstate(over="ignore", invalid="ignore"):
        shift = b.means - a.means
        within = np.hypot(np.sqrt(own) * a.deviations, np.sqrt(other) * b.deviations)
        deviations = np.hypot(within, np.sqrt(own * other) * shift)
        means = a.means + other * shift if own > other else b.means - own * shift
    return Moments(
        weight, means, deviations, np.minimum(a.lows, b.lows), np.maximum(a.highs, b.highs)
    )


def _merge_views(first: list[Moments | None], *others: list[Moments | None]) -> list[Any]:
    for other in others:
        first = [_merge(a, b) for a, b in zip(first, other, strict=True)]
    return first
