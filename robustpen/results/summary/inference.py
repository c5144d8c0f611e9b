"""The summary of an inference."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robustpen.data.messages import listing
from robustpen.fitting.records import Description
from robustpen.results.summary.facts import model_facts
from robustpen.results.summary.tables import Number, Report, Table, coefficient, facts

#: The most columns, and the most groups, that are listed.
MOST_LISTED = 50

_SEPARATELY = "Each interval is for its column separately; adj. P allows for all {:,} tests."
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
    correction: str,
    nobs: int,
    n_clusters: int | None,
    shared: np.ndarray | None,
    converged: bool,
    had_groups: bool,
    columns: pd.DataFrame,
    groups: pd.DataFrame | None,
    reasons: pd.Series,
    alpha: float,
) -> Report:
    """Summarise the columns, and the groups of several, that have the smallest p-values."""
    total = about.encoder.n_columns
    shapes = [fact for fact in model_facts(about) if "scale" not in fact[0] or fact[0] == "scale"]
    left = shapes[: [label for label, _ in shapes].index("Penalty")]
    left.append(("Method", "all columns" if shared is None else "double selection"))
    right = [("No. Observations", nobs), ("No. Columns", total)]
    right += [] if shared is None else [("Shared controls", len(shared))]
    right += [] if n_clusters is None else [("No. Clusters", n_clusters)]
    named = [("Covariance", "HC" if n_clusters is None else "cluster"), ("Correction", correction)]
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
            *map(coefficient, ends),
        ]
        for name, b, error, t, df, p, q, *ends in _listed(columns, "p").itertuples()
    ]
    tables = [
        facts("Inference After Selection", left, [*right, *named]),
        Table(rows, "l" + "r" * 8, head),
    ]
    notes = [] if converged else ["Warning: some unpenalised fits did not reach their tolerance."]
    if len(rows) < len(columns):
        notes.append(f"Listed: the {len(rows)} of {len(columns):,} with the smallest p-values.")
    if groups is not None and (groups.df_num != 1).any():
        tables.append(_group_table(groups[groups.df_num != 1]))
    for reason in reasons.unique():
        notes.append(f"NaN for {listing(reasons.index[reasons == reason].tolist())}: {reason}.")
    if about.loss.high_breakdown:
        notes.append(f"Only the {nobs:,} of {about.nobs:,} rows that the fit keeps are used.")
    if had_groups and n_clusters is None:
        notes.append(
            "The fit had groups, but rows are taken as independent: see cov_type='cluster'."
        )
    if about.positive is not None:
        notes.append("The estimates are not held positive.")
    notes += [_ALL_CONTROLS if shared is None else _SPARSITY, _SEPARATELY.format(total)]
    return Report(tables, notes)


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
