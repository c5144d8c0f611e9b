"""The residuals and robustness weights of one fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import ndtri

from robustpen import checks
from robustpen.fitting.observed import Observed
from robustpen.fitting.records import Description
from robustpen.results.plots import canvas
from robustpen.results.plots.canvas import BLUE, GREY, RED

#: With a residual beyond this many scales, the axis turns logarithmic.
_FAR = 20.0
#: Within this many scales it stays linear, so that the ordinary rows keep their shape.
_LINEAR = 3.0


class Residuals(NamedTuple):
    """The rows of a fit. ``flagged`` marks those of positive weight beyond ``threshold`` scales."""

    observed: Observed
    scale: float
    robustness_weights: np.ndarray
    flagged: np.ndarray
    threshold: float


def plot_diagnostics(about: Description, residuals: Residuals, n_labels: int, given: Any) -> Figure:
    """Draw the rows of positive weight in up to three panels."""
    n_labels = checks.count("n_labels", n_labels, 0)
    observed, scale, weights, far, threshold = residuals
    rows = observed.used
    with np.errstate(over="ignore"):
        resid = observed.deviations(about.loss)[rows] / (scale or 1.0)
    resid = np.clip(resid, -1e100, 1e100) if scale else np.where(far, resid, 0.0)
    axes = canvas.sheet(10, 3.4).subplots(1, 3) if given is None else canvas.given_axes(given, 3)

    ax, fitted = axes[0], observed.fitted[rows]
    _points(ax, fitted, resid, far)
    for side in (-threshold, threshold):
        ax.axhline(side, color=GREY, linestyle="--", linewidth=0.8)
    ax.set_xlabel(f"Fitted {canvas.plain(about.response)}")
    ax.set_title(f"{far.sum():,} of {len(rows):,} rows beyond {threshold:g} scales", size="medium")
    residual_axis(ax, resid)
    worst = np.argsort(-np.abs(resid), kind="stable")[: min(n_labels, int(far.sum()))]
    name_points(ax, np.column_stack([fitted, resid]), worst, about.index[rows[worst]])

    if len(axes) > 1:
        ax, order = axes[1], np.argsort(resid)
        normal = ndtri((np.arange(len(rows)) + 0.5) / len(rows))
        _points(ax, normal, resid[order], far[order])
        line = np.linspace(normal[0], normal[-1])
        ax.plot(line, line, color="black", linewidth=0.8)
        ax.set_xlabel("Normal quantile")
        ax.set_title("Residuals against the normal", size="medium")
        residual_axis(ax, resid)
    if len(axes) > 2:
        ax = axes[2]
        _points(ax, rows, weights[rows], far)
        ax.set(xlabel="Position of the row", ylabel="Robustness weight", ylim=(-0.04, 1.04))
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        ax.set_title(f"{about.loss.title} weights", size="medium")
    if observed.var_weights is not None:
        for ax in axes[:2]:
            ax.set_ylabel(ax.get_ylabel().replace("Residual", "Pearson residual"))
    return canvas.finish(*axes)


def _points(ax: Axes, x: np.ndarray, y: np.ndarray, far: np.ndarray) -> None:
    size = 4.5 if len(x) < 200 else 3.0 if len(x) < 5000 else 1.5
    style: dict[str, Any] = {"markeredgewidth": 0, "rasterized": len(x) > 5000}
    ax.plot(x[~far], y[~far], "o", color=BLUE, markersize=size, alpha=0.6, **style)
    ax.plot(x[far], y[far], "^", color=RED, markersize=size + 1.5, alpha=0.9, **style)


def residual_axis(ax: Axes, resid: np.ndarray) -> None:
    reach = np.abs(resid).max()
    ax.set_ylabel("Residual / scale")
    if reach > _FAR:
        decades = np.log10(reach / _LINEAR)
        ax.set_yscale("symlog", linthresh=_LINEAR, linscale=max(0.6, decades / 3))
        powers = 10.0 ** np.arange(1, decades + 1.5, np.ceil(decades / 4))
        ticks = np.concatenate([-powers[::-1], [-2, 0, 2], powers])
        wide = 1.5 * 10 ** (decades / 15)
        low, high = wide * min(resid.min(), -_LINEAR), wide * max(resid.max(), _LINEAR)
        ax.set_yticks(ticks[np.abs(ticks) != 10] if decades > 6 else ticks)
        ax.set_yticks([], minor=True)
        ax.set_ylim(low, high)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda r, _: f"{r:g}".replace("-", "\u2212")))
        ax.set_ylabel(f"Residual / scale (log beyond ±{_LINEAR:g})")


def name_points(ax: Axes, points: np.ndarray, named: np.ndarray, names: Any) -> None:
    """Name some points on their emptier side, with leaders to labels that cannot overlap."""
    ax.autoscale_view()
    places = (ax.transScale + ax.transLimits).transform(points)
    heights = canvas.spread_out(np.minimum(places[named, 1], 0.96), 0.06)
    for name, row, height in zip(names, named, heights, strict=True):
        across = places[row, 0]
        beside = places[np.abs(places[:, 1] - height) < 0.04, 0] - across
        crowding = np.sign(beside[(np.abs(beside) > 0.03) & (np.abs(beside) < 0.25)]).sum()
        rightwards = across < 0.25 or (across < 0.6 and crowding <= 0)
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            canvas.plain(name),
            tuple(points[row]),
            (across + (0.06 if rightwards else -0.06), height - 0.01),
            textcoords="axes fraction",
            ha="left" if rightwards else "right",
            va="center",
            fontsize="x-small",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.5},
            arrowprops=leader | {"relpos": (0 if rightwards else 1, 0.5)},
        ).set_in_layout(False)
