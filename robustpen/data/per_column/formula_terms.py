"""Which design columns each term of a formula made, and the names of the terms."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from robustpen.data.messages import spelling


def product_name(names: Sequence[Hashable]) -> Hashable:
    """Return the name of a product of columns or factors; one alone keeps its own label."""
    return names[0] if len(names) == 1 else ":".join(map(str, names))


@dataclass(frozen=True, eq=False)
class FormulaTerms:
    """A term is a tuple of the numbers of its factors."""

    #: The term and the name of each column, also of those at ``ones``, which became the intercept.
    terms: Sequence[tuple[int, ...]]
    names: Sequence[Hashable]
    ones: np.ndarray
    #: The name of each factor; and for those that are not code, the label of their column.
    spellings: Mapping[int, Hashable]
    labels: Mapping[int, Hashable]

    def members(self) -> list[tuple[Hashable, list[int]]]:
        """Return each term under the name that patsy gives it, with its design columns."""
        by_term = self._grouped(self.terms).items()
        return [(product_name([self.spellings[f] for f in term]), own) for term, own in by_term]

    def aliases(self) -> dict[Hashable, list[int]]:
        """Return the design columns under each column's name and each spelling of a term."""
        found: dict[Hashable, list[int]] = {}
        for term, own in self._grouped(self.terms).items():
            factors = [str(self.spellings[f]) for f in term]
            names: list[Hashable] = [":".join(factors), ":".join(reversed(factors))]
            if len(term) == 1 and term[0] in self.labels:
                label = self.labels[term[0]]
                names += [label, spelling(label), spelling(label).replace("'", '"')]
            found.update(dict.fromkeys(names, own))
        return found | self._grouped(self.names)

    def _grouped(self, keys: Sequence[Hashable]) -> dict:
        """Return the design columns under each key; one that became the intercept is not listed."""
        found: dict[Hashable, list[int]] = {key: [] for key in keys}
        for j, old in enumerate(np.delete(np.arange(len(keys)), self.ones).tolist()):
            found[keys[old]].append(j)
        return found
