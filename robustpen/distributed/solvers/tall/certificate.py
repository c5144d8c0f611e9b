"""The certificate of ``solvers/certificate``, from sums that add over blocks of rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustpen.losses import Loss
from robustpen.solvers.certificate.certificate import ALLOWANCES
from robustpen.solvers.core.row_loss import GAP_ERROR_SHARE

_FEASIBLE, _ROUNDING, _LEAST_GRADIENT_SHARE, _LEAST_LOSS_SHARE = ALLOWANCES
_TINY = float(np.finfo(float).tiny)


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

    def is_blind(self, alpha: float, sums: Sums) -> bool:
        """Return whether the slack of an unpenalised column could hide a better fit."""
        return self.weak[bool(alpha * self.least_factor <= _FEASIBLE * math.sqrt(sums.square))]

    def judge(self, alpha: float, coef: np.ndarray, gradient: np.ndarray, sums: Sums) -> Optimality:
        """Return the figures of ``coef``, given the product of each column with the scores."""
        objective = sums.loss + alpha * self.penalty(coef)
        if not (math.isfinite(sums.clipped_loss + sums.square) and np.isfinite(gradient).all()):
            return Optimality(objective, math.nan, math.nan)
        l1, l2, length = alpha * self.l1, alpha * self.l2, math.sqrt(sums.square)
        rounding = _ROUNDING * float(np.abs(coef).sum()) * self.loss.smooth
        excess = np.abs(gradient) - l1
        violations = np.where(coef != 0, np.abs(gradient - l1 * np.sign(coef) - l2 * coef), excess)
        worst = max(float(violations.max()) - rounding - _ROUNDING * length, 0.0)
        bound = alpha * self.least_factor
        unit = max(min(bound, self.null_gradient), _LEAST_GRADIENT_SHARE * self.null_gradient)

        over = excess > _FEASIBLE * length + rounding
        scalings = {
            float((l1[each] / np.abs(gradient[each])).min(initial=1.0))
            for each in (over & (l2 == 0), over)
        }
        if self.is_blind(alpha, sums):
            scalings = {0.0}  # the only dual point that is sure to be feasible
        gap = min(self._gap_at(s, alpha, coef, gradient, sums) for s in scalings)
        return Optimality(objective, gap, worst / max(unit, _TINY))

    def _gap_at(
        self, s: float, alpha: float, coef: np.ndarray, gradient: np.ndarray, sums: Sums
    ) -> float:
        """Return the relative gap at s times the scores: the larger of the true and the clipped."""
        l1, l2, ridge = alpha * self.l1, alpha * self.l2, alpha * self.l2 > 0
        terms = l1 * np.abs(coef) + coef * (l2 * coef / 2 - s * gradient)
        excess = np.maximum(s * np.abs(gradient[ridge]) - l1[ridge], 0.0)
        rest = np.where(ridge, terms, np.abs(terms)).sum() + (excess**2 / (2 * l2[ridge])).sum()
        error = 0.0
        if self.loss.smooth:
            rest += s * s * sums.square / 2
        else:
            error = min(2 * _ROUNDING * np.abs(coef).sum(), GAP_ERROR_SHARE * self.null_loss)
        penalty, least = alpha * self.penalty(coef), _LEAST_LOSS_SHARE * self.null_loss
        pairs = [(sums.clipped_loss, sums.clipped_product), (sums.loss, sums.product)]
        return max(
            float(max(min(loss + penalty, loss - s * product + rest) - error, 0.0))
            / max(loss + penalty, least, _TINY)
            for loss, product in pairs
            if loss < math.inf
        )
