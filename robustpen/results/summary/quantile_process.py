"""The summary of a quantile process."""

from __future__ import annotations

from collections.abc import Mapping

from robustpen.results.fit import FitResults
from robustpen.results.summary.side_by_side import heading, side_by_side
from robustpen.results.summary.tables import Report, Table, coefficient, number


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
            "n/a" if (below := fit._share_below) is None else coefficient(below, 3),
        ]
        for q, fit in fits.items()
    ]
    head = ["q", "alpha", "selected", "objective", "duality gap", "converged", "held-out below"]
    coefficients, notes = side_by_side({f"q={q:g}": fit for q, fit in fits.items()})
    tables = [
        heading("Penalised Quantile Process", fits, [("No. Quantiles", len(fits))]),
        Table(rows, "lrrrrrr", head),
        *coefficients,
    ]
    return Report(tables, notes)
