"""What the summaries of a fit and of a path say."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from robustpen.penalties import Penalty
from robustpen.results.records import Description
from robustpen.results.tables import Report, Table, coefficient, facts, number
from robustpen.selection.procedure import Choice
from robustpen.solvers.solutions import Solutions

Facts = list[tuple[str, Any]]

#: The most coefficients that a fit lists; ridge selects every column.
MOST_LISTED = 200
#: The most alphas, and the most columns, that a path lists.
PATH_ROWS = 12

NO_P_VALUES = "No p-values are given: they are not valid after selection."

_PENALTY_TITLES = {"lasso": "Lasso", "adaptive": "Adaptive lasso", "scad": "SCAD", "mcp": "MCP"}


def fit_summary(
    about: Description, fit: Solutions, choice: Choice | None, scale: float, n_outliers: int
) -> Report:
    """Summarise the fit at one alpha."""
    size = int(fit.n_selected[0])
    left = [*model_facts(about), ("Alpha", number(fit.alphas[0])), *_choice_facts(choice)]
    left.append(("Objective", number(fit.objective[0], 6)))
    right = [
        *data_facts(about),
        ("Selected", f"{size} of {fit.n_columns}"),
        ("Scale", number(scale)),
        ("Beyond 2.5 scales", n_outliers),
        *_certificate_facts(fit, ""),
        ("Converged", bool(fit.converged[0])),
    ]
    slopes = fit.coef(0)
    listed = np.sort(np.argsort(-np.abs(slopes), kind="stable")[: min(size, MOST_LISTED)])
    rows = [[about.encoder.names[j], coefficient(slopes[j])] for j in listed]
    if about.fit_intercept:
        rows.insert(0, ["Intercept", coefficient(fit.intercepts[0])])
    notes = _notes(about, fit)
    if size > len(listed):
        notes.append(f"The {len(listed)} largest of {size} coefficients are listed: see params.")
    if size < fit.n_columns:
        notes.append(f"Columns with a coefficient of 0, not listed: {fit.n_columns - size}.")
    notes.append(NO_P_VALUES)
    top = facts(f"Penalised {about.loss.title.title()} Regression Results", left, right)
    return Report([top, Table(rows, "lr", ["", "coef"])] if rows else [top], notes)


def path_summary(about: Description, path: Solutions) -> Report:
    """Summarise a path by a few of its alphas and the columns that enter first."""
    right = [
        *data_facts(about),
        ("No. Columns", path.n_columns),
        *_certificate_facts(path, "Max. "),
        ("Converged", f"{path.converged.sum()} of {len(path)}"),
    ]
    left = [*model_facts(about), ("No. Alphas", len(path))]
    shown = np.unique(np.linspace(0, len(path) - 1, PATH_ROWS).round().astype(int))
    sizes = path.n_selected
    steps = [
        [number(path.alphas[k]), sizes[k], number(path.objective[k], 6), bool(path.converged[k])]
        for k in shown
    ]
    columns, first = np.unique(path.slopes.indices, return_index=True)
    entry, last = path.slopes.row_of_entry()[first], path.coef(len(path) - 1)
    leaders = [
        [about.encoder.names[j], number(path.alphas[k]), coefficient(last[j])]
        for k, j in sorted(zip(entry, columns, strict=True))[:PATH_ROWS]
    ]
    notes = _notes(about, path)
    notes.append(
        f"Listed: {len(shown)} of {len(path)} alphas, and the first {len(leaders)} of "
        f"{len(columns)} columns to enter."
    )
    tables = [
        facts(f"Penalised {about.loss.title.title()} Regression Path", left, right),
        Table(steps, "rrrr", ["alpha", "selected", "objective", "converged"]),
        Table(leaders, "lrr", ["", "enters at alpha", "coef at last alpha"]),
    ]
    return Report(tables if leaders else tables[:-1], notes)


def model_facts(about: Description) -> Facts:
    """Return the response, the loss and the penalty."""

    def shown(name: str, value: Any) -> tuple[str, str]:
        if value == "auto":
            return name, value
        return name, f"{number(value)} (auto)" if name in about.tuned else number(value)

    loss, penalty = about.loss, about.penalty
    found: Facts = [("Dep. Variable", about.response), ("Loss", loss.title)]
    found += [shown(name, value) for name, value in asdict(loss).items()]
    if about.tuning_scale is not None:
        found.append(("Out-of-fold scale", number(about.tuning_scale)))
    found += penalty_facts(penalty)
    if penalty.uses_scale(loss.degree):
        found.append(shown("penalty_scale", penalty.scale))
    return found


def penalty_facts(penalty: Penalty) -> Facts:
    """Return the penalty's name, and those of its options that are never tuned."""
    title = _PENALTY_TITLES[penalty.name]
    if penalty.name == "lasso" and penalty.l1_ratio < 1:
        title = "Elastic net" if penalty.l1_ratio else "Ridge"
    found: Facts = [("Penalty", title)]
    if penalty.l1_ratio < 1:
        found.append(("l1_ratio", number(penalty.l1_ratio)))
    if penalty.concavity is not None:
        found.append(("concavity", number(penalty.concavity)))
    return found


def chosen_by(choice: Choice | None) -> str:
    """Say how alpha was chosen."""
    if choice is None:
        return "user"
    if choice.curve is None:
        return choice.method.upper()
    return f"{choice.curve.n_folds}-fold CV, {choice.method}"


def _choice_facts(choice: Choice | None) -> Facts:
    found: Facts = [("Alpha chosen by", chosen_by(choice))]
    if choice is not None and choice.curve is not None:
        curve = choice.curve
        found.append((f"CV score ({curve.score})", number(curve.total[choice.position])))
    elif choice is not None and choice.values is not None:
        found.append((choice.method.upper(), number(choice.values[choice.position], 6)))
    return found


def data_facts(about: Description) -> Facts:
    """Return which rows were fitted, and how they were weighted and scaled."""
    found: Facts = [("No. Observations", about.nobs), ("Rows dropped", about.n_dropped)]
    if about.weighted:
        found.append(("Weights", "Mallows" if about.leverage else "given"))
    if about.standardize is not True:
        found.append(("Standardize", about.standardize))
    return found


def _certificate_facts(fits: Solutions, prefix: str) -> Facts:
    gap = fits.dual_gap.max()
    return [
        ("Solver", fits.solver),
        (f"{prefix}Duality gap", "n/a" if np.isnan(gap) else number(gap, 2)),
        (f"{prefix}KKT violation", number(fits.kkt_violation.max(), 2)),
    ]


def _notes(about: Description, fits: Solutions) -> list[str]:
    warning = f"Warning: the solver did not reach its tolerance of {fits.tol:g}."
    return ([] if fits.converged.all() else [warning]) + row_notes(about)


def row_notes(about: Description) -> list[str]:
    """Return the notes on rows that were left out."""
    notes = []
    if about.n_dropped:
        notes.append(f"Rows dropped for missing values: {about.n_dropped}.")
    if about.nobs < len(about.index):
        notes.append(f"Rows with a weight of 0, not counted: {len(about.index) - about.nobs}.")
    return notes
