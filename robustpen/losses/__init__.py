"""The losses: value, score, robustness weight, and how each shape follows the residual scale.

A shape is in the units of ``y`` (``tau`` in their inverse square), not a multiple of the scale.
A shape of ``"auto"`` is resolved when a model is fitted; ``results.loss`` holds the number.
"""

from robustpen.losses.base import Loss
from robustpen.losses.base import Shape as Shape
from robustpen.losses.builtin import LOSSES as LOSSES
from robustpen.losses.builtin import (
    MM,
    Exponential,
    Huber,
    Quantile,
    Squared,
    Student,
    Trimmed,
    Tukey,
)
from robustpen.losses.norm import Norm

__all__ = [
    "MM",
    "Exponential",
    "Huber",
    "Loss",
    "Norm",
    "Quantile",
    "Squared",
    "Student",
    "Trimmed",
    "Tukey",
]
