"""The quantile lasso as a linear program, solved by HiGHS through SciPy: the reference."""

from __future__ import annotations

import numpy as np

from robustpen.solvers.core.objective import Objective
from robustpen.solvers.quantile import highs
from robustpen.solvers.quantile.external import External
from robustpen.warning_filters import imported

# HiGHS has absolute tolerances, so a response is clipped to this many scales. The certificate
# sees the true one.
_FARTHEST = 1e9
# In robust scales of y: a coefficient this small is rounding.
_DEGENERATE = 1e-13


def linear_program(objective: Objective) -> External:
    """Return the ``"lp"`` solver."""
    return External(objective, _solve)


def _solve(
    objective: Objective, which: np.ndarray, max_iter: int
) -> tuple[np.ndarray, np.ndarray, int] | None:
    """Minimise over b+, b-, r+, r- >= 0 with Z (b+ - b-) + r+ - r- = y."""
    sparse = imported("scipy.sparse")
    n, k = objective.columns.n, len(which)
    # Rows of about unit size, and costs of about one for each row.
    unit = objective.y_scale / np.sqrt(n)
    Z = objective.columns.matrix(which) * np.sqrt(n)
    eye = sparse.identity(n, format="csc")
    penalty = n * objective.alpha * np.asarray(objective.penalty.l1)[which]
    slopes = np.sqrt(n) * np.concatenate([objective.hi, np.negative(objective.lo)])
    program = highs.Program(
        np.concatenate([penalty, penalty, slopes]),
        sparse.hstack([Z, -Z, eye, -eye], format="csc"),
        np.clip(np.asarray(objective.y) / unit, -_FARTHEST, _FARTHEST),
    )
    found = highs.minimise(program, max_iter)
    if found is None:
        return None
    coef = found.x[:k] - found.x[k : 2 * k]
    coef[np.abs(coef) < _DEGENERATE] = 0
    return coef * objective.y_scale, found.multipliers / np.sqrt(n), found.steps
