"""The alphas of a path: given by the user, or log-spaced."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robustpen import checks
from robustpen.selection.alpha_search import CAREFUL, LOWEST, AlphaSearch, StopRule
from robustpen.solvers import StandardizedProblem, default_grid
from robustpen.solvers.grid import N_ALPHAS

#: The alphas that a trimmed fit tries. The kept rows change by jumps, so more add only noise.
TRIMMED_ALPHAS = 30
# A search with a ridge part begins between these multiples of the alpha at which that part halves
# the first principal component: the fit is then next to zero, but not by many orders.
_RIDGE_START = (30.0, 1e4)
# Columns whose penalties differ by more than this factor, through their units, lengthen the grid.
_SIMILAR_UNITS = 10.0


class RidgeRange(NamedTuple):
    """The alpha at which a ridge part begins to matter, and that from which the fit is zero."""

    alpha: float
    null_from: float


@dataclass(frozen=True, eq=False)
class GridOptions:
    """The grid options of ``fit_path``, checked. Given ``alphas`` are put in decreasing order."""

    alphas: Any = None
    n_alphas: int | None = None
    alpha_min_ratio: float | None = None
    max_features: int | None = None
    #: When to cut a search short, if not as ``fit`` does.
    rule: StopRule | None = None
    #: Or the size of model at which to end it, whatever the score.
    up_to_size: int | None = None

    def __post_init__(self) -> None:
        if self.n_alphas is not None:
            checks.count("n_alphas", self.n_alphas, most=checks.MOST_FITS)
        if self.alpha_min_ratio is not None:
            checks.number("alpha_min_ratio", self.alpha_min_ratio, 0.0, 1.0)
        if self.max_features is not None:
            checks.count("max_features", self.max_features, 0)
        if self.alphas is not None:
            object.__setattr__(self, "alphas", _decreasing(self.alphas))

    def below(
        self, problem: StandardizedProblem, top: float, reach: float = math.inf
    ) -> np.ndarray:
        """Return log-spaced alphas from ``top``; the default end is no higher than ``reach``."""
        count = self.n_alphas or N_ALPHAS
        alphas = default_grid(problem, top, count, self.alpha_min_ratio)
        if self.alpha_min_ratio is None and 0 < reach < alphas[-1]:
            return default_grid(problem, top, count, reach / top)
        return alphas

    def search(
        self, problem: StandardizedProblem, alphas: np.ndarray, ridge: RidgeRange | None
    ) -> AlphaSearch:
        """Return how to look for the best alpha, given the ``alphas`` that ``fit_path`` takes.

        The search keeps their spacing, and moves their ends where the units of the data put the
        default grid in the wrong place.
        """
        if self.alphas is not None or self.alpha_min_ratio is not None or len(alphas) < 2:
            return AlphaSearch(alphas, len(alphas))
        rule = self.rule or (CAREFUL if self.n_alphas is None else None)
        if rule and problem.grouping is not None:
            # One or two large groups of noise are not yet a much larger model.
            rule = rule._replace(more=rule.more + 2 * int(problem.grouping.counts.max()))
        top, ratio = alphas[0], alphas[-1] / alphas[0]
        start, end = top, alphas[-1] * min(1.0, _SIMILAR_UNITS * _units_ratio(problem))
        if ridge is not None:
            low, high = (multiple * ridge.alpha for multiple in _RIDGE_START)
            start = min(max(top, min(low, ridge.null_from)), high if rule else math.inf)
            end = min(end, ratio * ridge.alpha)
        steps = len(alphas) - 1
        first, last, lowest = (
            round(steps * (math.log(alpha) - math.log(top)) / math.log(ratio))
            for alpha in (start, end, LOWEST * end)
        )
        first = first if rule else min(first, 0)
        places = np.arange(first, lowest + 1)
        # Where the two grids overlap, they agree to the last bit.
        shared = np.clip(places, 0, steps)
        every = alphas[shared] * ratio ** ((places - shared) / steps)
        facts = problem.n, problem.p, ridge is not None, self.up_to_size, self.n_alphas is None
        return AlphaSearch(every, last - first + 1, rule, *facts)


def _units_ratio(problem: StandardizedProblem) -> float:
    ratios = problem.size_ratios[(problem.size_ratios > 0) & (problem.factors > 0)]
    return float(ratios.min() / ratios.max()) if len(ratios) else 1.0


def _decreasing(values: Any) -> np.ndarray:
    checks.count("the length of alphas", operator.length_hint(values), 0, checks.MOST_FITS)
    try:
        alphas = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise TypeError(f"alphas must be numbers, not {values!r}") from error
    if alphas.ndim != 1 or not alphas.size:
        raise ValueError(f"alphas must be a list of at least one number, not shape {alphas.shape}")
    alphas = np.sort(alphas)[::-1].copy()
    if not (alphas[-1] >= 0 and alphas[0] < math.inf):
        raise ValueError("alphas must be finite and not negative")
    return alphas
