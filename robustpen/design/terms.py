"""Expand a formula into terms, by patsy's rules, with ``.`` and in linear time.

patsy parses the text. Its own expansion recurses once for each ``+`` and is quadratic in
the number of terms, so it cannot take a gene table.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from robustpen.design.limits import check_expansion

#: The factors of an interaction, by number, in the order written.
Term = tuple[int, ...]


def parse(formula: str) -> tuple[Any, Any]:
    """The parse trees of the response and of the right-hand side."""
    from patsy import PatsyError
    from patsy.parse_formula import parse_formula

    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as 'y ~ .', not {type(formula).__name__}")
    try:
        tree = parse_formula(" ".join(formula.splitlines()))
    except PatsyError as error:
        raise _syntax_error(error.message, error.origin) from None
    if len(tree.args) != 2:
        raise ValueError("the formula needs a response to the left of '~', as in 'y ~ .'")
    return tree.args[0], tree.args[1]


def _syntax_error(message: str, origin: Any) -> ValueError:
    where = ""
    if origin is not None:
        where = f" near {origin.code[max(0, origin.start - 20) : origin.end + 20][:80]!r}"
    return ValueError(f"cannot read the formula{where}: {message}")


@dataclass
class Sum:
    """Distinct terms in order. ``intercept`` is True if added, False if removed, else None."""

    terms: dict[Term, Term]
    intercept: bool | None = None

    @classmethod
    def of(cls, terms: Iterable[Term]) -> Sum:
        """The first spelling of each term: ``a:b`` and ``b:a`` are one."""
        total = cls({})
        total.extend(terms)
        return total

    def extend(self, terms: Iterable[Term]) -> None:
        """Append the terms that are new."""
        for term in terms:
            self.terms.setdefault(term if len(term) == 1 else tuple(sorted(term)), term)

    def order(self) -> int:
        """The number of factors in the longest term."""
        return max(map(len, self.terms), default=0)


@dataclass
class Expander:
    """Evaluates a parse tree. ``factor`` numbers a piece of code; ``dot`` lists what ``.`` is."""

    factor: Callable[[str], int]
    dot: Callable[[], Iterable[int]]
    n_rows: int

    def expand(self, node: Any) -> Sum:
        """The terms under ``node``. A chain of ``+`` and ``-`` is walked, not recursed into."""
        chain = []
        while node.type in ("+", "-") and len(node.args) == 2:
            chain.append(node)
            node = node.args[0]
        total = self._operand(node)
        for step in reversed(chain):
            self._combine(total, step.type == "+", step.args[1])
        return total

    def _combine(self, total: Sum, add: bool, node: Any) -> None:
        other = self.expand(node)
        if node.type == "ZERO":
            total.intercept = not add
        elif other.intercept:
            total.intercept = add
        if add:
            total.extend(other.terms.values())
        else:
            for key in other.terms:
                total.terms.pop(key, None)

    def _operand(self, node: Any) -> Sum:
        if node.type == "PYTHON_EXPR":
            code = node.token.extra
            numbers = self.dot() if code == "." else [self.factor(code)]
            return Sum({(number,): (number,) for number in numbers})
        if node.type in ("ZERO", "ONE"):
            return Sum({}, node.type == "ONE")
        if node.type == "+":
            return self.expand(node.args[0])
        if node.type == "-" and node.args[0].type in ("ZERO", "ONE"):
            return Sum({}, node.args[0].type == "ZERO")
        if node.type == "**":
            return self._power(self._interactable(node.args[0]), node.args[1])
        if node.type in (":", "*", "/"):
            return self._product(node.type, *map(self._interactable, node.args))
        reasons = {
            "-": "a leading minus applies only to 0 and 1",
            "~": "'~' can be used only once",
            "NUMBER": "a number other than 0 and 1 belongs after '**', inside I() or in Q()",
        }
        raise _syntax_error(reasons[node.type], node.origin)

    def _interactable(self, node: Any) -> Sum:
        total = self.expand(node)
        if total.intercept:
            raise _syntax_error("the intercept cannot interact with anything", node.origin)
        return total

    def _product(self, operator: str, left: Sum, right: Sum) -> Sum:
        if operator == ":":
            return self._interact(left, right)
        if operator == "*":
            parts = [left, right, self._interact(left, right)]
        else:
            outer = tuple(dict.fromkeys(itertools.chain(*left.terms.values())))
            parts = [left, self._interact(Sum.of([outer]), right)]
        return Sum.of(term for part in parts for term in part.terms.values())

    def _interact(self, left: Sum, right: Sum) -> Sum:
        check_expansion(self.n_rows, _count_products(left, right))
        pairs = itertools.product(left.terms.values(), right.terms.values())
        return Sum.of(tuple(dict.fromkeys(first + second)) for first, second in pairs)

    def _power(self, base: Sum, exponent: Any) -> Sum:
        text = exponent.token.extra if exponent.type in ("ONE", "NUMBER") else ""
        if not text.isdigit() or int(text) < 1:
            raise _syntax_error("'**' needs a positive whole number", exponent.origin)
        orders = range(1, min(int(text), len(base.terms)) + 1)
        if base.order() == 1:
            for count in itertools.accumulate(math.comb(len(base.terms), k) for k in orders):
                check_expansion(self.n_rows, count)
            factors = [term[0] for term in base.terms]
            return Sum.of(term for k in orders for term in itertools.combinations(factors, k))
        total, latest = Sum.of(base.terms.values()), base
        for _ in orders[1:]:
            latest = self._interact(base, latest)
            total.extend(latest.terms.values())
        return total


def _count_products(left: Sum, right: Sum) -> int:
    """How many terms ``left:right`` has: exact for main effects or unrelated factors."""
    pairs = len(left.terms) * len(right.terms)
    if set(itertools.chain(*left.terms)).isdisjoint(itertools.chain(*right.terms)):
        return pairs
    if left.order() == right.order() == 1:
        return pairs - math.comb(len(left.terms.keys() & right.terms.keys()), 2)
    return pairs // math.comb(left.order() + right.order(), left.order())
