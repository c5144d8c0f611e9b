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
from robustpen.models.several import compare, quantile_process
from robustpen.results import (
    ComparisonResults,
    FitResults,
    PathResults,
    QuantileProcessResults,
    StabilityResults,
)
from robustpen.results.saving import load

__version__ = "0.1.0"

__all__ = [
    "ComparisonResults",
    "ExponentialLasso",
    "FitResults",
    "HuberLasso",
    "LeastSquaresLasso",
    "PathResults",
    "QuantileLasso",
    "QuantileProcessResults",
    "StabilityResults",
    "StudentLasso",
    "TukeyLasso",
    "compare",
    "datasets",
    "huber_location",
    "load",
    "losses",
    "quantile_process",
]
