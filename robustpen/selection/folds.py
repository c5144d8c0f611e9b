"""Splits a sample into training and test rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.data.limits import check_memory
from robustpen.selection.sample import Sample
from robustpen.solvers.lockstep.passes import FoldRows


class _DefaultCount(int):
    """A number of folds that the user did not ask for, and which may therefore shrink to n."""


DEFAULT_CV = _DefaultCount(5)
#: More folds than this share no work, which would take matrices for each.
_MOST_LABELS = 20


class Split(NamedTuple):
    """Rows of the design, all with positive weight; neither part is empty."""

    train: np.ndarray
    test: np.ndarray


class FoldLabels(FoldRows):
    """The folds of a sample's rows, made from splits and turned back into them."""

    @classmethod
    def of(cls, sample: Sample, splits: list[Split]) -> FoldLabels | None:
        """Return None unless the folds are few, repeat no row, and leave none out twice."""
        count, size = len(splits), len(sample.y)
        used = _marks(size, sample.used)
        if count > _MOST_LABELS or used is None:
            return None
        fold, scored = np.full(size, count, np.uint8), np.zeros(size, bool)
        for k, split in enumerate(splits):
            train, test = (_marks(size, part) for part in split)
            if train is None or test is None:
                return None
            left_out = used & ~train
            if (left_out & (fold < k)).any() or (test & ~left_out).any() or (train & ~used).any():
                return None
            fold -= left_out * np.uint8(count - k)
            scored |= test
        return cls(fold, count, scored.view(np.uint8))

    def splits(self) -> list[Split]:
        """Return the splits of all these rows."""
        left_out = (self.fold == k for k in range(self.count))
        return [Split(np.flatnonzero(~out), np.flatnonzero(out & self.scored)) for out in left_out]


def _marks(size: int, rows: np.ndarray) -> np.ndarray | None:
    """Return which rows are listed; None if one is listed twice."""
    marks = np.zeros(size, bool)
    marks[rows] = True
    return marks if np.count_nonzero(marks) == len(rows) else None


@dataclass(frozen=True, eq=False)
class CVOptions:
    """How to split: the ``cv``, ``groups`` and ``random_state`` of ``fit_cv``.

    Fold labels and groups are arrays with one value for each row of the design.
    """

    cv: Any = DEFAULT_CV
    groups: np.ndarray | None = None
    random_state: Any = 0
    #: ``Rows.dropped`` of the design.
    dropped: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.cv, (str, bytes)) or not (is_count(self.cv) or _has_splits(self.cv)):
            raise TypeError(f"cv must be a count, fold labels or a splitter, not {self.cv!r}")
        if is_count(self.cv):
            checks.count("cv", self.cv, 2, checks.MOST_FITS)
        elif self.groups is not None and not hasattr(self.cv, "split"):
            raise ValueError("groups needs a count or a splitter as cv, not ready-made folds")
        seed = self.random_state
        if not (seed is None or isinstance(seed, (np.random.Generator, np.random.RandomState))):
            checks.count("random_state", seed, 0, np.inf)

    @property
    def is_default(self) -> bool:
        """Whether these are the folds of a call without options."""
        return is_count(self.cv) and (self.cv, self.random_state) == (5, 0) and self.groups is None

    def split(self, sample: Sample) -> list[Split]:
        """Return the splits that have weight on both sides."""
        if len(sample.used) < 2:
            if self.dropped:
                raise ValueError(f"only 1 row is left to fit, since {self.dropped}")
            raise ValueError(
                "cross-validation, which also tunes 'auto' options, needs at least 2 rows with "
                "positive weight, but there is 1 sample; give alpha and the shape as numbers"
            )
        if is_count(self.cv):
            pairs = _by_label(sample.used, self._fold_labels(sample.used))
        elif isinstance(self.cv, np.ndarray):
            pairs = _by_label(sample.used, _codes("cv", self.cv[sample.used]))
        else:
            pairs = self._given(sample)
        splits = [
            Split(sample.with_weight(train), sample.with_weight(test)) for train, test in pairs
        ]
        splits = [split for split in splits if len(split.train) and len(split.test)]
        if not splits:
            raise self.too_few(
                "cv gives no fold with both training and test rows of positive weight"
            )
        return splits

    def too_few(self, problem: str) -> ValueError:
        """Return the error for too few rows, which names any missing values that cost some."""
        return ValueError(f"{problem}; {self.dropped}" if self.dropped else problem)

    def units(self, rows: np.ndarray) -> tuple[np.ndarray, int, str]:
        """Number what is drawn as a whole, rows or groups; also return their count and name."""
        if self.groups is None:
            return np.arange(len(rows)), len(rows), "rows with positive weight"
        codes = _codes("groups", self.groups[rows])
        return codes, int(codes.max()) + 1, "groups"

    def _fold_labels(self, rows: np.ndarray) -> np.ndarray:
        """Assign the rows, or their groups, at random to folds of equal count."""
        units, count, what = self.units(rows)
        if self.cv > count and not isinstance(self.cv, _DefaultCount):
            raise self.too_few(f"cv={self.cv} asks for more folds than the {count} {what}")
        seed = self.random_state
        rng = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
        labels = (rng.permutation(count).astype(np.uint32) % int(self.cv)).astype(np.intp)
        return labels if self.groups is None else labels[units]

    def _given(self, sample: Sample) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the splits of a splitter, or of a list of (train, test) positions."""
        rows, pairs = sample.members, self.cv
        if hasattr(pairs, "split"):
            X = sample.X if sample.rows is None else np.empty((len(rows), 1))
            groups = None if self.groups is None else self.groups[rows]
            pairs = pairs.split(X, sample.y[rows], groups)
        return [(_take(rows, train), _take(rows, test)) for train, test in pairs]


def is_count(cv: object) -> bool:
    """Whether ``cv`` is meant as a number of folds."""
    return isinstance(cv, Real)


def _has_splits(cv: object) -> bool:
    return hasattr(cv, "split") or isinstance(cv, Iterable)


def _codes(name: str, labels: np.ndarray) -> np.ndarray:
    codes, _ = pd.factorize(labels)
    if codes.min() < 0:
        raise ValueError(f"{name} has a missing label")
    return codes


def _by_label(rows: np.ndarray, codes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    check_memory(len(rows), int(codes.max()) + 1, "the table of folds", "use fewer folds")
    tests = (codes == code for code in range(codes.max() + 1))
    # Indexing by a random mask is several times slower.
    return [(rows.compress(~test), rows.compress(test)) for test in tests]


def _take(rows: np.ndarray, positions: Any) -> np.ndarray:
    try:
        return rows[np.asarray(positions)] if len(positions) else rows[:0]
    except IndexError as error:
        raise ValueError(f"cv gives a split that does not fit the rows in use: {error}") from error
