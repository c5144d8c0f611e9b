"""Formula or arrays to one checked, labelled problem."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from robustpen.design.arrays import from_arrays
from robustpen.design.labels import decode_labels, encode_labels
from robustpen.design.problem import Design, DesignOptions, Encoder

if TYPE_CHECKING:
    from robustpen.design.formulas import from_formula
    from robustpen.design.scopes import caller_namespace
    from robustpen.design.state import decode_encoder

# Formulas are most of this package, and a program that fits arrays never needs them.
_ON_DEMAND = {"from_formula": "formulas", "caller_namespace": "scopes", "decode_encoder": "state"}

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


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
