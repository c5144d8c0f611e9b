"""Subsets of the rows from which concentration steps begin. Rows are positions in the problem."""

from __future__ import annotations

import numpy as np

from robustpen.scale import TRIM_SCALES, robust_scale, weighted_median
from robustpen.solvers.standardized import StandardizedProblem
from robustpen.solvers.trimmed.scaling import RobustScaling

# A start holds this share of the rows that a fit keeps, which leaves room for a misjudged few.
_CORE = 0.75
# Wrong cells that hide among many columns still show among this many of the likeliest.
_LIKELY_COLUMNS = 10
# A response this many scales out would swamp a fit to all the other rows.
_FAR_RESPONSE = 5.0
# Three rows are the fewest that give the lasso a slope to choose (Alfons, Croux and Gelper 2013).
_ELEMENTAL_ROWS = 3
# Up to this many coefficients, as many random rows are all clean often enough to be worth drawing.
_MOST_EXACT_ROWS = 16
# A shaken subset loses this share of its rows.
_SHAKEN = 0.2
# A mostly tied column is neglected if the kept rows hold under this share of its sum of squares.
_NEGLECTED = 0.45
# Each neglected column costs a pass over the rows, so no more than this many are restored at once.
_MOST_RESTORED = 200


def outlyingness(problem: StandardizedProblem, scaling: RobustScaling) -> np.ndarray:
    """Return several measures of how suspect each row is, one measure in each row of the array."""
    y = _robust_scores(problem, problem.y)
    norms, largest = scaling.norms[problem.rows], scaling.largest[problem.rows]
    near = (np.abs(y) <= TRIM_SCALES) & (largest <= 2 * weighted_median(largest) + TRIM_SCALES)
    sums, squares = problem.columns.moments(near[None])[0]
    pull = problem.columns.products(
        near * (y - y[near].sum() / max(near.sum(), 1)) * problem.root_w
    )
    variances = squares - sums**2 / max(problem.w @ near, np.finfo(float).tiny)
    counts = (variances > 0) & np.append(False, ~scaling.tied)
    likely = np.divide(pull**2, variances, out=np.zeros(len(pull)), where=counts)
    among = y**2
    for j in np.argsort(-likely, kind="stable")[: min(_LIKELY_COLUMNS, counts.sum())]:
        among = among + _robust_scores(problem, _column(problem, j)) ** 2
    return np.array([np.abs(y), norms, largest, np.maximum(largest, np.abs(y)), among])


def least_suspect(measures: np.ndarray, share: float) -> list[np.ndarray]:
    """Return the cores by each measure, and then all rows but those far out in ``y``."""
    size = max(1, int(_CORE * share * measures.shape[1]))
    cores = np.argsort(measures, axis=1, kind="stable")[:, :size]
    most = np.flatnonzero(near_in_y(measures))
    return [np.ascontiguousarray(each, np.intc) for each in (cores, most[None])]


def near_in_y(measures: np.ndarray) -> np.ndarray:
    """Mark the rows whose response least squares could bear."""
    return measures[0] <= _FAR_RESPONSE


def elemental(
    problem: StandardizedProblem, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return random subsets of three rows and, with few columns, of a row per coefficient."""
    sizes = [_ELEMENTAL_ROWS]
    if _ELEMENTAL_ROWS < problem.p + 1 <= _MOST_EXACT_ROWS:
        sizes.append(problem.p + 1)
    return [rng.integers(problem.n, size=(count, size), dtype=np.intc) for size in sizes]


def shaken(kept: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return random parts of the kept rows, each with one row that was not kept."""
    rows, others = np.flatnonzero(kept), np.flatnonzero(kept == 0)
    size = max(1, int((1 - _SHAKEN) * len(rows)))
    parts = rng.permuted(np.tile(rows, (count, 1)), axis=1)[:, :size]
    if len(others):
        parts = np.column_stack([parts, rng.choice(others, count)])
    return np.ascontiguousarray(parts, np.intc)


def restored(
    problem: StandardizedProblem, scaling: RobustScaling, kept: np.ndarray
) -> list[np.ndarray]:
    """Return the kept rows with those of each rare level that has been trimmed for the most part.

    Steps never bring such a level back: without its rows, nothing moves its coefficient.
    """
    if not scaling.tied.any():
        return []
    squares = problem.columns.moments(kept[None])[0, 1]
    neglected = np.flatnonzero((squares < _NEGLECTED) & problem.usable & np.append(0, scaling.tied))
    rows = kept > 0
    for j in neglected[np.argsort(squares[neglected], kind="stable")[:_MOST_RESTORED]]:
        x = _column(problem, j) / problem.root_w
        apart = np.abs(x - weighted_median(x))
        rows |= apart > 1e-9 * apart.max()
    return [np.flatnonzero(rows).astype(np.intc)[None]] if len(neglected) else []


def _column(problem: StandardizedProblem, j: int) -> np.ndarray:
    coef = np.zeros(problem.p + 1)
    coef[j] = 1.0
    return problem.columns.fitted(coef)


def _robust_scores(problem: StandardizedProblem, values: np.ndarray) -> np.ndarray:
    """Return the distances from the median, in MADs, of values that carry the root weights."""
    x = values / problem.root_w
    with np.errstate(over="ignore"):
        return np.clip((x - weighted_median(x)) / (robust_scale(x) or 1.0), -1e100, 1e100)
