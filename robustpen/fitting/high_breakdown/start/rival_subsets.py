"""Grow a subset of the rows from each of several cores, and choose among the fits to them.

The size of the residuals cannot choose: on skewed or collinear columns, a fit that takes in the
wrong rows often has the smaller ones. But rows on which two fits differ widely lie far out in X,
along the difference of their slopes. So the rows vote in turn: those that look ordinary before the
others, and each kind in the order of that difference. A clear lead ends the vote, as in Wald's
sequential test.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from robustpen.cells.detector import CellDetector
from robustpen.fitting.high_breakdown.levels import LEAST_ROWS
from robustpen.fitting.high_breakdown.start.idle_cells import without_idle_cells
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
    #: Marks the rows that flatten a slope of the rival, if that is how they differ.
    idle: np.ndarray | None = None


class Rivals:
    """Fits to rival subsets of a table, of whose rows some look ``ordinary`` in X."""

    def __init__(self, table: StartTable, model: SubsetModel, ordinary: np.ndarray) -> None:
        self._table, self._model, self._ordinary = table, model, ordinary

    def choose(self, firsts: list[SubsetFit]) -> Verdict:
        """Grow each of the first fits, and let the rows vote between each pair."""
        everything = self._measured(self._model.fit(np.ones(len(self._table.y), bool)))
        # A clump predicts itself, so it joins a fit only by agreeing with the other rows.
        firsts = [
            *firsts,
            self._model.fit(~self._table.clumped) if self._table.clumped.any() else everything,
        ]
        seen: set[bytes] = set()
        fits = [fit for first in firsts for fit in self._grown(first, seen)]
        wins = np.zeros(len(fits))
        for a, b in combinations(range(len(fits)), 2):
            wins[a if self._beats(fits[a], fits[b]) else b] += 1
        best, *tied = (fits[k] for k in np.flatnonzero(wins == wins.max()))
        for fit in tied:
            best = best if self._beats(best, fit) else fit
        others = [fit for fit in (*fits, everything) if quite_different(disputed(best, fit))]
        totals = [self._votes(fit, best)[-1] for fit in others]
        order = np.argsort(totals)[::-1]
        for k in order:
            if self._fits_a_subgroup(others[k], best):
                return Verdict(others[k], best)
        # No core need keep out idle cells as it grows: each that it admits lets in the next.
        if found := without_idle_cells(self._table, self._model, best):
            return Verdict(self._measured(found[0]), best, found[1])
        return Verdict(best, others[order[0]] if others and max(totals) > -_DECISIVE else None)

    def _measured(self, fit: SubsetFit) -> SubsetFit:
        """Return the fit with its scale, and with the levels that it has missed."""
        # A clump has the weight to bend the final fit, so it gets no benefit of the doubt.
        fit = fit._replace(leverage=np.where(self._table.clumped, 0.0, fit.leverage))
        scale = max(self._table.scale(np.abs(fit.resid) / fit.spread), self._table.least_scale)
        limits = TRIM_SCALES * scale * fit.spread / self._table.roots
        point, resid = self._table.levels.restored(
            fit.point, fit.resid / self._table.roots, limits, self._table.weights, self._ordinary
        )
        return fit._replace(point=point, resid=resid * self._table.roots, scale=scale)

    def _grown(self, fit: SubsetFit, seen: set[bytes]) -> Iterator[SubsetFit]:
        """Refit on the rows that agree, until they stay the same or have been ``seen`` before.

        Yields the last fit, and any before it whose successor has taken a turn for the worse.
        """
        fit, own, held = self._measured(fit), set[bytes](), False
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
            last, fit = fit, self._measured(self._model.fit(kept, fit))
            if not held and quite_different(_only_by(fit, last)) and self._beats(last, fit):
                held = True
                yield last
        seen |= own
        yield fit

    def _votes(self, one: SubsetFit, other: SubsetFit) -> np.ndarray:
        """Return the lead of ``one`` after each turn of the vote."""
        scale = min(one.scale, other.scale)
        own, theirs = (np.fmin(np.abs(fit.resid) / scale, _CAP) ** 2 / 2 for fit in (one, other))
        # Rows on which the fits differ about equally share a turn, so no two decide by luck.
        steps = np.log2(np.abs(one.resid - other.resid).clip(scale / 8, scale * 2**30) / scale)
        turns = np.unique(np.floor(steps) + 64 * ~self._ordinary, return_inverse=True)[1]
        return np.cumsum(np.bincount(turns, self._table.weights * (theirs - own)))

    def _beats(self, one: SubsetFit, other: SubsetFit) -> bool:
        lead = self._votes(one, other)
        decisive = np.abs(lead) > _DECISIVE
        return bool(lead[decisive.argmax() if decisive.any() else -1] >= 0)

    def _fits_a_subgroup(self, fit: SubsetFit, best: SubsetFit) -> bool:
        """Return whether ``fit`` alone explains rows that are extreme, but show no sign of error.

        Their responses follow from their columns, out of fold, and those columns go out together
        with their neighbours. Such rows belong in the fit, even if it then suits others less well.
        """
        rows = _only_by(fit, best) & self._table.far_in_y & ~self._table.clumped
        if rows.sum() < _LEAST_SUBGROUP or fit.scale > _MOST_WIDENING * best.scale:
            return False
        y, roots = self._table.y[rows], self._table.roots[rows]
        without = (y - best.point.predict(self._table.sample.X, self._table.rows[rows])) * roots
        if _EXPLAINED * fit.resid[rows].std() > min(without.std(), ((y - y.mean()) * roots).std()):
            return False
        Z = self._table.continuous
        return Z.shape[1] > 1 and CellDetector.fit(Z).flag(Z[rows]).any(axis=1).mean() < 0.5


def quite_different(disputed_rows: np.ndarray) -> bool:
    """Return whether two fits disagree on more than a chance few of the rows."""
    return bool(disputed_rows.sum() > max(LEAST_ROWS, _DISPUTED_SHARE * len(disputed_rows)))


def disputed(one: SubsetFit, other: SubsetFit) -> np.ndarray:
    """Mark the rows that one fit rejects, while the other predicts them."""
    return _only_by(one, other) | _only_by(other, one)


def _only_by(fit: SubsetFit, other: SubsetFit) -> np.ndarray:
    closer = 2 * np.abs(fit.resid) < np.abs(other.resid)
    return closer & fit.within(TRIM_SCALES) & ~other.within(REJECTED_SCALES)


def _admitted(fit: SubsetFit, reach: float) -> np.ndarray:
    """Mark the rows of the next fit. Of those that agree only as it is unsure, half must wait."""
    agree = fit.within(TRIM_SCALES) & (fit.kept | (fit.leverage <= reach + np.median(fit.leverage)))
    distances = np.abs(fit.resid)
    unsure = agree & ~fit.kept & (fit.leverage > 1)
    if unsure.any():
        agree[unsure & (distances > max(np.median(distances[unsure]), TRIM_SCALES * fit.scale))] = 0
    return agree
