"""What patsy's transforms learn, under names of our own: patsy may rename its attributes."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustpen.formula.namespaces import patsy_names
from robustpen.formula.transforms import MAX_SPLINE_DEGREE
from robustpen.storage.labels import decode_value, encode_value

#: patsy makes square matrices with a row for each knot or constrained column: 130 MB at this size.
MAX_BASIS = 4096

_SPLINE = {"knots": "_all_knots", "constraints": "_constraints"}
#: By transform: each name in a saved file, and the attribute of patsy's that it fills.
ATTRIBUTES = {
    "center": {"count": "_count", "sum": "_sum"},
    "standardize": {"count": "current_n", "mean": "current_mean", "sum_of_squares": "current_M2"},
    "bs": {"degree": "_degree", "knots": "_all_knots"},
    "cr": _SPLINE,
    "cc": _SPLINE,
    "te": {"constraints": "_constraints"},
}


def _kind(function: Any) -> str:
    """patsy's name for a stateful transform, or ``"custom"``."""
    return next((name for name in ATTRIBUTES if patsy_names()[name] is function), "custom")


def encode_state(function: Any, state: dict[str, Any]) -> dict[str, Any]:
    """The JSON for what one call of ``function`` learned."""
    kind = _kind(function)
    if kind == "custom":
        return {"transform": kind, "attributes": encode_value(state)}
    learned = {name: encode_value(state[own]) for name, own in ATTRIBUTES[kind].items()}
    return {"transform": kind, **learned}


def decode_state(function: Any, saved: dict[str, Any]) -> dict[str, Any]:
    """The inverse of :func:`encode_state`; TypeError if ``saved`` does not suit ``function``."""
    kind = _kind(function)
    if saved["transform"] != kind:
        raise TypeError(f"the state of {saved['transform']} is given to {kind}")
    if kind == "custom":
        attributes = decode_value(saved["attributes"])
        if not isinstance(attributes, dict) or not all(type(name) is str for name in attributes):
            raise TypeError("the state of a transform is not a set of attributes")
        return attributes
    learned = {name: decode_value(saved[name]) for name in ATTRIBUTES[kind]}
    if not all(_is_sound(name, value) for name, value in learned.items()):
        raise TypeError(f"the state of {kind} is not what it could have learned")
    # SciPy's compiled spline code trusts the degree to suit the number of knots.
    if "knots" in learned and len(learned["knots"]) < 2 * (learned.get("degree", 0) + 1):
        raise TypeError(f"{kind} has too few knots")
    return {own: learned[name] for name, own in ATTRIBUTES[kind].items()}


def _is_sound(name: str, value: Any) -> bool:
    if name == "count":
        return type(value) is int and 1 <= value < 2**63
    if name == "degree":
        return type(value) is int and 0 <= value <= MAX_SPLINE_DEGREE
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        return name == "constraints" and value is None
    if name in ("knots", "constraints") and max(value.shape, default=0) > MAX_BASIS:
        return False
    if name == "knots":
        return value.ndim == 1 and bool(
            np.isfinite(value).all() and (value[1:] >= value[:-1]).all()
        )
    return value.ndim == (2 if name == "constraints" else 1)
