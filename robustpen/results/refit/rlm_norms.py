"""The losses as norms for statsmodels' ``RLM``, which measures residuals in scales."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.robust import norms

from robustpen import losses


class LossNorm(norms.RobustNorm):
    """A loss that statsmodels has no norm for."""

    def __init__(self, loss: losses.Loss, scale: float) -> None:
        self.loss, self.scale, self.title = loss, scale, loss.title

    def rho(self, z: Any) -> np.ndarray:
        return self.loss.value(np.multiply(z, self.scale)) / self.scale**2

    def psi(self, z: Any) -> np.ndarray:
        return self.loss.psi(np.multiply(z, self.scale)) / self.scale

    def psi_deriv(self, z: Any) -> np.ndarray:
        return self.loss.psi_deriv(np.multiply(z, self.scale))

    def weights(self, z: Any) -> np.ndarray:
        return self.loss.weight(np.multiply(z, self.scale))


def norm_of(loss: losses.Loss, scale: float) -> norms.RobustNorm:
    """Return the norm that equals ``loss``, up to a factor, for residuals divided by ``scale``."""
    name = loss._norm_name
    return getattr(norms, name)(loss.width / scale) if name else LossNorm(loss, scale)
