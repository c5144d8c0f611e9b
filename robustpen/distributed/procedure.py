"""A whole fit on blocks."""

from __future__ import annotations

from dataclasses import dataclass

import robustpen.distributed.validation  # noqa: F401 (it registers the validator and the solvers)
from robustpen.distributed.solvers.paths import workspace
from robustpen.fitting.fitted_path import FittedPath
from robustpen.fitting.options import FitOptions
from robustpen.fitting.procedure import Procedure
from robustpen.solvers.solutions import Coefficients


@dataclass(frozen=True, eq=False)
class BlockProcedure(Procedure):
    """The usual procedure, whose steps share one working set until the call ends."""

    def run(
        self, alpha: float | str, fit_options: FitOptions, start: Coefficients | None = None
    ) -> FittedPath:
        with workspace():
            return super().run(alpha, fit_options, start)

    def path(self, fit_options: FitOptions, start: Coefficients | None = None) -> FittedPath:
        with workspace():
            return super().path(fit_options, start)
