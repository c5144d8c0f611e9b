"""The summary of an inference."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from robustpen.data.messages import listing
from robustpen.fitting.records import Description
from robustpen.results.summary.facts import filled_notes, model_facts
from robustpen.results.summary.tables import Number, Report, Table, coefficient, facts

if TYPE_CHECKING:
    from robustpen.inference.double_selection import Estimates
    from robustpen.inference.request import InferenceMethod

#: The most columns, and the most groups, that are listed.
MOST_LISTED = 50

# Neighbours are clearly correlated beyond this many standard errors of chance,
_BEYOND_CHANCE = 3.0
# and beyond this correlation, at which an error can be a tenth too small.
_HARMFUL = 0.1

_SEPARATELY = (
    "Each interval holds separately, for a column named in advance; adj. P allows for all {:,} "
    "tests. For columns picked because the fit selected them, {}."
)
_NEIGHBOURS = (
    "Warning: the scores of neighbouring rows are correlated ({:.2f}), but the rows are taken as "
    "independent. Use cov_type='HAC' for rows in time order, or 'cluster' for rows in groups."
)
_SPARSITY = (
    "The intervals assume sparsity: that few columns have an effect, and that few predict each "
    "other column."
)
_ALL_CONTROLS = (
    "The intervals assume a linear model. They need no sparsity, since there are enough rows to "
    "control for every column."
)


def inference_summary(
    about: Description,
    method: InferenceMethod,
    found: Estimates,
    columns: pd.DataFrame,
    groups: pd.DataFrame | None,
    reasons: pd.Series,
    alpha: float,
) -> Report:
    """Summarise the columns, and the groups of several, that have the smallest p-values."""
    total, nobs, shared = about.encoder.n_columns, method.nobs, found.shared
    shapes = [fact for fact in model_facts(about) if "scale" not in fact[0] or fact[0] == "scale"]
    left = shapes[: [label for label, _ in shapes].index("Penalty")]
    left.append(("Method", "all columns" if shared is None else "double selection"))
    right = [("No. Observations", nobs), ("No. Columns", total)]
    right += [] if shared is None else [("Shared controls", len(shared))]
    named = [
        *method.counts.items(),
        ("Covariance", method.cov_type),
        ("Correction", method.correction),
    ]
    head = [
        "",
        "coef",
        "std err",
        "t",
        "df",
        "P>|t|",
        "adj. P",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    rows = [
        [
            name,
            *map(coefficient, (b, error)),
            _statistic(t),
            _df(df),
            _p(p),
            _p(q),
            *map(coefficient, ends[:2]),
        ]
        for name, b, error, t, df, p, q, *ends in _listed(columns, "p").itertuples()
    ]
    tables = [
        facts("Inference After Selection", left, [*right, *named]),
        Table(rows, "l" + "r" * 8, head),
    ]
    notes = _warnings(method, found)
    if len(selected := _listed(columns.dropna(subset="adjusted_lower"), "p")):
        figures = selected[["coef", "adjusted_lower", "adjusted_upper"]].itertuples()
        head = ["selected", "coef", "adj. lower", "adj. upper"]
        tables.append(
            Table([[name, *map(coefficient, own)] for name, *own in figures], "lrrr", head)
        )
    if len(rows) < len(columns):
        notes.append(f"Listed: the {len(rows)} of {len(columns):,} with the smallest p-values.")
    if groups is not None and (groups.df_num != 1).any():
        tables.append(_group_table(groups[groups.df_num != 1]))
    for reason in reasons.unique():
        notes.append(f"NaN for {listing(reasons.index[reasons == reason].tolist())}: {reason}.")
    if about.loss.high_breakdown:
        notes.append(
            f"The estimates descend from the fit under Tukey's loss, on the {nobs:,} of "
            f"{about.nobs:,} rows that are not far outliers."
        )
    notes += filled_notes(about)
    if about.positive is not None:
        notes.append("The estimates are not held positive.")
    adjusted = f"the adj. limits cover {100 * (1 - alpha):g}% on average"
    picked = adjusted if len(selected) else "see conf_int_adjusted()"
    notes += [_ALL_CONTROLS if shared is None else _SPARSITY, _SEPARATELY.format(total, picked)]
    return Report(tables, notes)


def _warnings(method: InferenceMethod, found: Estimates) -> list[str]:
    notes, chance = [], _BEYOND_CHANCE / method.nobs**0.5
    if found.unconverged:
        notes.append("Warning: some unpenalised fits did not reach their tolerance.")
    if not method.counts.keys() & {"No. Clusters", "maxlags"}:
        if abs(found.autocorrelation) > max(chance, _HARMFUL):
            notes.append(_NEIGHBOURS.format(found.autocorrelation))
        if method.had_groups:
            notes.append(
                "The fit had groups, but rows are taken as independent: see cov_type='cluster'."
            )
    return notes


def _group_table(groups: pd.DataFrame) -> Table:
    rows = [
        [name, _statistic(F), _df(size), _df(df), _p(p), _p(q)]
        for name, F, size, df, p, q in _listed(groups, "pvalue").itertuples()
    ]
    return Table(rows, "lrrrrr", ["group", "F", "df num", "df denom", "P>F", "adj. P"])


def _listed(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """Return a short table in its own order, and of a long one the most significant rows."""
    if len(table) <= MOST_LISTED:
        return table
    return table.sort_values(by, kind="stable").head(MOST_LISTED)


def _statistic(value: float) -> Number:
    return Number(f"{value:.2f}" if abs(value) < 1e5 else f"{value:.1e}")


def _df(value: float) -> Number:
    return Number(f"{value:.0f}")


def _p(value: float) -> Number:
    return Number(f"{value:.3f}")
