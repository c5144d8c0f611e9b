"""The options of one fitting call."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from robustpen import checks
from robustpen.parallel.runner import Runner, ThreadLender, check_options
from robustpen.selection.curve import RULES
from robustpen.selection.folds import CVOptions
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.sample import Sample
from robustpen.selection.scores import Score, check_score
from robustpen.solvers import Settings


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The checked options of one fitting call."""

    settings: Settings = field(default_factory=Settings)
    grid: GridOptions = field(default_factory=GridOptions)
    cv_options: CVOptions = field(default_factory=CVOptions)
    rule: str = "min"
    score: Score = "loss"
    n_jobs: int | None = None
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        checks.choice("rule", self.rule, RULES)
        check_score(self.score)
        check_options(self.n_jobs, self.progress)

    def runner(self, shared: Any, sample: Sample, whole_fits: bool = False) -> Runner:
        """Return the runner for work on ``sample``: on its folds, or for ``whole_fits``.

        The user's own code, which may not be safe on threads, runs on them only if asked to.
        """
        theirs = callable(self.score) or (whole_fits and hasattr(self.cv_options.cv, "split"))
        return Runner(shared, self.n_jobs, self.progress, sample.is_large and not theirs)

    def threads(self, sample: Sample) -> AbstractContextManager[object]:
        """Return a context in which the passes over a large ``sample`` are shared by threads."""
        return ThreadLender(self.n_jobs) if sample.is_large else nullcontext()


def seeded(cv_options: CVOptions) -> CVOptions:
    """Return the options with an integer seed, which gives the same folds each time."""
    seed = cv_options.random_state
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31 - 1)
    elif seed is None or isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(seed).integers(2**31 - 1)
    return replace(cv_options, random_state=int(seed))
