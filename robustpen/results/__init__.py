"""What a fit returns: labelled records, and their summaries."""

from robustpen.results.fit import FitResults
from robustpen.results.path import PathResults

__all__ = ["FitResults", "PathResults"]
