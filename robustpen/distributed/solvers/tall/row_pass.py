"""One pass for many fits: what is sent to each strip of rows, and what comes back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robustpen.distributed.blocks.graphs import added
from robustpen.distributed.blocks.matrix import offsets, tile_height, tiles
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

    @property
    def layout(self) -> tuple[object, ...]:
        """Probes that agree in this can share their standardised rows."""
        return id(self.units.inverse_norms), self.columns.tobytes(), self.whitener is None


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


def evaluate(probes: Sequence[Probe], strip: Strip, *rest: Any) -> list[Totals]:
    """Return each probe's totals of one strip, given the counts of each and then the blocks.

    The probes have one layout, so a tile is standardised once, and one product serves all fits.
    Each takes its first Gram matrix as a change to the first probe's.
    """
    first, counts, blocks = probes[0], rest[: len(probes)], rest[len(probes) :]
    weights = [strip.weights_at(own) for own in counts]
    rows = np.flatnonzero(sum(weights))
    numbers, y = (strip.first + rows).astype(np.int64), strip.y[rows]
    shifts, draws = noise(numbers), np.sqrt(uniforms(numbers, first.stream))
    points, judged_points = np.vstack([probe.points for probe in probes]), None
    if any(probe.judged is not None for probe in probes):
        judged_points = np.vstack([p.points if p.judged is None else p.judged for p in probes])
    starts, width = offsets([len(probe.points) for probe in probes]), len(first.units.centres) + 1
    height = min(tile_height(max(width, len(points))), len(rows) + 1)
    kernels = [RowKernel(probe, strip.first, height) for probe in probes]
    gradients, lengths = np.zeros((len(points), width)), np.empty(len(rows))
    # Like the tiles themselves, these are used again for each.
    standardised, whitened = np.empty((height, width)), np.empty((height, len(first.columns)))
    fitted = np.empty((2, len(points) * height))
    for run, tile in tiles(blocks, rows, height):
        whole = first.units.apply(tile, standardised)
        z = _working(whole, first.columns)
        white = z if first.whitener is None else np.matmul(z, first.whitener, whitened[: len(z)])
        lengths[run], base = np.einsum("ij,ij->i", white, white), np.zeros(height)
        scores, judged = (each[: len(points) * len(z)].reshape(-1, len(z)) for each in fitted)
        np.matmul(points, z.T, out=scores)
        judged = scores if judged_points is None else np.matmul(judged_points, z.T, out=judged)
        for k, kernel in enumerate(kernels):
            w, own = weights[k][rows[run]], slice(starts[k], starts[k + 1])
            closeness = _closeness(probes[k], w, lengths[run])
            values = numbers[run], y[run], w / first.units.total, closeness, shifts[run], draws[run]
            kernel.add(z, values, scores[own], judged[own], base, k == 0)
        gradients += scores @ whole

    found, base = [], np.asarray(kernels[0].gram_changes)[:1].sum(axis=0)
    for k, (probe, kernel) in enumerate(zip(probes, kernels, strict=True)):
        slots, records = kernel.nearest.found()
        kept = np.searchsorted(numbers, np.unique(records["row"]))
        z, w = np.empty((len(kept), len(probe.columns))), weights[k][rows[kept]]
        for run, tile in tiles(blocks, rows[kept]):
            z[run] = _working(probe.units.apply(tile), probe.columns)
        closeness = _closeness(probe, w, lengths[kept])
        sampled = SampledRows(numbers[kept], z, y[kept], w / probe.units.total, closeness)
        sums, grams = np.asarray(kernel.sums), np.asarray(kernel.gram_changes)
        grams[:1] += base if k else 0.0
        own_gradients = gradients[starts[k] : starts[k + 1]]
        # The last of the sums is a count.
        for means in (sums[:, :-1], own_gradients, grams):
            means *= first.units.total / probe.units.total
        order = np.lexsort((records["key"], slots))
        found.append(Totals(sums, own_gradients, grams, slots[order], records[order], sampled))
    return found


def _closeness(probe: Probe, w: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return that of rows with these weights and squared lengths, which give their leverage."""
    return 2 / (1 + probe.n_rows / len(probe.columns) / probe.units.total * w * lengths)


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
