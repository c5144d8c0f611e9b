"""Estimates with their confidence intervals, a row for each column."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robustpen import checks
from robustpen.results.plots import canvas
from robustpen.results.plots.canvas import BLUE, GREY


def plot_forest(
    table: pd.DataFrame,
    deviations: np.ndarray | None,
    correction: str,
    alpha: float,
    max_columns: int,
    given: Any,
) -> Figure:
    """Draw the rows of ``table`` with the smallest p-values, in the order of their estimates."""
    most = checks.count("max_columns", max_columns)
    if deviations is not None:
        scaled = "coef", "lower", "upper", "adjusted_lower", "adjusted_upper"
        table = table.assign(**{name: table[name] * deviations for name in scaled})
    shown = table.sort_values("p", kind="stable").head(most).sort_values("coef", ascending=False)
    ax = canvas.single_axes(given, 6.0, 1.3 + 0.22 * max(len(shown), 4))
    places, known = np.arange(len(shown)), shown.lower.notna().to_numpy()
    clear = (shown.adjusted < alpha).to_numpy()
    ax.axvline(0, color=GREY, linewidth=0.6)
    ax.hlines(places[known], shown.lower[known], shown.upper[known], color=BLUE)
    if (wider := shown.adjusted_lower.notna().to_numpy()).any():
        ends = shown.adjusted_lower[wider], shown.adjusted_upper[wider]
        ax.hlines(places[wider], *ends, color=BLUE, linewidth=0.5, label="adjusted for selection")
    for marked, face, label in [
        (clear, BLUE, f"adjusted p < {alpha:g} ({canvas.plain(correction)})"),
        (known & ~clear, "white", "the rest"),
    ]:
        if marked.any():
            ax.plot(
                shown.coef[marked], places[marked], "o", color=BLUE, mfc=face, ms=5, label=label
            )
    for place in places[~known]:
        where = ax.get_yaxis_transform()
        ax.text(0.01, place, "no interval", transform=where, va="center", size="small", color=GREY)
    if clear.any() or wider.any():
        canvas.legend_above(ax)
    ax.set_yticks(places, [canvas.plain(name) for name in shown.index], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    what = "Coefficient" if deviations is None else "Coefficient per standard deviation"
    ax.set_xlabel(f"{what}, with its {100 * (1 - alpha):g}% interval")
    if len(shown) < len(table):
        ax.set_ylabel(f"{len(shown)} smallest p-values of {len(table):,}")
    return canvas.finish(ax)
