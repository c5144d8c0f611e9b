"""Cross-validation of a path, on folds and workers that all stages of one fit share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from robustpen.caching import cached_property
from robustpen.parallel.runner import Runner
from robustpen.selection.alpha_search import (
    COARSE_FLAT,
    FLAT,
    AlphaSearch,
    Progress,
    Segment,
    Stride,
)
from robustpen.selection.convergence import Unconverged, count_unconverged
from robustpen.selection.curve import CVCurve
from robustpen.selection.estimator import Estimator, within
from robustpen.selection.fold_path import FoldPath
from robustpen.selection.fold_problems import Folds
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.scores import Score, path_scores, score_name
from robustpen.selection.tall.shared_passes import TallFolds, fits_in_lockstep, stride_for
from robustpen.solvers import SizeLimit
from robustpen.solvers.lockstep.paths import Stalled
from robustpen.solvers.solutions import HuberFallback, Solutions, predictions

# The share of what is left of the progress bar that one segment of a search takes up.
_TUNING_SHARE = 0.1
_FINAL_SHARE = 0.5

#: Takes paths along a segment of some alphas; also returns how many all of them have solved.
Walk = Callable[[list[FoldPath], np.ndarray, Segment], tuple[list[FoldPath], int]]


class Validation(NamedTuple):
    """The curve, each training fold's path, and the whole sample's if it was asked for."""

    curve: CVCurve
    by_fold: list[Solutions]
    whole: Solutions | None
    search: AlphaSearch


def _advance(folds: Folds, task: tuple[FoldPath, np.ndarray, SizeLimit | None]) -> FoldPath:
    known, alphas, size_limit = task
    folds = reduce(getattr, known.reductions, folds)
    problem = folds.problem(known.fold, known.estimator.holds_rows_out)
    path = known.estimator.advance(problem, known.path, alphas, size_limit)
    if known.fold is None:
        return replace(known, path=path)
    test, loss = folds.splits[known.fold].test, known.estimator.loss
    scores = path_scores(path, folds.sample, test, loss, known.score, known.y_scale, known.scores)
    return replace(known, path=path, scores=scores)


def _share(paths: list[FoldPath]) -> float:
    return _FINAL_SHARE if paths[-1].fold is None else _TUNING_SHARE


def _worth_refining(curve: CVCurve) -> list[int]:
    """Return the positions below which a rule might choose a materially different alpha."""
    best, steps = curve.position("min"), np.abs(np.diff(curve.mean))
    gaps = sorted({curve.position("1se") - 1, best - 1, best} - {-1, len(steps)})
    return [gap for gap in gaps if steps[gap] > COARSE_FLAT * abs(curve.mean[best])]


class CrossValidator:
    """Cross-validates estimators on fixed folds, and counts the fits that did not converge."""

    def __init__(self, folds: Folds, runner: Runner) -> None:
        self.folds = folds
        self.sample = folds.sample
        self.unconverged: Unconverged = Counter()
        self._runner, self._shares = runner, folds.test_weights()
        self._reductions: tuple[str, ...] = ()
        #: The number of rows, with those that were merged.
        self._n_rows = len(folds.sample.used)

    def thinned(self) -> CrossValidator:
        """Return a validator on no more rows than tuning needs, which adds to this one's count."""
        return self if self.folds.thinned is self.folds else self._reduced("thinned")

    @cached_property
    def _merged(self) -> CrossValidator | None:
        if self.folds.merged is None:
            return None
        validator = self._reduced("merged")
        validator._n_rows = self._n_rows
        return validator

    def _reduced(self, name: str) -> CrossValidator:
        validator = CrossValidator(getattr(self.folds, name), self._runner)
        validator.unconverged, validator._reductions = self.unconverged, (*self._reductions, name)
        return validator

    def validate(
        self,
        estimator: Estimator,
        grid: GridOptions,
        stage: str,
        *,
        score: Score = "loss",
        whole: bool = False,
        first_stages: list[Solutions] | None = None,
    ) -> Validation:
        """Score the alphas that the search of ``grid`` visits; the folds advance together.

        ``first_stages`` are the folds' own, for an adaptive penalty. With ``whole``, the path of
        the whole sample is one more of the parallel tasks, and the caller counts its unconverged
        fits.
        """
        # The adaptive lasso's factors depend on the number of rows, and so may a user's score.
        if estimator.first_stage is None and not callable(score) and self._merged is not None:
            return self._merged.validate(estimator, grid, stage, score=score, whole=whole)
        problem = self.sample.problem
        own = [replace(estimator, first_stage=each) for each in first_stages or ()]
        estimators = own or [estimator] * len(self._shares)
        shared = score, problem.y_scale, self._reductions
        paths = [FoldPath(k, each, *shared) for k, each in enumerate(estimators)]
        if whole:
            paths.append(FoldPath(None, estimator, *shared))
        stride = stride_for(estimator.loss, problem.row_entries)
        if fits_in_lockstep(estimator, grid) and self._tall and self._tall.suits(estimator.loss):
            with suppress(Stalled):
                search = self._tall.search(estimator, grid)
                walk = self._tall.walker(self._runner, stage, _share(paths))
                found = self._searched(paths, search, walk, stride)
                if estimator.loss.convex or self._tall.has_room_above(found.curve, found.by_fold):
                    return found
        walk = partial(self._walk, max_features=grid.max_features, stage=stage)
        # A redescending path would only fill in the gaps.
        usual = estimator.holds_rows_out and grid.max_features is None and estimator.loss.convex
        search = estimator.search(problem, grid)
        found = self._searched(paths, search, walk, stride if usual else None, grid.max_features)
        self.folds.forget()
        best = found.curve.position("min")
        if found.whole is not None and estimator.dropped_too_soon(problem, found.whole, best):
            again = replace(estimator, fallback=HuberFallback.ALWAYS)
            return self.validate(
                again, grid, stage, score=score, whole=True, first_stages=first_stages
            )
        self.unconverged += count_unconverged(stage, found.by_fold)
        return found

    @cached_property
    def _tall(self) -> TallFolds | None:
        return TallFolds.of(self.folds)

    def _searched(
        self,
        paths: list[FoldPath],
        search: AlphaSearch,
        walk: Walk,
        stride: Stride | None,
        max_features: int | None = None,
    ) -> Validation:
        """Follow the search; given a ``stride``, and if its curve is smooth, in two rounds."""
        search = replace(search, n_rows=self._n_rows) if search.n_rows else search
        stride = stride if search.is_long and search.is_default else None
        first, count, length = search.coarse(stride) if stride else search, len(self._shares), 0

        def advance(segment: Segment) -> Progress | None:
            nonlocal paths, length
            paths, length = walk(paths, first.alphas, segment)
            if within(paths[-1].first(), max_features) < len(paths[-1]):
                return None
            curve = self._curve(paths[:count], length)
            sizes = self._shares @ [fold.first(length).n_selected for fold in paths[:count]]
            usable = np.count_nonzero(self.sample.problem.usable[1:])
            out = any(whole.first(length).n_selected[-1] < usable for whole in paths[count:])
            return Progress(curve.mean, curve.se, sizes, COARSE_FLAT if stride else FLAT, out)

        first.follow(advance)
        curve = self._curve(paths[:count], length)
        if stride and (gaps := _worth_refining(curve)):
            alphas = search.refinement(gaps, stride)
            starts = [path.only(np.array(gaps[:1])) for path in paths]
            branches, _ = walk(starts, alphas, Segment(len(alphas), None))
            paths = [
                path.only(np.arange(length)).joined(branch, gaps[0])
                for path, branch in zip(paths, branches, strict=True)
            ]
            curve = self._curve(paths[:count], length := len(paths[0]))
        fits = [path.first(length) for path in paths]
        return Validation(curve, fits[:count], fits[count] if len(fits) > count else None, search)

    def held_out(self, found: Validation) -> tuple[np.ndarray, np.ndarray]:
        """Return the test rows of all folds, and their predictions at the best alpha."""
        best, tests = [found.curve.position("min")], [split.test for split in self.folds.splits]
        fitted = predictions(self.sample.X, [path.take(best) for path in found.by_fold], tests)
        return np.concatenate(tests), np.vstack(fitted)[:, 0]

    def _walk(
        self,
        paths: list[FoldPath],
        alphas: np.ndarray,
        segment: Segment,
        max_features: int | None,
        stage: str,
    ) -> tuple[list[FoldPath], int]:
        """Take the paths along a segment; also return how many alphas all of them have solved."""
        share = _share(paths)
        if max_features is None:
            paths = self._advance(paths, alphas, segment, stage, share)
            return paths, min(map(len, paths))
        # Only the whole sample's path can say where the folds must stop.
        alphas, limited = alphas[: segment.end], Segment(segment.end, segment.within(max_features))
        [whole] = self._advance(paths[-1:], alphas, limited, stage, share / len(paths))
        alphas = alphas[: max(1, within(whole.first(), max_features))]
        folds = self._advance(paths[:-1], alphas, Segment(len(alphas), None), stage, share)
        return [*folds, whole], len(alphas)

    def _advance(
        self, paths: list[FoldPath], alphas: np.ndarray, segment: Segment, stage: str, share: float
    ) -> list[FoldPath]:
        tasks = [(path, alphas[: segment.end], segment.size_limit) for path in paths]
        return self._runner.map(_advance, tasks, stage, share)

    def _curve(self, folds: list[FoldPath], length: int) -> CVCurve:
        scores = [fold.scores for fold in folds if fold.scores is not None]
        table = np.array([each.means[:length] for each in scores])
        offsets = np.array([each.offset for each in scores])
        return CVCurve.of(table, self._shares, score_name(folds[0].score), offsets)
