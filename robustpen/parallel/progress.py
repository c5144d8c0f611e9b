"""The progress bar of a long fit."""

from __future__ import annotations

import sys
import time
from typing import Any

from robustpen.warning_filters import imported

#: Seconds of work before ``progress="auto"`` shows a bar.
PATIENCE = 2.0
#: The total of a bar whose number of tasks is not known beforehand.
PERCENT = 100
#: No estimate of the time left: a search may end early, and its later steps cost more.
LAYOUT = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
#: The packages whose streams lead to a notebook's cell.
NOTEBOOKS = ("ipykernel", "marimo")


class ProgressBar:
    """A tqdm bar that is not even imported until it is due."""

    def __init__(self, progress: bool | str) -> None:
        if progress == "auto" and not _is_watched(sys.stderr):
            progress = False
        delay = {True: 0.0, False: float("inf"), "auto": PATIENCE}[progress]
        self._due = time.monotonic() + delay
        self._done = self._step = self._total = 0.0
        self._label = ""
        self._bar: Any = None

    def expect(self, count: int, label: str, share: float) -> None:
        """Let ``count`` tasks take this share of what is left of the bar. Its total is fixed."""
        self._total = self._total or (count if share == 1 else PERCENT)
        self._step, self._label = share * (self._total - self._done) / max(count, 1), label
        self._show()

    def advance(self) -> None:
        self._done += self._step
        self._show()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self) -> None:
        if self._bar is not None:
            self._bar.set_description(self._label, refresh=False)
            self._bar.update(round(self._done) - self._bar.n)
        elif time.monotonic() >= self._due and sys.stderr is not None:
            self._bar = imported("tqdm").tqdm(
                desc=self._label,
                total=round(self._total),
                initial=round(self._done),
                leave=False,
                bar_format=LAYOUT,
            )


def _is_watched(stream: Any) -> bool:
    """Whether this is a terminal or a notebook. Anything else may be a log, which a bar litters."""
    if any(kind.__module__.partition(".")[0] in NOTEBOOKS for kind in type(stream).__mro__):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, OSError, ValueError):
        return False
