"""What the procedures of the two models share."""

from __future__ import annotations

from dataclasses import replace

from robustpen.fitting.options import FitOptions, seeded
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers.solutions import Coefficients


def checked(
    fit_options: FitOptions, loss: Loss, penalty: Penalty, start: Coefficients | None = None
) -> FitOptions:
    """Return the options with one integer seed, for the folds and the random starts alike."""
    if start is not None:
        raise ValueError(
            "a high-breakdown model searches for its own start, so it takes no start_params; "
            "TukeyLasso descends from a given start"
        )
    fit_options.settings.check(loss, penalty)
    return replace(fit_options, cv_options=seeded(fit_options.cv_options))


def scaled(penalty: Penalty, scale: float) -> Penalty:
    """Return ``penalty`` with its ``"auto"`` scale resolved, if it uses one."""
    automatic = penalty.scale == "auto" and penalty.name == "adaptive"
    return replace(penalty, scale=scale) if automatic else penalty
