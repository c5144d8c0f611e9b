"""What can be fitted on Dask blocks, and in how much memory. Dask is not imported."""

from __future__ import annotations

import math
import re
from numbers import Real

from robustpen.data.design import DesignOptions
from robustpen.losses import Loss
from robustpen.losses.tabulated import is_builtin
from robustpen.penalties import Penalty

CLIENT_MEMORY = "256 MB"
_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*(?:([kmgtp])(i?))?b?\s*", re.IGNORECASE)


def memory_bytes(given: object) -> float:
    """Return ``client_memory`` as a number of bytes."""
    example = "a number of bytes, or text such as '256 MB' or '2 GiB'"
    if isinstance(given, str) and (found := _SIZE.fullmatch(given)):
        digits, exponent, prefix, binary = found.groups("")
        power = " kmgtp".index(prefix.lower() or " ")
        size = float(digits + exponent) * (1024 if binary else 1000) ** power
    elif isinstance(given, Real) and not isinstance(given, bool):
        size = float(given)
    else:
        kind = ValueError if isinstance(given, str) else TypeError
        raise kind(f"client_memory must be {example}, not {given!r}")
    if not 1 <= size < math.inf:
        raise ValueError(f"client_memory must be positive and finite, not {given!r}")
    return size


def needs_memory(loss: Loss, penalty: Penalty, options: DesignOptions) -> str | None:
    """Return the first thing about a model that cannot be fitted on blocks, if there is one."""
    causes = {
        f"the {loss.name} loss": not loss.convex or loss.high_breakdown or not is_builtin(loss),
        f"penalty={penalty.name!r}": penalty.name != "lasso",
        "the quantile loss with l1_ratio < 1": not loss.smooth and penalty.l1_ratio < 1,
        "penalty_groups": options.penalty_groups is not None,
        "positive": options.positive is not False and options.positive is not None,
        "var_weights": options.var_weights is not None,
        "leverage": options.leverage is not None,
        "standardize='robust'": options.standardize == "robust",
    }
    return next((cause for cause, present in causes.items() if present), options.cell_option)
