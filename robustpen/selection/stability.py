"""Repeats a whole fit, tuning included, on random subsets of the rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustpen import checks
from robustpen.selection.batch import Job, check_nestable, run_jobs, seeded
from robustpen.selection.convergence import Misses
from robustpen.selection.folds import Scheme
from robustpen.selection.procedure import Plan, Procedure
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions


def resample(
    procedure: Procedure, alpha: float | str, plan: Plan, n_resamples: int, fraction: float
) -> tuple[list[Solutions], list[np.ndarray], Misses]:
    """Return the fit on each subset, the subsets, and all misses."""
    n_resamples = checks.count("n_resamples", n_resamples)
    fraction = checks.number("fraction", fraction, 0.0, 1.0)
    check_nestable("cv", plan.scheme)
    plan = replace(plan, scheme=seeded(plan.scheme))
    subsets = _subsets(procedure.sample, plan.scheme, n_resamples, fraction)
    jobs = [Job(procedure.loss, alpha, "the resamples", rows) for rows in subsets]
    done, misses = run_jobs(procedure, plan, jobs, "resamples")
    return [each.path for each in done], subsets, misses


def _subsets(sample: Sample, scheme: Scheme, count: int, fraction: float) -> list[np.ndarray]:
    """Draw rows of positive weight, or whole groups of them, without replacement."""
    rows = sample.used
    units, total, what = scheme.units(rows)
    if total < 3:
        raise ValueError(f"stability selection needs at least 3 {what}, not {total}")
    size = min(max(2, int(total * fraction + 1e-9)), total - 1)
    # A stream of its own, as the bare seed also deals the folds.
    rng = np.random.default_rng([scheme.random_state, 1])
    return [rows[(rng.permutation(total) < size)[units]] for _ in range(count)]
