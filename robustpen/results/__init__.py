"""What a fit returns: labelled records, and their summaries."""

from robustpen.results.fit import FitResults
from robustpen.results.path import PathResults
from robustpen.results.several import ComparisonResults, QuantileProcessResults
from robustpen.results.stability import StabilityResults

__all__ = [
    "ComparisonResults",
    "FitResults",
    "PathResults",
    "QuantileProcessResults",
    "StabilityResults",
]
