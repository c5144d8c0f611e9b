"""What the stages of one fitting call share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import singledispatch
from typing import TypeVar

from robustpen.caching import cached_property
from robustpen.fitting.options import FitOptions
from robustpen.selection.convergence import Unconverged, count_unconverged
from robustpen.selection.cross_validation import CrossValidator
from robustpen.selection.estimator import Estimator
from robustpen.selection.fold_problems import Folds
from robustpen.selection.folds import Split
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions

E = TypeVar("E", bound=Estimator)
FIRST_STAGE = "the adaptive lasso's first stage"


class Call(ExitStack):
    """The folds and their workers, made when first needed; and a count of unconverged fits."""

    def __init__(self, sample: Sample, options: FitOptions) -> None:
        super().__init__()
        self.sample, self.options, self.seed = sample, options, options.cv_options.random_state
        self.unconverged: Unconverged = Counter()
        #: Each training fold's own lasso, for an adaptive penalty.
        self.first_stages: list[Solutions] | None = None

    def __enter__(self) -> Call:
        self.enter_context(self.options.threads(self.sample))
        return self

    @cached_property
    def splits(self) -> list[Split]:
        """The splits that the user asked for."""
        return self.options.cv_options.split(self.sample)

    @cached_property
    def folds(self) -> Folds:
        """What is cross-validated. A procedure may set others before it asks for the validator."""
        return Folds(self.sample, self.splits)

    @cached_property
    def validator(self) -> CrossValidator:
        """The validator of the folds, which adds to this call's count."""
        validator = self.enter_context(open_validator(self.sample, self.folds, self.options))
        validator.unconverged = self.unconverged
        return validator

    def with_first_stage(self, estimator: E) -> E:
        """Tune the lasso. Each fold keeps its own fit, so that no test row leaks into it."""
        found = self.validator.validate(estimator.lasso(), GridOptions(), FIRST_STAGE, whole=True)
        assert found.whole is not None
        self.unconverged += count_unconverged(FIRST_STAGE, [found.whole])
        best = [found.curve.position("min")]
        self.first_stages = [path.take(best) for path in found.by_fold]
        return replace(estimator, first_stage=found.whole.take(best))


@singledispatch
@contextmanager
def open_validator(sample: Sample, folds: Folds, options: FitOptions) -> Iterator[CrossValidator]:
    """Open the validator for a kind of sample; one that is not in memory registers its own."""
    with options.runner(folds, sample) as runner:
        yield CrossValidator(folds, runner)
    sample.check_unchanged()  # A splitter, a score or another thread may have written to X.
