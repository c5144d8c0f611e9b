"""How far down a grid to go in search of the lowest score.

A default grid is only a guess. It is cut short once the rest cannot win, and extended while its
last alphas are the best. Scores here are a CV curve's means, or a criterion's values.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustpen.selection.scores import TIE, first_minimum
from robustpen.solvers import SizeLimit

#: The score is flat once a halving of alpha lowers it by less than this share. That is far below
#: its standard error, since outliers can add a large constant to it.
FLAT = 1e-5
#: It is falling materially if a halving lowers it by more than this share.
MATERIAL = 5e-3
#: Below this share of the first score the fit is perfect, and the score would fall for ever.
PERFECT = 1e-13
#: A fit this near to perfect is not worth a warning.
NEARLY_PERFECT = 1e-8
#: A grid is extended to at most this share of its end, where alpha is lost in rounding.
LOWEST = 1e-9
#: A column that nearly repeats others can enter far below a flat stretch, and gain much. So a long
#: table's search goes on to this share of the grid's end while any column is left out.
_BELOW_PLATEAU = 1e-4
#: A ridge fit that has gained less than this share of the first score may be only just beginning.
BEGINNING = 0.1


class StopRule(NamedTuple):
    """The rest of a grid cannot win once the score has clearly risen at much larger models."""

    #: Much larger: this many times the best model's columns, and ``more`` besides.
    growth: float
    more: int
    #: Clearly: by this many standard errors, and by this share of the best score times ``1 / n``.
    errors: float
    rows: float


#: Chosen to keep the whole grid's lowest score, which ``benchmarks.automatic stopping`` checks.
CAREFUL = StopRule(growth=1.5, more=20, errors=1.0, rows=5.0)
#: Tuning needs only residuals from near the minimum.
ROUGH = StopRule(growth=1.25, more=10, errors=0.5, rows=1.0)
#: With a ridge part the model's size says little, so the score must have risen by this share, at
#: this share of the best alpha or less.
_RIDGE_RISE = 0.05
_RIDGE_STEP = 0.25
#: Each segment takes the models to at least this many times the size: few segments, and about
#: twice the necessary work at worst.
_LEAST_GROWTH = 1.3
#: With this many rows, and this many for each column, a curve has no chance dips. Any rise then
#: counts, and a model is also much larger once it has half of the columns that the best leaves out.
_MANY_ROWS = 10_000
_ROWS_PER_COLUMN = 20
#: The first segment allows for a best model of this size; smaller ones cost next to nothing.
_SMALL_MODEL = 20
#: Such a curve is searched in strides, and then more finely near its best, unless it is flat there
#: to within this share. The best of all alphas scores about that much better.
COARSE_FLAT = 1e-4


class Stride(NamedTuple):
    """Every how many alphas are tried: at first, and then near the best."""

    coarse: int
    fine: int


LONG_STRIDE = Stride(15, 5)
#: A solver that screens its columns pays dearly for a step that goes far beyond the best model.
SHORT_STRIDE = Stride(4, 2)


class Progress(NamedTuple):
    """The scores so far, the standard errors of their gaps to the best, and the models' sizes."""

    scores: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray
    #: The share of the score below which a gain does not extend the grid.
    flat: float = FLAT
    #: Whether the whole sample's last fit is known to leave out a column.
    leaves_out: bool = False


class Segment(NamedTuple):
    """Solve up to position ``end`` of the grid, or until the ``size_limit``."""

    end: int
    size_limit: SizeLimit | None

    def within(self, max_features: int | None) -> SizeLimit | None:
        """Return the size limit, lowered to ``max_features`` if that is less."""
        if max_features is None or (self.size_limit and self.size_limit.size < max_features):
            return self.size_limit
        return SizeLimit(max_features, 1)


@dataclass(frozen=True, eq=False)
class AlphaSearch:
    """All the alphas that may be tried. The first ``planned`` are, unless ``rule`` stops it."""

    alphas: np.ndarray
    planned: int
    rule: StopRule | None = None
    n_rows: int = 0
    n_columns: int = 0
    has_ridge: bool = False
    #: If given, the search is one segment, to the first model with more columns than this.
    up_to_size: int | None = None
    #: Whether the alphas are the default grid's, some of which may be passed over.
    is_default: bool = False

    @property
    def is_long(self) -> bool:
        """Whether there are so many rows that the curve is smooth."""
        return self.n_rows >= max(_MANY_ROWS, _ROWS_PER_COLUMN * self.n_columns)

    def began(self, alphas: np.ndarray) -> bool:
        """Return whether these are its first alphas, with none passed over."""
        return np.array_equal(alphas, self.alphas[: len(alphas)])

    def coarse(self, stride: Stride) -> AlphaSearch:
        """Return the search of every few alphas."""
        planned = math.ceil((self.planned - 1) / stride.coarse) + 1
        alphas = self.alphas[:: stride.coarse]
        return replace(self, alphas=alphas, planned=min(planned, len(alphas)))

    def refinement(self, gaps: list[int], stride: Stride) -> np.ndarray:
        """Return the first of these coarse alphas, and then more in the gap below each."""
        tops = stride.coarse * np.array(gaps)
        places = tops[:, None] + np.arange(stride.fine, stride.coarse, stride.fine)
        return self.alphas[np.append(tops[0], places)]

    def follow(self, advance: Callable[[Segment], Progress | None]) -> None:
        """Have ``advance`` solve and score segment after segment. It returns None to stop."""
        segment: Segment | None = self._first_segment()
        while segment is not None and (progress := advance(segment)) is not None:
            segment = self._next_segment(progress, segment)

    def _first_segment(self) -> Segment:
        if self.up_to_size is not None:
            return Segment(self.planned, SizeLimit(self.up_to_size, 1))
        return Segment(self.planned, self._size_limit(_SMALL_MODEL, 0))

    def _next_segment(self, progress: Progress, last: Segment) -> Segment | None:
        """Return the segment that follows ``last``; None if the search is over."""
        scores, _, sizes, flat, leaves_out = progress
        done = len(scores)
        if done == len(self.alphas) or self.up_to_size is not None or self._has_risen(progress):
            return None
        end = self.planned
        if done >= self.planned:
            deepest = self.alphas[-1] / LOWEST * _BELOW_PLATEAU
            unsure = leaves_out and self.is_long and self.alphas[done - 1] > deepest
            if not (unsure or is_falling(self.alphas[:done], scores, flat, PERFECT)):
                return None
            end = min(done + 2 * _halving(self.alphas), len(self.alphas))
        reached = max(sizes[-1], last.size_limit.size if last.size_limit else 0)
        return Segment(end, self._size_limit(sizes[first_minimum(scores)], reached))

    def _size_limit(self, best: float, reached: float) -> SizeLimit | None:
        if self.rule is None:
            return None
        # Near the last column, a segment of the usual growth would run to the end of the grid.
        least = min(_LEAST_GROWTH * reached, max((reached + self.n_columns) / 2, reached + 1))
        size = max(
            self._much_larger(self.rule, best), least if self.is_long else _LEAST_GROWTH * reached
        )
        # Ridge selects every column at once, and must still get somewhere.
        return SizeLimit(int(size), _halving(self.alphas) if self.has_ridge else 1)

    def _has_risen(self, progress: Progress) -> bool:
        if self.rule is None:
            return False
        scores, errors, sizes, *_ = progress
        best = first_minimum(scores)
        rise, size = scores[-1] - scores[best], abs(scores[best])
        # One fold has no standard error.
        noise = 0.0 if self.is_long else self.rule.errors * np.nan_to_num(errors[-1])
        if rise <= noise + TIE * size:
            return False
        if self.has_ridge and self.alphas[len(scores) - 1] <= _RIDGE_STEP * self.alphas[best]:
            return bool(rise > _RIDGE_RISE * size)
        grown = sizes[-1] >= self._much_larger(self.rule, sizes[best])
        clear = self.is_long or rise > self.rule.rows * size / self.n_rows
        return bool(grown and clear and not self.has_ridge)

    def _much_larger(self, rule: StopRule, best: float) -> float:
        size = rule.growth * best + rule.more
        if not self.is_long or self.n_columns < best + rule.more:
            return size
        return min(size, (best + self.n_columns) / 2)


def runs_off_grid(alphas: np.ndarray, scores: np.ndarray) -> bool:
    """Return whether the last alpha is the best, and a lower one would be materially better."""
    if len(scores) < 2 or not 0 < alphas[-1] < alphas[0] or first_minimum(scores) < len(scores) - 1:
        return False
    return is_falling(alphas, scores, MATERIAL, NEARLY_PERFECT)


def is_falling(alphas: np.ndarray, scores: np.ndarray, share: float, perfect: float) -> bool:
    """Return whether the last halving of alpha has lowered the best score by over ``share``."""
    lowest, size = scores.min(), abs(scores.min())
    if 0 <= lowest <= perfect * scores[0]:
        return False
    above = max(int(np.sum(alphas >= 2 * alphas[-1] * (1 - TIE))), 1)
    rate = (scores[:above].min() - lowest) / math.log2(alphas[above - 1] / alphas[-1])
    if rate > share * size:
        return True
    # While a ridge part holds the fit near zero, each halving gains as much as all before it.
    gained = scores[0] - lowest
    accelerating = scores[above - 1] - lowest > gained / 3 and alphas[0] > 8 * alphas[-1]
    return bool(accelerating and TIE * size < gained < BEGINNING * size and _is_smooth(scores))


def _is_smooth(scores: np.ndarray) -> bool:
    return bool((np.diff(scores) <= TIE * np.abs(scores[1:])).all())


def _halving(alphas: np.ndarray) -> int:
    """Return the number of steps of a log-spaced grid in which alpha halves."""
    return max(1, round(math.log(2) / math.log(alphas[0] / alphas[1])))
