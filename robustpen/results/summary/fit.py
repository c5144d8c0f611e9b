"""The summary of a fit at one alpha."""

from __future__ import annotations

import numpy as np

from robustpen.fitting.fitted_path import AlphaChoice
from robustpen.fitting.observed import Doubts
from robustpen.fitting.records import Description
from robustpen.results.summary.doubts import doubt_notes
from robustpen.results.summary.facts import (
    INFERENCE_NOTE,
    Facts,
    certificate_facts,
    chosen_by,
    data_facts,
    model_facts,
    solver_notes,
)
from robustpen.results.summary.tables import Report, Table, coefficient, facts, number
from robustpen.solvers.solutions import Solutions

#: The most coefficients that a fit lists; ridge selects every column.
MOST_LISTED = 200


def fit_summary(
    about: Description,
    fit: Solutions,
    selection: tuple[Solutions, AlphaChoice] | None,
    scale: float,
    n_outliers: int,
    rsquared: float,
    share_below: float | None,
    doubts: Doubts | None,
) -> Report:
    """Summarise the fit at one alpha."""
    size, choice = int(fit.n_selected[0]), None if selection is None else selection[1]
    left = [*model_facts(about), ("Alpha", number(fit.alphas[0])), *_choice_facts(choice)]
    if share_below is not None:
        left.append(("Held-out share below", coefficient(share_below, 3)))
    left.append(("Objective", number(fit.objective[0], 6)))
    right = [
        *data_facts(about),
        ("Selected", f"{size} of {fit.n_columns}"),
        *_group_facts(about, fit),
        ("R-squared", "n/a" if np.isnan(rsquared) else coefficient(round(rsquared, 3) + 0.0, 3)),
        ("Scale", number(scale)),
        ("Beyond 2.5 scales", n_outliers),
        *certificate_facts(about, fit, ""),
        ("Converged", bool(fit.converged[0])),
    ]
    slopes = fit.coef(0)
    listed = np.sort(np.argsort(-np.abs(slopes), kind="stable")[: min(size, MOST_LISTED)])
    notes = [f"Warning: {note[0].lower()}{note[1:]}" for note in doubt_notes(about, doubts)]
    notes += solver_notes(about, fit)
    if selection is not None and (note := selection[1].off_grid_note(selection[0].alphas)):
        notes.insert(0, f"Warning: {note[0].lower()}{note[1:]}")
    if size > len(listed):
        notes.append(f"The {len(listed)} largest of {size} coefficients are listed: see params.")
    if size < fit.n_columns:
        notes.append(f"Columns with a coefficient of 0, not listed: {fit.n_columns - size}.")
    notes.append(INFERENCE_NOTE)
    title = about.loss._heading
    top = facts(f"Penalised {title} Regression Results", left, right)
    empty = not (len(listed) or about.fit_intercept)
    return Report([top] if empty else [top, _coefficients(about, fit, listed)], notes)


def _coefficients(about: Description, fit: Solutions, listed: np.ndarray) -> Table:
    """Return the intercept and these slopes; those of a group are together, beside its name."""
    slopes, names, groups = fit.coef(0), about.encoder.names, about.groups
    first = [["Intercept", coefficient(fit.intercepts[0])]] * about.fit_intercept
    if groups is None:
        rows = [[names[j], coefficient(slopes[j])] for j in listed]
        return Table(first + rows, "lr", ["", "coef"])
    listed = listed[np.argsort(groups.ids[listed], kind="stable")]
    rows = [[groups.names[groups.ids[j]], names[j], coefficient(slopes[j])] for j in listed]
    return Table([["", *row] for row in first] + rows, "llr", ["group", "", "coef"])


def _group_facts(about: Description, fit: Solutions) -> Facts:
    if about.groups is None:
        return []
    return [("Groups selected", len(about.groups.among(fit.slopes.indices)))]


def _choice_facts(choice: AlphaChoice | None) -> Facts:
    found: Facts = [("Alpha chosen by", chosen_by(choice))]
    if choice is not None and choice.curve is not None:
        curve = choice.curve
        found.append((f"CV score ({curve.score})", number(curve.total[choice.position])))
    elif choice is not None and choice.values is not None:
        found.append((choice.method.upper(), number(choice.values[choice.position], 6)))
    return found
