"""Standardised residuals against robust distances (Rousseeuw and van Zomeren 1990)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robustpen import checks
from robustpen.results.outlier_table import KINDS, RESIDUAL_CUTOFF
from robustpen.results.plots import canvas
from robustpen.results.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED
from robustpen.results.plots.diagnostics import name_points, residual_axis

#: The marker and colour of each of ``KINDS``.
_STYLES = (("o", BLUE), ("^", ORANGE), ("s", GREEN), ("D", RED))
#: With a distance beyond this many cut-offs, the axis turns logarithmic past the cut-off.
_FAR = 10.0
#: A perfect fit makes every other residual infinite; they are drawn at this many scales.
_INFINITE = 1e3


def plot_outlier_map(table: pd.DataFrame, n_labels: int, given: Any) -> Figure:
    """Draw the rows of an outlier table."""
    n_labels, cutoff = checks.count("n_labels", n_labels, 0), table.attrs["distance_cutoff"]
    distance, kind = table["distance"].to_numpy(), table["kind"].to_numpy()
    resid = np.nan_to_num(table["std_resid"].to_numpy(), posinf=_INFINITE, neginf=-_INFINITE)
    resid, ax = resid.clip(-1e100, 1e100), canvas.single_axes(given)
    size = 4.5 if len(table) < 200 else 3.0 if len(table) < 5000 else 1.5
    style: dict[str, Any] = {"markeredgewidth": 0, "alpha": 0.75, "rasterized": len(table) > 5000}
    for name, (marker, colour) in zip(KINDS, _STYLES, strict=True):
        if (rows := kind == name).any():
            style.update(color=colour, markersize=size, label=f"{name} ({rows.sum():,})")
            ax.plot(distance[rows], resid[rows], marker, **style)
    line: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8}
    for side in (-RESIDUAL_CUTOFF, RESIDUAL_CUTOFF):
        ax.axhline(side, **line)
    ax.set_xlabel("Robust distance")
    if cutoff == math.inf:
        ax.set_xlabel("Robust distance (no continuous column is selected)")
        ax.set_xticks([0])
    else:
        ax.axvline(cutoff, **line)
    if distance.max() > _FAR * cutoff:
        decades = math.log10(distance.max() / cutoff)
        ax.set_xscale("symlog", linthresh=cutoff, linscale=max(1.0, decades / 2))
        ax.set_xlim(0, distance.max() * 10 ** (decades / 10))
        ax.set_xlabel(f"Robust distance (log beyond {cutoff:.2g})")
    residual_axis(ax, resid)
    canvas.legend_above(ax, columnspacing=0.8, handletextpad=0.1)
    # Rows that the fit rejects come first, and then the good leverage points.
    excess = np.where(np.abs(resid) > RESIDUAL_CUTOFF, np.abs(resid), -cutoff / (1 + distance))
    unusual = np.flatnonzero(kind != KINDS[0])
    worst = unusual[np.argsort(-excess[unusual], kind="stable")[:n_labels]]
    name_points(ax, np.column_stack([distance, resid]), worst, table.index[worst])
    return canvas.finish(ax)
