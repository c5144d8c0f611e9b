"""The user's choices about how to solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from robustpen import checks
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers.registry import SolverMethod, methods_for

SCREENING_RULES = ("adaptive", "strong", "none")


@dataclass(frozen=True)
class Settings:
    """The solver arguments of the fitting methods; ``None`` means the solver's own default."""

    solver: str = "auto"
    screening: str = "adaptive"
    tol: float | None = None
    max_iter: int | None = None
    solver_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        checks.choice("screening", self.screening, SCREENING_RULES)
        if self.tol is not None:
            checks.number("tol", self.tol, 0.0)
        if self.max_iter is not None:
            checks.count("max_iter", self.max_iter)
        if not isinstance(self.solver_options, Mapping | None):
            raise TypeError(f"solver_options must be a dict, not {self.solver_options!r}")

    def check(
        self, loss: Loss, penalty: Penalty, groups: bool = False, signs: bool = False
    ) -> SolverMethod:
        """Return the method to use, or raise a ValueError that lists those that fit."""
        reason, fitting = f"the {loss.name} loss", methods_for(loss)
        for present, what, able in [
            (penalty.l1_ratio < 1, "a ridge part (l1_ratio < 1)", lambda m: m.takes_ridge),
            (groups, "penalty_groups", lambda m: m.takes_ridge and m.is_default),
            (signs, "positive", lambda m: m.is_default),
        ]:
            if present:
                if any(self.solver == method.name and not able(method) for method in fitting):
                    reason = what
                fitting = [method for method in fitting if able(method)]
        for method in fitting:
            if self.solver in ("auto", method.name):
                self.options_for(method)
                return method
        names = ", ".join(repr(name) for name in ["auto", *(method.name for method in fitting)])
        raise ValueError(f"solver {self.solver!r} does not fit {reason}: use one of {names}")

    def options_for(self, method: SolverMethod) -> dict[str, Any]:
        """Return the checked ``solver_options``."""
        given = self.solver_options or {}
        for name in given:
            if name not in method.options:
                known = ", ".join(map(repr, method.options)) or "none"
                raise ValueError(
                    f"solver_options has the unknown option {name!r}: "
                    f"solver {method.name!r} takes {known}"
                )
        return {name: method.options[name](name, value) for name, value in given.items()}
