"""What the summaries of a comparison, a quantile process and a stability selection say."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from robustpen.results.effects import ranked_columns
from robustpen.results.fit import FitResults
from robustpen.results.stability import Resampling
from robustpen.results.summary import (
    NO_P_VALUES,
    Facts,
    chosen_by,
    data_facts,
    model_facts,
    penalty_facts,
    row_notes,
)
from robustpen.results.tables import WIDTH, Report, Table, coefficient, facts, number
from robustpen.selection.errors import SCORES

#: The most columns that these summaries list.
MOST_LISTED = 30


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
    coefficients, notes = _side_by_side(fits)
    tables = [
        _top("Comparison of Losses", fits, [("Scoring splits", n_splits)]),
        Table(errors, "lrrrrrr", ["Held out", "MAE", "se", "RMSE", "se", "trimmed RMSE", "se"]),
        Table(tuned, "lrrrr", ["All rows", "shape", "alpha", "selected", "seconds"]),
        *coefficients,
    ]
    method = (
        "Each loss was tuned within each training set. The trimmed RMSE leaves out the largest "
        f"{100 * trim:g}% of the errors."
    )
    return Report(tables, [method, *notes])


def process_summary(fits: Mapping[float, FitResults]) -> Report:
    """Summarise the fit at each quantile, and the coefficients."""
    rows = [
        [
            number(q, 6),
            number(fit.alpha),
            fit.df_model,
            number(fit.objective, 6),
            number(fit.dual_gap, 2),
            fit.converged,
        ]
        for q, fit in fits.items()
    ]
    coefficients, notes = _side_by_side({f"q={q:g}": fit for q, fit in fits.items()})
    tables = [
        _top("Penalised Quantile Process", fits, [("No. Quantiles", len(fits))]),
        Table(rows, "lrrrrr", ["q", "alpha", "selected", "objective", "duality gap", "converged"]),
        *coefficients,
    ]
    return Report(tables, notes)


def stability_summary(
    resampling: Resampling, resamples: pd.DataFrame, ranking: pd.DataFrame, threshold: float
) -> Report:
    """Summarise the subsets, and the columns that they select most often."""
    about, alpha = resampling.about, resampling.alpha
    left = [
        *model_facts(about),
        ("Alpha chosen by", alpha.upper() if isinstance(alpha, str) else "user"),
        ("Median alpha", number(resamples.alpha.median())),
        ("Median selected", number(resamples.n_selected.median(), 6)),
    ]
    right = [
        *data_facts(about),
        ("No. Columns", len(about.encoder.names)),
        ("Resamples", len(resamples)),
        ("Rows in each", number(resamples.nobs.mean(), 7)),
        (f"Frequency {threshold:g} or more", int((ranking.frequency >= threshold).sum())),
    ]
    rows = [
        [name, *(coefficient(share, 2) for share in shares), coefficient(median)]
        for name, *shares, median in ranking.head(MOST_LISTED).itertuples()
    ]
    notes = row_notes(about)
    if not resamples.converged.all():
        notes.insert(0, f"Warning: {(~resamples.converged).sum()} resamples did not converge.")
    tables = [facts("Stability Selection Results", left, right)]
    if rows:
        tables.append(
            Table(rows, "lrrrr", ["", "frequency", "positive", "negative", "median coef"])
        )
        notes.append("The median is over the resamples that select the column.")
    notes.append(_listed(len(rows), len(ranking), "resample", "frequencies"))
    return Report(tables, notes)


def _top(title: str, fits: Mapping[Any, FitResults], more: Facts) -> Table:
    first = next(iter(fits.values()))
    about, converged = first._about, sum(fit.converged for fit in fits.values())
    left = [("Dep. Variable", about.response), *penalty_facts(about.penalty)]
    left += [("Alpha chosen by", chosen_by(first._choice)), *more]
    right = [*data_facts(about), ("No. Columns", len(about.encoder.names))]
    return facts(title, left, [*right, ("Converged", f"{converged} of {len(fits)}")])


def _side_by_side(fits: Mapping[str, FitResults]) -> tuple[list[Table], list[str]]:
    """Return the coefficients, in as many tables as it takes to fit the page, and the notes."""
    about = next(iter(fits.values()))._about
    ranked, _ = ranked_columns(fits.values())
    listed = np.sort(ranked) if len(ranked) <= MOST_LISTED else ranked[:MOST_LISTED]
    stubs = ["", *["Intercept"] * about.fit_intercept, *about.encoder.names[listed]]
    columns = []
    for label, fit in fits.items():
        slopes = [coefficient(b) if b else "." for b in fit._solutions.coef(0)[listed]]
        intercept = [coefficient(fit._solutions.intercepts[0])] * about.fit_intercept
        columns.append([label, *intercept, *slopes])
    room = max(WIDTH - max(len(str(stub)) for stub in stubs), WIDTH // 2)
    for n_tables in range(1, len(columns) + 1):
        parts = np.array_split(np.arange(len(columns)), n_tables)
        if all(sum(2 + max(map(len, columns[j])) for j in part) <= room for part in parts):
            break
    tables = []
    for part in parts if len(stubs) > 1 else []:
        head, *rows = zip(stubs, *(columns[j] for j in part), strict=True)
        tables.append(Table(rows, "l" + "r" * len(part), head))
    missed = ", ".join(label for label, fit in fits.items() if not fit.converged)
    notes = [f"Warning: the solver did not reach its tolerance for {missed}."] if missed else []
    notes += [*row_notes(about), _listed(len(listed), len(ranked), "fit", "params")]
    if any("." in column for column in columns):
        notes.append("A dot is a coefficient of 0.")
    return tables, [*notes, NO_P_VALUES]


def _listed(listed: int, selected: int, unit: str, attribute: str) -> str:
    if not selected:
        return f"No {unit} selects any column."
    if listed == selected:
        return f"Listed: every column that some {unit} selects."
    return f"Listed: the {listed} most often selected of {selected} columns; see {attribute}."


def _with_error(score: float, error: float) -> list[str]:
    return [number(score, zeros=True), "n/a" if np.isnan(error) else number(error, 2, zeros=True)]


def _seconds(seconds: float) -> str:
    return coefficient(round(seconds, 2), 2)


def _shape(fit: FitResults) -> str:
    return ", ".join(f"{name}={number(value)}" for name, value in asdict(fit.loss).items())
