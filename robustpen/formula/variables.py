"""Find the response and the factors that a formula names."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data.frames import kind, misplaced_header
from robustpen.data.messages import show, spelling
from robustpen.datasets.responses import call_that_loads
from robustpen.formula.expressions import Expression, columns_of
from robustpen.formula.formula_data import FormulaData
from robustpen.formula.namespaces import unknown_name
from robustpen.formula.pitfalls import BAR_ADVICE, check_bitwise
from robustpen.formula.terms import Expander, Sum, is_code, parse

_WORDS = re.compile(r"""(["'])(.*?)\1|(\w+)""")


class Variables:
    """Numbers the factors of a formula: a column by its position, and code after all columns.

    ``spellings`` has each factor's name: as written, or a column's own label if ``.`` covers it.
    """

    def __init__(
        self,
        formula: str,
        table: FormulaData,
        namespace: Mapping[str, Any],
        weights: Collection[Hashable],
    ) -> None:
        self.table = table
        self.namespace = namespace
        self.sources: dict[int, Hashable | Expression] = dict(enumerate(table.labels))
        self.spellings: dict[int, Hashable] = {}
        self.dotted: set[Hashable] = set()
        self._numbers: dict[str, int] = {}

        left, right, runs = parse(formula)
        if not is_code(left) or left.token.extra == ".":
            raise ValueError(
                "the formula must have one response to the left of '~'; "
                "write arithmetic on it inside I(), as in 'I(a - b) ~ .', "
                "and a column named by a number as Q(7)"
            )
        self.response = self._number(left.token.extra)
        source = self.sources[self.response]
        self.response_name = source.code if isinstance(source, Expression) else str(source)
        self._not_in_dot = {*weights, *columns_of(source)}
        try:
            expander = Expander(self._number, self._dot, cache(self._width), runs)
            self.sum: Sum = expander.expand(right)
        except RecursionError:
            raise ValueError("the formula is nested too deeply") from None
        self.lost_powers = expander.lost_powers
        #: The factors that are left in the terms.
        self.used = list(dict.fromkeys(f for term in self.sum.terms.values() for f in term))

    def code_of(self, f: int) -> str:
        """How a factor is written inside other code."""
        source = self.sources[f]
        return source.code if isinstance(source, Expression) else spelling(source)

    def inputs(self) -> tuple[pd.Index, list[Hashable]]:
        """The columns that the terms read as numbers, and as categories; never the response's."""
        table, numbers, factors = self.table, set[int](), set[int]()
        for source in map(self.sources.__getitem__, self.used):
            coded = isinstance(source, Expression) and source.without_coding().bare_column
            if coded or not (isinstance(source, Expression) and source.reads_gaps):
                for label in columns_of(source):
                    if label not in table.positions:
                        raise ValueError(
                            f"cells can be filled or repaired only in the data's own columns, so "
                            f"make {show(label)} one or more columns of it"
                        )
                    j = table.positions[label]
                    (numbers if not coded and table.is_numeric(j) else factors).add(j)
        response = {table.positions.get(label) for label in columns_of(self.sources[self.response])}
        labels = [table.labels[j] for j in sorted(factors - response)]
        return table.frame.columns[sorted(numbers - response)], labels

    def _dot(self) -> list[int]:
        covered = {
            j: label for j, label in enumerate(self.table.labels) if label not in self._not_in_dot
        }
        self.spellings.update(covered)
        self.dotted.update(covered.values())
        matrices = [label for label in self.table.matrices if label not in self._not_in_dot]
        return [*covered, *(self._register(str(label), label) for label in matrices)]

    def _width(self, number: int) -> int:
        if number >= len(self.table.labels) or self.table.kinds[number] != "O":
            return 1
        column = self.table.frame.iloc[:, number]
        return 1 if kind(column) == "number" else max(1, column.nunique() - 1)

    def _number(self, code: str) -> int:
        if code not in self._numbers:
            self._numbers[code] = self._register(code, self._source(code))
        return self._numbers[code]

    def _register(self, code: str, source: Hashable | Expression) -> int:
        if not isinstance(source, Expression) and source in self.table.positions:
            number = self.table.positions[source]
        else:
            number = self._numbers.setdefault(code, len(self.sources))
            self.sources[number] = source
        self.spellings.setdefault(number, code)
        return number

    def _source(self, code: str) -> Hashable | Expression:
        if code in self.table and "(" not in code:
            return code
        if code[:3] in ('Q("', "Q('") and code[-2:] == code[2] + ")" and "\\" not in code:
            label = code[3:-2]
            if code[2] not in label and label in self.table:
                return label
        try:
            expression = Expression.bind(code, self.table, self.namespace)
            if code.isidentifier() and not expression.bare_column:
                self._refuse_variable(code)
        except ValueError as error:
            raise self._explained(code, error) from None
        check_bitwise(code, self._is_boolean)
        return expression.columns[0] if expression.bare_column else expression

    def _explained(self, code: str, error: ValueError) -> ValueError:
        """The error for code that cannot be bound, or a better one where the cause is known."""
        if "||" in code.replace(" ", ""):
            return ValueError(f"cannot fit {code!r} in the formula, where {BAR_ADVICE}")
        words = [quoted or word for _, quoted, word in _WORDS.findall(code)]
        unknown = [word for word in words if word not in self.table]
        if title := misplaced_header(self.table.frame, unknown):
            return ValueError(f"the formula uses {code!r}, which the data's columns lack{title}")
        for word in unknown:
            if word not in self.namespace and (call := call_that_loads(word, self.table.frame)):
                return ValueError(
                    f"the formula uses {word!r}, which is not a column of the data; the bundled "
                    f"table has a response only on request, so load it with {call}"
                )
        return error

    def _is_boolean(self, code: str) -> bool:
        expression = Expression.bind(code, self.table, self.namespace)
        value = expression.evaluate(self.table, learn=True)
        return np.ndim(value) < 2 and kind(pd.Series(value)) == "boolean"

    def _refuse_variable(self, name: str) -> None:
        value = self.namespace.get(name)
        if isinstance(value, (list, np.ndarray, pd.Series, pd.DataFrame)) and np.ndim(value):
            raise ValueError(
                f"the formula uses {name!r}, which is not a column of the data, and the variable "
                f"of that name has length {len(value)}, not {self.table.n_given}"
            )
        raise unknown_name(name, self.table.labels)
