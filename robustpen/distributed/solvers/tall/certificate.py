"""The certificate of ``solvers/certificate``, from sums that add over blocks of rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from robustpen.losses import Loss
from robustpen.solvers.certificate.certificate import SumsCertificate
from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.standardized import row_loss


class Sums(NamedTuple):
    """Weighted means over the rows, of residuals r and of scores u within the loss's box."""

    loss: float
    #: Of u r.
    product: float
    #: The same two with far residuals clipped.
    clipped_loss: float
    clipped_product: float
    #: Of u².
    square: float
    #: The loss less a constant, which no far response can swamp.
    merit: float
    #: Not a mean: how many rows the smoothed check loss is quadratic on.
    inliers: float


class Optimality(NamedTuple):
    """The objective, and how far from the optimum it can be."""

    objective: float
    gap: float
    kkt: float
    #: If not, the slack of an unpenalised column could hide a better fit, and the gap stays open.
    has_dual_point: bool


class BlockCertificate(NamedTuple):
    """Judges points of one problem, in the solvers' units."""

    loss: Loss
    l1: np.ndarray
    l2: np.ndarray
    null_loss: float
    null_gradient: float
    #: What turns alpha into the least bound on a gradient.
    least_factor: float
    #: Whether the unpenalised columns, and all columns, span some direction only just.
    weak: tuple[bool, bool]

    def penalty(self, coef: np.ndarray) -> float:
        """Return the penalty at alpha = 1."""
        return float(self.l1 @ np.abs(coef) + self.l2 @ coef**2 / 2)

    def judge(self, alpha: float, coef: np.ndarray, gradient: np.ndarray, sums: Sums) -> Optimality:
        """Return the figures of ``coef``, given the product of each column with the scores."""
        judge = SumsCertificate(row_loss(self.loss, np.ones(1)), ColumnPenalty(self.l1, self.l2))
        judge.null_loss, judge.null_gradient = self.null_loss, self.null_gradient
        judge.least_factor, gradient = self.least_factor, np.ascontiguousarray(gradient)
        return Optimality(*judge.from_sums(alpha, coef, gradient, sums._asdict(), self.weak))
