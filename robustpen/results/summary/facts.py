"""The labelled values and notes that several summaries share."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustpen.data.messages import listing
from robustpen.data.rows import IMPUTE_ADVICE
from robustpen.fitting.fitted_path import AlphaChoice
from robustpen.fitting.records import Description
from robustpen.penalties import Penalty
from robustpen.results.summary.tables import number
from robustpen.solvers.registry import credited_solver
from robustpen.solvers.solutions import Solutions

Facts = list[tuple[str, Any]]


INFERENCE_NOTE = "For intervals and p-values that allow for selection, use a fit's inference()."


# Beyond this share of a column, errors in the model that fills it may bias its slope.
_MUCH_FILLED = 0.2
_PENALTY_TITLES = {"lasso": "Lasso", "adaptive": "Adaptive lasso", "scad": "SCAD", "mcp": "MCP"}


def model_facts(about: Description) -> Facts:
    """Return the response, the loss and the penalty."""

    def shown(name: str, value: Any) -> tuple[str, str]:
        if value == "auto" or isinstance(value, bool):
            return name, str(value)
        return name, f"{number(value)} (auto)" if name in about.tuned else number(value)

    loss, penalty = about.loss, about.penalty
    found: Facts = [("Dep. Variable", about.response), ("Loss", loss.title)]
    found += [shown(name, value) for name, value in loss._shapes.items()]
    if about.tuning_scale is not None:
        label = "Trimmed fit's scale" if loss.high_breakdown else "Out-of-fold scale"
        found.append((label, number(about.tuning_scale)))
    found += penalty_facts(penalty)
    if penalty._needs_scale(loss):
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


def chosen_by(choice: AlphaChoice | None) -> str:
    """Say how alpha was chosen."""
    if choice is None:
        return "user"
    if choice.curve is None:
        return choice.method.upper()
    return f"{choice.curve.n_folds}-fold CV, {choice.method}"


def data_facts(about: Description) -> Facts:
    """Return which rows were fitted, and how they were weighted and scaled."""
    found: Facts = [("No. Observations", about.nobs), ("Rows dropped", about.n_dropped)]
    if (stage := about.encoder.stage) is not None and about.cells is not None:
        found += [("Missing cells filled", int(about.cells.missing.sum()))] * stage.fill
        found += [("Outlying cells repaired", int((~about.cells.missing).sum()))] * stage.repair
    if about.weighted:
        found.append(("Weights", "Mallows" if about.leverage else "given"))
    if about.var_weights_mean is not None:
        found.append(("Variance weights", "given"))
    if about.groups is not None:
        found.append(("Penalty groups", len(about.groups.names)))
    if about.positive is not None:
        found.append(("Non-negative slopes", int(about.positive.sum())))
    if about.standardize is not True:
        found.append(("Standardize", about.standardize))
    return found


def certificate_facts(about: Description, fits: Solutions, prefix: str) -> Facts:
    """Return the solver, and the worst figures of its certificates."""
    gap = fits.dual_gap.max()
    return [
        ("Solver", credited_solver(fits.solver, about.loss, fits.n_iter)),
        (f"{prefix}Duality gap", "n/a" if np.isnan(gap) else number(gap, 2)),
        (f"{prefix}KKT violation", number(fits.kkt_violation.max(), 2)),
    ]


def solver_notes(about: Description, fits: Solutions) -> list[str]:
    """Return a warning if the solver missed its tolerance, and the notes on rows."""
    warning = f"Warning: the solver did not reach its tolerance of {fits.tol:g}."
    notes = [] if fits.converged.all() else [warning]
    if (name := credited_solver(fits.solver, about.loss, fits.n_iter)) != fits.solver:
        notes.append(
            f"The solver {fits.solver!r} was asked for and took no step: no penalised column is "
            f"selected, and that fit comes from {name!r}."
        )
    return notes + row_notes(about)


def filled_notes(about: Description) -> list[str]:
    """Return a note on the columns of which much is predicted, not observed."""
    if (cells := about.cells) is None:
        return []
    counts = np.bincount(cells.columns[~np.isnan(cells.replacements)], minlength=len(cells.labels))
    names = cells.labels[counts > _MUCH_FILLED * len(about.index)].tolist()
    if not names:
        return []
    return [f"Over a fifth was filled in {listing(names)}; the intervals take that as observed."]


def row_notes(about: Description) -> list[str]:
    """Return the notes on rows that were left out."""
    notes = []
    if about.n_dropped:
        notes.append(f"Rows dropped for missing values: {about.n_dropped}.")
        if about.encoder.stage is None or not about.encoder.stage.fill:
            notes[-1] += f" The option {IMPUTE_ADVICE}."
    if about.nobs < len(about.index):
        notes.append(f"Rows with a weight of 0, not counted: {len(about.index) - about.nobs}.")
    return notes
