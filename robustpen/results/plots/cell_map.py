"""The changed cells on a grid of rows and columns (Rousseeuw and Van den Bossche 2018)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from robustpen import checks
from robustpen.cells.stage import ChangedCells
from robustpen.results.plots import canvas

#: The label and colour of each state of a cell.
_STATES = (
    ("kept", "#F3F3F3"),
    ("missing", canvas.GREY),
    ("too low", canvas.BLUE),
    ("too high", canvas.RED),
)
#: The side of a cell, in inches, which leaves room for its labels.
_SIDE = 0.16


def plot_cell_map(
    cells: ChangedCells, index: pd.Index, n_rows: int, n_columns: int, given: Any
) -> Figure:
    """Draw the rows and the columns with the most changes, in the table's order."""
    n_rows, n_columns = checks.count("n_rows", n_rows, 1), checks.count("n_columns", n_columns, 1)
    state = np.where(cells.missing, 1, 2 + (cells.values > cells.replacements))
    columns = _worst(cells.columns, state, len(cells.labels), n_columns)
    shown = np.isin(cells.columns, columns)
    rows = _worst(cells.rows[shown], state[shown], len(index), n_rows)
    shown &= np.isin(cells.rows, rows)
    grid = np.zeros((len(rows), len(columns)))
    grid[rows.searchsorted(cells.rows[shown]), columns.searchsorted(cells.columns[shown])] = state[
        shown
    ]
    ax = canvas.single_axes(given, max(2 + _SIDE * len(columns), 5), 2 + _SIDE * len(rows))
    if not shown.any():
        canvas.say(ax, "No cell was changed")
        ax.set(xticks=[], yticks=[])
        return canvas.finish(ax)
    colours = ListedColormap([colour for _, colour in _STATES])
    ax.pcolormesh(grid, cmap=colours, vmin=0, vmax=len(_STATES) - 1, edgecolors="white", lw=0.5)
    for axis, own, labels, word in (
        (ax.xaxis, columns, cells.labels, "columns"),
        (ax.yaxis, rows, index, "rows"),
    ):
        axis.set_ticks(np.arange(len(own)) + 0.5, map(canvas.plain, labels[own]), fontsize="small")
        if len(own) < len(labels):
            axis.set_label_text(f"The worst {len(own):,} of {len(labels):,} {word}")
    ax.tick_params(length=0)
    ax.tick_params("x", labelrotation=90)
    ax.set_ylim(len(rows), 0)
    ax.spines[:].set_visible(False)
    keys = [Patch(color=colour, label=label) for label, colour in _STATES[1:]]
    ax.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, **canvas.LEGEND)
    return canvas.finish(ax)


def _worst(positions: np.ndarray, state: np.ndarray, size: int, most: int) -> np.ndarray:
    """The increasing positions with the most wrong cells, and then the most gaps."""
    gaps, wrong = (np.bincount(positions[own], minlength=size) for own in (state == 1, state > 1))
    return np.sort(np.lexsort((-gaps, -wrong))[:most])
