"""The paths of all folds and of the whole sample, an alpha at a time.

Each fit takes proximal Newton steps (Lee, Sun and Saunders 2014): the lasso is solved on a
quadratic model, and one pass then measures the new points of all. Least squares is its own model.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from robustpen.solvers.certificate.certificate import SumsCertificate
from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.lockstep.passes import FoldRows, Measure, Passes
from robustpen.solvers.lockstep.quadratic_lasso import QuadraticLasso
from robustpen.solvers.null_fit import intercept_fit, set_floors, weak_directions_of
from robustpen.solvers.solutions import Solutions, SparseRows

#: A fold is solved once Newton's step would move its fit by under this share of the noise. Its
#: objective is then right to ten digits. The whole sample's fit must pass the certificate.
_SOLVED = 1e-5
#: That is enough where only the size of the residuals is wanted.
_ROUGHLY = 1e-3
#: Beside a step this long, the folds' differences are nothing.
_FAR = 0.3
#: For each alpha. Folds that need more than is usual get the curvature at their own points.
_USUAL_PASSES = 3
_MOST_PASSES = 40
#: A whole step must gain this share of what its slope promises, and a shortened one its square.
_ARMIJO = 0.15
#: A step that fails is shortened to at most this share.
_SHORTER = 0.9
#: A gain under this share of the loss is lost in its rounding, and is read from the slopes.
_VISIBLE = 1e-11
#: Under this share of the objective, the slopes are rounding too.
_ROUNDING = 1e-14
#: A column that rests on few rows may have no curvature at all. So it is damped, at the start of an
#: alpha, by this share of what its most extreme row could give.
_FIRST_DAMPING = 0.02
#: The damping falls by the first factor after a step that gains what the model foretold, to within
#: ``_AS_FORETOLD``, and grows by the second after one that falls short.
_LESS_DAMPING = 0.02
_MORE_DAMPING = 10.0
_AS_FORETOLD = 0.5
_LEAST_DAMPING = 1e-10
#: Two fits are far apart if some column alone moves a row by this share of the loss's width.
_APART = 0.5
#: Their basins are compared this near to their minima, and must differ by this share.
_NEAR = 0.02
#: Least squares is scored from sums that cancel, so it must leave this share of the null loss.
_LEAST_LOSS = 1e-6


class Stalled(Exception):
    """Some fit needs the exact line search, or the precision, of a solver that keeps its rows."""


class Step(NamedTuple):
    """A row for each fit: its point, and its held-out loss. And the whole sample's certificate."""

    points: np.ndarray
    held_out: np.ndarray
    certificate: tuple[float, ...]
    passes: int


class _Descent:
    """One fit: the last point that was accepted, and the step that is being tried from it."""

    at: Measure
    matrix: np.ndarray

    def __init__(self, net: ElasticNet, reach: np.ndarray, unit: float) -> None:
        self.model = QuadraticLasso(net.column_penalty(), net.problem.usable, net.loss.convex)
        self._reach, self._unit, self._steepness = reach, unit, net.loss._steepness
        self._row_curvature = self._steepness / net.problem.n
        self.share, self.length = _FIRST_DAMPING, 0.0

    def propose(self, alpha: float) -> float:
        """Solve the model, and return how far its step moves the fit, as a share of the noise."""
        point, products, sums, _ = self.at
        if not (score := math.sqrt(sums["square"])) or not sums["clipped_loss"] > 0:
            raise Stalled
        self.model.set_model(point, products, self.matrix)
        resid = 2 * sums["clipped_loss"] / score
        self.model.damp(alpha, self._reach, self.share * self._row_curvature, score, resid)
        self._end, self.length = self.model.minimum(alpha, self._unit), 1.0
        self._step, self._penalty = self._end - point, alpha * self.model.penalty_at(point)
        self._rise = alpha * self.model.penalty_at(self._end) - self._penalty
        self._slope = self._rise - products @ self._step
        self._curvature = self.model.curvature_along(self._step)
        if not math.isfinite(self._curvature + self._slope):
            raise Stalled
        return math.sqrt(abs(self._curvature) * self._steepness) / score

    def trial(self) -> np.ndarray:
        """Return the point to measure."""
        return self._end if self.length == 1 else self.at.point + self.length * self._step

    def accepts(self, found: Measure) -> bool:
        """Move to the trial if it is lower; or else shorten the step."""
        t, loss, slope = self.length, self.at.sums["loss"], self._slope
        end_slope = self._rise - found.products @ self._step
        change = found.sums["loss"] - loss + t * self._rise
        if -t * slope < _VISIBLE * loss:
            change = t * (slope + end_slope) / 2
        lost = -slope < _ROUNDING * (self._penalty + self.at.sums["square"])
        foretold = lost or change <= _AS_FORETOLD * t * (slope + t * self._curvature / 2)
        if t == 1 and foretold:
            self.share = max(self.share * _LESS_DAMPING, _LEAST_DAMPING)
        elif t == 1:
            self.share = max(self.share * _MORE_DAMPING, _FIRST_DAMPING)
        if lost or change <= (_ARMIJO if t == 1 else _ARMIJO**2) * t * slope:
            self.at, self.length = found, 0.0
            return True
        # The model has missed some curvature: spread along the step, or at one row's threshold.
        extra = end_slope - slope - t * self._curvature
        spread = -t * slope / (end_slope - slope) if end_slope > slope else t
        kink = t - (change - t * (slope + t * self._curvature / 2)) / extra if extra > 0 else t
        if 0 < kink < t and slope + extra + kink * self._curvature < 0 < self._curvature:
            kink = -(slope + extra) / self._curvature
        self.length = min(spread, kink) if 0 < min(spread, kink) < _SHORTER * t else t / 2
        return False


class Lockstep:
    """``nets`` are the folds', on shared columns, and then the whole sample's."""

    def __init__(
        self, nets: Sequence[ElasticNet], rows: FoldRows, starts: Iterable[np.ndarray]
    ) -> None:
        self.nets, whole = nets, nets[-1]
        problem, loss, columns = whole.problem, whole.loss, whole.problem.columns
        objective = problem.objective(loss, *whole.factors())
        self._passes, self._was_slow = Passes(objective, rows), False
        self._certificate = SumsCertificate(objective.loss, objective.penalty)
        set_floors(self._certificate, problem, loss, whole.l1)
        self._weak = len(weak_directions_of(problem, False)) > 0, True
        reach = np.divide(
            columns.ranges, columns.norms, np.ones(columns.p), where=columns.norms > 0
        )
        self._unit = math.sqrt(2 * loss._steepness * intercept_fit(problem, loss).loss)
        self._unit = min(self._unit, self._certificate.null_gradient)
        self._reach = np.maximum(reach, 1.0)
        self._fits = [_Descent(net, self._reach, self._unit) for net in nets]
        self._move_to(starts)

    def _move_to(self, points: Iterable[np.ndarray], first: int = 0) -> None:
        allowed = {k: self.nets[k].problem.allowed(each) for k, each in enumerate(points, first)}
        for k, found in self._passes.measure(allowed).items():
            self._fits[k].at, self._fits[k].matrix = found, self._passes.curvature(k)

    def _try(self, moving: list[int], correct: bool) -> None:
        trials = {k: self._fits[k].trial() for k in moving}
        for k, found in self._passes.measure(trials, correct).items():
            if self._fits[k].accepts(found):
                self._fits[k].matrix = self._passes.curvature(k)

    def _alone(self, alpha: float, close: float) -> bool:
        """Let the whole sample descend until its steps are short; return whether it moved."""
        whole, passes = self._fits[-1], 0
        while passes < _MOST_PASSES and (whole.length or whole.propose(alpha) > close):
            self._try([len(self._fits) - 1], False)
            passes += 1
        whole.length = 0.0
        return passes > 0

    def step(self, alpha: float, certify: bool) -> Step:
        """Take every fit to ``alpha``. Without ``certify``, only as closely as tuning needs."""
        figures: tuple[float, ...] = (math.nan,) * 3
        fits, last = self._fits, len(self._fits) - 1
        moving, close = list(range(len(fits))), _SOLVED if certify else _ROUGHLY
        for fit in fits:
            fit.share = _FIRST_DAMPING
        if self._alone(alpha, _FAR):
            self._move_to([fits[last].at.point] * len(fits))
        for passes in range(_MOST_PASSES):
            for k in [k for k in moving if not fits[k].length]:
                far = fits[k].propose(alpha) > close
                if k == last and certify and not far:
                    figures, far = self._judged(alpha, fits[k].at)
                if not far:
                    fits[k].length = 0.0
                    moving.remove(k)
            if not moving:
                self._was_slow = passes > _USUAL_PASSES
                points = np.array([fit.at.point for fit in fits])
                return Step(points, np.array([fit.at.held_out for fit in fits]), figures, passes)
            self._try(moving, correct=passes >= _USUAL_PASSES - 1 - self._was_slow)
        raise Stalled

    def confirm(self, alpha: float, step: Step) -> None:
        """Raise unless the rows bear out a step's certificate. This one was taken from them."""

    def _judged(self, alpha: float, at: Measure) -> tuple[tuple[float, ...], bool]:
        """Return the whole sample's objective, gap and violation, and whether they fail."""
        net = self.nets[-1]
        products = at.products * net.problem.usable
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


class GuidedLockstep(Lockstep):
    """A redescending loss never picks up a column whose rows it rejects, but Huber's does.

    So the whole sample's Huber path goes beside one that begins at the null fit. Where the two are
    far apart, the loss descends from both, and all fits go on from the lower.
    """

    def __init__(self, nets: Sequence[ElasticNet], rows: FoldRows, guide: ElasticNet) -> None:
        super().__init__(nets, rows, [nets[-1].null.coef] * len(nets))
        alone = rows._replace(fold=np.zeros_like(rows.fold), count=0)
        self._guide = Lockstep([guide], alone, [guide.null.coef])

    def _value(self, alpha: float) -> float:
        whole = self._fits[-1]
        return whole.at.sums["loss"] + alpha * whole.model.penalty_at(whole.at.point)

    def step(self, alpha: float, certify: bool) -> Step:
        whole, loss, last = self._fits[-1], self.nets[-1].loss, len(self.nets) - 1
        [offer] = self._guide.step(alpha / loss._steepness, certify=False).points
        if (np.abs(offer - whole.at.point) * self._reach).max() > _APART * loss.width:
            self._alone(alpha, _NEAR)
            own, value = whole.at.point, self._value(alpha)
            self._move_to([offer], last)
            self._alone(alpha, _NEAR)
            lower = own if value < (1 - _NEAR) * self._value(alpha) else whole.at.point
            self._move_to([lower] * len(self.nets))
        found = super().step(alpha, certify)
        # A stationary point that is worse than the null fit is not the one that `fit(alpha)` finds.
        if self._value(alpha) > (1 + _SOLVED) * self._certificate.null_loss:
            raise Stalled
        return found


class LeastSquaresLockstep(Lockstep):
    """One pass at zero gives the sums from which all fits, certificates and scores follow."""

    def __init__(self, nets: Sequence[ElasticNet], rows: FoldRows) -> None:
        zero = np.zeros(nets[-1].problem.p + 1)
        super().__init__(nets, rows, [zero] * len(nets))
        for fit in self._fits:
            fit.model.set_model(zero, fit.at.products, fit.matrix)
        matrices = np.triu([fit.matrix for fit in self._fits])
        matrices += np.triu(matrices, 1).transpose(0, 2, 1)
        products = np.array([fit.at.products for fit in self._fits])
        losses = np.array([fit.at.sums["loss"] for fit in self._fits])
        # A fold's test rows are the whole sample less its training rows.
        for sums in (matrices, products, losses):
            sums[:-1] = sums[-1] - sums[:-1]
        self._sums = matrices, products, losses

    def step(self, alpha: float, certify: bool) -> Step:
        matrices, products, losses = self._sums
        points = np.array([fit.model.minimum(alpha, self._unit) for fit in self._fits])
        left = products - (matrices @ points[:, :, None])[:, :, 0]
        values = losses - ((products + left) * points).sum(axis=1) / 2
        if not (values > _LEAST_LOSS * losses).all():
            raise Stalled
        loss, square = values[-1], 2 * values[-1]
        sums = {"loss": loss, "clipped_loss": loss}
        sums |= dict.fromkeys(("product", "clipped_product", "square"), square)
        figures, refused = self._judged(alpha, Measure(points[-1], left[-1], sums, 0.0))
        if refused:
            raise Stalled
        return Step(points, values, figures, int(points[-1, 1:].any()))

    def confirm(self, alpha: float, step: Step) -> None:
        [found] = self._passes.measure({len(self.nets) - 1: step.points[-1]}).values()
        if self._judged(alpha, found)[1]:
            raise Stalled
