"""The raw trimmed lasso along a grid: where the grid lies, and the best rows at each alpha."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.high_breakdown.concentrating import QuickFit, TrimmedObjective
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.losses import Squared
from robustpen.scale import TRIM_SCALES, finest_scale, spread, weighted_median
from robustpen.solvers import alpha_max
from robustpen.solvers.grid import ridge_alpha
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed.kept_rows import trimmed_edge
from robustpen.solvers.trimmed.search import (
    CAREFUL,
    MOST_STEPS,
    ROUGH,
    THOROUGH,
    Effort,
    SubsetSearch,
    with_rare_levels,
)

# Given alphas are reached down a ladder from the top, in steps of this ratio and at most so many.
_RUNG = 0.6
_RUNGS = 14
# The ladder goes on below them to this share: a basin is often easier to find at another alpha.
_OVERSHOOT = 0.4
# Up to this many alphas each get the thorough search.
_FEW_ALPHAS = 4
# The top is raised by this factor, up to this many times, while it still selects a column.
_RAISE = 1.5
_MOST_RAISES = 4
# A grid with a ridge part begins at most this many times above the alpha at which that matters.
_RIDGE_START = 100.0


class RawPath:
    """Searches on no more rows than it needs, and then concentrates on all."""

    def __init__(self, sample: RobustSample, objective: TrimmedObjective, seed: int) -> None:
        self.sample, self.objective, self.seed = sample, objective, seed
        self.few = QuickFit(sample.thinned(seed), objective)
        self._search = self._new_search()

    def walk(self, alphas: np.ndarray, efforts: list[Effort]) -> list[SparseFit]:
        """Return the best point at each alpha; they are all below those of the last call."""
        points = self._search.walk(alphas, efforts)
        return [self._on_all_rows(*each) for each in zip(points, alphas, strict=True)]

    def at(self, alphas: np.ndarray) -> list[SparseFit]:
        """Return the best point at each of any decreasing ``alphas``."""
        ladder = self.first_guess * _RUNG ** np.arange(_RUNGS)
        # A fine grid is its own ladder.
        gaps = np.abs(np.log(ladder)[:, None] - np.log(alphas[alphas > 0])).min(
            axis=1, initial=np.inf
        )
        ladder = ladder[(ladder >= _OVERSHOOT * alphas[-1]) & (gaps > -np.log(_RUNG) / 2)]
        steps = np.unique(np.concatenate([alphas, ladder]))[::-1]
        effort = THOROUGH if len(alphas) <= _FEW_ALPHAS else CAREFUL
        points = self._search.walk(steps, [effort if step in alphas else ROUGH for step in steps])
        found = dict(zip(steps, points, strict=True))
        return [self._on_all_rows(found[alpha], alpha) for alpha in alphas]

    @cached_property
    def first_guess(self) -> float:
        """The least-squares top of the rows that stand out in neither ``y`` nor ``X``."""
        ordinary, penalty = self._ordinary_rows, self.objective.penalty.lasso()
        if not np.isscalar(self.objective.factors):
            ordinary = replace(
                ordinary, penalty_factor=ordinary.penalty_factor * self.objective.factors
            )
        return alpha_max(ordinary.problem, Squared(), penalty)

    def top(self) -> float:
        """Return an alpha at which no penalised column is selected, if one lies near the guess."""
        top = self.first_guess
        for _ in range(_MOST_RAISES if self.objective.penalty.l1_ratio else 0):
            [point] = self._new_search().walk(np.array([top]), [ROUGH])
            fits = self.few.finish(point, top)
            if not any(self.sample.penalty_factor[fit.columns].any() for fit in fits):
                break
            top *= _RAISE
        return top

    def search_top(self, top: float) -> float:
        """Return where to begin a search: ``top``, unless a ridge part calls for another alpha."""
        start = _RIDGE_START * self.ridge_alpha
        return start if start < np.inf and not self.objective.penalty.l1_ratio else min(top, start)

    @cached_property
    def ridge_alpha(self) -> float:
        """About the alpha at which a ridge part begins to matter; infinite without one."""
        mix = self.objective.penalty.l1_ratio
        return (
            ridge_alpha(self._ordinary_rows.problem, Squared(), mix) if mix < 1 else 0.0
        ) or np.inf

    @cached_property
    def _ordinary_rows(self) -> RobustSample:
        sample = self.few.sample.searchable
        y, weights = sample.y[sample.used], sample.weights_of(sample.used)
        distances, scale = np.abs(y - weighted_median(y, weights)), finest_scale(y, weights)
        if not weighted_median(distances, weights):
            # Of a mostly tied response, only the rows that a fit keeps can vouch for a wider scale.
            edge = trimmed_edge(distances, weights, sample.kept_share(self.objective.loss.trim))
            scale = max(scale, min(edge, spread(distances, weights)))
        ordinary = distances <= TRIM_SCALES * scale
        ordinary &= sample.central()
        return sample.among(sample.used[ordinary]) if ordinary.any() else sample

    def _new_search(self) -> SubsetSearch:
        few = self.few
        return SubsetSearch(few.problem, few.engine, self.sample.scaling, few.share, self.seed)

    @cached_property
    def _whole(self) -> QuickFit:
        return QuickFit(self.sample, self.objective)

    def _on_all_rows(self, point: SparseFit, alpha: float) -> SparseFit:
        return point if self.few.sample is self.sample else widened(self._whole, point, alpha)


def widened(fit: QuickFit, point: SparseFit, alpha: float) -> SparseFit:
    """Return the fixed point on all rows of ``fit``, from one on a part that may lack a level."""
    point = fit.engine.from_point(point, alpha, MOST_STEPS)
    return with_rare_levels(fit.problem, fit.engine, fit.sample.scaling, point, alpha)
