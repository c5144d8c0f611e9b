"""The loss of a saved fit. A file holds no code, so a user's own is saved as its table."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from robustpen.losses import LOSSES, Loss, Norm
from robustpen.losses.norm import is_norm
from robustpen.losses.pieces import Pieces
from robustpen.losses.tabulated import Tabulated
from robustpen.storage.archive import Arrays
from robustpen.storage.fields import Fields, decoding, require
from robustpen.warning_filters import imported

#: The first format with losses other than ours.
_ANY_LOSS = 3


def loss_version(loss: Loss) -> int:
    """Return the oldest format that knows this loss."""
    return _ANY_LOSS if isinstance(loss, Tabulated) else 2 if loss.high_breakdown else 1


def encode_loss(loss: Loss) -> tuple[dict[str, Any], Arrays]:
    """Return the loss's part of the model's section."""
    # The shapes are the public arguments of the loss, which no release may rename.
    values: dict[str, Any] = {"loss": loss.name, "shape": loss._shapes}
    if not isinstance(loss, Tabulated):
        return values, {}
    values |= {"loss": "table", "name": loss.name, "title": loss.title, "unit": float(loss.unit)}
    if type(loss.given) is Norm and (norm := _encode_norm(loss.given.norm)):
        values["norm"] = norm
    return values, dict(zip(("edges", "psi"), loss.pieces.arrays, strict=True))


def decode_loss(model: Fields) -> Loss:
    """Return the loss that :func:`encode_loss` described."""
    name, shape = model.one_of("loss", (*LOSSES, "table")), model.section("shape")
    if name in LOSSES:
        usual = LOSSES[name]()._shapes
        return LOSSES[name](**{key: _shape(shape, key, usual[key]) for key in usual})
    edges, unit = model.finite("edges"), model.number("unit")
    psi = model.array("psi", "f", len(edges) - 1, ndim=2)
    ordered = (np.diff(edges) > 0).all() and 0 in edges[1:-1]
    require(
        ordered and psi.shape[1] == 6 and np.isfinite(psi).all() and unit > 0,
        "the loss's table is damaged",
    )
    shapes = {key: _shape(shape, key, value) for key, value in shape.values.items()}
    labels = model.value("name", str), model.value("title", str), shapes
    with decoding("the loss"), np.errstate(all="ignore"):
        norm = _decode_norm(model.section("norm")) if "norm" in model.values else None
        given = None if norm is None else Norm(norm, unit)
        return Tabulated(pieces=Pieces(edges, psi), unit=unit, given=given, labels=labels)


def _shape(shape: Fields, name: str, like: object) -> Any:
    return shape.value(name, bool) if isinstance(like, bool) else shape.number(name)


def _their_class(name: str) -> Any:
    norms = imported("statsmodels.robust.norms")
    kind = getattr(norms, name, None)
    return kind if isinstance(kind, type) and issubclass(kind, norms.RobustNorm) else None


def _encode_norm(norm: Any) -> dict[str, Any] | None:
    """Return the class and arguments of one of statsmodels' own norms; None for any other."""
    kind, given = type(norm), vars(norm)
    if _their_class(kind.__name__) is not kind or {*given} != {*inspect.signature(kind).parameters}:
        return None
    found = {
        name: _encode_norm(value) if is_norm(value) else np.asarray(value).item()
        for name, value in given.items()
    }
    return None if None in found.values() else {"class": kind.__name__, "arguments": found}


def _decode_norm(saved: Fields) -> Any:
    """Return the norm; None if this statsmodels lacks it, and only its table is left."""
    kind, given = _their_class(saved.value("class", str)), saved.section("arguments")
    found = {
        name: _decode_norm(given.section(name))
        if isinstance(value, dict)
        else given.value(name, int, float)
        for name, value in given.values.items()
    }
    return None if kind is None or None in found.values() else kind(**found)
