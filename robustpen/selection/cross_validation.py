"""Cross-validation of a path, on folds and workers that all stages of one fit share."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustpen.parallel.runner import Runner
from robustpen.selection.alpha_search import AlphaSearch, Progress, Segment
from robustpen.selection.convergence import Unconverged, count_unconverged
from robustpen.selection.curve import CVCurve
from robustpen.selection.estimator import Estimator, within
from robustpen.selection.fold_problems import Folds
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.scores import Score, Scores, path_scores, score_name
from robustpen.solvers import SizeLimit
from robustpen.solvers.solutions import HuberFallback, Solutions, predictions

# The share of what is left of the progress bar that one segment of a search takes up.
_TUNING_SHARE = 0.1
_FINAL_SHARE = 0.5


class Validation(NamedTuple):
    """The curve, each training fold's path, and the whole sample's if it was asked for."""

    curve: CVCurve
    by_fold: list[Solutions]
    whole: Solutions | None
    search: AlphaSearch


@dataclass(frozen=True, eq=False)
class FoldPath:
    """The path of one fold (None is the whole sample) so far, with its held-out scores."""

    fold: int | None
    estimator: Estimator
    score: Score
    y_scale: float
    #: Whether it is a fold of the thinned rows.
    thinned: bool
    path: Solutions | None = None
    scores: Scores | None = None

    def __len__(self) -> int:
        return 0 if self.path is None else len(self.path)

    def first(self, length: int | None = None) -> Solutions:
        """Return the fits at the first alphas, or at all."""
        assert self.path is not None
        return self.path if length in (None, len(self)) else self.path.take(np.arange(length))


def _advance(folds: Folds, task: tuple[FoldPath, np.ndarray, SizeLimit | None]) -> FoldPath:
    known, alphas, size_limit = task
    folds = folds.thinned if known.thinned else folds
    problem = folds.problem(known.fold, known.estimator.holds_rows_out)
    path = known.estimator.advance(problem, known.path, alphas, size_limit)
    if known.fold is None:
        return replace(known, path=path)
    test, loss = folds.splits[known.fold].test, known.estimator.loss
    scores = path_scores(path, folds.sample, test, loss, known.score, known.y_scale, known.scores)
    return replace(known, path=path, scores=scores)


class CrossValidator:
    """Cross-validates estimators on fixed folds, and counts the fits that did not converge."""

    def __init__(self, folds: Folds, runner: Runner, thinned: bool = False) -> None:
        self.folds = folds
        self.sample = folds.sample
        self.unconverged: Unconverged = Counter()
        self._runner, self._thinned = runner, thinned
        self._shares = folds.test_weights()

    def thinned(self) -> CrossValidator:
        """Return a validator on no more rows than tuning needs, which adds to this one's count."""
        validator = CrossValidator(self.folds.thinned, self._runner, thinned=True)
        validator.unconverged = self.unconverged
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
        problem = self.sample.problem
        search = estimator.search(problem, grid)
        own = [replace(estimator, first_stage=each) for each in first_stages or ()]
        estimators = own or [estimator] * len(self._shares)
        shared = score, problem.y_scale, self._thinned
        paths = [FoldPath(k, each, *shared) for k, each in enumerate(estimators)]
        if whole:
            paths.append(FoldPath(None, estimator, *shared))
        count, length = len(self._shares), 0

        def advance(segment: Segment) -> Progress | None:
            nonlocal paths, length
            paths, length = self._walk(paths, search.alphas, segment, grid.max_features, stage)
            if within(paths[-1].first(), grid.max_features) < len(paths[-1]):
                return None
            curve = self._curve(paths[:count], length)
            sizes = self._shares @ [fold.first(length).n_selected for fold in paths[:count]]
            return Progress(curve.mean, curve.se, sizes)

        search.follow(advance)
        self.folds.forget()
        curve = self._curve(paths[:count], length)
        if whole and estimator.dropped_too_soon(problem, paths[-1].first(), curve.position("min")):
            again = replace(estimator, fallback=HuberFallback.ALWAYS)
            return self.validate(
                again, grid, stage, score=score, whole=True, first_stages=first_stages
            )
        by_fold = [fold.first(length) for fold in paths[:count]]
        self.unconverged += count_unconverged(stage, by_fold)
        return Validation(curve, by_fold, paths[-1].first(length) if whole else None, search)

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
        share = _FINAL_SHARE if paths[-1].fold is None else _TUNING_SHARE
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
