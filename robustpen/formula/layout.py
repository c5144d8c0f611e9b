"""Order, code and name the columns of a list of terms, exactly as patsy would."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from robustpen.data.limits import check_expansion
from robustpen.data.per_column.formula_terms import product_name
from robustpen.formula.contrasts import code_levels, side_by_side
from robustpen.formula.expressions import Expression
from robustpen.formula.factors import Factor, FactorValues
from robustpen.formula.terms import Term
from robustpen.formula.variables import Variables
from robustpen.warning_filters import keeping_filters

#: A factor, and whether its categories are coded at full rank.
Part = tuple[int, bool]
#: A term and the parts of one block of its columns; no parts for a product of plain columns.
Block = tuple[Term, Sequence[Part]]


class Layout:
    """Each design column as a product of basis columns.

    The basis is the ``plain`` numeric columns, then the columns of each of ``factors``.
    ``recipe`` has a row of basis positions for each design column, padded with -1.
    """

    def __init__(
        self,
        terms: list[Term],
        intercept: bool,
        plain: list[int],
        readings: Mapping[int, FactorValues],
        variables: Variables,
    ) -> None:
        self.levels = {f: r.find_levels() for f, r in readings.items() if r.categorical}
        self.widths = {f: r.values.shape[1] for f, r in readings.items() if not r.categorical}
        blocks = list(self._blocks(terms, intercept))
        check_expansion(sum(self._count(parts) if parts else 1 for _, parts in blocks))

        self.plain = {f: j for j, f in enumerate(plain)}
        self.spellings, sources = variables.spellings, variables.sources
        #: For each part that is not plain, the basis position and the name of each column.
        self.pieces: dict[Part, list[tuple[int, Hashable]]] = {}
        self.size = len(plain)
        used = {part for _, parts in blocks for part in parts}
        self.factors = [self._add(f, reading, sources[f], used) for f, reading in readings.items()]

        self.names: list[Hashable] = []
        self.terms: list[Term] = []
        self.recipe = self._combine(blocks)

    def _blocks(self, terms: list[Term], intercept: bool) -> Iterator[Block]:
        """Terms are grouped by their numeric factors, with none first, then sorted by order."""
        special = self.levels.keys() | self.widths.keys()
        buckets: dict[Term, list[Term]] = defaultdict(list)
        buckets[()] = [()] if intercept else []
        if not self.levels:
            yield from (
                (t, () if special.isdisjoint(t) else [(f, False) for f in t]) for t in terms
            )
            return
        for term in terms:
            buckets[tuple(sorted([f for f in term if f not in self.levels]))].append(term)
        for numeric, bucket in buckets.items():
            if len(bucket) == 1 and numeric and special.isdisjoint(bucket[0]):
                yield bucket[0], ()
            else:
                yield from _without_redundancy(sorted(bucket, key=len), numeric)

    def _count(self, parts: Sequence[Part]) -> int:
        return math.prod(
            len(self.levels[f]) - (not full) if f in self.levels else self.widths.get(f, 1)
            for f, full in parts
        )

    def _add(
        self, f: int, reading: FactorValues, source: Hashable | Expression, used: set[Part]
    ) -> Factor:
        name = reading.name
        if f in self.widths:
            width = self.widths[f]
            self._extend((f, False), [f"{name}[{k}]" if width > 1 else name for k in range(width)])
            return Factor(name, source, width)
        matrices = []
        for full in (False, True):
            if (f, full) in used:
                matrix, suffixes = code_levels(name, self.levels[f], reading.contrast, full)
                matrices.append(matrix)
                self._extend((f, full), [name + suffix for suffix in suffixes])
        contrasts = side_by_side(matrices, len(self.levels[f]))
        source = source.without_coding() if isinstance(source, Expression) else source
        levels = self.levels[f]
        return Factor(
            name, source, contrasts.shape[1], levels, contrasts, gap_level=reading.gap_level(levels)
        )

    def _extend(self, part: Part, names: list[str]) -> None:
        self.pieces[part] = list(enumerate(names, self.size))
        self.size += len(names)

    def _columns_of(self, part: Part) -> list[tuple[int, Hashable]]:
        f = part[0]
        return [(self.plain[f], self.spellings[f])] if f in self.plain else self.pieces[part]

    def _combine(self, blocks: list[Block]) -> np.ndarray:
        order = max((len(term) for term, _ in blocks), default=1)
        flat: list[int] = []
        for term, parts in blocks:
            padding = [-1] * (order - len(parts or term))
            if not parts:
                flat += [self.plain[f] for f in term] + padding
                self._name(term, [self.spellings[f] for f in term])
                continue
            # The leftmost factor varies fastest.
            for backwards in itertools.product(*map(self._columns_of, reversed(parts))):
                positions, names = zip(*reversed(backwards), strict=True)
                flat += [*positions, *padding]
                self._name(term, names)
        return np.array(flat, dtype=np.intp).reshape(-1, order)

    def _name(self, term: Term, names: Sequence[Hashable]) -> None:
        self.names.append(product_name(names))
        self.terms.append(term)


def _without_redundancy(bucket: list[Term], numeric: Term) -> Iterator[Block]:
    with keeping_filters():
        import patsy
        from patsy.redundancy import pick_contrasts_for_term

    spanned: set[object] = set()
    for term in bucket:
        # patsy looks at every subset of the term's categorical factors.
        check_expansion(2 ** (len(term) - len(numeric)))
        for coding in pick_contrasts_for_term(patsy.Term(term), numeric, spanned):
            parts = [(f, coding.get(f, False)) for f in term if f in numeric or f in coding]
            if parts:
                yield term, parts
