"""Many whole fits, each tuned for itself: for other losses, on other rows, or both."""

from __future__ import annotations

import copy
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustpen.losses import Loss
from robustpen.selection.convergence import Misses
from robustpen.selection.estimator import Estimator
from robustpen.selection.folds import Scheme
from robustpen.selection.parallel import Runner
from robustpen.selection.procedure import Choice, Outcome, Plan, Procedure, Source
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions


@dataclass(frozen=True, eq=False)
class Job:
    """One fit. ``rows`` are those of the design; None is all of them."""

    loss: Loss
    alpha: float | str
    #: What to call these rows in a warning or an error.
    label: str
    rows: np.ndarray | None = None


class Done(NamedTuple):
    """A finished job. It holds no training data, so little comes back from a cluster.

    Of a job on some of the rows, ``path`` has the chosen alpha alone, and ``choice`` is None.
    """

    estimator: Estimator
    scale: float | None
    path: Solutions
    choice: Choice | None
    misses: Misses
    seconds: float

    def outcome(self, sample: Sample) -> Outcome:
        """Return the outcome, joined again to the sample that it came from."""
        source = Source(sample, self.estimator, self.scale)
        return Outcome(source, self.path, self.choice, self.misses)


def run_jobs(
    procedure: Procedure, plan: Plan, jobs: Sequence[Job], label: str
) -> tuple[list[Done], Misses]:
    """Run the jobs with the data and penalty of ``procedure``, and add up their misses."""
    procedure.sample.check_unchanged()
    for job in jobs:
        plan.settings.check(job.loss, procedure.penalty)
    plan = replace(plan, scheme=seeded(plan.scheme))
    with Runner((procedure, plan), plan.n_jobs, plan.progress) as runner:
        done = runner.map(_run, jobs, label)
    return done, sum((each.misses for each in done), Counter())


def seeded(scheme: Scheme) -> Scheme:
    """Return the scheme with a whole number as its seed, which gives the same folds each time."""
    seed = scheme.random_state
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31 - 1)
    elif seed is None or isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(seed).integers(2**31 - 1)
    return replace(scheme, random_state=int(seed))


def _run(shared: tuple[Procedure, Plan], job: Job) -> Done:
    started, (procedure, plan) = time.perf_counter(), shared
    # A splitter may hold a generator, whose state must not pass from one job to the next.
    plan = replace(plan, scheme=copy.deepcopy(plan.scheme))
    procedure = replace(procedure, loss=job.loss)
    if job.rows is not None:
        procedure = procedure.on(job.rows)
    try:
        outcome = procedure.run(job.alpha, plan)
    except ValueError as error:
        raise ValueError(f"in {job.label}: {error}") from error
    source, path, choice, misses = outcome
    if job.rows is not None:
        path, choice = outcome.solution, None
    misses = Counter({job.label: misses.total()} if misses else {})
    seconds = time.perf_counter() - started
    return Done(source.estimator, source.scale, path, choice, misses, seconds)


def check_nestable(name: str, scheme: Scheme) -> None:
    """Raise for splits by position, which mean nothing once only some of the rows are fitted."""
    if isinstance(scheme.cv, (list, tuple)):
        raise ValueError(
            f"{name} splits a different set of rows each time, so it cannot be a list of "
            "(train, test) positions; give a count, fold labels or a splitter"
        )
