"""Repeats a whole fit, tuning included, on random subsets of the rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustpen import checks
from robustpen.data.limits import check_memory
from robustpen.fitting.batch import FitJob, check_nestable, run_jobs
from robustpen.fitting.first_to_enter import FirstToEnter
from robustpen.fitting.options import FitOptions, seeded
from robustpen.fitting.procedure import Procedure
from robustpen.selection.convergence import Unconverged
from robustpen.selection.folds import CVOptions
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions


def resample(
    procedure: Procedure,
    alpha: float | str | FirstToEnter,
    fit_options: FitOptions,
    n_resamples: int,
    fraction: float,
) -> tuple[list[Solutions], list[np.ndarray], Unconverged]:
    """Return the fit on each subset, the subsets, and the count of unconverged fits."""
    n_resamples = checks.count("n_resamples", n_resamples, most=checks.MOST_FITS)
    fraction = checks.number("fraction", fraction, 0.0, 1.0)
    check_nestable("cv", fit_options.cv_options)
    fit_options = replace(fit_options, cv_options=seeded(fit_options.cv_options))
    paired = isinstance(alpha, FirstToEnter)
    if paired and (fraction != 0.5 or n_resamples % 2):
        raise ValueError(
            "n_selected draws pairs of complementary halves, so fraction must be 0.5 and "
            f"n_resamples even, not {fraction:g} and {n_resamples}"
        )
    subsets = _subsets(procedure.sample, fit_options.cv_options, n_resamples, fraction, paired)
    jobs = [FitJob(procedure.loss, alpha, "the resamples", rows) for rows in subsets]
    done, unconverged = run_jobs(procedure, fit_options, jobs, "resamples")
    return [each.path for each in done], subsets, unconverged


def _subsets(
    sample: Sample, cv_options: CVOptions, count: int, fraction: float, paired: bool
) -> list[np.ndarray]:
    """Draw rows of positive weight, or whole groups of them, without replacement."""
    rows = sample.used
    units, total, what = cv_options.units(rows)
    if total < 3 + paired:
        raise cv_options.too_few(
            f"stability selection needs at least {3 + paired} {what}, not {total}"
        )
    size = min(max(2, int(total * fraction + 1e-9)), total - 1)
    check_memory(len(rows), count, "the table of subsets", "lower n_resamples", 8 * fraction)
    # A stream of its own, as the bare seed also assigns rows to folds.
    rng = np.random.default_rng([cv_options.random_state, 1])
    parts = (rng.permutation(total)[units] // size for _ in range(count // (1 + paired)))
    return [rows[part == half] for part in parts for half in range(1 + paired)]
