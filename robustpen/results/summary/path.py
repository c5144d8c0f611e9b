"""The summary of a path."""

from __future__ import annotations

import numpy as np

from robustpen.fitting.records import Description
from robustpen.results.summary.facts import (
    certificate_facts,
    data_facts,
    model_facts,
    solver_notes,
)
from robustpen.results.summary.tables import Report, Table, coefficient, facts, number
from robustpen.solvers.solutions import Solutions

#: The most alphas, and the most columns, that a path lists.
PATH_ROWS = 12


def path_summary(about: Description, path: Solutions) -> Report:
    """Summarise a path by a few of its alphas and the columns or groups that enter first."""
    right = [
        *data_facts(about),
        ("No. Columns", path.n_columns),
        *certificate_facts(about, path, "Max. "),
        ("Converged", f"{path.converged.sum()} of {len(path)}"),
    ]
    left = [*model_facts(about), ("No. Alphas", len(path))]
    shown = np.unique(np.linspace(0, len(path) - 1, PATH_ROWS).round().astype(int))
    sizes = path.n_selected
    steps = [
        [number(path.alphas[k]), sizes[k], number(path.objective[k], 6), bool(path.converged[k])]
        for k in shown
    ]
    units = about.units
    entered, first = np.unique(units.ids[path.slopes.indices], return_index=True)
    entry, last = path.slopes.row_of_entry()[first], path.coef(len(path) - 1)
    leaders = [
        [units.names[g], number(path.alphas[k]), _size(last[units.ids == g])]
        for k, g in sorted(zip(entry, entered, strict=True))[:PATH_ROWS]
    ]
    notes = solver_notes(about, path)
    notes.append(
        f"Listed: {len(shown)} of {len(path)} alphas, and the first {len(leaders)} of "
        f"{len(entered)} {about.unit}s to enter."
    )
    if units.any_several:
        notes.append("For a group of several columns, coef is the length of its coefficients.")
    tables = [
        facts(f"Penalised {about.loss._heading} Regression Path", left, right),
        Table(steps, "rrrr", ["alpha", "selected", "objective", "converged"]),
        Table(leaders, "lrr", ["", "enters at alpha", "coef at last alpha"]),
    ]
    return Report(tables if leaders else tables[:-1], notes)


def _size(slopes: np.ndarray) -> str:
    return coefficient(slopes[0] if len(slopes) == 1 else np.hypot.reduce(slopes))
