"""The distribution of each column by itself, and the transform that makes it about normal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustpen.warning_filters import imported

# A tail is fitted to its quantiles at this normal score and at twice it: 80% and 95.5%.
_SCORE = 0.85
# The longest tail is that of a lognormal with this sigma.
_LONGEST_TAIL = 2.0
# The shortest is as good as normal, and spares the formulas a special case.
_SHORTEST_TAIL = 1e-9
# A side of the median with a smaller share of the rows may hold nothing but wrong cells.
_LEAST_SIDE = 0.08
# Whole numbers from 0 whose median is no larger than this are counts.
_LARGEST_COUNT = 10
# A column with no more distinct values than this, each in ten rows on average, holds levels.
_MOST_LEVELS = 20
# Fewer values than this do not show what is far out.
_FEWEST_VALUES = 10
# Scores are cut here, so that their squares stay finite.
_LARGEST_SCORE = 1e50


class SortedColumns:
    """The columns in increasing order, with their gaps at the end."""

    def __init__(self, X: np.ndarray) -> None:
        self.values = np.array(X.T, order="C")
        self.values.sort(axis=1)
        self.count = (~np.isnan(self.values)).sum(axis=1)
        self.median = self.at((self.count - 1) / 2)
        self.least, self.largest = self.at(0 * self.count), self.at(self.count - 1)
        #: How many values lie below the median, and above it. Ties belong to neither side.
        self.sides = np.array(
            [side(self.values, self.median[:, None]).sum(axis=1) for side in (np.less, np.greater)]
        )

    def at(self, rank: np.ndarray) -> np.ndarray:
        """Each column's value at a rank from 0, interpolated; 0 for an empty column."""
        rank = np.clip(rank, 0, np.maximum(self.count - 1, 0))
        own = np.arange(len(rank))
        low, high = (self.values[own, end(rank).astype(int)] for end in (np.floor, np.ceil))
        return np.nan_to_num(low + (rank % 1) * (high - low))

    def reach(self, score: float) -> np.ndarray:
        """How far each side extends up to a normal score; 0 for a side with few values."""
        below, above = 2 * imported("scipy.special").ndtr(-score) * self.sides
        ends = (
            self.at(np.minimum(below - 0.5, self.sides[0] - 1)),
            self.at(self.count - np.minimum(above + 0.5, self.sides[1])),
        )
        return np.abs(ends - self.median) * (self.sides >= _LEAST_SIDE * self.count)

    def continuous(self) -> np.ndarray:
        """Mark the columns that are not levels, counts, or mostly their least or largest value."""
        values = self.values
        distinct = 1 + (values[:, 1:] > values[:, :-1]).sum(axis=1)
        counts = (self.least >= 0) & (self.median <= _LARGEST_COUNT)
        counts[counts] = ~(values[counts] > np.floor(values[counts])).any(axis=1)
        varied = (distinct > np.clip(self.count / 10, 3, _MOST_LEVELS)) & self.sides.all(axis=0)
        return varied & ~counts & (self.count >= _FEWEST_VALUES)


def standard_scores(X: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return ``(X - centre) / scale``, cut to where squares stay finite."""
    Z = np.ascontiguousarray(X) - centre
    Z /= scale
    return np.clip(Z, -_LARGEST_SCORE, _LARGEST_SCORE, out=Z)


def mean_and_deviation(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation, without its gaps, at any magnitude."""
    gaps = np.isnan(X)
    count = np.maximum(len(X) - gaps.sum(axis=0), 1)
    least, largest = np.nan_to_num(np.fmin.reduce(X)), np.nan_to_num(np.fmax.reduce(X))
    unit = np.where(largest > least, largest - least, 1)
    scaled = (X - least) / unit
    scaled[gaps] = 0
    mean = scaled.sum(axis=0) / count
    scaled -= mean
    scaled[gaps] = 0
    return least + unit * mean, unit * np.sqrt(np.einsum("ij,ij->j", scaled, scaled) / count)


@dataclass(frozen=True, eq=False)
class Margins:
    """On each side of its centre, a column lies ``scale * expm1(tail * z) / tail`` away.

    z is the normal score. A tail near 0 is normal, and one of 1 lognormal. Row 0 of ``scales`` and
    ``tails`` is the lower side.
    """

    centre: np.ndarray
    scales: np.ndarray
    tails: np.ndarray
    #: The standard deviation; infinite for a column in which nothing counts as far out.
    deviation: np.ndarray

    @classmethod
    def fit(cls, X: np.ndarray, continuous: np.ndarray) -> Margins:
        """Fit the continuous columns by their quantiles, and standardise the others."""
        columns = SortedColumns(X)
        near, far = columns.reach(_SCORE), columns.reach(2 * _SCORE)
        usable = near > 0
        continuous = continuous & usable.any(axis=0)
        growth = np.divide(far - near, near, out=np.ones_like(near), where=usable & continuous)
        tails = np.clip(np.log(np.maximum(growth, 1)) / _SCORE, _SHORTEST_TAIL, _LONGEST_TAIL)
        scales = near * tails / np.expm1(tails * _SCORE)
        scales = np.where(usable, scales, scales[::-1])
        mean, deviation = mean_and_deviation(X)
        return cls(
            np.where(continuous, columns.median, mean),
            np.where(continuous, scales, np.where(deviation > 0, deviation, np.inf)),
            tails,
            np.where(continuous, deviation, np.inf),
        )

    def scores(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The normal scores of whole rows, or of values in these columns."""
        distance = np.ascontiguousarray(values) - self.centre[columns]
        scale, tail = self._sides(distance > 0, columns)
        size = np.minimum(np.abs(distance) / scale, _LARGEST_SCORE)
        return np.copysign(np.log1p(size * tail) / tail, distance)

    def values(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The inverse of ``scores``, but for the centre in a constant column."""
        scale, tail = self._sides(scores > 0, columns)
        growth = np.expm1(np.minimum(tail * np.abs(scores), np.log(_LARGEST_SCORE))) / tail
        distance = np.where(np.isinf(scale), 0, scale) * growth
        return self.centre[columns] + np.copysign(distance, scores)

    def stretch(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The derivative of the values by their scores."""
        distance = values - self.centre[columns]
        scale, tail = self._sides(distance > 0, columns)
        return scale + tail * np.abs(distance)

    def _sides(self, upper: np.ndarray, columns: np.ndarray | slice) -> list[np.ndarray]:
        p = len(self.centre)
        places = np.arange(p)[columns] + p * upper
        return [both.take(places) for both in (self.scales, self.tails)]
