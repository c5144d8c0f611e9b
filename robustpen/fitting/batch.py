"""Many whole fits, each tuned for itself: for other losses, on other rows, or both."""

from __future__ import annotations

import copy
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from robustpen.fitting.dispatch import check_supported, procedure_for
from robustpen.fitting.first_to_enter import FirstToEnter
from robustpen.fitting.fitted_path import AlphaChoice, FittedPath, TunedModel
from robustpen.fitting.options import FitOptions, seeded
from robustpen.fitting.procedure import Procedure
from robustpen.losses import Loss
from robustpen.losses.tabulated import is_builtin
from robustpen.selection.convergence import Unconverged
from robustpen.selection.folds import CVOptions
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions


@dataclass(frozen=True, eq=False)
class FitJob:
    """One fit. ``rows`` are those of the design; None is all of them."""

    loss: Loss
    alpha: float | str | FirstToEnter
    #: What to call these rows in a warning or an error.
    label: str
    rows: np.ndarray | None = None


class FinishedFit(NamedTuple):
    """A finished job. It holds no training data, so little comes back from a cluster.

    Of a job on some of the rows, ``path`` has the chosen alpha alone, and ``choice`` is None.
    """

    tuned: TunedModel
    path: Solutions
    choice: AlphaChoice | None
    unconverged: Unconverged
    seconds: float

    def fitted_path(self, sample: Sample) -> FittedPath:
        """Return the fitted path, joined again to the sample that it came from."""
        tuned = replace(self.tuned, sample=sample)
        return FittedPath(tuned, self.path, self.choice, self.unconverged)


def run_jobs(
    procedure: Procedure, fit_options: FitOptions, jobs: Sequence[FitJob], label: str
) -> tuple[list[FinishedFit], Unconverged]:
    """Run the jobs with the data and penalty of ``procedure``, and count unconverged fits."""
    procedure.sample.check_unchanged()
    for job in jobs:
        check_supported(procedure.sample, job.loss)
        fit_options.settings.check(job.loss, procedure.penalty)
    fit_options = replace(fit_options, cv_options=seeded(fit_options.cv_options))
    # Each job tabulates a user's loss for itself, and so calls it.
    if fit_options.n_jobs is None and any(not is_builtin(job.loss) for job in jobs):
        fit_options = replace(fit_options, n_jobs=1)
    with fit_options.runner((procedure, fit_options), procedure.sample, True) as runner:
        done = runner.map(_run, jobs, label)
    return done, sum((each.unconverged for each in done), Counter())


def _run(shared: tuple[Procedure, FitOptions], job: FitJob) -> FinishedFit:
    started, (procedure, fit_options) = time.perf_counter(), shared
    # A splitter may hold a generator, whose state must not pass from one job to the next.
    fit_options = replace(fit_options, cv_options=copy.deepcopy(fit_options.cv_options))
    procedure = procedure_for(procedure.sample, job.loss, procedure.penalty)
    if job.rows is not None:
        procedure = procedure.on(job.rows)
    try:
        if isinstance(job.alpha, FirstToEnter):
            fitted_path = job.alpha(procedure, fit_options)
        else:
            fitted_path = procedure.run(job.alpha, fit_options)
    except ValueError as error:
        raise ValueError(f"in {job.label}: {error}") from error
    tuned, path, choice, unconverged = fitted_path
    if job.rows is not None:
        path, choice = fitted_path.solution, None
    unconverged = Counter({job.label: unconverged.total()} if unconverged else {})
    seconds = time.perf_counter() - started
    no_data: Any = None
    return FinishedFit(replace(tuned, sample=no_data), path, choice, unconverged, seconds)


def check_nestable(name: str, cv_options: CVOptions) -> None:
    """Raise for splits by position, which mean nothing once only some of the rows are fitted."""
    if isinstance(cv_options.cv, (list, tuple)):
        raise ValueError(
            f"{name} splits a different set of rows each time, so it cannot be a list of "
            "(train, test) positions; give a count, fold labels or a splitter"
        )
