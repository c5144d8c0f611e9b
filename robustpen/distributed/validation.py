"""Cross-validation in which each pass serves all folds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from robustpen.caching import cached_property
from robustpen.distributed.solvers.intercept_fit import quantile_near
from robustpen.distributed.solvers.paths import workspace
from robustpen.distributed.solvers.pathwise import request_for
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import Goal, Request, as_solutions
from robustpen.distributed.solvers.scoring import scores_of
from robustpen.losses import Loss
from robustpen.parallel.runner import Runner
from robustpen.scale import weighted_median
from robustpen.selection.alpha_search import Segment
from robustpen.selection.cross_validation import CrossValidator
from robustpen.selection.fold_path import FoldPath
from robustpen.selection.fold_problems import Folds
from robustpen.selection.folds import Split
from robustpen.selection.scores import Scores
from robustpen.solvers import SizeLimit

# A search that has gone past its planned end often goes on, so this many segments are solved.
_SEGMENTS_AHEAD = 3


class BlockValidator(CrossValidator):
    """Visits the alphas that the in-memory search would, and so draws the same curve."""

    #: A ``BlockSample``.
    sample: Any

    def __init__(self, folds: Folds, runner: Runner) -> None:
        super().__init__(folds, runner)
        #: The scores of all the fits that are known, by fold; and what they are scores of.
        self._scores: list[Scores] = []
        self._scored: object = None
        #: Where the first segment of the search under way ends.
        self._planned = 0

    @cached_property
    def _problems(self) -> list[BlockProblem]:
        return self.sample.problem.folds([split.train for split in self.folds.splits])

    def thinned(self) -> CrossValidator:
        folds, validator = self.folds.thinned, None
        if folds is self.folds:
            return self
        rows = folds.sample.members
        if 8 * len(rows) * self.sample.X.shape[1] <= self.sample.X.client_memory:
            splits = [Split(*(np.searchsorted(rows, part) for part in s)) for s in folds.splits]
            folds = Folds(self.sample.gathered(rows), splits)
            validator = CrossValidator(folds, Runner(folds, 1, False))
        validator = validator or BlockValidator(folds, self._runner)
        validator.unconverged = self.unconverged
        return validator

    def _advance(
        self, paths: list[FoldPath], alphas: np.ndarray, segment: Segment, stage: str, share: float
    ) -> list[FoldPath]:
        return self._runner.call(lambda: self._together(paths, alphas, segment), stage, share)

    def _together(
        self, paths: list[FoldPath], alphas: np.ndarray, segment: Segment
    ) -> list[FoldPath]:
        estimator, (end, size_limit) = paths[0].estimator, segment
        goal, done = Goal(estimator.loss, estimator.penalty, estimator.settings), len(paths[0])
        self._planned = self._planned if done else end
        alphas = alphas[: end + (_SEGMENTS_AHEAD - 1) * max(end - max(done, self._planned), 0)]
        with workspace() as space:
            requests = [
                request_for(
                    space,
                    self.sample.problem if path.fold is None else self._problems[path.fold],
                    goal,
                    alphas,
                    end,
                    size_limit and SizeLimit(size_limit.size, len(path) + size_limit.at_least),
                )
                for path in paths
            ]
            space.solve(requests, goal)
        for path, request in zip(paths, requests, strict=True):
            if path.fold is not None and not goal.loss.smooth:
                self._settle_null_fits(path.fold, request, goal.loss)
        width = self.sample.X.shape[1]
        paths = [
            replace(path, path=as_solutions(request.path(), alphas, width, goal))
            for path, request in zip(paths, requests, strict=True)
        ]
        count = sum(path.fold is not None for path in paths)
        return [*self._with_scores(paths[:count], requests[:count], goal), *paths[count:]]

    def _settle_null_fits(self, fold: int, request: Request, loss: Loss) -> None:
        """An intercept alone may have a whole interval of optima: take the one found in memory."""
        problem = request.problem
        null = [alpha for alpha, fit in request.known.items() if not len(fit.columns)]
        if not (null and problem.units.intercept):
            return
        if (key := ("quantile", loss)) not in problem.cache:
            rows, w = problem.weighted_rows()
            y, shared = problem.values.y[rows], isinstance(self.sample.standardize, bool)
            start = 0.0 if shared and self.folds.sharing_pays(fold) else weighted_median(y, w)
            problem.cache[key] = problem.y_centre + quantile_near(y, w, loss, start)
        for alpha in null:
            if request.known[alpha].converged:
                request.known[alpha] = request.known[alpha]._replace(intercept=problem.cache[key])

    def _with_scores(
        self, paths: list[FoldPath], requests: list[Request], goal: Goal
    ) -> list[FoldPath]:
        """Score all fits that are known, so that the next segment may need no pass."""
        if not paths:
            return []
        scored = goal, paths[0].score, requests[0].alphas[:2].tolist()
        pairs = zip(self._scores, paths, strict=False)
        if scored != self._scored or any(len(known.means) < len(path) for known, path in pairs):
            whole, tests = self.sample.problem, [split.test for split in self.folds.splits]
            known = [as_solutions(each.solved(), each.alphas, whole.p, goal) for each in requests]
            self._scores = scores_of(whole, known, tests, goal.loss, paths[0].score)
            self._scored = scored
        return [
            replace(path, scores=Scores(means[: len(path)], offset))
            for path, (means, offset) in zip(paths, self._scores, strict=True)
        ]
