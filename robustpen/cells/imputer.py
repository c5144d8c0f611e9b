"""Predicting the missing and the wrong cells of a matrix from the rest of their rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robustpen.cells.detector import CellDetector
from robustpen.cells.margins import mean_and_deviation, standard_scores
from robustpen.cells.neighbours import Neighbourhoods, find_neighbours
from robustpen.warning_filters import imported

# EM gains a digit in a step or two, and nearly equal columns need ten.
_MOST_EM_STEPS = 30
# Beyond this many columns a second search for neighbours would take most of the time.
_MOST_SEARCHED_TWICE = 10_000
# A column whose neighbours leave less of its variance may be predicted beyond its range.
_NEARLY_EXACT = 0.01
# The two predictions are weighted by this negative power of their geometric mean errors,
_SHARPNESS = 6
# in which no error counts as less than this many standard deviations.
_NEGLIGIBLE = 1e-3
# Rows are handled in blocks of about this many cells, and the errors measured on one such block,
_BLOCK_CELLS = 250_000
# but on no fewer rows than this.
_FEWEST_ROWS = 20


@dataclass(frozen=True, eq=False)
class CellImputer:
    """Predicts cells of a dense matrix, each row by itself. NaN marks a gap.

    A prediction blends two regressions on the column's neighbours: one on the columns as they are,
    which keeps linear relations exact, and the detector's, which suits long tails. Neither uses a
    wrong cell.
    """

    detector: CellDetector
    centre: np.ndarray
    scale: np.ndarray
    neighbourhoods: Neighbourhoods
    #: The least and the largest prediction for each column; NaN for an empty one.
    limits: np.ndarray
    #: The weight of the detector's prediction.
    blend: np.ndarray

    @classmethod
    @np.errstate(over="ignore")
    def fit(cls, X: np.ndarray) -> CellImputer:
        """Learn from the cells that are there and seem right."""
        detector = CellDetector.fit(X)
        kept = np.array(X, order="C")
        for rows in _blocks(X):
            kept[rows][detector.flag(X[rows])] = np.nan
        centre, scale = mean_and_deviation(kept)
        scale[scale == 0] = np.inf
        least, largest = np.fmin.reduce(kept), np.fmax.reduce(kept)
        members = detector.neighbourhoods.members
        if members.shape[1] < len(members) <= _MOST_SEARCHED_TWICE:
            # Gaps blur the correlations, so the neighbours are chosen again without them.
            filled = kept.copy()
            for rows in _blocks(X):
                gaps = np.isnan(kept[rows])
                filled[rows][gaps] = detector.predict(kept[rows], gaps)
            members = find_neighbours(
                standard_scores(np.clip(filled, least, largest), centre, scale)
            )
        near = Neighbourhoods.fit(standard_scores(kept, centre, scale), members, _MOST_EM_STEPS)
        margin = np.where(near.precisions[:, 0, 0] * _NEARLY_EXACT > 1, largest - least, 0)
        # A positive column stays positive, since a formula may take its logarithm.
        lowest = np.maximum(least - margin, np.where(least >= 0, least / 2, -np.inf))
        imputer = cls(
            detector,
            centre,
            scale,
            near,
            np.array([lowest, largest + margin]),
            np.zeros(len(centre)),
        )
        return replace(imputer, blend=imputer._best_blend(kept[:: len(_blocks(X))]))

    @np.errstate(over="ignore")
    def transform(
        self, X: np.ndarray, fill: bool = True, repair: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a copy with gaps filled and wrong cells replaced, and the mask of those cells."""
        result, changed = np.array(X, order="C"), np.zeros(X.shape, bool)
        for rows in _blocks(X):
            block = result[rows]
            wrong = self.detector.flag(block)
            cells = changed[rows] = (wrong & repair) | (np.isnan(block) & fill)
            if cells.any():
                linear, curved = self._predictions(np.where(wrong, np.nan, block), cells)
                block[cells] = linear + self.blend[np.nonzero(cells)[1]] * (curved - linear)
        return result, changed

    def _predictions(self, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
        columns = np.nonzero(cells)[1]
        scores = self.neighbourhoods.predict(standard_scores(X, self.centre, self.scale), cells)
        linear = (
            self.centre[columns] + np.where(np.isinf(self.scale), 0, self.scale)[columns] * scores
        )
        return np.clip([linear, self.detector.predict(X, cells)], *self.limits[:, columns])

    def _best_blend(self, X: np.ndarray) -> np.ndarray:
        cells = ~np.isnan(X)
        columns = np.nonzero(cells)[1]
        errors = np.abs(self._predictions(X, cells) - X[cells]) / self.scale[columns]
        linear, curved = np.log(errors + _NEGLIGIBLE)
        gain = np.bincount(columns, linear - curved, X.shape[1]) / np.maximum(cells.sum(axis=0), 1)
        return imported("scipy.special").expit(_SHARPNESS * gain)


def _blocks(X: np.ndarray) -> list[slice]:
    step = max(_BLOCK_CELLS // X.shape[1], _FEWEST_ROWS)
    return [slice(start, start + step) for start in range(0, len(X), step)]
