"""The ``solver_options`` of the published algorithms, each with the check of its value."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from robustpen import checks

Options = dict[str, Callable[[str, Any], Any]]


def _between(low: float, high: float, closed: bool = True) -> Callable[[str, Any], float]:
    return partial(checks.number, low=low, high=high, closed=closed)


ECD: Options = {"precheck": checks.flag}
LAMM: Options = {"min_eta": _between(1e-12, 1e12), "growth": _between(1.01, 100)}
SNCD: Options = {"gamma_floor": _between(1e-12, 100)}
MM: Options = {"inner_tol": _between(0, 1)}
# Theorem 1 of Gu et al. needs gamma below the golden ratio.
PADMM: Options = {
    "sigma": _between(1e-150, 1e150),
    "gamma": _between(0, (1 + 5**0.5) / 2, closed=False),
}
SCDADMM: Options = PADMM | MM
