"""The coefficients against the quantile."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from robustpen import checks
from robustpen.results.effects import ranked_columns
from robustpen.results.fit import FitResults
from robustpen.results.plots import canvas
from robustpen.results.plots.canvas import BLUE, GREY


def plot_process(
    fits: Mapping[float, FitResults],
    params: pd.DataFrame,
    columns: Any,
    most: int,
    ci: float | None,
    given: Any,
) -> Figure:
    """Draw rows of ``params`` against the quantile."""
    shown = _rows_to_show(fits, params, columns, checks.count("max_columns", most))
    bands = None if ci is None else _bands(fits, shown.index, checks.number("ci", ci, 0.0, 1.0))
    if given is None:
        axes = _grid(max(len(shown), 1))
    else:
        axes = canvas.given_axes(given, max(len(shown), 1))
        if columns is not None and 1 < len(axes) < len(shown):
            raise ValueError(f"ax has {len(axes)} Axes for {len(shown)} columns")
    q, values = np.array(list(fits)), shown.to_numpy()
    for ax in axes:
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.set_xlim(0, 1)
        if given is not None or len(axes) == 1:
            ax.set(xlabel="Quantile", ylabel="Coefficient")
    for position, band in enumerate(bands or []):
        together = len(axes) == 1 < len(shown)
        if band is not None and (together or position < len(axes)):
            ax = axes[0 if together else position]
            colour = canvas.line_style(position)["color"] if together else GREY
            ax.fill_between(q, band[1], band[2], color=colour, alpha=0.2, linewidth=0)
            ax.plot(q, band[0], color=colour, linestyle="--", linewidth=1)
    if shown.empty:
        canvas.say(axes[0], "No quantile selects any column")
    elif len(axes) == 1 < len(shown):
        for position, line in enumerate(values):
            axes[0].plot(q, line, marker="o", markersize=3, **canvas.line_style(position))
        canvas.name_ends(axes[0], q[-1], values[:, -1], shown.index)
    else:
        for ax, name, line in zip(axes, shown.index, values, strict=False):
            ax.plot(q, line, color=BLUE, marker="o", markersize=4)
            ax.plot(q[line == 0], line[line == 0], "o", color=BLUE, mfc="white", markersize=4)
            ax.set_title(canvas.plain(name), size="medium")
            ax.yaxis.set_major_locator(MaxNLocator(4, steps=canvas.TICK_STEPS))
    figure = canvas.finish(*axes)
    if bands and ci and given is None:
        key = [Line2D([], [], color=BLUE, marker="o", markersize=4)]
        key += [(Patch(color=GREY, alpha=0.2, linewidth=0), Line2D([], [], color=GREY, ls="--"))]  # type: ignore[list-item]
        labels = ["penalised", f"unpenalised, with {100 * ci:g}% intervals"]
        figure.legend(key, labels, loc="outside upper center", ncols=2, **canvas.LEGEND)
    return figure


def _bands(fits: Mapping[float, FitResults], names: pd.Index, level: float) -> list[Any]:
    """Return for each name its estimates and limits by quantile; None for the intercept."""
    slopes = [name for name in names if name != "Intercept"]
    found = [fit.inference(slopes) for fit in fits.values()] if slopes else []
    tables = [pd.concat([inf.params, inf.conf_int(1 - level)], axis=1) for inf in found]
    return [
        np.transpose([table.loc[[name]].to_numpy()[0] for table in tables])
        if name in slopes
        else None
        for name in names
    ]


def _rows_to_show(
    fits: Mapping[float, FitResults], params: pd.DataFrame, columns: Any, most: int
) -> pd.DataFrame:
    fit = next(iter(fits.values()))
    first, known = int(fit._about.fit_intercept), fit.model._design.columns
    if columns is None:
        return params.iloc[ranked_columns(fits.values())[0][:most] + first]
    rows = known.shown(columns, intercept=bool(first)) + first
    if not len(rows):
        raise ValueError("columns is empty: name at least one")
    return params.iloc[rows]


def _grid(count: int) -> list[Axes]:
    if count == 1:
        return [canvas.single_axes(None, 4.5, 3.2)]
    height = math.ceil(count / 4)
    width = math.ceil(count / height)
    figure = canvas.sheet(0.5 + 2.2 * width, 0.8 + 1.8 * height)
    figure.supxlabel("Quantile", size="medium")
    figure.supylabel("Coefficient", size="medium")
    return [figure.add_subplot(height, width, place + 1) for place in range(count)]
