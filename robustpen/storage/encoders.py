"""An encoder as JSON values and numeric arrays, and back from a file that is not trusted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data.arrays import ArrayEncoder
from robustpen.data.design import Encoder
from robustpen.data.limits import memory
from robustpen.data.matrices import is_sparse
from robustpen.formula.encoder import FormulaEncoder
from robustpen.formula.expressions import Expression
from robustpen.formula.factors import Factor
from robustpen.storage.archive import Arrays
from robustpen.storage.contrast_arrays import decode_contrasts, encode_contrasts
from robustpen.storage.fields import Damage, Fields, decoding, require
from robustpen.storage.labels import decode_labels, decode_value, encode_labels, encode_value
from robustpen.storage.loaded_formula.confined import ConfinedExpression, attribute_names
from robustpen.storage.loaded_formula.grants import Refusal, describe
from robustpen.storage.patsy_state import encode_state

#: The solvers number the columns with C ints.
_MAX_WIDTH = 2**31 - 1
#: The results make a name such as "x1234" and a coefficient for each column, in about this much.
_BYTES_PER_COLUMN = 80
#: A factor's columns go unused only if it is multiplied by categories of one level, so few do.
_MAX_UNUSED_COLUMNS = 4096


def encode_encoder(encoder: Encoder) -> tuple[dict[str, Any], Arrays]:
    """The state of either kind of encoder."""
    state: dict[str, Any] = {"ones": encoder.ones.tolist()}
    if isinstance(encoder, ArrayEncoder):
        if encoder.order is not None:
            state["order"] = encode_labels(encoder.order)
        labels = None if encoder.labels is None else encode_labels(encoder.labels)
        return {"kind": "arrays", "width": encoder.width, "labels": labels, **state}, {}
    assert isinstance(encoder, FormulaEncoder)
    state |= {
        "kind": "formula",
        "labels": encode_labels(encoder.labels),
        "plain": encode_labels(encoder.plain),
        "factors": [_factor_state(factor) for factor in encoder.factors],
    }
    return state, {"recipe": encoder.recipe.astype(np.int64), **encode_contrasts(encoder.factors)}


def least_version(encoder: Encoder) -> int:
    """The first version of the format that can hold this encoder."""
    if encoder.stage is not None or getattr(encoder, "order", None) is not None:
        return 3
    return 2 if any(is_sparse(f.contrasts) for f in getattr(encoder, "factors", ())) else 1


def _factor_state(factor: Factor) -> dict[str, Any]:
    source = factor.source
    state = {"name": factor.name, "width": factor.width, "levels": encode_value(factor.levels)}
    if is_sparse(factor.contrasts):
        state["sparse"] = True
    if factor.gap_level is not None:
        state["gap_level"] = factor.gap_level
    if factor.empty:
        empty = set(factor.empty)
        state["empty"] = [i for i, level in enumerate(factor.levels or ()) if level in empty]
    if not isinstance(source, Expression):
        return {**state, "column": encode_value(source)}
    if isinstance(source, ConfinedExpression):
        return {**state, **source.saved}
    try:
        learned = list(map(encode_state, source.transforms, source.states))
    except TypeError as error:
        raise TypeError(f"cannot save what {factor.name} learned; use pickle instead") from error
    return {
        **state,
        "code": source.code,
        "columns": encode_value(source.columns),
        "values": {name: describe(value) for name, value in source.values.items()},
        "learned": learned,
    }


def full_namespace(encoder: Encoder) -> dict[str, Any]:
    """All that the caller could hand over for this encoder."""
    sources = [factor.source for factor in getattr(encoder, "factors", ())]
    expressions = [source for source in sources if isinstance(source, Expression)]
    namespace: dict[str, Any] = {name: True for e in expressions for name in attribute_names(e)}
    for expression in expressions:
        stored = expression.saved["values"] if isinstance(expression, ConfinedExpression) else {}
        for name, value in expression.values.items():
            if (stored.get(name) or describe(value))["from"] != "file":
                namespace[name] = value
    return namespace


def decode_encoder(
    state: dict[str, Any],
    arrays: Mapping[str, np.ndarray],
    namespace: Mapping[str, Any] | None = None,
    prefix: str = "",
) -> Encoder:
    """Rebuild what :func:`encode_encoder` gave, from arrays whose names start with ``prefix``."""
    saved = Fields(state, arrays, prefix)
    try:
        with decoding("the design", Refusal):
            if saved.one_of("kind", ("arrays", "formula")) == "arrays":
                return _array_encoder(saved)
            return _formula_encoder(saved, namespace or {})
    except Damage as error:
        raise Damage(f"the saved design is damaged: {error}") from error


def _array_encoder(saved: Fields) -> ArrayEncoder:
    width, labels = saved.count("width", 0, _MAX_WIDTH), saved.value("labels", dict, optional=True)
    require(width * _BYTES_PER_COLUMN < memory(), f"{width:,} columns do not fit in memory")
    ones = _positions(saved, "ones", width, "a column of ones")
    order = _column_labels(saved.value("order", dict), width) if "order" in saved.values else None
    labels = None if labels is None else _column_labels(labels, width)
    return ArrayEncoder(width, labels, ones, order)


def _column_labels(state: dict[str, Any], count: int) -> pd.Index:
    labels = decode_labels(state)
    require(len(labels) == count, "the labels do not match the columns")
    require(labels.is_unique, "two columns have the same label")
    return labels


def _positions(saved: Fields, name: str, count: int, what: str) -> np.ndarray:
    positions = saved.value(name, list)
    require(all(type(j) is int and 0 <= j < count for j in positions), f"{what} is out of range")
    return np.array(sorted(set(positions)), dtype=np.intp)


def _formula_encoder(saved: Fields, namespace: Mapping[str, Any]) -> FormulaEncoder:
    recipe = saved.array("recipe", "i", ndim=2)
    require(recipe.shape[1] > 0, "the recipe is empty")
    labels = _column_labels(saved.value("labels", dict), len(recipe))
    ones = _positions(saved, "ones", _MAX_WIDTH, "a column of ones")
    plain = decode_labels(saved.value("plain", dict))
    states = [Fields(state, {}, "a factor's ") for state in saved.value("factors", list)]
    factors = [_factor(state, namespace) for state in states]
    size = len(plain) + sum(factor.width for factor in factors)
    most = recipe.size + len(ones) * len(factors) + _MAX_UNUSED_COLUMNS
    require(size <= most, "the factors have more columns than the design uses")
    require(((recipe >= -1) & (recipe < size)).all(), "a column is out of range")
    held_sparse = ["sparse" in state.values and state.value("sparse", bool) for state in states]
    decode_contrasts(saved, factors, held_sparse)
    return FormulaEncoder(labels, plain, factors, recipe.astype(np.intp), ones)


def _factor(saved: Fields, namespace: Mapping[str, Any]) -> Factor:
    name, width = saved.value("name", str), saved.count("width", 0, _MAX_WIDTH)
    levels = decode_value(saved.value("levels", dict, list, optional=True))
    if levels is not None:
        require(isinstance(levels, (tuple, list)), "the levels are not a list")
        require(len(set(levels)) == len(levels), "a level is listed twice")
        levels = tuple(levels)
    known, empty = levels or (), tuple[Any, ...]()
    if "empty" in saved.values:
        empty = tuple(known[i] for i in _positions(saved, "empty", len(known), "an empty level"))
    gap = saved.count("gap_level", 0, len(known) - 1) if "gap_level" in saved.values else None
    if "column" in saved.values:
        source = decode_value(saved.values["column"])
        hash(source)
    else:
        try:
            source = ConfinedExpression(saved, namespace)
        except Refusal as error:
            raise Refusal(f"{error} (in {saved.values['code']:.80})") from None
    return Factor(name, source, width, levels, empty=empty, gap_level=gap)
