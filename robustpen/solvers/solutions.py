"""What the solvers return: sparse coefficients and their certificates, a row for each alpha."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

# Fitted values are made this many at a time, 256 kB, but for at least this many rows.
_BLOCK_ENTRIES = 32_768
_LEAST_HEIGHT = 64
# Once one column in this many is used, every cache line of a row is read anyway.
_WHOLE_ROWS = 8


class SparseRows(NamedTuple):
    """The arrays of a CSR matrix, without the cost of importing and checking SciPy's."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, vector: np.ndarray) -> SparseRows:
        """Return one dense vector as a single row."""
        indices = np.flatnonzero(vector).astype(np.intc)
        return cls(np.array([0, len(indices)], dtype=np.intp), indices, vector[indices])

    @classmethod
    def of_rows(cls, matrix: np.ndarray) -> SparseRows:
        """Return the rows of a dense matrix."""
        kept = matrix != 0
        return cls(offsets(kept.sum(axis=1)), np.nonzero(kept)[1].astype(np.intc), matrix[kept])

    @classmethod
    def stack(cls, parts: Sequence[SparseRows]) -> SparseRows:
        """Return the rows of all ``parts``, in order."""
        counts = np.concatenate([part.counts() for part in parts])
        indices = np.concatenate([part.indices for part in parts])
        return cls(offsets(counts), indices, np.concatenate([part.values for part in parts]))

    def counts(self) -> np.ndarray:
        """Return the number of entries in each row."""
        return self.indptr[1:] - self.indptr[:-1]

    def row_of_entry(self) -> np.ndarray:
        """Return the row of each entry."""
        return np.repeat(np.arange(len(self.indptr) - 1), self.counts())

    def row_sums(self, terms: np.ndarray) -> np.ndarray:
        """Sum one term for each entry by row."""
        return np.bincount(self.row_of_entry(), terms, len(self.indptr) - 1).astype(float)

    def take(self, rows: np.ndarray) -> SparseRows:
        """Return the given rows."""
        counts = self.counts()[rows]
        indptr = offsets(counts)
        entries = np.arange(indptr[-1]) + np.repeat(self.indptr[:-1][rows] - indptr[:-1], counts)
        return SparseRows(indptr, self.indices[entries], self.values[entries])

    def where(self, keep: np.ndarray) -> SparseRows:
        """Return the same rows with only the entries marked in ``keep``."""
        return SparseRows(offsets(keep)[self.indptr], self.indices[keep], self.values[keep])

    def operands(self, X: Any) -> tuple[Any, np.ndarray]:
        """Return some columns of a finite ``X``, or all if that is no dearer, and their slopes."""
        used, block = self.used_block()
        if not (isinstance(X, np.ndarray) and _WHOLE_ROWS * len(used) > X.shape[1]):
            return (X if len(used) == X.shape[1] else X[:, used]), block
        slopes = np.zeros((len(block), X.shape[1]))
        slopes[:, used] = block
        return X, slopes

    def dense_row(self, row: int, width: int) -> np.ndarray:
        """Return one row as a dense vector."""
        span = slice(self.indptr[:-1][row], self.indptr[1:][row])
        vector = np.zeros(width)
        vector[self.indices[span]] = self.values[span]
        return vector

    def used_block(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns that hold an entry, and the dense matrix of just those columns."""
        used, place = np.unique(self.indices, return_inverse=True)
        block = np.zeros((len(self.indptr) - 1, len(used)))
        block[self.row_of_entry(), place] = self.values
        return used, block


class LazyMatrix(ABC):
    """A matrix that is not in memory, and so multiplies itself where it is."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    @abstractmethod
    def gather(self) -> np.ndarray:
        """Read it as float64, in one pass."""

    @abstractmethod
    def times(
        self, slopes: Sequence[SparseRows], rows: Sequence[np.ndarray | None]
    ) -> list[np.ndarray]:
        """Return ``X[rows] @ slopes.T`` for each pair, from one pass. None is all rows."""


def offsets(counts: Any) -> np.ndarray:
    """Return where runs of these lengths begin, and where the last ends."""
    starts = np.zeros(len(counts) + 1, dtype=np.intp)
    np.cumsum(np.asarray(counts, dtype=np.intp), out=starts[1:])
    return starts


class Coefficients(NamedTuple):
    """An intercept and all the slopes, in the data's units: where a solver starts."""

    intercept: float
    slopes: np.ndarray


class SparseFit(NamedTuple):
    """The fit at one alpha, in the data's units, with as much of its certificate as is known."""

    intercept: float
    #: The selected columns, and their slopes.
    columns: np.ndarray
    slopes: np.ndarray
    objective: float = math.inf
    dual_gap: float = math.nan
    kkt_violation: float = math.nan
    converged: bool = False
    n_iter: int = 0
    #: The largest ratio of a penalised column's gradient to its factor in the lasso.
    dual_norm: float = math.nan

    @classmethod
    def of(cls, intercept: float, slopes: np.ndarray) -> SparseFit:
        """Return the fit with these dense slopes."""
        return cls(intercept, *SparseRows.of(slopes)[1:])

    def dense(self, width: int) -> Coefficients:
        """Return the intercept with all ``width`` slopes."""
        slopes = np.zeros(width)
        slopes[self.columns] = self.slopes
        return Coefficients(self.intercept, slopes)

    def predict(self, X: Any, rows: np.ndarray) -> np.ndarray:
        """Return the fitted values of some rows."""
        few = isinstance(X, np.ndarray) and 4 * len(self.columns) < X.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):
            if few:
                return self.intercept + X[np.ix_(rows, self.columns)] @ self.slopes
            return self.intercept + (X @ self.dense(X.shape[1]).slopes)[rows]


class HuberFallback(Enum):
    """How far down a redescending path Huber's fit is tried as another start."""

    ALWAYS = auto()
    #: In a search for alpha: until it is large, loses, and has far more columns than the winner.
    UNTIL_OUTGROWN = auto()
    DROPPED = auto()


#: The fields of :class:`Solutions` that hold one number for each alpha.
PER_ALPHA = (
    "alphas",
    "intercepts",
    "objective",
    "dual_gap",
    "kkt_violation",
    "converged",
    "n_iter",
    "n_violations",
)


@dataclass(frozen=True)
class Solutions:
    """Certified fits at decreasing alphas, in the data's units. Holds no training data."""

    alphas: np.ndarray
    intercepts: np.ndarray
    objective: np.ndarray
    dual_gap: np.ndarray
    kkt_violation: np.ndarray
    converged: np.ndarray
    n_iter: np.ndarray
    n_violations: np.ndarray
    slopes: SparseRows
    n_columns: int
    #: The solver that ran (never ``"auto"`` where it has a name), and the tolerance it was held to.
    solver: str
    tol: float
    #: How Huber's fits competed with these at the last alpha.
    fallback: HuberFallback = HuberFallback.ALWAYS

    @classmethod
    def of(
        cls, fits: Sequence[SparseFit], alphas: Any, n_columns: int, solver: str, tol: float
    ) -> Solutions:
        """Return the fits at the first of ``alphas`` as a path."""
        intercepts, columns, slopes, *figures, _ = zip(*fits, strict=True)
        indptr = offsets([len(each) for each in columns])
        arrays: Any = map(np.array, (alphas[: len(fits)], intercepts, *figures, [0] * len(fits)))
        rows = SparseRows(indptr, np.concatenate(columns).astype(np.intc), np.concatenate(slopes))
        return cls(
            **dict(zip(PER_ALPHA, arrays, strict=True)),
            slopes=rows,
            n_columns=n_columns,
            solver=solver,
            tol=tol,
        )

    def __len__(self) -> int:
        return len(self.alphas)

    @property
    def n_selected(self) -> np.ndarray:
        """The number of nonzero slopes at each alpha."""
        return self.slopes.counts()

    def coef(self, row: int) -> np.ndarray:
        """Return the dense slopes at one alpha."""
        return self.slopes.dense_row(row, self.n_columns)

    def start(self, row: int) -> Coefficients:
        """Return the fit at one alpha as a start for another."""
        return Coefficients(float(self.intercepts[row]), self.coef(row))

    def single(self) -> SparseFit:
        """Return the only fit."""
        figures = (getattr(self, name)[0].item() for name in PER_ALPHA[2:-1])
        columns = self.slopes.indices.astype(np.intc)
        return SparseFit(float(self.intercepts[0]), columns, self.slopes.values, *figures)

    def dense(self) -> np.ndarray:
        """Return the dense slopes, a row for each alpha."""
        matrix = np.zeros((len(self), self.n_columns))
        matrix[self.slopes.row_of_entry(), self.slopes.indices] = self.slopes.values
        return matrix

    def predict(self, X: Any, rows: np.ndarray | None = None) -> np.ndarray:
        """Return fitted values, a column for each alpha; only selected columns of X are read."""
        if isinstance(X, LazyMatrix):
            return predictions(X, [self], [rows])[0]
        used, block = self.slopes.used_block()
        height = _BLOCK_ENTRIES // max(len(used), 1) + _LEAST_HEIGHT
        if (
            rows is None
            and isinstance(X, np.ndarray)
            and len(X) > height
            and len(used) < self.n_columns
        ):
            # A copy of the selected columns could be nearly as large as X.
            parts = [X[top : top + height, used] @ block.T for top in range(0, len(X), height)]
            return np.vstack(parts) + self.intercepts
        if rows is None:
            part = X if len(used) == self.n_columns else X[:, used]
        elif not isinstance(X, np.ndarray):
            part = X[:, used][rows]
        else:
            few = _WHOLE_ROWS * len(used) <= self.n_columns
            part = X[np.ix_(rows, used)] if few else X[rows][:, used]
        fitted = np.asarray(part @ block.T)
        fitted += self.intercepts
        return fitted

    def predict_in_blocks(self, X: Any, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of ``rows`` with their fitted values, in blocks that stay in the cache."""
        used, block = self.slopes.used_block()
        slopes, dense = np.ascontiguousarray(block.T), isinstance(X, np.ndarray)
        whole_rows = dense and X.flags.c_contiguous and _WHOLE_ROWS * len(used) > self.n_columns
        part = X if dense else X[:, used].tocsr()[rows]
        height = max(_BLOCK_ENTRIES // len(self), _LEAST_HEIGHT) * (1 if dense else 4)
        for start in range(0, len(rows), height):
            run = slice(start, start + height)
            if whole_rows:
                values = X.take(rows[run], axis=0).take(used, axis=1)
            else:
                values = X[np.ix_(rows[run], used)] if dense else part[run]
            fitted = np.asarray(values @ slopes)
            fitted += self.intercepts
            yield run, fitted

    def take(self, rows: Sequence[int] | np.ndarray) -> Solutions:
        """Return the fits at some of the alphas."""
        rows = np.asarray(rows, dtype=np.intp)
        arrays = {name: getattr(self, name)[rows] for name in PER_ALPHA}
        return replace(self, **arrays, slopes=self.slopes.take(rows))

    def extended(self, lower: Solutions) -> Solutions:
        """Return these fits followed by those at lower alphas."""
        arrays: Any = {k: np.concatenate([getattr(self, k), getattr(lower, k)]) for k in PER_ALPHA}
        return replace(lower, **arrays, slopes=SparseRows.stack([self.slopes, lower.slopes]))


def predictions(X: Any, paths: Sequence[Solutions], rows: Sequence[Any]) -> list[np.ndarray]:
    """Return the fitted values of each path on its own rows. A lazy ``X`` is read only once."""
    if not isinstance(X, LazyMatrix):
        return [path.predict(X, own) for path, own in zip(paths, rows, strict=True)]
    products = X.times([path.slopes for path in paths], rows)
    return [each + path.intercepts for each, path in zip(products, paths, strict=True)]
