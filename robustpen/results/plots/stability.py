"""The selection frequencies of the most stable columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robustpen import checks
from robustpen.results.plots import canvas
from robustpen.results.plots.canvas import BLUE, GREY, ORANGE


def plot_stability(
    ranking: pd.DataFrame, n_resamples: int, threshold: float, max_columns: int, given: Any
) -> Figure:
    """Draw a bar for each of the first rows of ``ranking``."""
    threshold = checks.number("threshold", threshold, 0.0, 1.0, closed=True)
    shown = ranking.head(checks.count("max_columns", max_columns))
    ax = canvas.single_axes(given, 6.0, 1.2 + 0.2 * max(len(shown), 5))
    places, positive = np.arange(len(shown)), shown["positive"].fillna(0).to_numpy()
    if len(shown):
        ax.axvline(threshold, color=GREY, ls="--", linewidth=1, label=f"threshold {threshold:g}")
        ax.barh(places, positive, 0.7, color=BLUE, label="positive")
        negative, several = shown["negative"].fillna(0), shown["positive"].isna().to_numpy()
        ax.barh(places, negative, 0.7, left=positive, color=ORANGE, label="negative")
        if several.any():
            ax.barh(places[several], shown["frequency"][several], 0.7, color=GREY, label="group")
        canvas.legend_above(ax)
    else:
        canvas.say(ax, "No resample selects any column")
    ax.set_yticks(places, [canvas.plain(name) for name in shown.index], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set(xlim=(0, 1), ylim=(max(len(shown), 1) - 0.4, -0.6))
    ax.set_xlabel(f"Selection frequency in {n_resamples} resamples")
    if len(shown) < len(ranking):
        ax.set_ylabel(f"First {len(shown)} of {len(ranking):,} ever selected")
    return canvas.finish(ax)
