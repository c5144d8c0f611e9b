"""Formula or arrays to one checked, labelled problem."""

from robustpen.design.arrays import from_arrays
from robustpen.design.formulas import from_formula
from robustpen.design.problem import Design, DesignOptions, Encoder
from robustpen.design.scopes import caller_namespace

__all__ = ["Design", "DesignOptions", "Encoder", "caller_namespace", "from_arrays", "from_formula"]
