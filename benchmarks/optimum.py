"""The objective in plain NumPy, and how far each solver ends above the best value known."""

from __future__ import annotations

import numpy as np

from benchmarks.scenarios import Scenario


def objective(
    scenario: Scenario, X: np.ndarray, y: np.ndarray, alphas: np.ndarray, params: np.ndarray
) -> np.ndarray:
    """Return the objective at each alpha. ``params`` has a row for each, intercept first."""
    slopes = params[:, 1:]
    r = y - params[:, :1] - slopes @ X.T
    if scenario.loss == "quantile":
        loss = r * (scenario.shape - (r < 0))
    else:
        inner = np.clip(r, -scenario.shape, scenario.shape) if scenario.loss == "huber" else r
        loss = inner * (r - inner / 2)
    mix = scenario.l1_ratio
    penalty = mix * np.abs(slopes).sum(axis=1) + (1 - mix) / 2 * (slopes**2).sum(axis=1)
    return loss.mean(axis=1) + alphas * penalty


def quantile_optimum(scenario: Scenario, X: np.ndarray, y: np.ndarray, alpha: float) -> float:
    """Return the quantile lasso's minimum: the value of its dual linear program, by HiGHS."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    n, q = y.size, scenario.shape
    constraints = [LinearConstraint(X.T, -n * alpha, n * alpha)]
    if scenario.fit_intercept:
        constraints.append(LinearConstraint(np.ones(n), 0, 0))
    # Unlike linprog, milp takes two-sided rows; no variable is an integer.
    result = milp(-y, constraints=constraints, bounds=Bounds(q - 1, q))
    if not result.success:
        raise RuntimeError(f"HiGHS failed on {scenario.key}: {result.message}")
    return -result.fun / n


def distances(
    scenario: Scenario,
    X: np.ndarray,
    y: np.ndarray,
    alphas: np.ndarray,
    solutions: dict[str, np.ndarray],
) -> dict[str, float]:
    """Return each solution's relative excess over the best known objective, at its worst alpha.

    The best is taken over the solutions and, for the quantile lasso, HiGHS at four alphas.
    """
    values = {name: objective(scenario, X, y, alphas, b) for name, b in solutions.items()}
    values = {name: np.where(np.isnan(v), np.inf, v) for name, v in values.items()}
    best = np.min([np.full(len(alphas), np.inf), *values.values()], axis=0)
    if scenario.loss == "quantile" and scenario.l1_ratio == 1:
        for k in {len(alphas) * quarter // 4 - 1 for quarter in (1, 2, 3, 4)}:
            best[k] = min(best[k], quantile_optimum(scenario, X, y, alphas[k]))
    return {name: float((value / best - 1).max()) for name, value in values.items()}
