"""The mean error of a path on some rows, in a form that no outlier's size can swamp."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from robustpen import checks
from robustpen.losses import Huber, Loss, Quantile, Squared
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions

Score = str | Callable[..., Any]

#: A response is pulled in to this many robust scales of ``y`` from the range of its predictions.
REACH = 100.0
#: Scores that agree to this relative difference are tied, so that rounding decides nothing.
TIE = 1e-9
_BLOCK_ENTRIES = 1_000_000


def check_score(score: object) -> None:
    """Raise unless ``score`` is the name of a score or a callable."""
    if not callable(score):
        checks.choice("score", score, ("loss", "mae", "mse"))


def score_name(score: Score) -> str:
    """Return the word for ``score`` in a summary."""
    return score if isinstance(score, str) else getattr(score, "__name__", "custom")


def first_minimum(scores: np.ndarray) -> int:
    """Return the first position that ties with the lowest score: the largest alpha."""
    lowest = scores.min()
    return int(np.argmax(scores <= lowest + TIE * abs(lowest)))


def path_scores(
    path: Solutions, sample: Sample, rows: np.ndarray, loss: Loss, score: Score, y_scale: float
) -> np.ndarray:
    """Return the weighted mean score on ``rows`` at each alpha of ``path``."""
    if callable(score):
        return _called(score, path.predict(sample.X, rows), sample.y[rows], sample.weights_of(rows))
    # Twice the median's check loss is the absolute error, and twice r² / 2 the squared one.
    loss, factor = {"loss": (loss, 1), "mae": (Quantile(), 2), "mse": (Squared(), 2)}[score]
    weights = sample.weights_of(rows)
    shares = np.full(len(rows), 1 / len(rows)) if weights is None else weights / weights.sum()
    means = np.zeros(len(path))
    height = max(1, _BLOCK_ENTRIES // max(len(path), int(path.n_selected.max())))
    for start in range(0, len(rows), height):
        block = slice(start, start + height)
        fitted = path.predict(sample.X, rows[block])
        y = _pulled_in(sample.y[rows[block]], fitted, loss, y_scale)
        with np.errstate(over="ignore"):
            means += factor * (shares[block] @ loss.value(y[:, None] - fitted))
    if not np.isfinite(means).all():
        raise ValueError("the squared errors overflow; use a robust loss and score, or rescale y")
    return means


def _pulled_in(y: np.ndarray, fitted: np.ndarray, loss: Loss, y_scale: float) -> np.ndarray:
    """Move far responses closer. Where the loss is linear that takes a constant off the row."""
    if not isinstance(loss, (Huber, Quantile)):
        return y
    reach = max(REACH * y_scale, loss.width if isinstance(loss, Huber) else 0.0)
    return np.clip(y, fitted.min(axis=1) - reach, fitted.max(axis=1) + reach)


def _called(
    score: Callable[..., Any], fitted: np.ndarray, y: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """Apply the user's ``score(y_true, y_pred)``, which gives one number, or one for each row."""
    options = {"sample_weight": weights} if weights is not None and _takes_weights(score) else {}
    means = []
    for column in np.ascontiguousarray(fitted.T):
        value = np.asarray(score(y.copy(), column, **options), dtype=float)
        if value.shape not in ((), y.shape):
            raise ValueError(f"score must return a number or one for each row, not {value.shape}")
        means.append(float(np.average(value, weights=weights) if value.ndim else value))
        if not math.isfinite(means[-1]):
            raise ValueError(f"score returned {means[-1]} on a fold; it must be finite")
    return np.array(means)


def _takes_weights(score: Callable[..., Any]) -> bool:
    try:
        return "sample_weight" in inspect.signature(score).parameters
    except (TypeError, ValueError):
        return False
