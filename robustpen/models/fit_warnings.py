"""Warns of a fit that solves its problem, but does not describe the data."""

from __future__ import annotations

import numpy as np

from robustpen.results import FitResults
from robustpen.results.summary.doubts import doubt_notes
from robustpen.scale import weighted_median
from robustpen.selection.sample import Sample
from robustpen.user_warnings import warn_user

# No `trim` allows for a fit that keeps under half of the weight.
_LEAST_KEPT = 0.5
# Rows are heavy at this many times the mean weight. Lighter ones dominate only a tiny table.
_HEAVY = 3.0


def warn_of_fit(sample: Sample, results: FitResults) -> None:
    """Give each warning that applies."""
    loss = results._about.loss
    if not loss.high_breakdown:
        return
    kept = np.average(results.weights > 0, weights=sample.weights)
    if loss.keeps_basin and kept < _LEAST_KEPT:
        warn_user(
            f"The fit rejects {1 - kept:.0%} of the rows, so it does not describe the bulk of "
            f"the data: alpha={results.alpha:.4g} shrinks it further than the cut-off "
            f"c={results.loss.width:.4g} allows. Lower alpha, or raise c."
        )
    else:
        for note in doubt_notes(results._about, results._observed.doubts):
            warn_user(note)
    _warn_if_degenerate(sample, results, loss._shapes["trim"])


def _warn_if_degenerate(sample: Sample, results: FitResults, trim: float) -> None:
    """Warn if the fit rests on one value of the response, or on a few heavy rows."""
    y, weights = sample.y[sample.used], sample.weights_of(sample.used)
    tied = y == weighted_median(y, weights)
    if not results.scale and not results.df_model and 1 < tied.sum() < len(y):
        share = np.average(tied, weights=weights)
        warn_user(
            f"{share:.0%} of the response is {y[tied][0]:g}, and trim={trim:g} allows all other "
            "rows to be wrong: the fit is that constant, its scale is 0, and they are outliers. "
            f"If they are not, set trim well below {1 - share:.2g}, or use HuberLasso."
        )
    if weights is not None:
        # A fit can pass through as many rows as it has coefficients.
        heaviest = np.sort(weights)[-(results.df_model + 1) :]
        share = heaviest.sum() / weights.sum()
        if share >= (1 - trim) / 2 and heaviest.mean() > _HEAVY * weights.mean():
            rows = "row holds" if len(heaviest) == 1 else f"{len(heaviest)} rows hold"
            warn_user(
                f"The heaviest {rows} {share:.0%} of the weight. trim={trim:g} is a share of the "
                "weight, so the trimmed fit rests on very few rows: its scale may be far too small "
                "and good rows may be rejected. Cap the weights, or lower trim."
            )
