"""A sample whose columns are scaled robustly."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from robustpen.caching import cached_property
from robustpen.fitting.high_breakdown.levels import FactorLevels
from robustpen.fitting.observed import Observed
from robustpen.scale import TRIM_SCALES, weighted_median
from robustpen.selection.folds import Split
from robustpen.selection.sample import Sample
from robustpen.solvers import StandardizedProblem
from robustpen.solvers.trimmed.kept_rows import kept_share
from robustpen.solvers.trimmed.scaling import RobustScaling

#: Subsets are searched among this many rows, or this many for each column if that is more. A basin
#: that is best on those is the best on all rows, or as good.
SEARCH_ROWS = 1500
SEARCH_ROWS_PER_COLUMN = 10
#: That many rows for each column also make a table narrow; and with up to this many columns, these.
FEW_COLUMNS = 15
ROWS_PER_FEW_COLUMNS = 3
#: Beside a cell this many scales out, the others would keep too few digits once standardised.
UNFIT_SCALES = 1e6


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustSample(Sample):
    """All its subsets keep the scales of the whole, so that one objective compares them."""

    scaling: RobustScaling
    #: The weights of a part may ask for slightly fewer rows still, but it is thinned only once.
    is_thinned: bool = False

    @classmethod
    def measured(cls, sample: Sample, trim: float) -> RobustSample:
        """Return ``sample`` with scales that a share ``trim`` of wrong rows cannot spoil."""
        if sample.standardize == "range":
            raise ValueError(
                "standardize='range' is at the mercy of one outlying row; a high-breakdown model "
                "takes True, for a robust scale, or False"
            )
        w = np.bincount(sample.used, sample.weights_of(sample.used), len(sample.y))
        return cls.with_scaling(sample, RobustScaling.of(sample.X, w.astype(float), trim))

    @classmethod
    def with_scaling(cls, sample: Sample, scaling: RobustScaling) -> RobustSample:
        """Return ``sample`` with scales that are already known."""
        values = {field.name: getattr(sample, field.name) for field in fields(Sample)}
        return cls(**values, scaling=scaling)

    @property
    def scales(self) -> np.ndarray:
        """The scale s_j by which the penalty multiplies each slope."""
        return self.scaling.scales if self.standardize else np.ones(self.X.shape[1])

    @cached_property
    def problem(self) -> StandardizedProblem:
        """The solvers' centred and scaled copy."""
        plain = {field.name: getattr(self, field.name) for field in fields(Sample)}
        problem = replace(Sample(**plain), standardize=False).problem
        problem.size_ratios = problem.size_ratios * np.append(1.0, self.scales)
        return problem

    @property
    def usual_size(self) -> float:
        """The largest column scale in the penalty's units: 1, unless columns go unstandardised."""
        sizes = self.scaling.scales / np.where(self.scales > 0, self.scales, 1.0)
        return float(sizes.max(initial=0)) or 1.0

    @cached_property
    def levels(self) -> FactorLevels:
        """The levels of its factors, whose rows are positions in ``used``."""
        return FactorLevels.of(self.X, self.used, self.scaling, self.fit_intercept)

    @cached_property
    def rounding(self) -> float:
        """The size below which a residual cannot be told from zero."""
        y = self.y[self.used]
        return Observed(y, y, self.weights_of(self.used), kept=np.ones(len(y))).rounding()

    @property
    def is_narrow(self) -> bool:
        """Whether the columns are too few for a trimmed fit to pick rows that suit it by chance."""
        n, p = len(self.used), self.X.shape[1]
        return n >= (
            ROWS_PER_FEW_COLUMNS * (p + 1) if p <= FEW_COLUMNS else SEARCH_ROWS_PER_COLUMN * p
        )

    def central(self) -> np.ndarray:
        """Mark those of its rows that do not stand out in X."""
        norms = self.scaling.norms[self.used]
        return norms <= 2 * weighted_median(norms, self.weights_of(self.used)) + TRIM_SCALES

    def among(self, rows: np.ndarray) -> RobustSample:
        """Return the sample of those of its rows that are in ``rows``."""
        return self._where(np.isin(self.used, rows))

    def without(self, rows: np.ndarray) -> RobustSample:
        """Return the sample of its other rows."""
        return self._where(~np.isin(self.used, rows))

    @cached_property
    def searchable(self) -> RobustSample:
        """The rows that can share one standardised copy."""
        gross = self.scaling.gross
        return self.without(gross[self.scaling.largest[gross] > UNFIT_SCALES])

    def thinned(self, seed: int, n_columns: int | None = None) -> RobustSample:
        """Return a random part of the rows, if there are more than a search needs."""
        wanted = float(max(SEARCH_ROWS, SEARCH_ROWS_PER_COLUMN * (n_columns or self.X.shape[1])))
        if (w := self.weights_of(self.used)) is not None:
            wanted *= len(w) * (w @ w) / w.sum() ** 2
        if len(self.used) <= wanted or self.is_thinned:
            return self
        rows = np.random.default_rng([seed, 3]).permutation(self.used)[: int(wanted)]
        return replace(self.among(rows), is_thinned=True)

    def weight(self, rows: np.ndarray | None = None) -> float:
        """Return the weight of some rows, or of all."""
        rows = self.used if rows is None else rows
        weights = self.weights_of(rows)
        return float(len(rows) if weights is None else weights.sum())

    def kept_share(self, trim: float, rows: np.ndarray | None = None) -> float:
        """Return the share of the weight of some rows, or of all, that ``trim`` leaves."""
        return kept_share(len(self.used if rows is None else rows), trim, self.weights is not None)

    def within(self, splits: list[Split]) -> list[Split]:
        """Return the splits, cut to its rows."""
        inside = self._inside
        reached = [split for split in splits if self.reaches(split)]
        if cut := [Split(train[inside[train]], test[inside[test]]) for train, test in reached]:
            return cut
        raise ValueError("cv holds out too few rows to tune a high-breakdown model; use more folds")

    def reaches(self, split: Split) -> bool:
        """Return whether it has rows on both sides of ``split``."""
        return all(self._inside[rows].any() for rows in split)

    @cached_property
    def _inside(self) -> np.ndarray:
        return np.bincount(self.used, minlength=len(self.y)) > 0

    def _where(self, mask: np.ndarray) -> RobustSample:
        return self if mask.all() else replace(self, rows=self.used[mask])
