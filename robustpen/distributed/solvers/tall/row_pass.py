"""One pass for many fits: what is sent to each strip of rows, and what comes back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robustpen.distributed.blocks.graphs import added
from robustpen.distributed.blocks.matrix import check_height, tile_height, tiles
from robustpen.distributed.blocks.row_values import Strip
from robustpen.distributed.solvers.problem import Standardization
from robustpen.distributed.solvers.tall.row_kernel import RowKernel, uniforms

# The stream of random numbers that perturbs the response. Each pass samples with a later one.
_NOISE_STREAM = 0


@dataclass(frozen=True, eq=False)
class Probe:
    """The fits of one problem that a pass evaluates, on the working ``columns``.

    Each fit has two slots for samples of rows: those near a kink of its loss, and those tied on it.
    """

    units: Standardization
    n_rows: int
    columns: np.ndarray
    #: Turns a row into one whose squared length is its leverage, times the number of rows.
    #: None where the row's own length will do.
    whitener: np.ndarray | None
    is_huber: bool
    bounds: tuple[float, float]
    clip_distance: float
    stream: int
    #: A row for each fit: where the scores are taken, and where the objective is, if not there.
    points: np.ndarray
    judged: np.ndarray | None
    #: For each fit, as in ``Iterate``; and which Gram matrix it makes, or -1.
    widths: np.ndarray
    jitters: np.ndarray
    tie_limits: np.ndarray
    gram_of: np.ndarray
    #: The rows whose scores are given, fit after fit.
    given_starts: np.ndarray
    given_rows: np.ndarray
    given_scores: np.ndarray
    #: For each slot: the most rows, the largest key, and the least distance that a key counts.
    sizes: np.ndarray
    limits: np.ndarray
    floors: np.ndarray


class SampledRows(NamedTuple):
    """Some rows of the data, in increasing order, on the working columns."""

    numbers: np.ndarray
    z: np.ndarray
    y: np.ndarray
    w: np.ndarray
    #: Multiplies a residual, so that the rows that a step moves furthest count as the nearest.
    closeness: np.ndarray

    def take(self, numbers: np.ndarray) -> SampledRows:
        """Return the rows with these numbers."""
        places = np.searchsorted(self.numbers, numbers)
        return SampledRows(*(each[places] for each in self))


class Totals(NamedTuple):
    """What some strips add up to."""

    sums: np.ndarray
    gradients: np.ndarray
    gram_changes: np.ndarray
    #: The sampled rows, by slot and then by key; each row's values are held once.
    slots: np.ndarray
    records: np.ndarray
    rows: SampledRows


def noise(numbers: np.ndarray) -> np.ndarray:
    """Return the fixed perturbation of these rows, between -1 and 1."""
    return 2 * uniforms(numbers, _NOISE_STREAM) - 1


def evaluate(probe: Probe, strip: Strip, counts: np.ndarray | None, *blocks: Any) -> Totals:
    """Return the totals of one strip."""
    check_height(blocks[0], len(strip.y))
    (rows, w), width = strip.weighted(counts), len(probe.units.centres) + 1
    numbers, y, w = (strip.first + rows).astype(np.int64), strip.y[rows], w / probe.units.total
    height = min(tile_height(max(width, len(probe.points))), len(rows) + 1)
    kernel = RowKernel(probe, strip.first, height)
    gradients, closeness = np.zeros((len(probe.points), width)), np.empty(len(rows))
    shifts, draws = noise(numbers), np.sqrt(uniforms(numbers, probe.stream))
    # Like the tiles themselves, these are used again for each.
    standardised, whitened = np.empty((height, width)), np.empty((height, len(probe.columns)))
    fitted = np.empty((2, len(probe.points) * height))
    for run, tile in tiles(blocks, rows, height):
        whole = probe.units.apply(tile, standardised)
        z = _working(whole, probe.columns)
        white = z if probe.whitener is None else np.matmul(z, probe.whitener, whitened[: len(z)])
        leverage = probe.n_rows / z.shape[1] * w[run] * np.einsum("ij,ij->i", white, white)
        closeness[run] = 2 / (1 + leverage)
        scores, judged = (each[: len(probe.points) * len(z)].reshape(-1, len(z)) for each in fitted)
        np.matmul(probe.points, z.T, out=scores)
        judged = scores if probe.judged is None else np.matmul(probe.judged, z.T, out=judged)
        values = tuple(each[run] for each in (numbers, y, w, closeness, shifts, draws))
        kernel.add(z, values, scores, judged)
        gradients += scores @ whole

    slots, records = kernel.nearest.found()
    kept = np.searchsorted(numbers, np.unique(records["row"]))
    z = np.empty((len(kept), len(probe.columns)))
    for run, tile in tiles(blocks, rows[kept]):
        z[run] = _working(probe.units.apply(tile), probe.columns)
    order = np.lexsort((records["key"], slots))
    sampled = SampledRows(numbers[kept], z, y[kept], w[kept], closeness[kept])
    sums, grams = np.asarray(kernel.sums), np.asarray(kernel.gram_changes)
    return Totals(sums, gradients, grams, slots[order], records[order], sampled)


def _working(z: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return z if len(columns) == z.shape[1] else z.take(columns, axis=1)


def merge(sizes: np.ndarray, *parts: Totals) -> Totals:
    """Add the totals of consecutive strips, and keep the smallest keys of each slot."""
    sums, gradients, grams = (added(*(part[f] for part in parts)) for f in range(3))
    slots, records = (np.concatenate([part[f] for part in parts]) for f in (3, 4))
    order = np.lexsort((records["key"], slots))
    slots, records = slots[order], records[order]
    keep = np.arange(len(slots)) - np.searchsorted(slots, slots) < sizes[slots]
    slots, records = slots[keep], records[keep]
    numbers = np.unique(records["row"])
    masks = [np.isin(part.rows.numbers, numbers, assume_unique=True) for part in parts]
    kept = [
        part.rows if mask.all() else part.rows.take(part.rows.numbers[mask])
        for part, mask in zip(parts, masks, strict=True)
    ]
    rows = SampledRows(*map(np.concatenate, zip(*kept, strict=True)))
    return Totals(sums, gradients, grams, slots, records, rows)
