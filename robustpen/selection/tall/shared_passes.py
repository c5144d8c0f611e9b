"""Cross-validation on a tall table, whose folds share each pass over the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from robustpen.losses import Loss, Squared
from robustpen.parallel.runner import Runner
from robustpen.selection.alpha_search import LONG_STRIDE, SHORT_STRIDE, AlphaSearch, Segment, Stride
from robustpen.selection.curve import CVCurve
from robustpen.selection.estimator import Estimator
from robustpen.selection.fold_path import FoldPath
from robustpen.selection.fold_problems import Folds
from robustpen.selection.folds import FoldLabels
from robustpen.selection.grid_options import GridOptions
from robustpen.selection.scores import Scores, path_scores
from robustpen.solvers import Settings, StandardizedProblem
from robustpen.solvers.lockstep.guided import AnchoredLockstep, GuidedLockstep
from robustpen.solvers.lockstep.least_squares import LeastSquaresLockstep
from robustpen.solvers.lockstep.passes import FoldRows
from robustpen.solvers.lockstep.paths import Lockstep, Step
from robustpen.solvers.null_fit import intercept_fit, robust_pilot
from robustpen.solvers.solutions import Solutions

#: With fewer rows the loss is too far from a quadratic.
_FEWEST_ROWS = 4000
#: Each fold keeps matrices over all columns. With this many rows for each column and fold, they
#: take about as much memory as X.
_ROWS_PER_COLUMN = 3
_MOST_COLUMNS = 1000
#: Once a row has this many entries, a model far beyond the best costs more than all the others.
_MANY_ENTRIES = 150
#: A redescending path begins where the penalty pulls a slope by this share of the loss's width.
#: Further up, shrinkage pushes good rows out of reach, and the best fit may be in another basin.
_SAFE_SHRINKAGE = 0.03
#: A bounded loss can pay only so much for a strong signal. So there, too, a slope as large as the
#: response's scale costs at most this share of the null fit's loss.
_SAFE_PRICE = 0.2
#: A response this many scales out would take too many digits from a sum of losses.
_FARTHEST = 1e6


def stride_for(loss: Loss, entries: float) -> Stride:
    """Return how to search the smooth curve of a table whose rows have this many entries."""
    most = _MOST_COLUMNS if loss == Squared() else _MANY_ENTRIES
    return SHORT_STRIDE if loss.smooth and entries > most else LONG_STRIDE


def fits_in_lockstep(estimator: Estimator, grid: GridOptions) -> bool:
    """Return whether this route can fit the estimator at all, which takes no pass to tell."""
    loss = estimator.loss
    if estimator.settings != Settings() or estimator.penalty.is_concave or not loss.smooth:
        return False
    if grid.max_features is not None or (grid.alphas is not None and not grid.alphas.all()):
        return False
    # The grid of a redescending loss is cut, so it must be one of our own.
    given = grid.alphas is not None or grid.alpha_min_ratio is not None
    return loss.convex or not (given or (grid.n_alphas is not None and grid.rule is None))


class TallFolds:
    """The folds' problems on the whole sample's columns, with the whole sample's as the last."""

    def __init__(
        self, folds: Folds, problems: list[StandardizedProblem], labels: FoldLabels
    ) -> None:
        self.folds, self.problems, self.whole = folds, problems, problems[-1]
        self.labels = labels._replace(
            fold=labels.fold[self.whole.rows], scored=labels.scored[self.whole.rows]
        )
        fold, _, scored = self.labels
        self.test_weights = np.bincount(fold, self.whole.w * scored, len(problems))
        self.is_partition = bool(scored.all())
        self.has_far_rows = (
            np.abs(self.whole.y / self.whole.root_w).max() > _FARTHEST * self.whole.y_unit
        )

    @classmethod
    def of(cls, folds: Folds) -> TallFolds | None:
        """Return None unless the table is tall, and no row is left out by two folds."""
        whole, splits = folds.sample.problem, folds.splits
        fewest = max(_FEWEST_ROWS, _ROWS_PER_COLUMN * whole.p * max(len(splits) + 1, 6))
        if not (whole.n >= fewest and whole.p <= _MOST_COLUMNS):
            return None
        if not isinstance(whole, StandardizedProblem) or whole.grouping is not None:
            return None
        if not (whole.columns.has_rows and whole.y_scale and folds.labels):
            return None
        problems = [folds.shared_problem(k) for k in range(len(splits))]
        found = [own for own in problems if own is not None]
        return cls(folds, [*found, whole], folds.labels) if len(found) == len(splits) else None

    def suits(self, loss: Loss) -> bool:
        """Return whether it can score these folds: least squares scores every left-out row."""
        return self.is_partition or loss != Squared()

    def search(self, estimator: Estimator, grid: GridOptions) -> AlphaSearch:
        """Return the search; for a redescending loss, from where its basin is certain."""
        loss = estimator.loss
        if loss.convex:
            return estimator.search(self.whole, grid)
        pilot = Estimator(robust_pilot(loss), estimator.penalty, Settings(), estimator.first_stage)
        search = pilot.search(self.whole, grid)
        l1, l2 = estimator.net(self.whole).factors()
        pull = np.median((l1 + l2 * self.whole.y_unit)[l1 + l2 > 0]) if (l1 + l2).any() else 1.0
        null = intercept_fit(self.whole, loss).loss / loss._steepness
        safe = min(_SAFE_SHRINKAGE * loss.width, _SAFE_PRICE * null / self.whole.y_unit)
        cut = min(int(np.sum(search.alphas * pull > safe)), len(search.alphas) - 2)
        alphas = loss._steepness * search.alphas[cut:]
        return replace(search, alphas=alphas, planned=max(search.planned - cut, 2))

    def has_room_above(self, curve: CVCurve, by_fold: list[Solutions]) -> bool:
        """Return whether no rule could choose an alpha above those that were tried."""
        return curve.position("1se") > 0 or not any(path.n_selected[0] for path in by_fold)

    def walker(self, runner: Runner, stage: str, share: float) -> Callable:
        """Return a function that takes paths along segments, and keeps its place in between."""
        walker = _Walker(self, self.labels)
        return lambda *task: runner.call(partial(walker.walk, *task), stage, share)


class _Walker:
    def __init__(self, tall: TallFolds, rows: FoldRows) -> None:
        self._tall, self._rows = tall, rows
        self._lockstep: Lockstep | None = None

    def walk(
        self, paths: list[FoldPath], alphas: np.ndarray, segment: Segment
    ) -> tuple[list[FoldPath], int]:
        lockstep = self._lockstep = self._lockstep or self._started(paths)
        new, certify, steps = alphas[len(paths[0]) : segment.end], paths[-1].fold is None, []
        size, at_least = segment.size_limit or (np.inf, 0)
        for alpha in new.tolist():
            steps.append(lockstep.step(alpha, certify))
            largest = np.count_nonzero(steps[-1].points[: len(paths), 1:], axis=1).max()
            if len(steps) >= at_least and largest > size:
                break
        if steps:
            if certify:
                lockstep.confirm(alpha, steps[-1])
            paths = [
                self._extended(path, lockstep.solutions(k, new[: len(steps)], steps), steps)
                for k, path in enumerate(paths)
            ]
        return paths, len(paths[0])

    def _started(self, paths: list[FoldPath]) -> Lockstep:
        estimators = [path.estimator for path in paths] + [paths[-1].estimator]
        pairs = list(zip(estimators, self._tall.problems, strict=False))
        nets, (estimator, whole) = [each.net(problem) for each, problem in pairs], pairs[-1]
        loss, start = estimator.loss, estimator.own_start(whole)
        if loss == Squared():
            return LeastSquaresLockstep(nets, self._rows)
        if start is not None:
            return AnchoredLockstep(nets, self._rows, whole.to_solver(*start))
        if loss.convex:
            return Lockstep(nets, self._rows, [nets[-1].null.coef] * len(nets))
        guide = replace(estimator, loss=robust_pilot(loss)).net(whole)
        return GuidedLockstep(nets, self._rows, guide)

    def _extended(self, known: FoldPath, new: Solutions, steps: list[Step]) -> FoldPath:
        new = known.estimator.reported(new)
        path, tall, k = (
            new if known.path is None else known.path.extended(new),
            self._tall,
            known.fold,
        )
        if k is None:
            return replace(known, path=path)
        if known.score == "loss" and not tall.has_far_rows:
            means = np.array([step.held_out[k] for step in steps]) / tall.test_weights[k]
            scores = Scores(np.append(known.scores.means if known.scores else [], means))
        else:
            test, loss = tall.folds.splits[k].test, known.estimator.loss
            scores = path_scores(
                path, tall.folds.sample, test, loss, known.score, known.y_scale, known.scores
            )
        return replace(known, path=path, scores=scores)
