"""The scores of paths on some of the rows, from one pass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robustpen.distributed.blocks.graphs import added, compute, constant, merged, task
from robustpen.distributed.blocks.matrix import tile_height, tiles
from robustpen.distributed.blocks.row_values import RowValues, Strip, by_strip, row_counts
from robustpen.distributed.solvers.paths import workspace
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import sums_allowance
from robustpen.distributed.solvers.wide import HeldColumns, WideRoute
from robustpen.losses import Loss
from robustpen.selection.custom_scores import called_scores
from robustpen.selection.sample import Sample
from robustpen.selection.scores import Score, Scores, path_scores
from robustpen.solvers.solutions import Solutions, predictions

# Predictions for a callable score come this many alphas at a time, at the least.
_FEWEST_ALPHAS = 4


class _Scorer(NamedTuple):
    path: Solutions
    loss: Loss
    score: Score
    y_scale: float

    def on(self, X: np.ndarray, y: np.ndarray, w: np.ndarray | None, rows: np.ndarray) -> Scores:
        """Score rows of the path's own columns, in memory."""
        sample = Sample(X, y, w, np.ones(X.shape[1]), True, True, ())
        return path_scores(self.path, sample, rows, self.loss, self.score, self.y_scale)


def scores_of(
    whole: BlockProblem,
    paths: Sequence[Solutions],
    tests: Sequence[np.ndarray],
    loss: Loss,
    score: Score = "loss",
) -> list[Scores]:
    """Return the weighted mean score of each path on its own rows."""
    sample, columns = whole.sample, np.unique(np.concatenate([p.slopes.indices for p in paths]))
    held = _held(whole, columns)
    if held is None and callable(score):
        return _called(whole, paths, tests, score)
    columns = held.columns if held else columns if len(columns) else np.zeros(1, dtype=np.intp)
    scorers = [_Scorer(_on_columns(path, columns), loss, score, whole.y_scale) for path in paths]
    if held is not None:
        values = held.X, sample.y[held.rows], sample.weights_of(held.rows)
        rows = [np.searchsorted(held.rows, test) for test in tests]
        return [scorer.on(*values, own) for scorer, own in zip(scorers, rows, strict=True)]

    X, n = whole.X.part(columns=columns).in_strips(), len(sample.y)
    views = [RowValues(sample.y, whole.values.weights, row_counts(test, n)) for test in tests]
    strips, sums = by_strip(views, X.row_spans), []
    for k, scorer in enumerate(map(constant, scorers)):
        pairs = zip(strips, X.blocks, strict=True)
        parts = [task(_score_sums, scorer, own[0], own[k + 1], *row) for own, row in pairs]
        sums.append(merged(parts, added))
    return [Scores(each[2:] / each[0], float(each[1] / each[0])) for each in compute(sums)]


def _held(whole: BlockProblem, columns: np.ndarray) -> HeldColumns | None:
    """Return the working set, if the client has these columns in it."""
    with workspace() as space:
        route = space.route
    if isinstance(route, WideRoute) and route.whole is whole and route.holds(columns):
        return route.held
    return None


def _on_columns(path: Solutions, columns: np.ndarray) -> Solutions:
    places = np.searchsorted(columns, path.slopes.indices).astype(np.intc)
    return replace(path, slopes=path.slopes._replace(indices=places), n_columns=len(columns))


def _score_sums(scorer: _Scorer, strip: Strip, counts: np.ndarray, *blocks: Any) -> np.ndarray:
    """Return the weight of a strip's test rows; and that times the offset, and each score."""
    (rows, w), total = strip.weighted(counts), np.zeros(len(scorer.path) + 2)
    for run, tile in tiles(blocks, rows, tile_height(scorer.path.n_columns)):
        means, offset = scorer.on(tile, strip.y[rows[run]], w[run], np.arange(len(tile)))
        total += w[run].sum() * np.concatenate([[1.0, offset], means])
    return total


def _called(
    whole: BlockProblem, paths: Sequence[Solutions], tests: Sequence[np.ndarray], score: Any
) -> list[Scores]:
    """A callable may be no mean over rows, so it gets a fold's predictions whole."""
    sample = whole.sample
    count = max(_FEWEST_ALPHAS, int(sums_allowance(whole) / sum(map(len, tests))))
    means: list[list[np.ndarray]] = [[] for _ in paths]
    for start in range(0, max(map(len, paths)), count):
        going = [k for k, path in enumerate(paths) if len(path) > start]
        parts = [paths[k].take(np.arange(start, min(start + count, len(paths[k])))) for k in going]
        found = predictions(whole.X, parts, [tests[k] for k in going])
        for k, fitted in zip(going, found, strict=True):
            y, weights = sample.y[tests[k]], sample.weights_of(tests[k])
            means[k].append(called_scores(score, fitted, y, weights))
    return [Scores(np.concatenate(own)) for own in means]
