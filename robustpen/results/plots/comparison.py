"""Held-out scores and selections of several losses, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from robustpen import checks
from robustpen.results.effects import ranked_columns
from robustpen.results.fit import FitResults
from robustpen.results.plots import canvas
from robustpen.results.plots.canvas import BLUE, GREY, PALE, RED

_SCORE_TITLES = {"mae": "MAE", "rmse": "RMSE", "trimmed_rmse": "trimmed RMSE"}
_SIGNS = ((1, "^", BLUE, "positive"), (-1, "v", RED, "negative"))
# The width of a small letter.
_LETTER_INCHES = 0.075
# The share of the panel's width that its labels and key leave.
_USED_WIDTH = 0.85


def plot_comparison(
    fits: Mapping[str, FitResults], scores: pd.DataFrame, max_columns: int, given: Any
) -> Figure:
    """Draw a panel for each score, and one of the selections."""
    max_columns = checks.count("max_columns", max_columns)
    if given is None:
        figure = canvas.sheet(8.5, 2.6 + 0.54 * len(fits))
        upper, lower = np.ravel(np.array(figure.subfigures(2, height_ratios=[2, 3])))
        axes = [*upper.subplots(1, 3, sharey=True, gridspec_kw={"wspace": 0.08}), lower.subplots()]
    else:
        axes = canvas.given_axes(given, 4)
    labels = [canvas.plain(label) for label in fits]
    for ax, (name, title) in zip(axes, _SCORE_TITLES.items(), strict=False):
        errors = scores[f"{name}_se"].fillna(0.0)
        ax.errorbar(scores[name], range(len(fits)), xerr=errors, fmt="o", color=BLUE, markersize=5)
        ax.set_xlabel(f"Held-out {title}" + " ± SE" * bool(errors.any()))
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=canvas.TICK_STEPS))
        _loss_axis(ax, labels)
    if len(axes) == 4:
        sizes = [fit.df_model for fit in fits.values()]
        _selections(axes[3], fits, max_columns)
        _loss_axis(axes[3], [f"{a} ({b:,})" for a, b in zip(labels, sizes, strict=True)])
    return canvas.finish(*axes)


def _loss_axis(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=PALE, linewidth=0.4)
    ax.set_axisbelow(True)


def _selections(ax: Axes, fits: Mapping[str, FitResults], max_columns: int) -> None:
    ranked, effects = ranked_columns(fits.values())
    shown = _leading(effects, max_columns)
    columns, effects = ranked[shown], effects[:, shown]
    ax.set_ylabel("Loss (columns selected)")
    if not len(columns):
        ax.set_xticks([])
        canvas.say(ax, "No loss selects any column")
        return
    # A fit that outliers have blown up must not shrink the marks of all the others.
    largest = np.abs(effects).max(axis=1)
    unit = min(largest.max(), 2 * np.median(largest[largest > 0]))
    areas = _area(np.abs(effects) / unit)
    keys = []
    for sign, marker, colour, label in _SIGNS:
        rows, places = np.nonzero(np.sign(effects) == sign)
        ax.scatter(places, rows, areas[rows, places], colour, marker=marker, linewidths=0)
        keys.append(Line2D([], [], color=colour, marker=marker, linestyle="", label=label))
    for size in unit * np.array([0.1, 0.5, 1.0]):
        label = "≥ " * bool(size == unit < largest.max()) + f"{size:.2g}"
        width = float(np.sqrt(_area(size / unit)))
        keys.append(Line2D([], [], color=GREY, marker="^", ms=width, mew=0, ls="", label=label))
    for row in np.flatnonzero(largest == 0):
        note = "selects none of these" if list(fits.values())[row].df_model else "selects no column"
        ax.text(
            -0.4, int(row), note, va="center", size="small", color=GREY, backgroundcolor="white"
        )
    names = [canvas.plain(name) for name in next(iter(fits.values()))._about.encoder.names[columns]]
    ax.set_xticks(range(len(names)), names, fontsize="small", **_slant(ax, names))
    ax.set_xlim(-0.6, len(names) - 0.4)
    title = "Coefficients per standard deviation"
    if len(columns) < len(ranked):
        title += f" ({len(columns)} of {len(ranked):,})"
    ax.set_title(title, loc="left", size="medium")
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), **canvas.LEGEND)


def _leading(effects: np.ndarray, most: int) -> np.ndarray:
    """Return the positions of each fit's largest effects, taken in turns, so that all fits show."""
    sizes = np.abs(effects)
    ranks = np.where(sizes > 0, (-sizes).argsort(axis=1).argsort(axis=1), np.inf)
    return np.sort(np.argsort(ranks.min(axis=0), kind="stable")[:most])


def _area(share: Any) -> Any:
    return 10 + 150 * np.minimum(share, 1)


def _slant(ax: Axes, names: list[str]) -> dict[str, Any]:
    """Return how to turn the names of the columns so that they do not touch."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    room = _USED_WIDTH * inches / len(names)
    if _LETTER_INCHES * (max(map(len, names)) + 1) < room:
        return {}
    if room < 3 * _LETTER_INCHES:
        return {"rotation": 90}
    return {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
