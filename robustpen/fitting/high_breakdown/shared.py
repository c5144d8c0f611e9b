"""What the procedures of the two models share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustpen.fitting.call import Call
from robustpen.fitting.high_breakdown.robust_sample import RobustSample
from robustpen.fitting.observed import Doubts
from robustpen.fitting.options import FitOptions, seeded
from robustpen.fitting.procedure import Procedure
from robustpen.parallel.blas import single_blas_thread
from robustpen.penalties import Penalty
from robustpen.solvers.solutions import Coefficients


class HighBreakdownProcedure(Procedure):
    """Searches for its own start, with one integer seed for the folds and the starts alike."""

    def _call(self, options: FitOptions, start: Coefficients | None) -> Call:
        if start is not None:
            raise ValueError(
                "a high-breakdown model searches for its own start, so it takes no start_params; "
                "TukeyLasso descends from a given start"
            )
        call = super()._call(replace(options, cv_options=seeded(options.cv_options)), None)
        call.enter_context(single_blas_thread())
        return call

    def _penalty_at(self, scale: float) -> Penalty:
        """Return the penalty with its ``"auto"`` scale resolved, if it uses one."""
        automatic = self.penalty.scale == "auto" and self.penalty.name == "adaptive"
        return replace(self.penalty, scale=scale) if automatic else self.penalty


def doubts_about(sample: RobustSample, rejected: np.ndarray, disputed: np.ndarray) -> Doubts:
    """Return the disputed rows, with the levels of which a fit rejects the most part."""
    levels = sample.levels
    lost = levels.mostly(rejected[sample.used])
    columns, baseline = levels.columns[lost], levels.is_baseline[lost]
    return Doubts(disputed, columns[~baseline], columns[baseline])
