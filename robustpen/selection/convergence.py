"""Counts the fits that missed their tolerance, so that a whole call warns once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TypeAlias

from robustpen.solvers.solutions import Solutions
from robustpen.user_warnings import warn_user
from robustpen.warning_filters import imported

#: How many fits missed their tolerance, by the stage they belong to. Add them with ``+``.
Unconverged: TypeAlias = "Counter[str]"


def count_unconverged(stage: str, paths: Iterable[Solutions]) -> Unconverged:
    """Count the alphas of ``paths`` that did not converge."""
    count = sum(len(path) - int(path.converged.sum()) for path in paths)
    return Counter({stage: count} if count else {})


def warn(unconverged: Unconverged) -> None:
    """Emit one ``ConvergenceWarning``, at the user's line, if any fit did not converge."""
    if not unconverged:
        return
    where = ", ".join(f"{count} in {stage}" for stage, count in unconverged.items())
    warn_user(
        f"Some fits did not converge to their tolerance: {where}. Look at converged, dual_gap "
        "and kkt_violation; a higher max_iter, a looser tol or another solver may help.",
        imported("statsmodels.tools.sm_exceptions").ConvergenceWarning,
    )
