"""The summary of a comparison of losses."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from robustpen.fitting.prediction_errors import SCORES
from robustpen.results.fit import FitResults
from robustpen.results.summary.side_by_side import heading, side_by_side
from robustpen.results.summary.tables import Report, Table, coefficient, number


def comparison_summary(
    fits: Mapping[str, FitResults], scores: pd.DataFrame, n_splits: int, trim: float
) -> Report:
    """Summarise the scores, the fits to all rows, and their coefficients."""
    errors = [
        [label, *(cell for name in SCORES for cell in _with_error(row[name], row[f"{name}_se"]))]
        for label, row in scores.iterrows()
    ]
    tuned = [
        [label, _shape(fit), number(fit.alpha), fit.df_model, _seconds(scores.time[label])]
        for label, fit in fits.items()
    ]
    coefficients, notes = side_by_side(fits)
    tables = [
        heading("Comparison of Losses", fits, [("Scoring splits", n_splits)]),
        Table(errors, "lrrrrrr", ["Held out", "MAE", "se", "RMSE", "se", "trimmed RMSE", "se"]),
        Table(tuned, "lrrrr", ["All rows", "shape", "alpha", "selected", "seconds"]),
        *coefficients,
    ]
    method = (
        "Each loss was tuned within each training set. The trimmed RMSE leaves out the largest "
        f"{100 * trim:g}% of the errors."
    )
    if next(iter(fits.values()))._about.var_weights_mean is not None:
        method += " Each error is multiplied by the root of its variance weight."
    return Report(tables, [method, *notes])


def _with_error(score: float, error: float) -> list[str]:
    return [number(score, zeros=True), "n/a" if np.isnan(error) else number(error, 2, zeros=True)]


def _seconds(seconds: float) -> str:
    return coefficient(round(seconds, 2), 2)


def _shape(fit: FitResults) -> str:
    return ", ".join(f"{name}={number(value)}" for name, value in fit._about.loss._shapes.items())
