"""Finding the cells that are far out while their related columns are not.

A cell is either right or wrong. A right one has a t distribution about its prediction from its
neighbours, on the scale that makes each column about normal. A wrong one may lie anywhere within
many standard deviations. How often a column's cells are wrong is learnt too, so that it takes
more evidence to flag a cell of a clean table.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustpen.cells import normal
from robustpen.cells.margins import Margins, SortedColumns, mean_and_deviation, standard_scores
from robustpen.cells.neighbours import Neighbourhoods, find_neighbours
from robustpen.cells.subgroups import in_long_tails, in_subgroups
from robustpen.warning_filters import imported

# A wrong cell lies at least this many standard deviations from its column's median,
_LEAST_DISTANCE = 1.5
# this many beyond its prediction,
_LEAST_ERROR = 3.0
# and its prediction leaves this share of its distance from the median unexplained.
_UNEXPLAINED = 0.5
# The distance of a wrong cell is half-Cauchy, with a scale of this many standard deviations.
_ERROR_SCALE = 8.0
# The degrees of freedom of a right cell's residual; the margins have taken most of the tails.
_DF = 15.0
# The share of wrong cells starts high, since wrong cells that are kept hide each other.
_FIRST_RATE = 0.05
# It never falls below this, so that a fit to a clean table still finds wrong cells in new rows.
_LEAST_RATE = 1e-3
# The whole table's share counts as this many rows of each column.
_POOLED_ROWS = 100
# Times that the cells are flagged and all is estimated again; more change little.
_PASSES = 3
# The first spread is the standard deviation with this share winsorised at each end,
_WINSORISED = 0.08
# times what makes that right for a normal column,
_CONSISTENCY = 1.17
# but no more than this many of the wider side's quartile spread, which withstands more wrong cells.
_MOST_INFLATION = 1.4
# At first the cells beyond this many spreads are hidden,
_FAR = 4.0
# unless their usual companions lie beyond this many. Neighbours are found on scores cut there.
_OUT = 2.5
# While learning, a cell of a subgroup or a long tail is hidden only at these log odds.
_SUBGROUP_ODDS = 8.0
# No score is taken to be predictable to less than this variance.
_LEAST_RIDGE = 0.02
# Two steps of EM suffice for that precision.
_EM_STEPS = 2
# More rows than this do not sharpen the detector.
_MOST_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class CellDetector:
    """Flags the wrong cells of a dense matrix, each row by itself. NaN marks a gap.

    ``CellDetector.fit(X).flag(X)`` is the mask of the wrong cells.
    """

    margins: Margins
    neighbourhoods: Neighbourhoods
    #: The share of each column's cells that are taken to be wrong.
    rates: np.ndarray

    @classmethod
    @np.errstate(over="ignore")
    def fit(cls, X: np.ndarray) -> CellDetector:
        """Hide the cells that seem wrong, learn from the others, and repeat."""
        if len(X) > _MOST_ROWS:
            X = X[np.random.default_rng(0).choice(len(X), _MOST_ROWS, replace=False)]
        columns = SortedColumns(X)
        continuous, distance = columns.continuous(), _first_scores(X, columns)
        wrong = continuous & (np.abs(distance) > _FAR)
        margins = Margins.fit(np.where(wrong, np.nan, X), continuous)
        members = find_neighbours(np.clip(margins.scores(X), -_OUT, _OUT))
        subgroups = in_subgroups(
            wrong, (distance > _OUT).astype(np.int8) - (distance < -_OUT), members
        )
        subgroups |= wrong & in_long_tails(columns)

        def learn(wrong: np.ndarray, rates: np.ndarray) -> CellDetector:
            kept = np.where(wrong, np.nan, X)
            margins = Margins.fit(kept, continuous)
            near = Neighbourhoods.fit(margins.scores(kept), members, _EM_STEPS, _LEAST_RIDGE)
            return cls(margins, near, rates)

        detector = learn(wrong & ~subgroups, np.full(X.shape[1], _FIRST_RATE))
        for _ in range(_PASSES):
            odds = detector.log_odds(X)
            odds[subgroups] -= _SUBGROUP_ODDS
            found = imported("scipy.special").expit(odds).sum(axis=0)
            pooled = found.sum() / max(columns.count[continuous].sum(), 1)
            rates = (found + _POOLED_ROWS * pooled) / (columns.count + _POOLED_ROWS)
            detector = learn(odds > 0, np.maximum(rates, _LEAST_RATE))
        return detector

    def flag(self, X: np.ndarray) -> np.ndarray:
        """Mark the cells that are more likely wrong than right."""
        return self.log_odds(X) > 0

    @np.errstate(over="ignore")
    def log_odds(self, X: np.ndarray) -> np.ndarray:
        """The log odds that each cell is wrong; minus infinity for one that is not far out."""
        margins, near = self.margins, self.neighbourhoods
        distances = standard_scores(X, margins.centre, margins.deviation)
        rows, columns = np.nonzero(np.abs(distances) > _LEAST_DISTANCE)
        values, distance = X[rows, columns], distances[rows, columns]
        Z, deviation = margins.scores(X), margins.deviation[columns]
        error = np.copysign(np.maximum(_LEAST_ERROR, _UNEXPLAINED * np.abs(distance)), distance)
        nearest = margins.centre[columns] + (distance - error) * deviation
        slack = Z[rows, columns] - margins.scores(nearest, columns)
        density = 2 / (np.pi * _ERROR_SCALE * (1 + (distance / _ERROR_SCALE) ** 2))
        prior = np.log(
            self.rates[columns] * density * (margins.stretch(values, columns) / deviation)
        )
        # The constant of the t density.
        prior += imported("scipy.special").betaln(0.5, _DF / 2) + np.log(_DF) / 2
        suspect = np.full(X.shape, -1, np.intc)
        suspect[rows, columns] = np.arange(len(rows))
        odds = np.full(X.shape, -np.inf)
        odds[rows, columns] = normal.log_odds(
            Z, suspect, prior, slack, near.members, near.means, near.precisions, _DF
        )
        return odds

    @np.errstate(over="ignore")
    def predict(self, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The medians of the cells of this mask, given the others in their rows."""
        scores = self.neighbourhoods.predict(self.margins.scores(X), cells)
        return self.margins.values(scores, np.nonzero(cells)[1])


def _first_scores(X: np.ndarray, columns: SortedColumns) -> np.ndarray:
    """Distances from the median, in spreads that wrong cells cannot inflate much."""
    ends = (columns.at(share * (columns.count - 1)) for share in (_WINSORISED, 1 - _WINSORISED))
    winsorised = _CONSISTENCY * mean_and_deviation(np.clip(X, *ends))[1]
    quartile = imported("scipy.special").ndtri(0.75)
    by_quartile = columns.reach(quartile).max(axis=0) / quartile
    spread = np.minimum(winsorised, _MOST_INFLATION * by_quartile)
    # The limit lets a dummy's rarer value count as out, and so show a subgroup.
    limit = (columns.largest - columns.least) / (_OUT + 1)
    spread = np.where(spread > 0, np.minimum(spread, limit), limit)
    return standard_scores(X, columns.median, np.where(spread > 0, spread, np.inf))
