"""An expression read from a file. It stays confined when it is saved again, copied or pickled."""

from __future__ import annotations

import ast
import copy
from collections.abc import Mapping
from typing import Any

from robustpen.formula.expressions import Expression
from robustpen.formula.namespaces import Scope, pack_values, unpack_values
from robustpen.storage.fields import Fields, require
from robustpen.storage.labels import decode_value
from robustpen.storage.loaded_formula import grants
from robustpen.storage.loaded_formula.interpreter import Interpreter
from robustpen.storage.loaded_formula.sizes import Allowance, measure
from robustpen.storage.loaded_formula.tree_checks import check_tree
from robustpen.storage.patsy_state import decode_state

#: Room for tens of thousands of listed categories, which Python still parses in a second.
MAX_CODE_LENGTH = 1_000_000


class ConfinedExpression(Expression):
    """The code of one saved factor, which is interpreted and never compiled."""

    def __init__(self, saved: Fields, namespace: Mapping[str, Any]) -> None:
        code, described = saved.value("code", str), saved.section("values")
        require(len(code) <= MAX_CODE_LENGTH, "the code of a factor is too long")
        columns = decode_value(saved.value("columns", list))
        hash(tuple(columns))
        values = {
            name: grants.recover(name, described.section(name), namespace)
            for name in described.values
        }
        try:
            super().__init__(code, Scope(columns, values))
        except ValueError as error:
            raise grants.Refusal(f"the saved formula is not allowed: {error}") from error
        #: The fields as they were read. Writing these again keeps what was handed over out of it.
        self.saved = {key: saved.values[key] for key in ("code", "columns", "values", "learned")}
        self._width, self._n_stored = saved.count("width"), len(repr(self.saved))
        self._stored = {name for name in values if described.values[name]["from"] == "file"}
        self._handed = {
            name: value
            for name, value in values.items()
            if name not in self._stored and grants.handed_over(name, namespace) is value
        }
        self._handed_slots = {
            s for s, (name, _) in self.value_slots.items() if name in self._handed
        }
        self._attributes = attribute_names(self)
        check_tree(self, self._handed_slots, namespace, Allowance(0, 0, self._n_stored))
        learned = saved.value("learned", list)
        require(len(learned) == len(self.stateful), "a transform has lost its state")
        self.states = list(map(decode_state, self.transforms, learned))

    def _run(self, variables: dict[str, Any], n_rows: int) -> Any:
        read = {label: slot for slot, label in self.column_slots.items()}.values()
        given = sum(measure(variables[slot]).words for slot in read) + self._n_stored
        given += sum(measure(value).words for value in self._handed.values())
        allowance = Allowance(n_rows, self._width, given)
        if self._attributes:
            # A granted method may work in place, which must not change the next prediction.
            stored = [s for s, (name, _) in self.value_slots.items() if name in self._stored]
            variables |= copy.deepcopy({slot: variables[slot] for slot in stored})
        return Interpreter(variables, self._handed_slots, allowance).value(self.tree.body)

    def __reduce__(self) -> tuple[Any, ...]:
        namespace = dict.fromkeys(self._attributes, True) | self._handed
        return _unpickle, ({**self.saved, "width": self._width}, *pack_values(namespace))


def _unpickle(saved: dict[str, Any], known: dict[str, str], others: Any) -> ConfinedExpression:
    return ConfinedExpression(Fields(saved, {}), unpack_values(known, others))


def attribute_names(expression: Expression) -> set[str]:
    """The methods and attributes that the code uses."""
    return {node.attr for node in ast.walk(expression.tree) if isinstance(node, ast.Attribute)}
