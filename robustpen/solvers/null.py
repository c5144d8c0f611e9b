"""The fit without any penalised column, and the smallest alpha at which it is the solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustpen.losses import Huber, Loss
from robustpen.solvers.core.certificate import Certificate
from robustpen.solvers.core.driver import Driver
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.newton.huber import HuberNewton
from robustpen.solvers.newton.smooth import SmoothNewton
from robustpen.solvers.problem import Problem
from robustpen.solvers.quantile.simplex import Simplex
from robustpen.solvers.solutions import SparseRows

_SOLVERS = {"huber": HuberNewton, "quantile": Simplex, "redescending": SmoothNewton}


@dataclass(frozen=True)
class Restricted:
    """The unpenalised fit on some columns, in the solvers' units."""

    coef: np.ndarray
    scores: np.ndarray
    #: The size of every column's product with the scores.
    gradient: np.ndarray
    #: With far outliers pulled in, as the certificate has it.
    loss: float


def restricted_fit(problem: Problem, loss: Loss, free: np.ndarray) -> Restricted:
    """Fit the columns ``free`` alone, once for each problem and loss."""
    key = ("restricted", loss, free.tobytes())
    if key not in problem.cache:
        problem.cache[key] = _fit(problem, loss, free)
    return problem.cache[key]


def _fit(problem: Problem, loss: Loss, free: np.ndarray) -> Restricted:
    start = np.zeros(problem.p + 1)
    objective = problem.objective(loss, np.ones(problem.p + 1), start)
    if loss.family == "redescending" and free.any():
        # The median is a robust start for the intercept alone; other columns need a robust fit.
        start = restricted_fit(problem, robust_pilot(loss), free).coef
    solver = _SOLVERS[loss.family](objective)
    unit = 1e-4 * _usual_score(problem, loss)
    coef = solver.fit_unpenalised(free.astype(np.intc), start[free], unit)
    scores, value = Certificate(objective).scores(coef, solver.dual)
    return Restricted(coef, scores, np.abs(problem.columns.products(scores)), value)


def _usual_score(problem: Problem, loss: Loss) -> float:
    return 1.0 if loss.degree == 1 else min(problem.y_unit, loss.width)


def robust_pilot(loss: Loss) -> Huber:
    """Return a convex loss that is about as resistant to small residuals as a redescending one."""
    return Huber(loss.width / 3)


def intercept_fit(problem: Problem, loss: Loss) -> Restricted:
    """Fit the intercept alone, if there is one."""
    return restricted_fit(problem, loss, np.flatnonzero(problem.usable[:1]))


def certificate_for(problem: Problem, loss: Loss, objective: Objective) -> Certificate:
    """Return a certificate whose floors come from the intercept's fit."""
    null = intercept_fit(problem, loss)
    certificate = Certificate(objective)
    certificate.null_loss = null.loss
    # The gradient can vanish by chance, or because a redescending loss rejects every row.
    certificate.null_gradient = max(
        null.gradient.max(), 0.01 * _usual_score(problem, loss) / problem.n
    )
    return certificate


@dataclass(frozen=True)
class Null:
    """Where a lasso path begins."""

    coef: np.ndarray
    dual: np.ndarray
    #: The smallest alpha at which it solves the lasso; 0 if it solves it at every alpha.
    top: float


def null_fit(problem: Problem, loss: Loss, l1: np.ndarray) -> Null:
    """Return the start of the lasso path with factors ``l1``."""
    penalised = l1 > 0
    fit = restricted_fit(problem, loss, np.flatnonzero(problem.usable & ~penalised))
    # A gradient of rounding noise must not be taken for signal.
    noise = 1e-13 * (np.linalg.norm(fit.scores) + _usual_score(problem, loss))
    noise += 1e-14 * (loss.degree - 1) * np.abs(fit.coef).sum()
    real = penalised & (fit.gradient > noise)
    top = np.divide(fit.gradient, l1, out=np.zeros(len(l1)), where=real).max()
    null = Null(fit.coef, fit.scores, float(top))
    if loss.family != "quantile" or top == 0:
        return null
    key = ("tied", loss, l1.tobytes())
    if key not in problem.cache:
        lowered = _lower_tied_top(problem, loss, l1, null)
        if lowered is null:
            return null
        problem.cache[key] = lowered
    return problem.cache[key]


def _lower_tied_top(problem: Problem, loss: Loss, l1: np.ndarray, null: Null) -> Null:
    """Find the true top when ties leave the null fit many dual points.

    It is the largest ratio of the fall in loss to the penalty, over all b. Dinkelbach's iteration
    finds it: the solution at an alpha below the top has a ratio between that alpha and the top.
    """
    r = problem.y - problem.columns.fitted(null.coef)
    objective = problem.objective(loss, l1, np.zeros(len(l1)))
    tied = np.abs(r) <= 1e-9 * objective.y_scale * problem.root_w
    if tied.sum() <= min(np.count_nonzero(problem.usable & (l1 == 0)), 1):
        return null
    simplex = Simplex(objective)
    driver = Driver(simplex, certificate_for(problem, loss, objective), "none", 1e-9, True, True)
    driver.start(SparseRows.of(null.coef), null.dual, null.top, True)

    def ratio_at(alpha: float) -> float:
        points, _ = driver.run(np.array([alpha]), np.array([200_000], dtype=np.int64), len(l1), 1)
        coef = points.dense_row(0, len(l1))
        shift = problem.columns.fitted(coef - null.coef)
        # A row that keeps its sign falls by the same amount however far out it is.
        near = np.clip(r, -np.abs(shift), np.abs(shift))
        fall = problem.root_w @ (loss.value(near) - loss.value(near - shift))
        return fall / (l1 @ np.abs(coef)) if l1 @ np.abs(coef) > 0 else 0.0

    margin = 1 + 1e-9
    for share in (1 / margin, 0.7, 0.3, 0.03, 1e-4, 0.0):
        if (top := ratio_at(share * null.top)) > 1e-9 * null.top:
            break
    else:
        return Null(null.coef, np.array(simplex.dual), 0.0)
    for _ in range(100):
        if top * margin >= null.top:
            break
        higher = ratio_at(top * margin)
        if higher <= top * margin:
            return Null(null.coef, np.array(simplex.dual), top * margin)
        top = higher
    return null
