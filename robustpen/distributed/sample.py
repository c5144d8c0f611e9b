"""The rows of a fit, with their columns left in blocks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustpen.caching import cached_property
from robustpen.data.design import Design
from robustpen.distributed.inputs.gathering import check_gatherable
from robustpen.distributed.solvers.paths import workspace
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.scoring import scores_of
from robustpen.distributed.validation import BlockValidator
from robustpen.fitting.call import open_validator
from robustpen.fitting.options import FitOptions
from robustpen.losses import Loss
from robustpen.parallel.runner import Runner
from robustpen.selection.criteria import mean_losses
from robustpen.selection.fold_problems import Folds
from robustpen.selection.sample import Sample, checksum
from robustpen.solvers.solutions import LazyMatrix, Solutions


@dataclass(frozen=True, eq=False)
class BlockSample(Sample):
    """A sample whose ``X`` is a ``BlockMatrix``."""

    @classmethod
    def of(cls, design: Design) -> BlockSample:
        values = design.X, design.y, design.weights, design.penalty_factor
        return cls(*values, design.fit_intercept, design.standardize, checksum=())

    @cached_property
    def problem(self) -> Any:
        """What the solvers know of the columns, from one pass; a refit has gathered its own."""
        return BlockProblem(self) if isinstance(self.X, LazyMatrix) else super().problem

    def workspace(self) -> AbstractContextManager[object]:
        return workspace()

    def check_unchanged(self) -> None:
        """Blocks are read afresh by each pass, so a certificate is always of the data as it is."""

    def in_memory(self, cause: str) -> Sample:
        check_gatherable(self.X.shape, cause)
        whole = self.gathered(np.arange(len(self.y)))
        return whole if self.rows is None else whole.subset(self.rows)

    def gathered(self, rows: np.ndarray) -> Sample:
        """Return a sample in memory of just these rows, which are numbered afresh."""
        weights = None if self.weights is None else self.weights[rows]
        values = self.X[rows], self.y[rows], weights, self.penalty_factor
        return Sample(*values, self.fit_intercept, self.standardize, checksum(values[0]))


@open_validator.register(BlockSample)
@contextmanager
def _validator(sample: BlockSample, folds: Folds, options: FitOptions) -> Iterator[BlockValidator]:
    with workspace(), Runner(None, 1, options.progress) as runner:
        yield BlockValidator(folds, runner)


@mean_losses.register
def _mean_losses(sample: BlockSample, path: Solutions, loss: Loss) -> np.ndarray:
    return scores_of(sample.problem, [path], [sample.used], loss)[0].means
