"""A piece of Python in a formula, such as ``np.log(x)``, with all that it needs to run again."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data.messages import nearest
from robustpen.formula.formula_data import FormulaData
from robustpen.formula.namespaces import (
    CallerScope,
    Scope,
    Slots,
    pack_values,
    patsy_names,
    unpack_values,
)
from robustpen.formula.overflow import compile_guarded
from robustpen.formula.transforms import NoCompleteRows, Transform, is_stateful

_NESTED_SCOPES = (ast.Lambda, ast.comprehension, ast.NamedExpr)
_HANDLES_MISSING = re.compile(r"\b(isna|isnan|isnull|notna|notnull|isfinite)\b")


class Expression:
    """Code, the columns and outside values that it names, and what its transforms learned."""

    def __init__(self, code: str, scope: Scope) -> None:
        slots = Slots(scope)
        self.code = code
        self.tree = slots.visit(parse_code(code))
        self.column_slots = slots.columns
        self.value_slots = slots.values
        self.columns = list(dict.fromkeys(slots.columns.values()))
        self.values = dict(scope.values)
        self.stateful = [slot for slot, (_, value) in slots.values.items() if is_stateful(value)]
        self.states: list[dict[str, Any]] = [{} for _ in self.stateful]

    @classmethod
    def bind(cls, code: str, table: FormulaData, namespace: Mapping[str, Any]) -> Expression:
        """Settle the names in ``code`` against the data and the caller's names."""
        try:
            _check_caret(code)
            return cls(code, CallerScope(table, namespace))
        except SyntaxError:
            raise ValueError(
                f"cannot read {code!r} in the formula; write a column whose name is not a Python "
                f"name as Q('name'){nearest(code, table.labels)}"
            ) from None

    @classmethod
    def restore(
        cls,
        code: str,
        columns: list[Hashable],
        values: dict[str, Any],
        states: list[dict[str, Any]],
    ) -> Expression:
        """Rebuild an expression whose names were settled before."""
        expression = cls(code, Scope(columns, values))
        expression.states = states[: len(expression.stateful)]
        return expression

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.code, self.columns, *pack_values(self.values), self.states)

    @property
    def transforms(self) -> list[Any]:
        """The stateful transforms that the code calls, in the order of ``states``."""
        return [self.value_slots[slot][1] for slot in self.stateful]

    @property
    def bare_column(self) -> bool:
        """Whether the code only names one column."""
        return isinstance(self.tree.body, ast.Name) and bool(self.columns)

    @property
    def reads_gaps(self) -> bool:
        """Whether the code must see its columns as given: as categories, or to find the gaps."""
        asks = _HANDLES_MISSING.search(self.code) or "fillna(" in self.code
        return bool(asks) or self.without_coding().bare_column

    def without_coding(self) -> Expression:
        """``x`` for ``C(x, ...)``: once the levels and contrasts are known, the rest is spent."""
        call = self.tree.body
        if not (isinstance(call, ast.Call) and call.args and isinstance(call.func, ast.Name)):
            return self
        if self.value_slots.get(call.func.id, ("", None))[1] is not patsy_names()["C"]:
            return self
        code = ast.unparse(parse_code(self.code).body.args[0])  # type: ignore[attr-defined]
        inner = Expression.restore(code, self.columns, self.values, self.states)
        # A variable inside Q() has no slot, so every word of the code counts as well.
        used = {name for name, _ in inner.value_slots.values()} | set(re.findall(r"\w+", code))
        inner.values = {name: value for name, value in self.values.items() if name in used}
        return inner.without_coding()

    def evaluate(
        self, table: FormulaData, usable: np.ndarray | None = None, learn: bool = False
    ) -> Any:
        """Run the code on every row. Stateful transforms see only the ``usable`` ones."""
        variables = {slot: table.column(label) for slot, label in self.column_slots.items()}
        variables.update({slot: value for slot, (_, value) in self.value_slots.items()})
        rows = np.ones(len(table), dtype=bool) if usable is None else usable
        for slot, state in zip(self.stateful, self.states, strict=True):
            variables[slot] = Transform(variables[slot], state, table.frame.index, rows, learn)
        try:
            return self._run(variables, len(table))
        except NoCompleteRows as error:
            raise NoCompleteRows(f"{error} in {self.code}") from None
        except Exception as error:
            raise ValueError(
                f"cannot evaluate {self.code} in the formula: {type(error).__name__}: {error}"
            ) from error

    def _run(self, variables: dict[str, Any], n_rows: int) -> Any:
        """The caller wrote this code, so Python runs it. Code from a file overrides this."""
        program, variables = compile_guarded(self.tree, variables)
        # NumPy's compiled methods import through the builtins of the calling frame.
        return eval(program, {"__builtins__": {"__import__": __import__}}, variables)

    def hidden_gaps(self, table: FormulaData) -> np.ndarray:
        """Rows where a comparison meets a missing value, which Python would call False."""
        gaps = np.zeros(len(table), dtype=bool)
        if _HANDLES_MISSING.search(self.code):
            return gaps
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare):
                for slot in self.column_slots.keys() & set(self._operands(node)):
                    column = table.column(self.column_slots[slot])
                    if isinstance(column, pd.Series):
                        gaps |= column.isna().to_numpy()
        return gaps

    def _operands(self, node: ast.AST) -> Iterator[str]:
        """Names reached through operators, ufuncs and transforms, which all pass NaN along."""
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Call):
            function = self.value_slots.get(getattr(node.func, "id", ""), ("", None))[1]
            unary = isinstance(function, np.ufunc) and function.nin == 1
            if node.args and (unary or function is abs or is_stateful(function)):
                yield from self._operands(node.args[0])
        elif isinstance(node, (ast.Compare, ast.BinOp, ast.UnaryOp)):
            for child in ast.iter_child_nodes(node):
                yield from self._operands(child)


def columns_of(source: Hashable | Expression) -> list[Hashable]:
    """The columns of the data that a factor reads, be it code or the label of one."""
    return source.columns if isinstance(source, Expression) else [source]


def _unpickle(
    code: str,
    columns: list[Hashable],
    known: dict[str, str | None],
    others: dict[str, Any],
    states: list[dict[str, Any]],
) -> Expression:
    return Expression.restore(code, columns, unpack_values(known, others), states)


def _check_caret(code: str) -> None:
    """R's power is Python's exclusive or, which would pass silently on whole numbers."""
    for node in ast.walk(parse_code(code)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            numbers = [getattr(side, "value", None) for side in (node.left, node.right)]
            if any(type(number) in (int, float) for number in numbers):
                raise ValueError(
                    f"'^' in {code} is not a power in a formula; write I(x**2) for a square, "
                    "or (a + b)**2 for interactions"
                )


def parse_code(code: str) -> ast.Expression:
    """The syntax tree of one factor."""
    tree = ast.parse(code, mode="eval")
    if any(isinstance(node, _NESTED_SCOPES) for node in ast.walk(tree)):
        raise ValueError(
            f"{code} in the formula has a lambda, comprehension or assignment; "
            "move that into a function and call it"
        )
    return tree
