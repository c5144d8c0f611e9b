"""The folds' least-squares paths, from one Gram matrix for each fold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.lockstep.passes import FoldRows
from robustpen.solvers.lockstep.paths import (
    Lockstep,
    Measure,
    Stalled,
    Step,
)

#: Least squares is scored from sums that cancel, while it leaves this share of the null loss.
_LEAST_LOSS = 1e-6


class LeastSquaresLockstep(Lockstep):
    """One pass at zero gives the sums from which all fits, certificates and scores follow."""

    def __init__(self, nets: Sequence[ElasticNet], rows: FoldRows) -> None:
        zero = np.zeros(nets[-1].problem.p + 1)
        super().__init__(nets, rows, [zero] * len(nets))
        matrices = np.empty((len(nets), len(zero), len(zero)))
        for k, fit in enumerate(self._fits):
            upper = self._passes.curvature.of(k)
            fit.set_model(zero, fit.correlations, upper)
            np.add(upper, upper.T, out=matrices[k])
            np.fill_diagonal(matrices[k], upper.diagonal())
        products = np.array([fit.correlations for fit in self._fits])
        losses = np.array([fit.sums["loss"] for fit in self._fits])
        # A fold's test rows are the whole sample less its training rows.
        for sums in (matrices, products, losses):
            np.subtract(sums[-1], sums[:-1], out=sums[:-1])
        self._sums, self._by_passes = (matrices, products, losses), False

    def _cover(self, new: np.ndarray) -> None:
        super()._cover(np.arange(len(self._reach)))

    def step(self, alpha: float, certify: bool) -> Step:
        if self._by_passes:
            return super().step(alpha, certify)
        matrices, products, losses = self._sums
        points = np.array([fit.minimum(alpha, self._unit) for fit in self._fits])
        left = products - (matrices @ points[:, :, None])[:, :, 0]
        values = losses - ((products + left) * points).sum(axis=1) / 2
        if not (values > _LEAST_LOSS * losses).all():
            self._by_passes = True
            self._move_to(list(points))
            return super().step(alpha, certify)
        loss, square = values[-1], 2 * values[-1]
        sums = {"loss": loss, "clipped_loss": loss}
        sums |= dict.fromkeys(("product", "clipped_product", "square"), square)
        figures, refused = self._judged(alpha, Measure(points[-1], left[-1], sums))
        if refused:
            raise Stalled
        return Step(points, values, figures, int(points[-1, 1:].any()))

    def confirm(self, alpha: float, step: Step) -> None:
        [found] = self._passes.measure(self._every[-1:], step.points[-1:], self._working)
        sums = dict(zip(self._fits[-1].sums, found[-6:], strict=False))
        if self._judged(alpha, Measure(step.points[-1], found[:-6], sums))[1]:
            raise Stalled
