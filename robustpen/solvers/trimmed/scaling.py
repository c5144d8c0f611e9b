"""How wide each column is and how far out each row lies, whatever some of the rows hold."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from robustpen.parallel import threads
from robustpen.scale import weighted_median
from robustpen.solvers.trimmed.column_spread import ColumnSpread

# The scales resist at least this share of wrong rows, however little the fit trims.
_LEAST_TRIM = 0.25
# A row is grossly outlying beyond this distance from the medians, in column scales, if that is also
# this many times the usual row's. The leverage points of the classic tables lie nearer.
_GROSS_DISTANCE = 50.0
_GROSS_RATIO = 4.0


class RobustScaling(NamedTuple):
    """The first four go by column; ``norms`` and ``largest`` by row, in column scales."""

    scales: np.ndarray
    centres: np.ndarray
    #: The scale, or a mostly tied column's usual step; never 0.
    units: np.ndarray
    #: Whether half of the column's weight is on one value, as with a dummy.
    tied: np.ndarray
    #: Each row's distance from the medians, and that of its farthest cell.
    norms: np.ndarray
    largest: np.ndarray
    #: The grossly outlying rows: the farthest, if they weigh more than may be trimmed.
    gross: np.ndarray

    @classmethod
    def of(cls, X: Any, w: np.ndarray, trim: float) -> RobustScaling:
        """Measure the rows of ``X`` that have a positive weight ``w``."""
        whole = spread = _measured(X, w, max(trim, _LEAST_TRIM))
        norms, rows = np.sqrt(whole.squares), np.flatnonzero(w)
        limit = max(_GROSS_DISTANCE, _GROSS_RATIO * weighted_median(norms[rows], w[rows]))
        gross = np.flatnonzero(norms > limit)
        gross = gross[np.argsort(-norms[gross], kind="stable")]
        gross = np.sort(gross[np.cumsum(w[gross]) <= trim * w.sum() * (1 + 1e-12)])
        if len(gross):
            others = w.copy()
            others[gross] = 0.0
            spread = _measured(X, others, max(trim, _LEAST_TRIM))
        scales = np.where(spread.scales > 0, spread.scales, whole.scales)
        # A constant column counts only without an intercept, and must not then go unpenalised.
        scales = np.where(scales > 0, scales, np.abs(spread.centres))
        units = np.where(spread.units > 0, spread.units, np.where(scales > 0, scales, 1.0))
        return cls(scales, spread.centres, units, spread.tied, norms, whole.largest, gross)


def _measured(X: Any, w: np.ndarray, trim: float) -> Any:
    """Return what a ``ColumnSpread`` of all columns would hold; threads take a run of them each."""
    runs = threads.pieces(X.shape[1], X.size)
    parts = threads.spread(lambda first, last: ColumnSpread(X[:, first:last], w, trim), runs)
    names = "centres", "scales", "units", "tied"
    return SimpleNamespace(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names},
        squares=sum(part.squares for part in parts),
        largest=np.max([part.largest for part in parts], axis=0),
    )
