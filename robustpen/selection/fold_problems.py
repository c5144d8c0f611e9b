"""The training problems of the folds, made with as little copying of X as they allow."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from robustpen.caching import cached_property
from robustpen.selection.folds import FoldLabels, Split
from robustpen.selection.sample import Sample
from robustpen.selection.tall import equal_rows
from robustpen.solvers import StandardizedProblem

#: A fold on the whole sample's columns also carries its test rows through every step. Up to this
#: many entries in X, a copy of its own costs less.
SMALL_ENTRIES = 200_000
#: Nor does sharing pay for a fold that trains on under this share of the rows.
LEAST_SHARE = 0.5
#: Copies are kept from one task to the next up to this many entries in all.
CACHED_ENTRIES = 25_000_000
# The folds are measured together if they are this few.
_FEW_FOLDS = 10
#: Shapes are tuned on this many rows, or on this many for each column if that is more. The scale is
#: then known to 2%, and fitting every column would raise it by 3%.
TUNING_ROWS = 5000
TUNING_ROWS_PER_COLUMN = 20
#: With fewer rows, most of a fit's time does not depend on their number.
_FEWEST_MERGED = 4000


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
        if may_share and self.sharing_pays(fold) and (problem := self.shared_problem(fold)):
            return problem
        if (problem := self._kept.get((fold, False))) is None:
            problem = self.sample.subset(self.splits[fold].train).problem
            if self._entries * len(self.splits) <= CACHED_ENTRIES:
                self._kept[fold, False] = problem
        return problem

    def shared_problem(self, fold: int) -> StandardizedProblem | None:
        """Return a fold's problem on the whole sample's columns; None if they will not do."""
        if (problem := self._kept.get((fold, True))) is not None:
            return problem
        X, train = self.sample.X, self.splits[fold].train
        problem = self.sample.problem.on_rows(X, train, self._moments.get(fold))
        # It holds a few numbers for each row and column.
        size = 4 * sum(X.shape)
        if problem and (size * len(self.splits) <= CACHED_ENTRIES or size < self._entries / 8):
            self._kept[fold, True] = problem
        return problem

    @property
    def _entries(self) -> float:
        return self.sample.X.size * len(self.sample.used) / self.sample.X.shape[0]

    def sharing_pays(self, fold: int) -> bool:
        """Return whether a fold is cheaper to fit on the whole sample's columns than on a copy."""
        most = len(self.splits[fold].train) > LEAST_SHARE * len(self.sample.used)
        return most and self._entries > SMALL_ENTRIES

    @cached_property
    def _moments(self) -> dict[int, np.ndarray]:
        """Those of a few folds, whose columns are then read from memory only once."""
        n, trains = self.sample.X.shape[0], [split.train for split in self.splits]
        if len(trains) > _FEW_FOLDS:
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
        splits = [Split(*(part.compress(taken[part]) for part in split)) for split in self.splits]
        # Folds that hold out few rows have none to spare.
        if sum(len(test) for _, test in splits) < wanted / 2 or not all(
            len(part) for split in splits for part in split
        ):
            return self
        rows = rows[taken[rows]]
        # A response that varies in a few rows only has no scale without them.
        return Folds(sample.subset(rows), splits) if np.ptp(sample.y[rows]) > 0 else self

    @cached_property
    def labels(self) -> FoldLabels | None:
        """Each row's fold, if it has just one."""
        return FoldLabels.of(self.sample, self.splits)

    @cached_property
    def merged(self) -> Folds | None:
        """The same folds on the different rows alone, if those are far fewer."""
        sample = self.sample
        if len(sample.used) < _FEWEST_MERGED or not equal_rows.may_repeat(sample):
            return None
        found = self.labels and equal_rows.merged(sample, self.labels)
        return Folds(*found) if found else None

    def test_weights(self) -> np.ndarray:
        """Return the share of the held-out weight that is in each fold."""
        parts = [(test, self.sample.weights_of(test)) for _, test in self.splits]
        totals = np.array([len(test) if w is None else w.sum() for test, w in parts], dtype=float)
        return totals / totals.sum()

    def __reduce__(self) -> tuple[type, tuple]:
        return Folds, (self.sample, self.splits)
