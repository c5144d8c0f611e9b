"""Grow a subset of the rows from each of several cores, and choose among the fits to them.

The size of the residuals cannot choose: on skewed or collinear columns, a fit that takes in the
wrong rows often has the smaller ones. But rows on which two fits differ widely lie far out in X,
along the difference of their slopes. So the rows vote in the order of that difference, the nearest
first, and a clear lead ends the vote, as in Wald's sequential test.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from robustpen.cells.detector import CellDetector
from robustpen.fitting.high_breakdown.levels import LEAST_ROWS
from robustpen.fitting.high_breakdown.start.subset_fits import SubsetFit, SubsetModel
from robustpen.fitting.high_breakdown.start.table import StartTable
from robustpen.scale import TRIM_SCALES

#: A row beyond this many scales is rejected outright, as by Tukey's loss at its usual width.
REJECTED_SCALES = 4.685
# Each round admits rows of up to this much more than the usual leverage. Where a core says little
# about a slope, the nearer rows then settle it before the far ones are judged.
_REACH = (0.3, 1.0, 4.0, 16.0, np.inf, np.inf, np.inf, np.inf)
# A vote is a normal log-likelihood ratio, of residuals that count as at most this many scales.
_CAP = 3.5
# A wrong fit gets this far ahead of the true one with a chance of exp(-8).
_DECISIVE = 8.0
# Two fits are quite different if one rejects this share of the rows that the other fits.
_DISPUTED_SHARE = 0.01
# A subgroup has at least this many rows,
_LEAST_SUBGROUP = 5
# whose differences from each other a fit predicts this many times better than one without them,
_EXPLAINED = 2.5
# at the cost of no more than this many times the residual scale.
_MOST_WIDENING = 3.0


class Verdict(NamedTuple):
    """The fit chosen, and a quite different one that explains the data too, if there is one."""

    best: SubsetFit
    rival: SubsetFit | None


def choose(table: StartTable, model: SubsetModel, firsts: list[SubsetFit]) -> Verdict:
    """Grow each of the first fits, and let the rows vote between each pair."""
    everything = _measured(table, model.fit(np.ones(len(table.y), bool)))
    # A clump predicts itself, so it joins a fit only by agreeing with the other rows.
    firsts = [*firsts, model.fit(~table.clumped) if table.clumped.any() else everything]
    seen: set[bytes] = set()
    fits = [fit for first in firsts for fit in _grown(table, model, first, seen)]
    wins = np.zeros(len(fits))
    for a, b in combinations(range(len(fits)), 2):
        wins[a if _beats(table, fits[a], fits[b]) else b] += 1
    best, *tied = (fits[k] for k in np.flatnonzero(wins == wins.max()))
    for fit in tied:
        best = best if _beats(table, best, fit) else fit
    others = [fit for fit in (*fits, everything) if quite_different(disputed(best, fit))]
    totals = [_votes(table, fit, best)[-1] for fit in others]
    order = np.argsort(totals)[::-1]
    for k in order:
        if _fits_a_subgroup(table, others[k], best):
            return Verdict(others[k], best)
    return Verdict(best, others[order[0]] if others and max(totals) > -_DECISIVE else None)


def quite_different(disputed_rows: np.ndarray) -> bool:
    """Return whether two fits disagree on more than a chance few of the rows."""
    return bool(disputed_rows.sum() > max(LEAST_ROWS, _DISPUTED_SHARE * len(disputed_rows)))


def disputed(one: SubsetFit, other: SubsetFit) -> np.ndarray:
    """Mark the rows that one fit rejects, while the other predicts them."""
    return _only_by(one, other) | _only_by(other, one)


def _only_by(fit: SubsetFit, other: SubsetFit) -> np.ndarray:
    closer = 2 * np.abs(fit.resid) < np.abs(other.resid)
    return closer & fit.within(TRIM_SCALES) & ~other.within(REJECTED_SCALES)


def _measured(table: StartTable, fit: SubsetFit) -> SubsetFit:
    """Return the fit with its scale, and with the levels that it has missed."""
    scale = max(table.scale(np.abs(fit.resid) / fit.spread), table.least_scale)
    limits = TRIM_SCALES * scale * fit.spread / table.roots
    point, resid = table.levels.restored(fit.point, fit.resid / table.roots, limits, table.weights)
    return fit._replace(point=point, resid=resid * table.roots, scale=scale)


def _grown(
    table: StartTable, model: SubsetModel, fit: SubsetFit, seen: set[bytes]
) -> Iterator[SubsetFit]:
    """Refit on the rows that agree, until they stay the same or have been ``seen`` before.

    Yields the last fit, and any before it whose successor has taken a turn for the worse.
    """
    fit, own, held = _measured(table, fit), set[bytes](), False
    for reach in _REACH:
        kept = _admitted(fit, reach)
        if not kept.any() or np.array_equal(kept, fit.kept):
            continue
        if (key := kept.tobytes()) in own:
            break
        if key in seen:
            seen |= own
            return
        own.add(key)
        last, fit = fit, _measured(table, model.fit(kept, fit))
        if not held and quite_different(_only_by(fit, last)) and _beats(table, last, fit):
            held = True
            yield last
    seen |= own
    yield fit


def _admitted(fit: SubsetFit, reach: float) -> np.ndarray:
    """Mark the rows of the next fit. Of those that agree only as it is unsure, half must wait."""
    agree = fit.within(TRIM_SCALES) & (fit.kept | (fit.leverage <= reach + np.median(fit.leverage)))
    distances = np.abs(fit.resid)
    unsure = agree & ~fit.kept & (fit.leverage > 1)
    if unsure.any():
        agree[unsure & (distances > max(np.median(distances[unsure]), TRIM_SCALES * fit.scale))] = 0
    return agree


def _votes(table: StartTable, one: SubsetFit, other: SubsetFit) -> np.ndarray:
    """Return the lead of ``one`` as the rows vote, from those on which the fits differ least."""
    scale = min(one.scale, other.scale)
    own, theirs = (np.fmin(np.abs(fit.resid) / scale, _CAP) ** 2 / 2 for fit in (one, other))
    order = np.argsort(np.abs(one.resid - other.resid))
    return np.cumsum((table.weights * (theirs - own))[order])


def _beats(table: StartTable, one: SubsetFit, other: SubsetFit) -> bool:
    lead = _votes(table, one, other)
    decisive = np.abs(lead) > _DECISIVE
    return bool(lead[decisive.argmax() if decisive.any() else -1] >= 0)


def _fits_a_subgroup(table: StartTable, fit: SubsetFit, best: SubsetFit) -> bool:
    """Return whether ``fit`` alone explains rows that are extreme, but show no sign of error.

    Their responses follow from their columns, out of fold, and those columns go out together with
    their neighbours. Such rows belong in the fit, even if it then suits the others less well.
    """
    rows = _only_by(fit, best) & table.far_in_y & ~table.clumped
    if rows.sum() < _LEAST_SUBGROUP or fit.scale > _MOST_WIDENING * best.scale:
        return False
    y, roots = table.y[rows], table.roots[rows]
    without = (y - best.point.predict(table.sample.X, table.rows[rows])) * roots
    if _EXPLAINED * fit.resid[rows].std() > min(without.std(), ((y - y.mean()) * roots).std()):
        return False
    Z = table.continuous
    return Z.shape[1] > 1 and CellDetector.fit(Z).flag(Z[rows]).any(axis=1).mean() < 0.5
