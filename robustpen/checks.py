"""Checks of scalar arguments, with errors that name the argument."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

#: The most alphas, folds, resamples or quantiles: each is a whole fit, and a thousand are many.
MOST_FITS = 100_000


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    closed: bool = False,
) -> float:
    """Return ``value`` as a finite float between the bounds, which count only if ``closed``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    x = float(value)
    if math.isfinite(x) and (low <= x <= high if closed else low < x < high):
        return x
    if high < math.inf:
        wanted = f"{'' if closed else 'strictly '}between {low:g} and {high:g}"
    elif low > -math.inf:
        wanted = f"finite and {'at least' if closed else 'greater than'} {low:g}"
    else:
        wanted = "finite"
    raise ValueError(f"{name} must be {wanted}, not {x:g}")


def positive_or_auto(name: str, value: object) -> float | str:
    """Return ``"auto"`` or a positive float."""
    if not isinstance(value, str):
        return number(name, value, 0.0)
    if value != "auto":
        raise ValueError(f"{name} must be a positive number or 'auto', not {value!r}")
    return value


def count(name: str, value: object, least: int = 1, most: float = sys.maxsize) -> int:
    """Return ``value`` as an int from ``least`` to ``most``.

    A count that costs memory or time needs its own ``most``; the default suits one that only caps.
    """
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, not {value}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return ``value`` if it is one of the ``allowed`` strings."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value
