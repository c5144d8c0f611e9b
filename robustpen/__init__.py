"""Robust penalised regression: exact, certified and fast."""

from robustpen import datasets, losses
from robustpen._version import __version__ as __version__
from robustpen.location import huber_location
from robustpen.models import (
    ExponentialLasso,
    HuberLasso,
    LeastSquaresLasso,
    LTSLasso,
    MMLasso,
    QuantileLasso,
    RobustLasso,
    StudentLasso,
    TukeyLasso,
)
from robustpen.models.comparison import compare
from robustpen.models.loading import load
from robustpen.models.quantile_process import quantile_process
from robustpen.results import (
    ComparisonResults,
    FitResults,
    InferenceResults,
    PathResults,
    QuantileProcessResults,
    StabilityResults,
)

__all__ = [
    "ComparisonResults",
    "ExponentialLasso",
    "FitResults",
    "HuberLasso",
    "InferenceResults",
    "LTSLasso",
    "LeastSquaresLasso",
    "MMLasso",
    "PathResults",
    "QuantileLasso",
    "QuantileProcessResults",
    "RobustLasso",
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
