"""Robust penalised regression: exact, certified and fast."""

from robustpen import datasets, losses
from robustpen.location import huber_location
from robustpen.models import (
    ExponentialLasso,
    HuberLasso,
    LeastSquaresLasso,
    QuantileLasso,
    StudentLasso,
    TukeyLasso,
)
from robustpen.results import FitResults, PathResults

__version__ = "0.1.0"

__all__ = [
    "ExponentialLasso",
    "FitResults",
    "HuberLasso",
    "LeastSquaresLasso",
    "PathResults",
    "QuantileLasso",
    "StudentLasso",
    "TukeyLasso",
    "datasets",
    "huber_location",
    "losses",
]
