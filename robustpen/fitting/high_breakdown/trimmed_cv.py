"""Cross-validation of the trimmed lasso, by the trimmed mean of all held-out errors together.

One fold may hold more than its share of wrong rows, so the folds are trimmed as one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustpen.fitting.high_breakdown.concentrating import (
    CertifiedFit,
    QuickFit,
    TrimmedObjective,
    distances_from,
)
from robustpen.fitting.high_breakdown.raw_path import RawPath
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.parallel.runner import Runner
from robustpen.selection.alpha_search import (
    LOWEST,
    PERFECT,
    AlphaSearch,
    Progress,
    Segment,
    runs_off_grid,
)
from robustpen.selection.curve import CVCurve
from robustpen.selection.custom_scores import called_scores
from robustpen.selection.folds import Split
from robustpen.selection.scores import Score, first_minimum, score_name
from robustpen.solvers.solutions import SparseFit
from robustpen.solvers.trimmed.kept_rows import trimmed_edge
from robustpen.solvers.trimmed.search import MOST_STEPS, ROUGH, Effort

#: The grid is planned to these shares of its top, where p > n and where not.
_WIDE_END = 0.02
_TALL_END = 0.001
#: A trimmed fit is noisy, so this many alphas to there are enough for tuning.
_TUNING_ALPHAS = 14
# The first segment covers this share of the plan, and each later one this share. Wrong rows can
# hold the fit in a poor basin at high alphas, so the first is long.
_FIRST_SEGMENT = 0.65
_LATER_SEGMENT = 0.2
# The share of what is left of the progress bar that one segment of the grid takes up.
_BAR_SHARE = 0.3
# The rest cannot win once the score has risen by this factor, with this many times the best model's
# columns and this many more.
_RISEN = 1.1
_GROWTH = 1.5
_MORE = 20
# Past the plan, a segment must lower the score by this share for another to follow.
_FALLING = 0.02
# With this many times the rows that the search takes, a fold shares the basin of the whole sample.
_TALL = 2


class TrimmedValidation(NamedTuple):
    """By alpha: the raw point on the whole sample, and each fold's score and final fit."""

    alphas: np.ndarray
    points: list[SparseFit]
    table: np.ndarray
    by_fold: list[list[SparseFit]]
    shares: np.ndarray
    score: str

    def first(self, length: int | None = None) -> CVCurve:
        """Return the curve over the first alphas, or over all."""
        return CVCurve.of(self.table[:, :length], self.shares, self.score)


class _Task(NamedTuple):
    objective: TrimmedObjective
    train: np.ndarray
    alphas: np.ndarray
    #: The whole sample's points, or None for the fold to search for itself with this seed.
    offers: list[SparseFit] | None
    seed: int
    #: The fold's own raw point at the alpha before.
    last: list[SparseFit]


def _fit_fold(sample: RobustSample, task: _Task) -> tuple[list[SparseFit], list[SparseFit]]:
    """Return the final fits, and the last raw point. An offer counts only if it is the better."""
    fit, last, finals = QuickFit(sample, task.objective, task.train), task.last, []
    offers = task.offers or RawPath(sample.among(task.train), task.objective, task.seed).walk(
        task.alphas, [ROUGH] * len(task.alphas)
    )
    # An offer that was searched for on a small part of the rows owes next to nothing to the test
    # rows, and the fold's own point would take as many steps to reach the same basin.
    trusted = task.offers is not None and len(sample.used) > _TALL * len(
        sample.thinned(task.seed).used
    )
    for alpha, offer in zip(task.alphas, offers, strict=True):
        starts = [offer] if trusted else [offer, *last]
        found = [fit.engine.from_point(point, alpha, MOST_STEPS) for point in starts]
        last = [min(found, key=lambda point: point.objective)]
        if fit.engine.crowded and not isinstance(fit, CertifiedFit):
            fit = CertifiedFit(sample, task.objective, task.train)
        finals.append(fit.finish(last[0], alpha)[1])
    return finals, last


class TrimmedValidator:
    """Cross-validates on fixed folds. The ``runner`` shares ``sample`` with its tasks."""

    def __init__(self, sample: RobustSample, splits: list[Split], runner: Runner) -> None:
        self.sample, self.splits, self._runner = sample, sample.within(splits), runner
        self.rows = np.concatenate([split.test for split in self.splits])
        self.weights = sample.weights_of(self.rows)
        sizes = [len(split.test) for split in self.splits]
        self._fold = np.repeat(np.arange(len(sizes)), sizes)
        self._mass = np.bincount(self._fold, self.weights)

    def validate(
        self,
        path: RawPath,
        effort: Effort,
        stage: str,
        *,
        alphas: np.ndarray | None = None,
        n_alphas: int = _TUNING_ALPHAS,
        score: Score = "loss",
        fold_factors: list[np.ndarray | float] | None = None,
        most: int | None = None,
    ) -> TrimmedValidation:
        """Score ``alphas``; or a grid of about ``n_alphas``, as far as is worthwhile."""
        objectives = [path.objective] * len(self.splits)
        if fold_factors is not None:
            objectives = [replace(path.objective, factors=factors) for factors in fold_factors]
        search = (
            TrimmedSearch.of(path, n_alphas) if alphas is None else AlphaSearch(alphas, len(alphas))
        )
        points, columns = list[SparseFit](), list[np.ndarray]()
        by_fold: list[list[SparseFit]] = [[] for _ in objectives]
        lasts: list[list[SparseFit]] = [[] for _ in objectives]
        shares, trim = self._mass / self._mass.sum(), path.objective.loss.trim

        def advance(segment: Segment) -> Progress | None:
            new = search.alphas[len(points) : segment.end]
            offers = path.walk(new, [effort] * len(new)) if alphas is None else path.at(new)
            # With many columns, the whole sample's choice of rows would leak the test rows.
            shared = offers if self.sample.is_narrow else None
            tasks = [
                _Task(objective, split.train, new, shared, path.seed, last)
                for objective, split, last in zip(objectives, self.splits, lasts, strict=True)
            ]
            answers = self._runner.map(_fit_fold, tasks, stage, share=_BAR_SHARE)
            for k, (finals, lasts[k]) in enumerate(answers):
                by_fold[k] += finals
            points.extend(offers)
            for position in range(len(columns), len(points)):
                columns.append(self._scores([fits[position] for fits in by_fold], score, trim))
            sizes = np.array([len(point.columns) for point in points])
            if most is not None and sizes[-1] > most:
                return None
            return Progress(shares @ np.column_stack(columns), np.zeros(len(sizes)), sizes)

        search.follow(advance)
        done, table = search.alphas[: len(points)], np.column_stack(columns)
        return TrimmedValidation(done, points, table, by_fold, shares, score_name(score))

    def held_out(self, fits: list[SparseFit]) -> np.ndarray:
        """Return the absolute errors on ``rows``, each by the fit that did not see it."""
        pairs = zip(self.splits, fits, strict=True)
        return np.concatenate([distances_from(self.sample, s.test, fit) for s, fit in pairs])

    def _scores(self, fits: list[SparseFit], score: Score, trim: float) -> np.ndarray:
        """Return a score for each fold, whose weighted mean is the trimmed mean of all errors."""
        sample = self.sample
        if callable(score):
            pairs = [(test, fit) for (_, test), fit in zip(self.splits, fits, strict=True)]
            fitted = [(test, fit.predict(sample.X, test)[:, None]) for test, fit in pairs]
            return np.concatenate(
                [
                    called_scores(score, f, sample.y[test], sample.weights_of(test))
                    for test, f in fitted
                ]
            )
        distances, share = self.held_out(fits), sample.kept_share(trim, self.rows)
        edge = trimmed_edge(distances, self.weights, share)
        power, factor = {"loss": (2, 0.5), "mse": (2, 1.0), "mae": (1, 1.0)}[score]
        # A row's influence on a trimmed mean is its error, capped at the edge.
        errors = factor * (np.minimum(distances, edge) ** power - (1 - share) * edge**power) / share
        weighted = errors if self.weights is None else errors * self.weights
        return np.bincount(self._fold, weighted) / self._mass


@dataclass(frozen=True, eq=False, kw_only=True)
class TrimmedSearch(AlphaSearch):
    """Goes by a fixed number of alphas, since the sizes of trimmed fits jump about."""

    stride: int

    @classmethod
    def of(cls, path: RawPath, n_alphas: int) -> TrimmedSearch:
        """Return the search of a log-spaced grid, of which about ``n_alphas`` are planned."""
        n, p = len(path.sample.used), path.sample.X.shape[1]
        ratio, top = _WIDE_END if p > n else _TALL_END, path.search_top(path.top())
        step = math.log(ratio) / max(n_alphas - 1, 1)
        planned = 1 + round(math.log(ratio * min(path.ridge_alpha / top, 1.0)) / step)
        alphas = top * np.exp(step * np.arange(planned + math.log(LOWEST) / step))
        return cls(alphas, planned, stride=math.ceil(_LATER_SEGMENT * n_alphas))

    def _first_segment(self) -> Segment:
        return Segment(math.ceil(_FIRST_SEGMENT * self.planned), None)

    def _next_segment(self, progress: Progress, last: Segment) -> Segment | None:
        scores, sizes = progress.scores, progress.sizes
        best, done = first_minimum(scores), len(scores)
        risen = sizes[-1] >= _GROWTH * sizes[best] + _MORE and scores[-1] > _RISEN * scores[best]
        if risen or 0 <= scores[best] <= PERFECT * scores[0] or done == len(self.alphas):
            return None
        before = scores[: 1 if last == self._first_segment() else done - self.stride].min()
        falling = before - scores[best] > _FALLING * abs(before)
        if done < self.planned or falling or runs_off_grid(self.alphas[:done], scores):
            return Segment(done + self.stride, None)
        return None
