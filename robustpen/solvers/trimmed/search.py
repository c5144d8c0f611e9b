"""The search for the rows with the lowest trimmed objective, along a grid of alphas.

Hundreds of random starts at every alpha would find the same few subsets again and again. So the
best subsets are handed down the grid and back up, and fresh starts are offered only now and then.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.standardized import StandardizedProblem
from robustpen.solvers.trimmed import starts
from robustpen.solvers.trimmed.concentration import Concentrator
from robustpen.solvers.trimmed.scaling import RobustScaling

#: Where a search starts without a fit to go on from.
ZERO = SparseFit.of(0.0, np.empty(0))
#: A guard on the steps to a fixed point: ten are usual, and thirty on tall data.
MOST_STEPS = 100
# Two steps tell good starts from bad (Rousseeuw and Van Driessen 2006).
_FIRST_STEPS = 2
# Fresh starts are offered once alpha has fallen by this factor.
_FRESH_AFTER = 2.2
# Objectives this close belong to one subset.
_SAME = 1e-6
# Shaken subsets are tried this many at a time.
_SHAKEN_AT_ONCE = 8
# Random starts and shakes are thinned in proportion beyond this many cells, down to this share.
_CHEAP_CELLS = 30_000
_LEAST_SHARE = 0.1
# A scan reads at most this many columns.
_SCANNED_COLUMNS = 1000


class Effort(NamedTuple):
    """How many subsets are carried along; and the random starts and shakes at an alpha."""

    carried: int
    elemental: int
    shakes: int


#: Enough to find the basin of the clean rows, which is all that tuning needs.
ROUGH = Effort(carried=3, elemental=25, shakes=0)
#: For one of many alphas whose objectives are reported.
CAREFUL = Effort(4, 60, 2)
#: For one of a few.
THOROUGH = Effort(10, 500, 30)


class SubsetSearch:
    """Remembers its best points, so that each call of :meth:`walk` goes on from the last."""

    def __init__(
        self,
        problem: StandardizedProblem,
        engine: Concentrator,
        scaling: RobustScaling,
        share: float,
        seed: int,
    ) -> None:
        self._problem, self._engine, self._scaling = problem, engine, scaling
        self._cores = starts.least_suspect(starts.outlyingness(problem, scaling), share)
        # A stream of its own, as the bare seed also assigns rows to folds.
        self._rng = np.random.default_rng([seed, 2])
        cells = problem.n * min(problem.p, _SCANNED_COLUMNS)
        self._thinning = min(max(_CHEAP_CELLS / max(cells, 1), _LEAST_SHARE), 1.0)
        self._pool: list[SparseFit] = []
        self._last_fresh = math.inf

    def walk(self, alphas: np.ndarray, efforts: list[Effort]) -> list[SparseFit]:
        """Return the best point found at each of the decreasing ``alphas``."""
        best = [self._visit(*each) for each in zip(alphas, efforts, strict=True)]
        for k in reversed(range(len(alphas))):
            if k + 1 < len(alphas):
                best[k] = self._settled([best[k + 1]], alphas[k], [best[k]])[0]
            best[k] = self._shake(best[k], alphas[k], efforts[k].shakes)
        return best

    def _visit(self, alpha: float, effort: Effort) -> SparseFit:
        engine, pool = self._engine, self._settled(self._pool, alpha)
        if alpha * _FRESH_AFTER <= self._last_fresh or effort is THOROUGH:
            self._last_fresh, fresh = alpha, []
            for subsets in self._cores:
                warm = pool[0] if pool else ZERO
                fresh += engine.from_subsets(subsets, warm, alpha, _FIRST_STEPS, effort.carried)
            count = math.ceil(effort.elemental * self._thinning)
            for subsets in starts.elemental(self._problem, count, self._rng):
                fresh += engine.from_subsets(subsets, ZERO, alpha, _FIRST_STEPS, effort.carried)
            pool = self._settled(_distinct(fresh)[: effort.carried], alpha, pool)
            pool.append(with_rare_levels(self._problem, engine, self._scaling, pool[0], alpha))
        self._pool = _distinct(pool)[: effort.carried]
        return self._pool[0]

    def _settled(
        self, points: list[SparseFit], alpha: float, known: Iterable[SparseFit] = ()
    ) -> list[SparseFit]:
        """Return the fixed points that ``points`` lead to, with those ``known``, the best first."""
        found = [self._engine.from_point(point, alpha, MOST_STEPS) for point in points]
        return _distinct([*known, *found])

    def _shake(self, point: SparseFit, alpha: float, rounds: int) -> SparseFit:
        """Leave a fixed point by refitting on parts of its rows: a fit holds on to its own rows."""
        for _ in range(int(rounds * self._thinning + 0.5)):
            subsets = starts.shaken(self._engine.trimmed(point), _SHAKEN_AT_ONCE, self._rng)
            found = self._engine.from_subsets(subsets, point, alpha, MOST_STEPS, 1)
            point = _distinct([point, *found])[0]
        return point


def with_rare_levels(
    problem: StandardizedProblem,
    engine: Concentrator,
    scaling: RobustScaling,
    point: SparseFit,
    alpha: float,
) -> SparseFit:
    """Return ``point``, or a better one that fits rare levels whose rows it trims."""
    found = [point]
    for subsets in starts.restored(problem, scaling, engine.trimmed(point)):
        found += engine.from_subsets(subsets, point, alpha, MOST_STEPS, 1)
    return _distinct(found)[0]


def _distinct(points: list[SparseFit]) -> list[SparseFit]:
    """Return the points by increasing objective, one of each."""
    found: list[SparseFit] = []
    for point in sorted(points, key=lambda point: point.objective):
        if not found or point.objective > found[-1].objective * (1 + _SAME):
            found.append(point)
    return found
