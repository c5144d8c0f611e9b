"""The mean error of a path on some rows, in a form that no outlier's size can swamp."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from robustpen import checks
from robustpen.losses import Loss, Quantile, Squared
from robustpen.scale import CLIP_SCALES
from robustpen.selection.custom_scores import called_scores, check_callable
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions

Score = str | Callable[..., Any]

#: Scores that agree to this relative difference are tied, so that rounding decides nothing.
TIE = 1e-9


class Scores(NamedTuple):
    """The mean score at each alpha is ``means + offset``: the sum alone would round away gaps."""

    means: np.ndarray
    #: What clipping far responses took off every alpha alike.
    offset: float = 0.0


def check_score(score: object) -> None:
    """Raise unless ``score`` is the name of a score or a callable."""
    if callable(score):
        check_callable(score)
    else:
        checks.choice("score", score, ("loss", "mae", "mse"))


def score_name(score: Score) -> str:
    """Return the word for ``score`` in a summary."""
    return score if isinstance(score, str) else getattr(score, "__name__", "custom")


def first_minimum(scores: np.ndarray) -> int:
    """Return the first position that ties with the lowest score: the largest alpha."""
    lowest = scores.min()
    return int(np.argmax(scores <= lowest + TIE * abs(lowest)))


def path_scores(
    path: Solutions,
    sample: Sample,
    rows: np.ndarray,
    loss: Loss,
    score: Score,
    y_scale: float,
    known: Scores | None = None,
) -> Scores:
    """Return the weighted mean score on ``rows`` at each alpha; the first may be ``known``."""
    if known is not None and len(known.means) == len(path):
        return known
    # How far an outlier is clipped depends on the whole path.
    if known is not None and not known.offset:
        rest = path.take(np.arange(len(known.means), len(path)))
        more = path_scores(rest, sample, rows, loss, score, y_scale)
        if not more.offset:
            return Scores(np.concatenate([known.means, more.means]))
    weights = sample.weights_of(rows)
    if callable(score):
        fitted, y = (
            sample.whitened(v, rows) for v in (path.predict(sample.X, rows), sample.y[rows])
        )
        return Scores(called_scores(score, fitted, y, weights))
    # Twice the median's check loss is the absolute error, and twice r² / 2 the squared one.
    loss, factor = {"loss": (loss, 1), "mae": (Quantile(), 2), "mse": (Squared(), 2)}[score]
    shares = np.full(len(rows), 1 / len(rows)) if weights is None else weights / weights.sum()
    means, offset = np.zeros(len(path)), 0.0
    # Where the loss is linear, moving a far response closer takes a constant off its row.
    limit = max(CLIP_SCALES * y_scale, loss._linear_beyond)
    for block, fitted in path.predict_in_blocks(sample.X, rows):
        y, fitted = (sample.whitened(v, rows[block]) for v in (sample.y[rows[block]], fitted))
        with np.errstate(over="ignore"):
            far = np.flatnonzero(np.abs(y - fitted[:, 0]) > limit)
            if len(far):
                near, given = fitted[far], y[far]
                y[far] = np.clip(given, near.min(axis=1) - limit, near.max(axis=1) + limit)
                taken = loss.value(given - near[:, 0]) - loss.value(y[far] - near[:, 0])
                offset += factor * float(shares[block][far] @ taken)
            means += factor * (shares[block] @ loss.value(y[:, None] - fitted))
    if not np.isfinite(means).all():
        raise ValueError("the squared errors overflow; use a robust loss and score, or rescale y")
    return Scores(means, offset)
