"""Choose among subsets of the rows by how well their lassos predict, where columns are many.

There the trimmed objective is a poor judge: a fit can pick the rows that suit it, and pay less in
penalty than the true slopes would. So the subsets that the search finds, and those that it starts
from, are each cross-validated, and then replaced by the rows that they predict well.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustpen.fitting.high_breakdown.raw_path import RawPath
from robustpen.fitting.high_breakdown.scales import trimmed_scale
from robustpen.selection.folds import Split
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed import starts
from robustpen.solvers.trimmed.kept_rows import mean_square, smallest
from robustpen.solvers.trimmed.search import ROUGH, ZERO

# The trimmed lasso offers its rows at these shares of the top.
_OFFERED_AT = (0.3, 0.15, 0.07)
# Steps cost the square of a model's size, so lower alphas are not tried once it has this many
# columns, beyond twice those that have proved useful.
_LARGE_MODEL = 60
# A trial goes down the grid in steps of this ratio, and at most so many.
_STEP = 0.7
_MOST_ALPHAS = 60
# The first trial begins at this share of the top, and goes at least to the next.
_FIRST = 0.5
_AT_LEAST = 0.08
# Later trials begin this many times above the last best alpha.
_ABOVE = 2.0
# It ends after this many alphas that have not lowered the score by this share.
_PATIENCE = 2
_GAIN = 0.02
# The next subset has the rows within this many out-of-fold scales.
_KEPT_SCALES = 2.5
# How many subsets go on after each round of trials.
_SURVIVORS = (3, 2, 1, 1)


class SubsetTrial(NamedTuple):
    """The lasso on some rows at its best alpha: each fold's fit, and the held-out errors."""

    score: float
    kept: np.ndarray
    alpha: float
    by_fold: list[SparseFit]
    #: For each row of the problem; one that no fold holds out has the first fold's residual.
    distances: np.ndarray


class RivalSubsets:
    """Rows are positions in the problem of ``path``, all of whose rows must be searchable."""

    def __init__(self, path: RawPath, splits: list[Split]) -> None:
        self._path, self._fit, self._sample = path, path.few, path.few.sample
        rows = self._fit.problem.rows
        self._trains = [np.isin(rows, split.train) for split in splits]
        self._tests = [np.isin(rows, split.test) for split in splits]
        self._held_out = np.any(self._tests, axis=0)
        self._weights = self._sample.weights_of(rows[self._held_out])
        self._top = path.search_top(path.first_guess)

    def best(self) -> tuple[SubsetTrial, float]:
        """Return the trial that predicts best, and its out-of-fold residual scale."""
        unbiased, fitted = self._candidates()
        trials = [self._try(kept, _FIRST * self._top) for kept in unbiased]
        # Rows that a fit has picked for itself flatter it, so their own score does not count.
        rivals = sorted((self._try(kept, _FIRST * self._top) for kept in fitted), key=_score)
        trials += [self._next(trial) for trial in rivals[:1]]
        best = min(trials, key=_score)
        for count in _SURVIVORS:
            trials = [self._next(trial) for trial in sorted(trials, key=_score)[:count]]
            best = min([*trials, best], key=_score)
        return best, self._scale(best)

    def _candidates(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return subsets chosen without a fit, and those of the trimmed lasso."""
        problem, share = self._fit.problem, self._fit.share
        measures = starts.outlyingness(problem, self._sample.scaling)
        unbiased = [smallest(measure, problem.w, share) for measure in measures[1:]]
        unbiased.append(starts.near_in_y(measures).astype(float))
        points: list[SparseFit] = []
        for share in _OFFERED_AT:
            points += self._path.walk(np.array([share * self._top]), [ROUGH])
            if len(points[-1].columns) > _LARGE_MODEL:
                break
        return unbiased, [self._fit.engine.trimmed(point) for point in points]

    def _next(self, trial: SubsetTrial) -> SubsetTrial:
        limit = max(_KEPT_SCALES * self._scale(trial), self._sample.rounding)
        kept = (trial.distances <= limit).astype(float)
        return trial if np.array_equal(kept, trial.kept) else self._try(kept, _ABOVE * trial.alpha)

    def _scale(self, trial: SubsetTrial) -> float:
        rows, trim = self._fit.problem.rows[self._held_out], self._fit.objective.loss.trim
        return trimmed_scale(self._sample, rows, trial.distances[self._held_out], trim)

    def _try(self, kept: np.ndarray, alpha: float) -> SubsetTrial:
        engine, marks = self._fit.engine, [kept * train for train in self._trains]
        # A fold that trains on none of the rows can only use them all.
        marks = [mark if mark.any() else kept for mark in marks]
        fits, waited = [ZERO] * len(marks), 0
        best = SubsetTrial(math.inf, kept, alpha, fits, np.empty(0))
        for _ in range(_MOST_ALPHAS):
            fits = [engine.on_rows(*each, alpha) for each in zip(marks, fits, strict=True)]
            distances = engine.distances(fits[0])
            for test, fit in zip(self._tests[1:], fits[1:], strict=True):
                distances[test] = engine.distances(fit)[test]
            errors = distances[self._held_out]
            score = mean_square(
                errors, self._weights, smallest(errors, self._weights, self._fit.share)
            )
            waited = 0 if score < (1 - _GAIN) * best.score else waited + 1
            if not waited:
                best = SubsetTrial(score, kept, alpha, fits, distances)
            low = alpha <= _AT_LEAST * min(self._top, self._path.ridge_alpha)
            size, enough = len(fits[0].columns), len(best.by_fold[0].columns)
            large = size > 2 * enough + _LARGE_MODEL
            if (waited >= _PATIENCE and low) or (waited and large):
                break
            alpha *= _STEP
        return best


def _score(trial: SubsetTrial) -> float:
    return trial.score
