"""The trimmed lasso, roughly tuned: the source of the residual scale and of the MM start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustpen.fitting.call import Call
from robustpen.fitting.high_breakdown.concentrating import CertifiedFit, QuickFit, TrimmedObjective
from robustpen.fitting.high_breakdown.rare_levels import with_missed_levels
from robustpen.fitting.high_breakdown.raw_path import RawPath, widened
from robustpen.fitting.high_breakdown.rival_subsets import RivalSubsets
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.high_breakdown.scales import in_sample_scale, positive_scale, trimmed_scale
from robustpen.fitting.high_breakdown.trimmed_cv import TrimmedValidator
from robustpen.losses import Trimmed
from robustpen.parallel.runner import Runner
from robustpen.penalties import Penalty
from robustpen.solvers import Settings
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed.search import ROUGH

# The trimmed score is blind to a small group of rows, such as a rare level. So with few columns
# the lowest alpha is taken whose score is within this factor of the best.
_AS_GOOD = 1.05
# On up to this many rows, out-of-fold residuals give up to twice the true scale.
_SMALL_TABLE = 50


class Pilot(NamedTuple):
    """A reweighted fit, its alpha, its residual scale, and the same fit on each training fold."""

    point: SparseFit
    alpha: float
    scale: float
    by_fold: list[SparseFit]


def tuned_pilot(sample: RobustSample, trim: float, penalty: Penalty, call: Call) -> Pilot:
    """Tune the plain elastic net, on no more rows than that needs."""
    sample, objective = _without_gross_rows(sample, trim, penalty.lasso())
    pilot = (_narrow_pilot if sample.is_narrow else _wide_pilot)(sample, objective, call)
    point, alpha = with_missed_levels(sample, pilot.point, positive_scale(sample, pilot.scale))
    return pilot._replace(point=point, alpha=min(alpha, pilot.alpha))


def _narrow_pilot(sample: RobustSample, objective: TrimmedObjective, call: Call) -> Pilot:
    few = sample.thinned(call.seed)
    with Runner(few, call.options.n_jobs, call.options.progress) as runner:
        validator = TrimmedValidator(few, call.splits, runner)
        found = validator.validate(RawPath(few, objective, call.seed), ROUGH, "tuning")
    scores = found.first().mean
    best = int(np.flatnonzero(scores <= _AS_GOOD * abs(scores.min()))[-1])
    # The noise in a gradient, and so the best alpha, falls as the root of the number of rows.
    alpha = float(found.alphas[best]) * math.sqrt(len(few.used) / len(sample.used))
    fit, point = QuickFit(sample, objective), found.points[best]
    point = fit.finish(point if few is sample else widened(fit, point, alpha), alpha)[1]
    by_fold, trim = [fits[best] for fits in found.by_fold], objective.loss.trim
    scale = in_sample_scale(sample, trim, point, alpha)
    if few is sample and len(validator.rows) > _SMALL_TABLE:
        scale = max(scale, trimmed_scale(sample, validator.rows, validator.held_out(by_fold), trim))
    return Pilot(point, alpha, scale, by_fold)


def unpenalised_pilot(sample: RobustSample, trim: float, seed: int) -> Pilot:
    """Return least trimmed squares without a penalty."""
    sample, objective = _without_gross_rows(sample, trim, Penalty())
    [point] = RawPath(sample, objective, seed).at(np.zeros(1))
    point = CertifiedFit(sample, objective).finish(point, 0.0)[1]
    return Pilot(point, 0.0, in_sample_scale(sample, objective.loss.trim, point, 0.0), [])


def _wide_pilot(sample: RobustSample, objective: TrimmedObjective, call: Call) -> Pilot:
    path = RawPath(sample, objective, call.seed)
    trial, scale = RivalSubsets(path, sample.within(call.splits)).best()
    point = path.few.engine.on_rows(trial.kept, trial.by_fold[0], trial.alpha)
    return Pilot(point, trial.alpha, scale, trial.by_fold)


def _without_gross_rows(
    sample: RobustSample, trim: float, penalty: Penalty
) -> tuple[RobustSample, TrimmedObjective]:
    """Set aside the rows that are far out in X: identical ones could all be fitted exactly."""
    others = sample.without(sample.scaling.gross)
    # They may have been good rows, so the others may still hold all the wrong ones.
    trim = min(trim * sample.weight() / others.weight(), 0.5)
    return others, TrimmedObjective(Trimmed(trim), penalty, Settings())
