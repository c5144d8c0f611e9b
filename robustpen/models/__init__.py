"""The models: one for each loss."""

from robustpen.models.any_loss import RobustLasso
from robustpen.models.base import Model
from robustpen.models.high_breakdown import LTSLasso, MMLasso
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
    "LTSLasso",
    "LeastSquaresLasso",
    "MMLasso",
    "Model",
    "QuantileLasso",
    "RobustLasso",
    "StudentLasso",
    "TukeyLasso",
]
