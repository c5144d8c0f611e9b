"""The rows that a fit is made on, as plain arrays."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustpen.caching import cached_property
from robustpen.data.design import Design
from robustpen.solvers import StandardizedProblem
from robustpen.solvers.linalg.digest import digest

# With fewer entries in X, most of a fit is Python, in which threads only wait for each other.
_LEAST_THREADED = 1_500_000


@dataclass(frozen=True, eq=False)
class Sample:
    """The arrays of a design, and which of its rows count. Row numbers are always the design's.

    It pickles, without the solvers' copy of the data, which is rebuilt when next needed.
    """

    X: Any
    y: np.ndarray
    weights: np.ndarray | None
    penalty_factor: np.ndarray
    fit_intercept: bool
    standardize: bool | str
    checksum: tuple[Any, ...]
    rows: np.ndarray | None = None
    #: Of a weighted mean of 1 over the design's rows; a subset does not scale them again.
    var_weights: np.ndarray | None = None
    #: The group of each column, if some group has several; and the slopes held at 0 or above.
    groups: np.ndarray | None = None
    positive: np.ndarray | None = None

    @classmethod
    def of(cls, design: Design) -> Sample:
        """Return all rows of ``design``. Of the user's arrays, only ``X`` is shared."""
        groups = design.groups
        return cls(
            design.X,
            design.y.copy(),
            None if design.weights is None else design.weights.copy(),
            design.penalty_factor.copy(),
            design.fit_intercept,
            design.standardize,
            checksum(design.X),
            var_weights=design.var_weights,
            groups=groups.ids if groups is not None and groups.any_several else None,
            positive=design.positive,
        )

    def subset(self, rows: np.ndarray) -> Sample:
        """Return the sample of these rows of the design, which may repeat."""
        return replace(self, rows=rows)

    def in_memory(self, cause: str) -> Sample:
        """Return the sample with an ``X`` that ``cause`` can read, as this one's is."""
        return self

    def workspace(self) -> AbstractContextManager[object]:
        """Return a context within which the solvers may keep what they have read of ``X``."""
        return nullcontext()

    @cached_property
    def problem(self) -> StandardizedProblem:
        """The solvers' centred and scaled copy."""
        return StandardizedProblem(
            self.X,
            self.y,
            self.weights,
            self.penalty_factor,
            fit_intercept=self.fit_intercept,
            standardize=self.standardize,
            rows=self.rows,
            var_weights=self.var_weights,
            groups=self.groups,
            positive=self.positive,
        )

    @property
    def members(self) -> np.ndarray:
        """The rows of the sample, whatever their weight."""
        return np.arange(len(self.y)) if self.rows is None else self.rows

    @cached_property
    def used(self) -> np.ndarray:
        """The rows of the sample that have positive weight."""
        return self.with_weight(self.members)

    @cached_property
    def relative_weights(self) -> np.ndarray:
        """The weights of the rows used, with a mean of 1."""
        weights = self.weights_of(self.used)
        return np.ones(len(self.used)) if weights is None else weights / weights.mean()

    @property
    def is_large(self) -> bool:
        """Whether its fits gain from threads."""
        return len(self.used) * self.X.shape[1] >= _LEAST_THREADED

    def with_weight(self, rows: np.ndarray) -> np.ndarray:
        """Return those of ``rows`` that have positive weight."""
        return rows if self.weights is None else rows[self.weights[rows] > 0]

    def weights_of(self, rows: np.ndarray) -> np.ndarray | None:
        """Return the weights of ``rows`` over the design's largest, so that sums stay finite."""
        return None if self.weights is None else self.weights[rows] / self._largest_weight

    def whitened(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a value or a row of values for each of ``rows``, times its sqrt(var_weights)."""
        return (
            values if self.var_weights is None else (values.T * np.sqrt(self.var_weights[rows])).T
        )

    @cached_property
    def _largest_weight(self) -> float:
        return 1.0 if self.weights is None else float(self.weights.max())

    def check_unchanged(self) -> None:
        """Raise if ``X``, which may be the user's own array, has been written to."""
        if self.X.dtype.char != "d" or checksum(self.X) != self.checksum:
            # The solvers' copy may be of the changed values, and must not outlive their return.
            vars(self).pop("problem", None)
            raise ValueError(
                "exog has been changed in place since the model was built; build a new model, "
                "or give the model a copy of exog"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def checksum(X: Any) -> tuple[Any, ...]:
    """Digest a matrix in one pass. The value is the same on any machine, and after pickling."""
    if isinstance(X, np.ndarray):
        return X.shape, X.flags.c_contiguous, digest(X)
    return X.shape, digest(X.data), digest(X.indices), digest(X.indptr)
