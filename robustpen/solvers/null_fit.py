"""The fit without any penalised column, and the smallest alpha at which it is the solution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from robustpen.losses import Huber, Loss
from robustpen.solvers.certificate.certificate import Certificate, SumsCertificate
from robustpen.solvers.certificate.near_collinearity import weak_directions
from robustpen.solvers.core.driver import Driver
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.registry import MAX_ITER, unpenalised_solver
from robustpen.solvers.routes import simplex_solver
from robustpen.solvers.solutions import SparseRows
from robustpen.solvers.standardized import StandardizedProblem

# The null fit is solved as closely as the certificate asks at alpha = 0, relative to a usual score.
_GRADIENT_UNIT = 1e-4
# At equal efficiency, Tukey's cut-off is 3.5 times Huber's threshold.
_PILOT_WIDTHS = 3.0
# The null gradient can vanish by chance, or because a redescending loss rejects every row. It
# counts as at least this share of what one usual row adds.
LEAST_GRADIENT = 0.01
# A gradient is rounding noise, not signal, below these shares of the scores and the coefficients.
SCORE_NOISE = 1e-13
_COEF_NOISE = 1e-14
# The relative size at which residuals, or alphas, count as equal: a hundredth of the tolerance.
TIE = 1e-9
# The shares of the top at which to look for a first nonzero solution; the later ones cost more.
_SEARCH = (0.7, 0.3, 0.03, 1e-4, 0.0)
# A guard: Dinkelbach's iteration converges in a few rounds.
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class RestrictedFit:
    """The unpenalised fit on some columns, in the solvers' units."""

    coef: np.ndarray
    scores: np.ndarray
    #: The size of every column's product with the scores; 0 where a sign holds it back.
    gradient: np.ndarray
    #: With far outliers clipped in, as the certificate has it.
    loss: float


def restricted_fit(problem: StandardizedProblem, loss: Loss, free: np.ndarray) -> RestrictedFit:
    """Fit the columns ``free`` alone, once for each problem and loss."""
    key = ("restricted", loss, free.tobytes())
    if key not in problem.cache:
        problem.cache[key] = _fit(problem, loss, free)
    return problem.cache[key]


def _fit(problem: StandardizedProblem, loss: Loss, free: np.ndarray) -> RestrictedFit:
    start = np.zeros(problem.p + 1)
    objective = problem.objective(loss, np.ones(problem.p + 1), start, grouped=False)
    if not loss.convex and free.any():
        # The median is a robust start for the intercept alone; other columns need a robust fit.
        start = restricted_fit(problem, robust_pilot(loss), free).coef
    solver = unpenalised_solver(loss, objective)
    unit = _GRADIENT_UNIT * loss._usual_score(problem.y_unit)
    coef = solver.fit_unpenalised(free.astype(np.intc), start[free], unit)
    scores, value = Certificate(objective).scores(coef, solver.dual)
    products = problem.columns.products(scores)
    if problem.positive is not None:
        products[problem.positive & (products < 0)] = 0
    return RestrictedFit(coef, scores, np.abs(products), value)


def robust_pilot(loss: Loss) -> Huber:
    """Return a convex loss that is about as resistant to small residuals as a redescending one."""
    return Huber(loss.width / _PILOT_WIDTHS)


def intercept_fit(problem: StandardizedProblem, loss: Loss) -> RestrictedFit:
    """Fit the intercept alone, if there is one."""
    return restricted_fit(problem, loss, np.flatnonzero(problem.usable[:1]))


def certificate_for(
    problem: StandardizedProblem, loss: Loss, objective: Objective, l1: np.ndarray | None = None
) -> Certificate:
    """Return a certificate for points of ``objective``."""
    certificate = Certificate(objective)
    set_floors(certificate, problem, loss, problem.l1_factors() if l1 is None else l1)
    certificate.weak_directions = partial(weak_directions_of, problem)
    return certificate


def set_floors(
    certificate: SumsCertificate, problem: StandardizedProblem, loss: Loss, l1: np.ndarray
) -> None:
    """Take them from the intercept's fit. ``l1`` are the penalty's factors before ``l1_ratio``."""
    null = intercept_fit(problem, loss)
    certificate.null_loss = null.loss
    certificate.null_gradient = max(
        null.gradient.max(), LEAST_GRADIENT * loss._usual_score(problem.y_unit) / problem.n
    )
    certificate.least_factor = l1[l1 > 0].min() if l1.any() else 0.0


def weak_directions_of(problem: StandardizedProblem, of_all: bool) -> np.ndarray:
    """Return the directions that the unpenalised columns, or all, span only just."""
    key = ("weak", of_all)
    if key not in problem.cache:
        free = problem.usable if of_all else problem.usable & (problem.factors == 0)
        if problem.positive is not None:
            free = free & ~problem.positive  # A sign forbids the difference of two such columns.
        problem.cache[key] = weak_directions(problem.columns, np.flatnonzero(free), problem.w > 0)
    return problem.cache[key]


@dataclass(frozen=True)
class NullFit:
    """Where a lasso path begins."""

    coef: np.ndarray
    dual: np.ndarray
    #: The smallest alpha at which it solves the lasso; 0 if it solves it at every alpha.
    top: float


def null_fit(problem: StandardizedProblem, loss: Loss, l1: np.ndarray) -> NullFit:
    """Return the start of the lasso path with factors ``l1``."""
    penalised = l1 > 0
    fit = restricted_fit(problem, loss, np.flatnonzero(problem.usable & ~penalised))
    noise = SCORE_NOISE * (np.linalg.norm(fit.scores) + loss._usual_score(problem.y_unit))
    noise += _COEF_NOISE * loss.smooth * np.abs(fit.coef).sum()
    real = penalised & (fit.gradient > noise)
    ratios = np.divide(fit.gradient, l1, out=np.zeros(len(l1)), where=real)
    grouping = problem.grouping
    top = (ratios if grouping is None else grouping.lengths(SparseRows.of(ratios))).max()
    null = NullFit(fit.coef, fit.scores, float(top))
    # With groups, ties may leave the top a little high: only the simplex method finds the least.
    # A fold sets no grid, so it has no use for the least.
    if loss.smooth or top == 0 or grouping is not None or problem.fitted is not None:
        return null
    key = ("tied", loss, l1.tobytes())
    if key not in problem.cache:
        lowered = _lower_tied_top(problem, loss, l1, null)
        if lowered is null:
            return null
        problem.cache[key] = lowered
    return problem.cache[key]


def _lower_tied_top(
    problem: StandardizedProblem, loss: Loss, l1: np.ndarray, null: NullFit
) -> NullFit:
    """Find the true top when ties leave the null fit many dual points.

    It is the largest ratio of the fall in loss to the penalty, over all b. Dinkelbach's iteration
    finds it: the solution at an alpha below the top has a ratio between that alpha and the top.
    """
    r = problem.y - problem.columns.fitted(null.coef)
    objective = problem.objective(loss, l1, np.zeros(len(l1)))
    tied = (np.abs(r) <= TIE * objective.y_scale * problem.root_w) & (problem.w > 0)
    if tied.sum() <= min(np.count_nonzero(problem.usable & (l1 == 0)), 1):
        return null
    simplex = simplex_solver(objective)
    driver = Driver(simplex, certificate_for(problem, loss, objective, l1), "none", TIE, True, True)
    driver.start(SparseRows.of(null.coef), null.dual, null.top, True)

    def ratio_at(alpha: float) -> float:
        points, _ = driver.run(np.array([alpha]), np.array([MAX_ITER], dtype=np.int64), len(l1), 1)
        coef = points.dense_row(0, len(l1))
        shift = problem.columns.fitted(coef - null.coef)
        # A row that keeps its sign falls by the same amount however far out it is.
        near = np.clip(r, -np.abs(shift), np.abs(shift))
        fall = np.sqrt(problem.w) @ (loss.value(near) - loss.value(near - shift))
        return fall / (l1 @ np.abs(coef)) if l1 @ np.abs(coef) > 0 else 0.0

    margin = 1 + TIE
    for share in (1 / margin, *_SEARCH):
        if (top := ratio_at(share * null.top)) > TIE * null.top:
            break
    else:
        return NullFit(null.coef, np.array(simplex.dual), 0.0)
    for _ in range(_MOST_ROUNDS):
        if top * margin >= null.top:
            break
        higher = ratio_at(top * margin)
        if higher <= top * margin:
            return NullFit(null.coef, np.array(simplex.dual), top * margin)
        top = higher
    return null
