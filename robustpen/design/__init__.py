"""Formula or arrays to one checked, labelled problem."""

from robustpen.design.arrays import from_arrays
from robustpen.design.formulas import from_formula
from robustpen.design.labels import decode_labels, encode_labels
from robustpen.design.problem import Design, DesignOptions, Encoder
from robustpen.design.scopes import caller_namespace
from robustpen.design.state import decode_encoder

__all__ = [
    "Design",
    "DesignOptions",
    "Encoder",
    "caller_namespace",
    "decode_encoder",
    "decode_labels",
    "encode_labels",
    "from_arrays",
    "from_formula",
]
