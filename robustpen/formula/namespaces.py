"""Decide what each name in a formula's code means: a column, or a value from elsewhere."""

from __future__ import annotations

import ast
import builtins
import sys
import unicodedata
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from functools import cache, reduce
from types import ModuleType
from typing import Any

import numpy as np

from robustpen.data.messages import nearest, show
from robustpen.formula.formula_data import FormulaData
from robustpen.warning_filters import imported

ABSENT: Any = object()

_R_FUNCTIONS = {"factor": "C(x)", "poly": "x + I(x**2) or bs(x, df=4)", "ns": "cr(x, df=4)"}


def caller_namespace(depth: int) -> Mapping[str, Any]:
    """Locals over globals of the frame ``depth`` levels above the function that calls this."""
    frame = sys._getframe(depth + 1)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@cache
def patsy_names() -> dict[str, Any]:
    """The functions and contrasts that every patsy formula can use."""
    module = imported("patsy.builtins")
    return {name: getattr(module, name) for name in module.__all__}


def patsy_name(value: Any) -> str | None:
    """What patsy calls this value, if it is one of patsy's."""
    return next((name for name, known in patsy_names().items() if value is known), None)


def pack_values(values: Mapping[str, Any]) -> tuple[dict[str, str], Any]:
    """Prepare outside values for pickling. patsy's go by name: a copy would not be known as its."""
    known = {name: own for name, value in values.items() if (own := patsy_name(value))}
    others = {name: value for name, value in values.items() if name not in known}
    # The wrapper carries lambdas and local functions by value, and unpickles as the dict.
    return known, imported("joblib").wrap_non_picklable_objects(others, keep_wrapper=False)


def unpack_values(known: Mapping[str, str | None], others: Any) -> dict[str, Any]:
    """The inverse of :func:`pack_values`."""
    # copy.copy passes the wrapper itself, which passes on methods but not operators.
    return dict(others.items()) | {name: patsy_names()[own] for name, own in known.items() if own}


def unknown_name(name: Hashable, labels: Sequence[Hashable]) -> ValueError:
    """The error for a name that means nothing."""
    return ValueError(
        f"the formula uses {show(name)}, which is not a column of the data{nearest(name, labels)}"
    )


def _unknown_function(name: str) -> ValueError:
    fix = _R_FUNCTIONS.get(name, f"np.{name}(x)" if name in vars(np) else None)
    advice = f"; write {fix}" if fix else ""
    return ValueError(f"the formula calls {name!r}, which is not a known function{advice}")


class Scope:
    """The names that one piece of code uses, once they are settled.

    A name's role is "call", "setting" (a contrast or an option of patsy's) or "value".
    """

    def __init__(self, columns: list[Hashable], values: dict[str, Any]) -> None:
        self.columns = columns
        self.values = values

    def value(self, path: list[str], role: str) -> Any:
        """What the dotted name stands for, or ``ABSENT`` if it starts with a column."""
        if role == "value" and len(path) == 1 and _spelled(path[0], self.columns) is not ABSENT:
            return ABSENT
        return self.values.get(".".join(path), ABSENT)

    def column(self, name: Hashable) -> Hashable:
        """The label of the column with this name."""
        label = _spelled(name, self.columns)
        if label is ABSENT:
            raise unknown_name(name, self.columns)
        return label


def _spelled(name: Hashable, labels: Any) -> Any:
    """Python reads the micro sign in a name as a Greek mu, and so on for all of NFKC."""
    if name in labels:
        return name
    for label in getattr(labels, "labels", labels):
        if isinstance(label, str) and unicodedata.normalize("NFKC", label) == name:
            return label
    return ABSENT


class CallerScope(Scope):
    """Settles names as they are met: columns first, then the caller's, then patsy's."""

    def __init__(self, table: FormulaData, namespace: Mapping[str, Any]) -> None:
        super().__init__([], {})
        self.table = table
        self.namespace = namespace

    def value(self, path: list[str], role: str) -> Any:
        root, dotted = self._outside(path, role), len(path) > 1
        if dotted:
            beats_column = isinstance(root, ModuleType)
        else:
            beats_column = role != "value" and callable(root)
        if root is ABSENT:
            if role == "call" and not dotted:
                raise _unknown_function(path[0])
            return ABSENT
        if not beats_column and _spelled(path[0], self.table) is not ABSENT:
            return ABSENT
        if role != "setting" and self.table.adopt(path[0], root):
            return ABSENT
        try:
            found = reduce(getattr, path[1:], root)
        except AttributeError as error:
            raise ValueError(f"the formula uses {'.'.join(path)}, but {error}") from error
        return self.values.setdefault(".".join(path), found)

    def _outside(self, path: list[str], role: str) -> Any:
        name, called = path[0], role == "call" and len(path) == 1
        found = self.namespace.get(name, ABSENT)
        if name == "np" and len(path) > 1 and not hasattr(found, path[1]):
            return np if hasattr(np, path[1]) or name not in self.table else ABSENT
        if found is not ABSENT and (callable(found) or not called):
            return found
        found = patsy_names().get(name, getattr(builtins, name, ABSENT))
        # As a bare value, "id" or "scale" is a misspelt column far more often than a function.
        return found if called or isinstance(found, type) else ABSENT

    def column(self, name: Hashable) -> Hashable:
        label = _spelled(name, self.table)
        if label is ABSENT:
            raise unknown_name(name, self.table.labels)
        if label not in self.columns:
            self.columns.append(label)
        return label


class Slots(ast.NodeTransformer):
    """Rewrites code so that every column and outside value is a numbered variable.

    A column called ``C`` or ``np`` then cannot collide with the function or the module.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.role = "value"
        self.columns: dict[str, Hashable] = {}
        self.values: dict[str, tuple[str, Any]] = {}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._reference(node, self.role)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return self._reference(node, self.role)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.func = self._reference(node.func, "call")
        name, function = self.values.get(getattr(node.func, "id", ""), ("", None))
        known = patsy_names()
        if function is known["Q"]:
            return self._column(self._quoted(node, name))
        takes_settings = any(function is known[each] for each in ("C", "bs", "cr", "cc"))
        outer = self.role
        for i, argument in enumerate([*node.args, *node.keywords]):
            self.role = "setting" if takes_settings and i > 0 else outer
            if i < len(node.args):
                node.args[i] = self.visit(argument)
            else:
                self.visit(argument)
        self.role = outer
        return node

    def _quoted(self, node: ast.Call, name: str) -> Hashable:
        try:
            (argument,) = node.args
            if isinstance(argument, ast.Name):
                label = self.scope.value([argument.id], "setting")
            else:
                label = ast.literal_eval(argument)
            hash(label)
        except (ValueError, TypeError):
            label = ABSENT
        if label is ABSENT:
            raise ValueError(f"{name}() takes one column name in quotes, as in Q('log price')")
        return label

    def _reference(self, node: ast.expr, role: str) -> ast.expr:
        path = _dotted(node)
        if path is None:
            return self.generic_visit(node) if isinstance(node, ast.Attribute) else self.visit(node)  # type: ignore[return-value]
        value = self.scope.value(path, role)
        if value is not ABSENT:
            slot = f"v{len(self.values)}"
            self.values[slot] = (".".join(path), value)
            return ast.Name(slot, ast.Load())
        result: ast.expr = self._column(path[0])
        for attribute in path[1:]:
            result = ast.Attribute(result, attribute, ast.Load())
        return result

    def _column(self, name: Hashable) -> ast.Name:
        slot = f"c{len(self.columns)}"
        self.columns[slot] = self.scope.column(name)
        return ast.Name(slot, ast.Load())


def _dotted(node: ast.expr) -> list[str] | None:
    if isinstance(node, ast.Name):
        return [node.id]
    start = _dotted(node.value) if isinstance(node, ast.Attribute) else None
    return None if start is None else [*start, node.attr]  # type: ignore[attr-defined]
