"""Formula or arrays to one checked, labelled problem."""

from robustpen.design.arrays import from_arrays
from robustpen.design.problem import Design, DesignOptions, Encoder

__all__ = ["Design", "DesignOptions", "Encoder", "from_arrays"]
