"""Figures, colours and labels that all plots share."""

from __future__ import annotations

import io
import sys
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robustpen.warning_filters import imported

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
COLOURS = (BLUE, RED, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#000000")
GREY = "#666666"
PALE = "#C8C8C8"

LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "borderaxespad": 0.2}

TICK_STEPS = (1, 2, 5, 10)

_LONGEST_LABEL = 28


class Sheet(Figure):
    """A figure that can be displayed even if pyplot did not make it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and show it."""
        pyplot = imported("matplotlib.pyplot")
        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)
        pyplot.show()


def sheet(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches: one of pyplot's, if that is imported."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=Sheet)
    return Sheet(figsize=(width, height), layout="constrained")


def given_axes(ax: Any, most: int) -> list[Axes]:
    """Return the user's ``ax`` as a list."""
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise TypeError(f"ax must be a Matplotlib Axes, or a sequence of them, not {ax!r}")
    return axes[:most]


def single_axes(ax: Any, width: float = 6.4, height: float = 4.0) -> Axes:
    """Return the user's one Axes, or that of a new figure."""
    return sheet(width, height).subplots() if ax is None else given_axes(ax, 1)[0]


def finish(*axes: Axes) -> Figure:
    """Drop the frames' spare sides, and return the whole figure, also from within a subfigure."""
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    figure: Any = axes[0].figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def plain(name: object) -> str:
    """Return a name as one short line, which Matplotlib will not read as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if len(text) > _LONGEST_LABEL:
        half = _LONGEST_LABEL // 2
        text = f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


def line_style(position: int) -> dict[str, Any]:
    """Return the colour and dashes of one of many lines."""
    turn, colour = divmod(position, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def legend_above(ax: Axes, **spacing: float) -> None:
    """Put a key of up to four entries in one row above the panel."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, **LEGEND | spacing)


def say(ax: Axes, message: str) -> None:
    """Explain why a panel is empty."""
    ax.text(0.5, 0.6, message, transform=ax.transAxes, ha="center", va="center", color=GREY)


def spread_out(heights: np.ndarray, gap: float) -> np.ndarray:
    """Return the nearest heights between 0 and 1 that keep their order and are ``gap`` apart."""
    order = np.argsort(heights, kind="stable")
    steps = min(gap, 1 / max(len(heights), 1)) * np.arange(len(heights))
    level = heights[order] - steps
    # Less the steps, heights need only never fall: average the nearest such from either side.
    level = (np.maximum.accumulate(level) + np.minimum.accumulate(level[::-1])[::-1]) / 2
    spread = np.empty(len(heights))
    spread[order] = np.clip(level, 0.01, 0.99 - steps.max(initial=0)) + steps
    return spread


def name_ends(ax: Axes, x: float, ends: np.ndarray, names: Any) -> None:
    """Name in the right margin the lines, in :func:`line_style`, that end at these heights."""
    low, high = ax.get_ylim()
    inches = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    heights = spread_out((ends - low) / (high - low), 0.15 / inches)
    for position, (name, end, height) in enumerate(zip(names, ends, heights, strict=True)):
        leader = {"arrowstyle": "-", "relpos": (0, 0.5), "shrinkB": 2, "linewidth": 0.7}
        ax.annotate(
            plain(name),
            (x, end),
            (1.04, height),
            textcoords="axes fraction",
            va="center",
            fontsize="small",
            arrowprops=leader | {"color": line_style(position)["color"]},
            annotation_clip=False,
        )
