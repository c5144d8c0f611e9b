"""The plots against alpha: the coefficients' path and the cross-validation curve."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from robustpen import checks
from robustpen.results.effects import column_deviations
from robustpen.results.plots import canvas
from robustpen.results.plots.canvas import BLUE, GREY, PALE, RED
from robustpen.selection.curve import Curve
from robustpen.solvers.solutions import Solutions

if TYPE_CHECKING:
    from robustpen.results.path import PathResults

#: The most lines of a path that are drawn; ridge has one for every column.
MOST_LINES = 500

_SCORE_TITLES = {"loss": "mean loss", "mae": "mean absolute error", "mse": "mean squared error"}


def plot_path(path: PathResults, n_labels: int, standardize: bool, given: Any) -> Figure:
    """Draw a line for each column that is ever selected."""
    n_labels = checks.count("n_labels", n_labels, 0)
    ax, alphas = canvas.single_axes(given), path.alphas
    columns, lines = path._solutions.slopes.used_block()
    deviations = column_deviations(path, columns) if standardize else None
    if deviations is not None:
        lines = lines * deviations
    row = -1 if path._marked is None else int(np.argmax(alphas == path._marked))
    sizes = np.abs(lines)
    order = np.lexsort((-sizes.max(axis=0), -sizes[row]))[: max(MOST_LINES, n_labels)]
    leading, rest = order[:n_labels], order[n_labels:]

    ax.axhline(0, color=GREY, linewidth=0.6)
    if len(alphas) == 1:
        ax.plot(np.repeat(alphas, len(rest)), lines[0, rest], ".", color=PALE)
    elif len(rest):
        segments = [np.column_stack([alphas, lines[:, j]]) for j in rest]
        ax.add_collection(LineCollection(segments, colors=PALE, linewidths=0.7, zorder=1))
    for position, j in enumerate(leading):
        marker = "o" if len(alphas) < 10 else ""
        ax.plot(alphas, lines[:, j], marker=marker, markersize=4, **canvas.line_style(position))
    ax.autoscale_view()
    _alpha_axis(ax, alphas)
    ax.set_ylabel("Coefficient" if deviations is None else "Coefficient per standard deviation")
    names = path._about.encoder.names[columns[leading]]
    canvas.name_ends(ax, alphas[-1], lines[-1, leading], names)
    _size_axis(ax, path._solutions)

    # These go in the axis label, as no corner is sure to be free of lines.
    remarks = []
    if path._marked is not None:
        ax.axvline(path._marked, color=GREY, linestyle="--", linewidth=1)
        remarks.append(f"dashed: the chosen {path._marked:.3g}")
    if len(order) < len(columns):
        remarks.append(f"the largest {len(order)} of {len(columns):,} columns")
    if remarks:
        ax.set_xlabel(f"alpha ({'; '.join(remarks)})")
    if not len(columns):
        canvas.say(ax, "No column is selected at any alpha")
    return canvas.finish(ax)


def plot_cv(curve: Curve, path: Solutions, given: Any) -> Figure:
    """Draw the mean held-out score with its band."""
    ax, alphas = canvas.single_axes(given), path.alphas
    ax.plot(alphas, curve.mean, color=BLUE, marker="o" if len(alphas) < 30 else "", markersize=3)
    rules = [("min", "-", "o")]
    if curve.n_folds > 1:
        rules.append(("1se", "--", "s"))
        band = (curve.mean - curve.se, curve.mean + curve.se)
        label = "± 1 SE of the gap to the best"
        ax.fill_between(alphas, *band, color=BLUE, alpha=0.2, linewidth=0, label=label)
    for rule, dashes, marker in rules:
        k = curve.position(rule)
        label = f"{rule}: alpha {alphas[k]:.3g}, {path.n_selected[k]} selected"
        ax.axvline(alphas[k], color=RED, linestyle=dashes, linewidth=1, label=label)
        ax.plot(alphas[k], curve.mean[k], marker, color=RED, markersize=5, clip_on=False)
    _alpha_axis(ax, alphas)
    score = _SCORE_TITLES.get(curve.score) or canvas.plain(curve.score)
    less = f", less {curve.offset:.4g}" if curve.offset else ""
    ax.set_ylabel(f"Held-out {score}{less}")
    _size_axis(ax, path)
    ax.legend(loc="best", fontsize="small", edgecolor=PALE, framealpha=1)
    return canvas.finish(ax)


def _alpha_axis(ax: Axes, alphas: np.ndarray) -> None:
    """Lay out falling alphas on a log scale, which turns linear below the last if 0 follows."""
    positive = alphas[alphas > 0]
    ax.set_xlabel("alpha")
    if not len(positive):
        ax.set_xlim(1, -1)
        ax.set_xticks([0])
        return
    top, bottom = positive[0], positive[-1]
    margin = (top / bottom) ** 0.01 if top > bottom else 3.0
    decades = math.log10(top / bottom) + 2 * math.log10(margin)
    subs = (1.0,) if decades > 2.5 else (1.0, 2.0, 5.0)
    if len(positive) < len(alphas):
        width = max(decades, 1.0) / 8
        ax.set_xscale("symlog", linthresh=bottom, linscale=width)
        ax.set_xlim(top * margin, -0.1 * bottom)
        ticks = np.asarray(LogLocator(subs=subs, numticks=8).tick_values(bottom / 2, top * 2))
        ticks = ticks[(ticks >= 0.999 * bottom) & (ticks <= top * margin)]
        ax.set_xticks([*(ticks if len(ticks) else [top]), 0])
        ax.set_xticks([], minor=True)
    else:
        ax.set_xscale("log")
        ax.set_xlim(top * margin, bottom / margin)
        ax.xaxis.set_major_locator(LogLocator(subs=subs, numticks=8))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda alpha, _: f"{alpha:.4g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _size_axis(ax: Axes, path: Solutions) -> None:
    """Put the number of selected columns along the top, at places that are well apart."""
    # Matplotlib's secondary axis does not follow a symlog scale, so this one is in scaled units.
    scaled = ax.xaxis.get_transform().transform
    top = ax.inset_axes((0, 1, 1, 1e-6), yticks=[])
    places, shown = scaled(path.alphas), [0]
    gap = np.ptp(scaled(np.array(ax.get_xlim()))) / 7.6
    for k, place in enumerate(places):
        if places[shown[-1]] - place >= gap:
            shown.append(k)
    top.set_xticks(places[shown], [str(size) for size in path.n_selected[shown]])
    top.xaxis.tick_top()
    top.xaxis.set_label_position("top")
    top.set_xlabel("Columns selected")

    def follow(below: Axes) -> None:
        top.set_xlim(*scaled(np.array(below.get_xlim())))

    follow(ax)
    ax.callbacks.connect("xlim_changed", follow)
