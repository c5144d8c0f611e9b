"""The models: one for each loss."""

from robustpen.models.base import Model
from robustpen.models.lassos import (
    ExponentialLasso,
    HuberLasso,
    LeastSquaresLasso,
    QuantileLasso,
    StudentLasso,
    TukeyLasso,
)

__all__ = [
    "ExponentialLasso",
    "HuberLasso",
    "LeastSquaresLasso",
    "Model",
    "QuantileLasso",
    "StudentLasso",
    "TukeyLasso",
]
