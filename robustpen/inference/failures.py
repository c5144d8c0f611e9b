"""Why a column may have no standard error."""

from __future__ import annotations

from enum import IntEnum


class Failure(IntEnum):
    """The reason, as it is stored beside each estimate."""

    NONE = 0
    COLLINEAR = 1
    ONE_ROW = 2
    FEW_CLUSTERS = 3
    NO_INLIERS = 4
    NO_NOISE = 5
    EMPTY_TAIL = 6
    LONE_BASELINE = 7


REASONS: dict[int, str] = {
    Failure.COLLINEAR: "cannot be separated from the other columns and the intercept",
    Failure.ONE_ROW: "rests on a single row, which the fit passes through",
    Failure.LONE_BASELINE: (
        "is measured against a baseline that has one row, or only outliers; "
        "choose another baseline, or merge that level"
    ),
    Failure.FEW_CLUSTERS: "what the other columns leave of it lies mostly in one or two clusters",
    Failure.NO_INLIERS: "rests on rows that are all outliers",
    Failure.NO_NOISE: "the residuals are zero or tied, and show no noise",
    Failure.EMPTY_TAIL: "too few rows lie beyond this quantile for the number of coefficients",
}
