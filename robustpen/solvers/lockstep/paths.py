"""The paths of all folds and of the whole sample, an alpha at a time.

Each fit solves the lasso on a quadratic model, and one pass then measures the new points of all.
The models cover a working set of columns. A last pass at each alpha checks all the others.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from robustpen.solvers.certificate.certificate import SumsCertificate
from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.lockstep.descent import Descent
from robustpen.solvers.lockstep.passes import FoldRows, Passes
from robustpen.solvers.null_fit import intercept_fit, set_floors, weak_directions_of
from robustpen.solvers.solutions import Solutions, SparseRows

#: A fold is solved once Newton's step would move its fit by under this share of the noise. Its
#: objective is then right to ten digits. The whole sample's fit must pass the certificate.
SOLVED = 1e-5
#: That is enough where only the size of the residuals is wanted.
_ROUGHLY = 3e-3
#: Beside a step this long, the folds' differences are nothing.
FAR = 0.5
#: For each alpha; fitting the folds one by one costs several times as many. A rough fit takes what
#: it has after the second number, since by then only a rare level or a tie is still moving.
_MOST_PASSES = 100
_ROUGH_PASSES = 5
#: The matrices cover a column once its gradient is within this share of its bound; and at least
#: this many more whenever they grow, since they are then built anew.
NEAR_BOUND = 0.9
_FEWEST_NEW = 16


class Stalled(Exception):
    """Some fit needs the exact line search, or the precision, of a solver that keeps its rows."""


class Step(NamedTuple):
    """A row for each fit: its point, and its held-out loss. And the whole sample's certificate."""

    points: np.ndarray
    held_out: np.ndarray
    certificate: tuple[float, ...]
    passes: int


class Measure(NamedTuple):
    """What the certificate reads of a fit."""

    point: np.ndarray
    correlations: np.ndarray
    sums: dict[str, float]


class Lockstep:
    """``nets`` are the folds', on shared columns, and then the whole sample's."""

    def __init__(
        self, nets: Sequence[ElasticNet], rows: FoldRows, starts: Sequence[np.ndarray]
    ) -> None:
        self.nets, whole = nets, nets[-1]
        problem, loss, columns = whole.problem, whole.loss, whole.problem.columns
        objective = problem.objective(loss, *whole.factors())
        self._passes = Passes(objective, rows)
        self._certificate = SumsCertificate(objective.loss, objective.penalty)
        set_floors(self._certificate, problem, loss, whole.l1)
        self._weak = len(weak_directions_of(problem, False)) > 0, True
        reach = np.divide(
            columns.ranges, columns.norms, np.ones(columns.p), where=columns.norms > 0
        )
        self._unit = math.sqrt(2 * loss._steepness * intercept_fit(problem, loss).loss)
        self._unit = min(self._unit, self._certificate.null_gradient)
        self._reach = np.maximum(reach, 1.0)
        self._fits = [
            Descent(net.column_penalty(), net.problem.usable, loss, self._reach, net.problem.n)
            for net in nets
        ]
        self._every, self._working = list(range(len(nets))), np.zeros(0, np.intc)
        #: For each column, the alpha below which it would enter some fit.
        self._tops, l1 = np.where(problem.usable, np.inf, 0.0), whole.factors()[0]
        np.divide(intercept_fit(problem, loss).gradient, l1, self._tops, where=l1 > 0)
        self._cover(self._likeliest(np.arange(len(l1)), np.inf))
        self._move_to(starts)
        self._complete()

    def _cover(self, new: np.ndarray) -> None:
        """Add columns to the matrices, which the next pass with the whole sample builds."""
        working = np.append(self._working, new)
        self._working = self._passes.cover(working)
        self._outside = np.setdiff1d(np.arange(len(self._reach)), self._working).astype(np.intc)
        for fit in self._fits:
            fit.cover(self._working)

    def _move_to(self, points: Sequence[np.ndarray]) -> None:
        """Put the last fits, or all, at these points."""
        first = len(self.nets) - len(points)
        points = [
            net.problem.allowed(at) for net, at in zip(self.nets[first:], points, strict=True)
        ]
        if len(new := self._outside[np.any(points, axis=0)[self._outside]]):
            self._cover(new)
            first, points = 0, [fit.point for fit in self._fits[:first]] + points
        for fit, point in zip(self._fits[first:], points, strict=True):
            fit.trial[:] = point
        for k, found in self._measure(self._every[first:], self._working):
            self._fits[k].stand(found, self._passes.curvature.of(k))

    def _measure(self, fits: list[int], wanted: np.ndarray) -> Iterable[tuple[int, np.ndarray]]:
        trials = [self._fits[k].trial for k in fits]
        return zip(fits, self._passes.measure(fits, trials, wanted), strict=True)

    def _try(self, moving: list[int]) -> None:
        for k, found in self._measure(moving, self._working):
            if self._fits[k].accepts(found):
                self._fits[k].stand(found, self._passes.curvature.of(k))

    def _complete(self) -> None:
        """Find each fit's products with the columns that the matrices leave out."""
        if len(outside := self._outside):
            for fit in self._fits:
                fit.trial[:] = fit.point
            for k, found in self._measure(self._every, outside):
                self._fits[k].correlations[outside] = found[outside]
            self._tops[outside] = np.max([fit.entry_alphas(outside) for fit in self._fits], axis=0)

    def _likeliest(self, columns: np.ndarray, alpha: float) -> np.ndarray:
        """Return those of the columns that might enter at ``alpha``, and at least a few."""
        tops = self._tops[columns]
        count = max(int(np.sum(tops >= NEAR_BOUND * alpha)), _FEWEST_NEW)
        return columns[np.argsort(-tops, kind="stable")[:count]]

    def _widen(self, alpha: float, share: float) -> bool:
        """Cover more columns if some gradient is over this share of its bound; return whether."""
        if not (self._tops[self._outside] > share * alpha).any():
            return False
        self._cover(self._likeliest(self._outside, alpha))
        self._move_to([fit.point for fit in self._fits])
        return True

    def _propose(self, k: int, alpha: float) -> float:
        """Return how far a fit's next step moves it, as a share of the noise."""
        if not math.isfinite(size := self._fits[k].propose(alpha, self._unit)):
            raise Stalled
        return size

    def _alone(self, alpha: float, close: float) -> float:
        """Let the whole sample descend until its steps are short; return their summed sizes."""
        whole, moved = self._fits[-1], 0.0
        for _ in range(_MOST_PASSES):
            if not whole.length:
                if (size := self._propose(-1, alpha)) <= close:
                    whole.length = 0.0
                    return moved
                moved += size
            self._try(self._every[-1:])
        raise Stalled

    def _lead(self, alpha: float) -> None:
        """While the steps are long, let the whole sample take them for all."""
        if self._alone(alpha, FAR):
            self._move_to([self._fits[-1].trial] * len(self._fits))

    def step(self, alpha: float, certify: bool) -> Step:
        """Take every fit to ``alpha``. Without ``certify``, only as closely as tuning needs."""
        fits, passes = self._fits, 0
        self._widen(alpha, NEAR_BOUND)
        for fit in fits:
            fit.begin()
        while not passes or self._widen(alpha, 1.0):
            self._lead(alpha)
            passes += 1 + self._descend(alpha, certify)
            self._complete()
        figures, refused = self._judged(alpha, fits[-1]) if certify else ((math.nan,) * 3, False)
        if refused:
            raise Stalled
        points = np.array([fit.point for fit in fits])
        return Step(points, np.array([fit.held_out for fit in fits]), figures, passes - 1)

    def _descend(self, alpha: float, certify: bool) -> int:
        """Solve on the columns of the matrices, and return the number of passes."""
        fits, moving, close = self._fits, self._every.copy(), SOLVED if certify else _ROUGHLY
        for passes in range(_MOST_PASSES):
            for k in [k for k in moving if not fits[k].length]:
                far = self._propose(k, alpha) > close
                if certify and not far and fits[k] is fits[-1]:
                    far = self._judged(alpha, fits[k])[1]
                if not far:
                    fits[k].length = 0.0
                    moving.remove(k)
            if not moving or (passes == _ROUGH_PASSES and not certify):
                for fit in fits:
                    fit.length = 0.0
                return passes
            self._try(moving)
        raise Stalled

    def confirm(self, alpha: float, step: Step) -> None:
        """Raise unless the rows bear out a step's certificate. This one was taken from them."""

    def _judged(self, alpha: float, at: Descent | Measure) -> tuple[tuple[float, ...], bool]:
        """Return the whole sample's objective, gap and violation, and whether they fail."""
        net = self.nets[-1]
        products = at.correlations * net.problem.usable
        value, gap, kkt, _ = self._certificate.from_sums(
            alpha, at.point, products, at.sums, self._weak
        )
        passed = kkt <= net.tol and (gap <= net.tol or "dual_gap" not in net.method.needs)
        return (value + net.loss._floor, gap, kkt), not passed

    def solutions(self, k: int, alphas: np.ndarray, steps: Sequence[Step]) -> Solutions:
        """Return one fit's points in the data's units. A fold's have no certificate."""
        net, points = self.nets[k], np.array([step.points[k] for step in steps])
        intercepts, slopes = net.problem.from_solver(SparseRows.of_rows(points))
        figures = np.array([step.certificate for step in steps]).T
        value, gap, kkt = figures if net is self.nets[-1] else np.nan * figures
        counts = np.array([step.passes for step in steps])
        per_alpha = alphas, intercepts, value, gap, kkt, counts >= 0, counts, 0 * counts
        return Solutions(*per_alpha, slopes, net.problem.p, net.method.name, net.tol)
