"""The folds' paths under a redescending loss, each with a second start to try."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.lockstep.passes import FoldRows
from robustpen.solvers.lockstep.paths import (
    FAR,
    NEAR_BOUND,
    SOLVED,
    Lockstep,
    Stalled,
    Step,
)

#: Two fits are far apart if some column alone moves a row by this share of the loss's width.
_APART = 0.5
#: Their basins are compared this near to their minima, and must differ by this share.
_NEAR = 0.02
#: A fit whose loss is this many times its start's may have left that basin.
_STRAYED = 1.1


class AnchoredLockstep(Lockstep):
    """MM's fits belong in the basin of its start. A large alpha must not take later ones out."""

    def __init__(self, nets: Sequence[ElasticNet], rows: FoldRows, start: np.ndarray) -> None:
        super().__init__(nets, rows, [start] * len(nets))
        self._start, self._most = start, _STRAYED * self._fits[-1].sums["loss"]

    def step(self, alpha: float, certify: bool) -> Step:
        if self._fits[-1].sums["loss"] > self._most:
            self._move_to([self._start] * len(self.nets))
        return super().step(alpha, certify)


class GuidedLockstep(Lockstep):
    """A redescending loss never picks up a column whose rows it rejects, but Huber's does.

    So the whole sample's Huber path goes beside one that begins at the null fit. Where the two are
    far apart, the loss descends from both, and all fits go on from the lower.
    """

    def __init__(self, nets: Sequence[ElasticNet], rows: FoldRows, guide: ElasticNet) -> None:
        super().__init__(nets, rows, [nets[-1].null.coef] * len(nets))
        alone = rows._replace(fold=np.zeros_like(rows.fold), count=0)
        self._guide = Lockstep([guide], alone, [guide.null.coef])
        #: How far Huber's fit lay from the basin to which it last led.
        self._usual_gap = np.zeros(len(self._reach))

    def _is_far(self, gap: np.ndarray) -> bool:
        return bool((np.abs(gap) * self._reach).max() > _APART * self.nets[-1].loss.width)

    def _try_offer(self, alpha: float, offer: np.ndarray) -> None:
        whole = self._fits[-1]
        moved = self._alone(alpha, _NEAR)
        own, value = whole.trial.copy(), whole.value(alpha)
        self._move_to([offer])
        self._alone(alpha, _NEAR)
        wins = value >= (1 - _NEAR) * whole.value(alpha)
        self._usual_gap, lower = wins * (offer - whole.trial), whole.trial if wins else own
        if moved > FAR or self._is_far(lower - own):
            self._move_to([lower] * len(self.nets))
        elif not wins:
            self._move_to([own])

    def step(self, alpha: float, certify: bool) -> Step:
        whole = self._fits[-1]
        [offer] = self._guide.step(alpha / self.nets[-1].loss._steepness, certify=False).points
        self._widen(alpha, NEAR_BOUND)
        self._lead(alpha)
        if self._is_far(gap := offer - whole.trial) and self._is_far(gap - self._usual_gap):
            self._try_offer(alpha, offer)
        found = super().step(alpha, certify)
        # A stationary point that is worse than the null fit is not the one that `fit(alpha)` finds.
        if whole.value(alpha) > (1 + SOLVED) * self._certificate.null_loss:
            raise Stalled
        return found
