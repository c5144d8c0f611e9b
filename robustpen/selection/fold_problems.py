"""The training problems of the folds, made with as little copying of X as they allow."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from robustpen.caching import cached_property
from robustpen.selection.folds import Split
from robustpen.selection.sample import Sample
from robustpen.solvers import StandardizedProblem

#: A fold on the whole sample's columns also carries its test rows through every step. Up to this
#: many entries in X, a copy of its own costs less.
SMALL_ENTRIES = 200_000
#: Nor does sharing pay for a fold that trains on under this share of the rows.
LEAST_SHARE = 0.5
#: Copies are kept from one task to the next up to this many entries in all.
CACHED_ENTRIES = 25_000_000
# The folds are measured together if they are this few, and their masks this many entries in all.
_FEW_FOLDS = 10
_CACHED_MASKS = 100_000
#: Shapes are tuned on this many rows, or on this many for each column if that is more. The scale is
#: then known to 2%, and fitting every column would raise it by 3%.
TUNING_ROWS = 5000
TUNING_ROWS_PER_COLUMN = 20


@dataclass(frozen=True, eq=False)
class Folds:
    """A sample with its splits: what all tasks of a cross-validation share."""

    sample: Sample
    splits: list[Split]
    _kept: dict[tuple[int, bool], StandardizedProblem] = field(default_factory=dict, repr=False)

    def problem(self, fold: int | None, may_share: bool) -> StandardizedProblem:
        """Return the training problem of one fold, or of the whole sample for None."""
        if fold is None:
            return self.sample.problem
        if (problem := self._kept.get((fold, may_share))) is not None:
            return problem
        X, train = self.sample.X, self.splits[fold].train
        entries = X.size * len(self.sample.used) / X.shape[0]
        if may_share and self.sharing_pays(fold):
            problem = self.sample.problem.on_rows(X, train, self._moments.pop(fold, None))
        # A shared problem holds a few numbers for each row and column.
        size = entries if problem is None else 4 * sum(X.shape)
        problem = problem or self.sample.subset(train).problem
        if size * len(self.splits) <= CACHED_ENTRIES or (problem.share < 1 and size < entries / 8):
            self._kept[fold, may_share] = problem
        return problem

    def sharing_pays(self, fold: int) -> bool:
        """Return whether a fold is cheaper to fit on the whole sample's columns than on a copy."""
        X, n = self.sample.X, len(self.sample.used)
        large = X.size * n / X.shape[0] > SMALL_ENTRIES
        return large and len(self.splits[fold].train) > LEAST_SHARE * n

    @cached_property
    def _moments(self) -> dict[int, np.ndarray]:
        """Those of a few folds of short columns, which are then read from memory only once."""
        n, trains = self.sample.X.shape[0], [split.train for split in self.splits]
        if n * len(trains) > _CACHED_MASKS or len(trains) > _FEW_FOLDS:
            return {}
        found = self.sample.problem.moments_on(n, trains)
        return {} if found is None else dict(enumerate(found))

    def forget(self) -> None:
        """Free what the folds' problems hold for one loss, once a stage is done with it."""
        for problem in self._kept.values():
            problem.cache.clear()

    @cached_property
    def thinned(self) -> Folds:
        """The same folds on a fixed random part of the rows, if tuning needs no more."""
        sample, rows = self.sample, self.sample.used
        wanted = float(max(TUNING_ROWS, TUNING_ROWS_PER_COLUMN * sample.X.shape[1]))
        if (weights := sample.weights_of(rows)) is not None:
            wanted *= len(rows) * (weights @ weights) / weights.sum() ** 2
        if len(rows) <= wanted:
            return self
        taken = np.random.default_rng(0).random(len(sample.y)) < wanted / len(rows)
        splits = [Split(train[taken[train]], test[taken[test]]) for train, test in self.splits]
        # Folds that hold out few rows have none to spare.
        if sum(len(test) for _, test in splits) < wanted / 2 or not all(
            len(part) for split in splits for part in split
        ):
            return self
        rows = rows[taken[rows]]
        # A response that varies in a few rows only has no scale without them.
        return Folds(sample.subset(rows), splits) if np.ptp(sample.y[rows]) > 0 else self

    def test_weights(self) -> np.ndarray:
        """Return the share of the held-out weight that is in each fold."""
        parts = [(test, self.sample.weights_of(test)) for _, test in self.splits]
        totals = np.array([len(test) if w is None else w.sum() for test, w in parts], dtype=float)
        return totals / totals.sum()

    def __reduce__(self) -> tuple[type, tuple]:
        return Folds, (self.sample, self.splits)
