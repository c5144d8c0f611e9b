"""From what a pass found at each fit's point, to its certificate and its next point.

Huber's loss takes Newton steps, and lands on the optimum once it has the right inliers. The check
loss first takes Newton steps on a smoothed kink (Chen, Liu and Zhang 2019), and then simplex steps
on a sample that holds every row near the fit and, with larger weights, some of the others.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustpen.distributed.solvers.tall.certificate import BlockCertificate, Sums
from robustpen.distributed.solvers.tall.iterate import Iterate, Judged, StepOrigin, on_columns
from robustpen.distributed.solvers.tall.local_model import (
    KinkRows,
    Neighbourhood,
    check_step,
    huber_step,
)
from robustpen.distributed.solvers.tall.row_pass import Probe, SampledRows, Totals, noise
from robustpen.solvers.solutions import SparseRows

# A fit is given up after this many passes that improve neither objective nor certificate.
_PATIENCE = 12
# Merits that agree to this share of the loss are equal but for rounding.
_SAME_MERIT = 1e-12
# A column this near to its bound is worked on.
_NEAR_BOUND = 0.8
# At most this many columns are worked on besides those that are selected.
_NEWCOMERS = 50
# A Newton step that leaves more than this share of the violation calls for more exact rows.
_SLOW = 0.3
# The smoothed kink takes in this many times the rows that the last step moved across it.
_WIDTH_PER_MOVE = 2.0
# Fewer rows in it than this for each column give a noisy curvature.
_FEWEST_INLIERS = 25
# More than this for each column give a biased point.
_MOST_INLIERS = 300
# Smoothing ends when a step moves this share of a sample's rows, or after this many passes.
_NEAR_ENOUGH = 1.5
_SMOOTHED_PASSES = 6
# This share of the usual curvature is added in every direction, in case no inlier spans it.
_DAMPING = 0.01
# One pass changes the estimate of the density by at most this factor.
_DENSITY_CHANGE = 4.0
# A step goes at most this many times as far as the last, or as the rows that model it reach.
_TRUST = 3.0
# The next step is expected to be at most this share of the last.
_CONTRACTION = 0.5
# In usual residuals. It adds about its square to the gap, and is far above the simplex's own.
_JITTER = 1e-6
# In usual residuals: a coefficient this small is what ties leave of a zero.
_NEGLIGIBLE = 1e-11
# A score is passed on within this many usual residuals of the fit, where its sign is not sure.
_UNSURE = 1e-8


class Parabola(NamedTuple):
    """Least squares on all usable columns. What one pass finds at one point holds everywhere."""

    point: np.ndarray
    gradient: np.ndarray
    #: The lower triangle.
    gram: np.ndarray
    score_length: float

    @classmethod
    def of(cls, probe: Probe, totals: Totals) -> Parabola:
        """Return it from the first fit of a pass."""
        gradient, length = totals.gradients[0, probe.columns], Sums(*totals.sums[0]).square ** 0.5
        return cls(probe.points[0], gradient, totals.gram_changes[0], length)

    def minimum(
        self, start: np.ndarray, alpha: float, l1: np.ndarray, l2: np.ndarray, y_unit: float
    ) -> np.ndarray:
        """Return the penalised fit, which a pass has still to certify."""
        gram = self.gram + np.tril(self.gram, -1).T
        gradient = self.gradient - gram @ (start - self.point)
        at = Neighbourhood(start, gradient, alpha, l1, l2, y_unit, self.score_length or y_unit)
        return huber_step(at, gram, KinkRows.none(len(start)), 0.0)


class Context(NamedTuple):
    """What the steps of all fits of one problem share."""

    certificate: BlockCertificate
    tol: float
    max_passes: int
    y_unit: float
    #: The second moments of the working columns, from a sample.
    metric: np.ndarray
    #: The factors of the lasso, before ``l1_ratio``.
    lasso_factors: np.ndarray
    #: If known, the pass makes no Gram matrix.
    parabola: Parabola | None


def first_width(iterate: Iterate, n_rows: int) -> float:
    """Return the smoothing of the first pass, from a guess at the density."""
    return min(_MOST_INLIERS * max(len(iterate.columns), 1), n_rows / 3) / iterate.density


def advance(
    context: Context, probe: Probe, totals: Totals, first: int, iterates: Sequence[Iterate]
) -> list[Iterate]:
    """Return the next state of the fits that the probe has from position ``first``."""
    gram = context.parabola.gram if context.parabola else np.zeros_like(context.metric)
    made, found = 0, []
    for k, iterate in enumerate(iterates, first):
        # A fit that made no Gram matrix borrows that of the last one that did.
        while made <= probe.gram_of[: k + 1].max():
            gram, made = gram + totals.gram_changes[made], made + 1
        found.append(_Step(context, probe, totals, k, iterate, gram).taken())
    return found


class _Step:
    def __init__(
        self, context: Context, probe: Probe, totals: Totals, k: int, now: Iterate, gram: np.ndarray
    ) -> None:
        self.context, self.probe, self.totals, self.k, self.now = context, probe, totals, k, now
        self.gram = gram + np.tril(gram, -1).T
        self.certificate, self.columns = context.certificate, probe.columns
        self.sums, self.gradient = Sums(*totals.sums[k].tolist()), totals.gradients[k]
        l1, l2 = self.certificate.l1[self.columns], self.certificate.l2[self.columns]
        self.at = Neighbourhood(
            probe.points[k],
            self.gradient[self.columns],
            now.alpha,
            l1,
            l2,
            context.y_unit,
            math.sqrt(self.sums.square) or self.certificate.null_gradient,
        )

    def taken(self) -> Iterate:
        seen = self._record(self._judge())
        if seen.done:
            return seen
        if self._went_uphill():
            return self._backtrack(seen)
        if self.probe.is_huber:
            return self._newton(seen)
        return self._smoothed(seen) if seen.width else self._simplex(seen)

    def _judge(self) -> Judged:
        now, factors = self.now, self.context.lasso_factors
        coef = now.candidate.dense_row(0, len(self.gradient))
        self.merit = self.sums.merit + now.alpha * self.certificate.penalty(coef)
        self.optimality = self.certificate.judge(now.alpha, coef, self.gradient, self.sums)
        top = (np.abs(self.gradient[factors > 0]) / factors[factors > 0]).max(initial=0.0)
        return Judged(now.candidate, self.merit, self.optimality, float(top))

    def _record(self, judged: Judged) -> Iterate:
        """Keep the best point so far, and end the fit if it is certified or gets nowhere."""
        now, best, (_, gap, kkt, _) = self.now, self.now.best, judged.optimality
        passes = now.passes + 1
        closed = gap <= self.context.tol or not self.optimality.has_dual_point
        if closed and kkt <= self.context.tol and not now.width:
            return replace(now, best=judged, passes=passes, done=True)
        idle = now.idle + 1
        if (
            best is None
            or judged.merit < best.merit - self._rounding
            or (judged.merit <= best.merit + self._rounding and kkt < best.optimality.kkt / 2)
        ):
            best, idle = judged, 0
        done = idle >= _PATIENCE or passes >= self.context.max_passes or math.isnan(kkt)
        return replace(now, best=best, passes=passes, idle=idle, done=done)

    @property
    def _rounding(self) -> float:
        return _SAME_MERIT * (self.sums.clipped_loss + abs(self.merit))

    def _went_uphill(self) -> bool:
        origin = self.now.origin
        noise = self._rounding + 2 * self.now.jitter
        return origin is not None and self.merit > origin.merit + noise

    def _backtrack(self, seen: Iterate) -> Iterate:
        """Go back along the step, to where the slopes at its ends put the minimum."""
        assert seen.origin is not None
        size = len(self.gradient)
        begin, end = seen.origin.point.dense_row(0, size), seen.point.dense_row(0, size)
        penalty = seen.alpha * (self.certificate.penalty(end) - self.certificate.penalty(begin))
        down, up = seen.origin.slope + penalty, penalty - self.gradient @ (end - begin)
        share = 0.5
        if down < 0 < up:
            secant = -down / (up - down)
            tangents = (up - (self.merit - seen.origin.merit)) / (up - down)
            share = min(share, secant, tangents if tangents > 0 else secant)
        point = SparseRows.of(begin + share * (end - begin))
        required = np.union1d(seen.columns[: seen.n_required], point.indices)
        spare = seen.columns[~np.isin(seen.columns, required)]
        return replace(
            seen,
            point=point,
            columns=np.append(required, spare),
            n_required=len(required),
            origin=None,
            vertex=None,
            setbacks=seen.setbacks + (not seen.width),
            width=0.0,
            stride=seen.stride / (2 * _TRUST),
            moves=(share * seen.moves[0], seen.moves[1]),
            given_rows=seen.given_rows[:0],
            given_scores=seen.given_scores[:0],
        )

    def _moved(self, seen: Iterate, values: np.ndarray) -> Iterate:
        """Return the fit at a new point, on its own columns and those that may enter next."""
        point, bounds = on_columns(values, self.columns), seen.alpha * self.certificate.l1
        sizes = np.abs(self.gradient)
        near = np.flatnonzero((sizes > _NEAR_BOUND * bounds) & (bounds > 0))
        near = np.setdiff1d(near, point.indices)
        near = near[np.argsort(bounds[near] / sizes[near])[: len(point.indices) + _NEWCOMERS]]
        required = np.union1d(point.indices, np.flatnonzero((bounds == 0) & (sizes > 0)))
        step = values - self.at.point
        origin = StepOrigin(seen.point, self.merit, -float(self.at.gradient @ step))
        columns = np.append(required, near)
        stride = math.sqrt(max(step @ self.context.metric @ step, 0.0))
        moved = replace(seen, point=point, origin=origin, stride=stride)
        return replace(moved, columns=columns, n_required=len(required))

    def _sample(self, slot: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Return a slot's records, the chance that each had of being drawn, and the largest key.

        This is priority sampling (Duffield, Lund and Thorup 2007), so weights of one over the
        chances give unbiased sums.
        """
        slot += 2 * self.k
        first, last = np.searchsorted(self.totals.slots, [slot, slot + 1])
        records, limit = self.totals.records[first:last], float(self.probe.limits[slot])
        if len(records) == self.probe.sizes[slot] > 0:
            records, limit = records[:-1], float(records["key"][-1])
        distances = records["distance"]
        ratios = np.divide(limit, distances, out=np.ones(len(records)), where=distances > limit)
        return records, ratios**2, limit

    def _newton(self, seen: Iterate) -> Iterate:
        records, chances, _ = self._sample(0)
        rows = self.totals.rows.take(records["row"])
        # Large weights guard against a step that is too long, at the price of a noisy one.
        w = rows.w / chances if seen.origin is None and seen.setbacks else rows.w
        exact = KinkRows(rows.z, rows.y, w, records["score"])
        values = huber_step(self.at, self.gram, exact, self.probe.bounds[1])
        before = self.now.best
        slow = before is not None and self.optimality.kkt > _SLOW * before.optimality.kkt
        return replace(self._moved(seen, values), setbacks=seen.setbacks + slow)

    def _smoothed(self, seen: Iterate) -> Iterate:
        probe, metric, m = self.probe, self.context.metric, max(len(seen.columns), 1)
        lender = int(np.flatnonzero(probe.gram_of[: self.k + 1] >= 0)[-1])
        # A discrete response may leave the kink's neighbourhood empty, or fill it with one value.
        change = self.sums.inliers / seen.width / seen.density
        density = seen.density * min(max(change, 1 / _DENSITY_CHANGE), _DENSITY_CHANGE)
        usual = density / (2 * probe.n_rows)
        curvature = self.gram / (2 * probe.widths[lender]) + _DAMPING * usual * metric
        step = huber_step(self.at, curvature, KinkRows.none(len(metric)), 0.0) - self.at.point
        move = math.sqrt(max(step @ metric @ step, 0.0))
        longest = _TRUST * (max(seen.stride, seen.width) if seen.stride else seen.scale)
        if move > longest:
            step, move = step * longest / move, longest
        inliers = np.clip(_WIDTH_PER_MOVE * move * density, _FEWEST_INLIERS * m, _MOST_INLIERS * m)
        width = min(float(inliers), probe.n_rows / 3) / density
        near = move * density <= _NEAR_ENOUGH * _FEWEST_INLIERS * m
        if near or seen.passes >= _SMOOTHED_PASSES:
            width = 0.0
        moved = self._moved(seen, self.at.point + step)
        # The smoothed point need not be the better one, once its steps are short.
        origin = None if near else moved.origin
        moves = (0.0 if near else _CONTRACTION * move, 0.0)
        return replace(moved, density=density, width=width, moves=moves, origin=origin)

    def _simplex(self, seen: Iterate) -> Iterate:
        (near, near_chances, limit), (tied, tied_chances, _) = self._sample(0), self._sample(1)
        size, tied_size = self.probe.sizes[2 * self.k : 2 * self.k + 2]
        if seen.density and len(near) < min(size, self.probe.n_rows - len(tied)) / 4 > len(tied):
            return replace(seen, density=0.0, origin=None)  # The limit on the keys was too low.
        reach = 2 * limit * min(1.0, limit / seen.moves[0] if seen.moves[0] else 1.0)
        radius = _TRUST * max(seen.stride, limit)
        records, chances = np.append(near, tied), np.append(near_chances, tied_chances)
        order = np.argsort(records["row"])
        records, chances = records[order], chances[order]
        rows = self.totals.rows.take(records["row"])
        exact = KinkRows(rows.z, rows.y, rows.w / chances, records["score"])

        values, scores, r = self._solve_sample(rows, exact, seen.jitter, radius)
        on_kink = np.abs(r) * rows.closeness <= seen.tie_limit
        # Any vertex has a row on the kink for each coefficient, whatever their weights.
        ties = np.sort(1 / chances[on_kink])[: -np.count_nonzero(values) or None].sum()
        if not seen.jitter and ties + len(values) > tied_size / 2:
            seen = replace(seen, jitter=_JITTER * seen.scale)
            values, scores, r = self._solve_sample(rows, exact, seen.jitter, radius)
            on_kink = np.abs(r) * rows.closeness <= seen.tie_limit
        shifts = np.abs(rows.z @ (values - self.at.point)) * rows.closeness
        moves = [_CONTRACTION * _root_mean_square(shifts[each]) for each in (~on_kink, on_kink)]
        signs = np.where(r < 0, *self.probe.bounds)
        given = (np.abs(r) <= _UNSURE * seen.scale) | (np.abs(scores - signs) > 0.5)
        moved = replace(
            self._moved(seen, values),
            setbacks=seen.setbacks + 1,
            density=len(near) / reach if reach > 0 and not seen.jitter else 0.0,
            moves=(moves[0], min(moves[1], seen.tie_limit)),
            vertex=self._vertex(rows, values, r, seen) if seen.jitter else None,
            given_rows=rows.numbers[given],
            given_scores=scores[given],
        )
        stalled = shifts.max(initial=0.0) <= _NEGLIGIBLE * seen.scale
        return self._after_stall(moved) if stalled else moved

    def _solve_sample(
        self, rows: SampledRows, exact: KinkRows, jitter: float, radius: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the minimum for the jittered response, and the rows' scores and residuals."""
        y, q = rows.y + jitter * noise(rows.numbers), self.probe.bounds[1]
        axes = np.linalg.cholesky(self.context.metric).T
        values, scores = check_step(self.at, exact._replace(y=y), q, self.now.scale, axes, radius)
        return values, scores, y - rows.z @ values

    def _vertex(
        self, rows: SampledRows, values: np.ndarray, r: np.ndarray, seen: Iterate
    ) -> SparseRows:
        """Return the point of the same basis for the true response."""
        active = np.flatnonzero(values)
        basis = np.abs(r) <= _NEGLIGIBLE * (seen.scale + 1e-3 * np.abs(values).sum())
        z, exact = rows.z[np.ix_(basis, active)], values.copy()
        exact[active] += np.linalg.lstsq(z, rows.y[basis] - z @ values[active], rcond=None)[0]
        penalised = seen.alpha * self.at.l1 > 0
        sizes = np.where(penalised, exact * np.sign(values), np.abs(exact))
        exact[sizes <= _NEGLIGIBLE * seen.scale] = 0.0
        return on_columns(exact, self.columns)

    def _after_stall(self, moved: Iterate) -> Iterate:
        """At the optimum of the jittered problem, only less jitter can close the gap."""
        if moved.jitter and self.optimality.kkt <= self.context.tol:
            return replace(moved, jitter=moved.jitter / 30, origin=None)
        return moved


def _root_mean_square(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2)) if len(values) else 0.0
