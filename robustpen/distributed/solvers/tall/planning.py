"""Which fits one pass serves, and how much it gathers for each, within the memory allowed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from robustpen.distributed.blocks.matrix import offsets
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import Goal, WorkingSetTooLarge, sums_allowance
from robustpen.distributed.solvers.tall.iterate import Iterate
from robustpen.distributed.solvers.tall.row_pass import Probe
from robustpen.distributed.solvers.tall.starts import RowSample
from robustpen.losses import Loss
from robustpen.scale import CLIP_SCALES

# The fewest rows for each working column that a step can do with, by whether the loss is smooth.
_LEAST_ROWS_PER_COLUMN = {False: 8, True: 2}
# The check loss samples this many rows for each column of the fit, and this many more. About half
# of them are all the rows near the fit, which is three standard errors of the smoothed point.
_CHECK_ROWS_PER_COLUMN = 20
_MORE_CHECK_ROWS = 200
# Huber's loss needs exact rows only where the inliers leave a direction open.
_HUBER_ROWS = 32
# The kernel gives Huber's inliers keys beyond this, so that only outliers are drawn.
_OUTLIER_KEYS = 1e280
# Each setback multiplies a fit's sample by this, at most so many times.
_ESCALATION = 2
_MOST_SETBACKS = 10
# With no eigenvalue under this, the length of a row is about its leverage.
_NEARLY_ORTHOGONAL = 0.15
# The workers send this many times the rows that are expected to be kept.
_SPARE_ROWS = 3.0
# The samples of one pass take `client_memory` in all, or this many bytes if that is more. They
# meet on the workers, and one problem's take at most half.
_LEAST_SAMPLE_BYTES = 32e6


def most_columns(problem: BlockProblem, loss: Loss) -> int:
    """Return the largest working set whose step fits in ``client_memory``."""
    return int(math.sqrt(problem.X.client_memory / (8 * _LEAST_ROWS_PER_COLUMN[loss.smooth])))


def step_bytes(n_columns: int, loss: Loss) -> float:
    """Return the ``client_memory`` that a working set of this size needs."""
    return 8.0 * _LEAST_ROWS_PER_COLUMN[loss.smooth] * (n_columns + 1) ** 2


class Batch(NamedTuple):
    """The fits of one problem in one pass."""

    iterates: list[Iterate]
    probe: Probe
    metric: np.ndarray


class PassPlan:
    """Shares out the memory of one pass among the problems, in turn."""

    def __init__(
        self, whole: BlockProblem, goal: Goal, sample: RowSample, stream: int, n_problems: int
    ) -> None:
        self.goal, self.sample, self.stream = goal, sample, stream
        self.is_huber, self.most = goal.loss.smooth, most_columns(whole, goal.loss)
        self.cells = whole.X.client_memory / 8
        self.sums = sums_allowance(whole) / n_problems
        self.room = max(self.cells, _LEAST_SAMPLE_BYTES / 8)
        self.room_for_one = self.room / 2

    def choose(
        self,
        problem: BlockProblem,
        iterates: list[Iterate],
        all_columns: np.ndarray | None,
        needs_gram: bool,
    ) -> Batch | None:
        """Return as many of the fits as there is room for, the first ones first."""
        iterates = iterates[: max(1, int(self.sums / (problem.p + 1)))]
        if not iterates or self.room <= 0:
            return None
        columns = all_columns
        # A fit that is short of rows gets more of them on its own columns.
        if columns is None or (not self.is_huber and min(it.setbacks for it in iterates) > 1):
            iterates, columns = self._working_set(iterates)
        if not len(columns):
            columns = np.zeros(1, dtype=np.intp)
        m = len(columns)
        sizes = np.array([self._sizes(iterate, m) for iterate in iterates])
        counts = [
            own.sum() if it.jitter else own[0] for it, own in zip(iterates, sizes, strict=True)
        ]
        # A row that several fits draw is held once.
        cells = m * np.minimum(np.cumsum(counts), problem.n)
        count = max(1, int(np.sum(cells <= min(self.room, self.room_for_one))))
        self.room -= cells[count - 1]
        metric = self.sample.metric(columns)
        probe = self._probe(problem, iterates[:count], columns, sizes[:count], metric)
        if not needs_gram:
            probe.gram_of[:] = -1
        return Batch(iterates[:count], probe, metric)

    def _working_set(self, iterates: list[Iterate]) -> tuple[list[Iterate], np.ndarray]:
        """Return the first fits whose columns fit side by side, and those columns."""
        first = iterates[0]
        if len(first.columns) > self.most:
            if first.n_required >= self.most:
                raise WorkingSetTooLarge(first.n_required + 1, first.alpha)
            return [first], np.sort(first.columns[: self.most])
        columns = np.sort(first.columns)
        for k, iterate in enumerate(iterates):
            wider = np.union1d(columns, iterate.columns)
            if len(wider) > self.most:
                return iterates[:k], columns
            columns = wider
        return iterates, columns

    def _sizes(self, iterate: Iterate, m: int) -> tuple[int, int]:
        """Return how many rows to draw near the kink, and how many of those tied on it."""
        # The check loss counts every simplex step as a setback; the second usually only confirms.
        setbacks = max(iterate.setbacks - (not self.is_huber), 0)
        growth = _ESCALATION ** min(setbacks, _MOST_SETBACKS)
        if self.is_huber:
            wanted = _HUBER_ROWS if growth == 1 else growth * (_HUBER_ROWS + m)
            finite = self.goal.loss.width < math.inf
            return int(min(wanted, self.cells / m - m)) * finite, 0
        if iterate.width:
            return 0, 0
        wanted = growth * (_CHECK_ROWS_PER_COLUMN * len(iterate.columns) + _MORE_CHECK_ROWS)
        room = int(self.cells / m)
        if iterate.jitter:
            return min(wanted, room // 2), min(2 * wanted, room // 2)
        tied = min(wanted, max(room // 8, 2 * m))
        return min(wanted, room - tied), tied

    def _probe(
        self,
        problem: BlockProblem,
        iterates: list[Iterate],
        columns: np.ndarray,
        sizes: np.ndarray,
        metric: np.ndarray,
    ) -> Probe:
        m, width = len(columns), problem.p + 1
        jitters = np.array([iterate.jitter for iterate in iterates])
        widths = np.array([iterate.width for iterate in iterates])
        judged = None
        if jitters.any():
            judged = np.array(
                [iterate.candidate.dense_row(0, width)[columns] for iterate in iterates]
            )
        limits = [
            (_OUTLIER_KEYS if self.is_huber else iterate.key_limit(_SPARE_ROWS * near), math.inf)
            for iterate, (near, _) in zip(iterates, sizes, strict=True)
        ]
        # Whitening is the dearest part of a pass. Huber's steps need it only once in trouble.
        easy = self.is_huber and not any(iterate.setbacks for iterate in iterates)
        whitener = None
        if not easy and np.linalg.eigvalsh(metric)[0] < _NEARLY_ORTHOGONAL:
            whitener = solve_triangular(np.linalg.cholesky(metric), np.eye(m), lower=True).T
        return Probe(
            units=problem.units,
            n_rows=problem.n,
            columns=columns,
            whitener=whitener,
            is_huber=self.is_huber,
            bounds=self.goal.loss._bounds,
            clip_distance=CLIP_SCALES * problem.y_unit,
            stream=self.stream,
            points=np.array([iterate.point.dense_row(0, width)[columns] for iterate in iterates]),
            judged=judged,
            widths=widths,
            jitters=jitters,
            tie_limits=np.array([iterate.tie_limit for iterate in iterates]),
            gram_of=self._grams(self.is_huber | (widths > 0), m),
            given_starts=offsets([len(iterate.given_rows) for iterate in iterates]),
            given_rows=np.concatenate([iterate.given_rows for iterate in iterates]),
            given_scores=np.concatenate([iterate.given_scores for iterate in iterates]),
            sizes=sizes.ravel(),
            limits=np.ravel(limits),
            floors=np.ravel([iterate.moves for iterate in iterates]),
        )

    def _grams(self, wanted: np.ndarray, m: int) -> np.ndarray:
        """Number the fits that make a Gram matrix: all that want one, or as many as fit."""
        places = np.flatnonzero(wanted)
        room = 1 if self.goal.loss._quadratic else max(1, int(self.sums / m**2))
        places = places[:: math.ceil(len(places) / room) or 1]
        numbers = np.full(len(wanted), -1, dtype=np.int64)
        numbers[places] = np.arange(len(places))
        return numbers
