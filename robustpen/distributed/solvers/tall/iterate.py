"""The state of one fit between passes. It is small: it holds no rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from robustpen.distributed.solvers.tall.certificate import Optimality
from robustpen.solvers.solutions import SparseRows

# A residual is tied within this many jitters.
_TIED_JITTERS = 30.0
# Without jitter, it is tied within this share of the usual residual.
_TIED_SHARE = 1e-10


def on_columns(values: np.ndarray, columns: np.ndarray) -> SparseRows:
    """Return the point, in the solvers' units, that has these values on ``columns``."""
    point = SparseRows.of(values)
    return point._replace(indices=columns[point.indices])


class Judged(NamedTuple):
    """A point that a pass has evaluated."""

    point: SparseRows
    #: The objective less a constant.
    merit: float
    optimality: Optimality
    dual_norm: float


class StepOrigin(NamedTuple):
    """Where the last step began, and the slope of the loss along it."""

    point: SparseRows
    merit: float
    slope: float


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where the next pass evaluates a fit, and what it gathers for the step after that."""

    alpha: float
    point: SparseRows
    #: The columns that the step may use: first those that it must, then the likeliest to enter.
    columns: np.ndarray
    n_required: int
    passes: int = 0
    #: Passes since the objective or the certificate last improved; and steps that fell short.
    idle: int = 0
    setbacks: int = 0
    best: Judged | None = None
    origin: StepOrigin | None = None
    done: bool = False

    # The rest is for the check loss.
    #: The size of a usual residual, and how many rows there are for each unit of it near 0.
    scale: float = 1.0
    density: float = 0.0
    #: The half-width over which the kink is smoothed; 0 once the fit is near enough.
    width: float = 0.0
    #: How far the last step moved the rows near the kink, and those tied on it.
    moves: tuple[float, float] = (0.0, 0.0)
    #: The length of the last step, in the units of a residual.
    stride: float = 0.0
    #: The size of the noise that breaks ties, and the vertex that ``point`` is without it.
    jitter: float = 0.0
    vertex: SparseRows | None = None
    #: The rows whose score is not that of their residual's sign, in increasing order.
    given_rows: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    given_scores: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def candidate(self) -> SparseRows:
        """The point that the certificate is asked about."""
        return self.point if self.vertex is None else self.vertex

    @property
    def tie_limit(self) -> float:
        """The largest residual that counts as tied."""
        return _TIED_JITTERS * self.jitter or _TIED_SHARE * self.scale

    def key_limit(self, count: float) -> float:
        """Return the key under which about ``count`` of the rows near the kink fall."""
        if not self.density:
            return math.inf
        limit = count / self.density / 2
        return max(limit, math.sqrt(limit * self.moves[0]))
