"""Which procedure fits which loss."""

from __future__ import annotations

from robustpen.fitting.procedure import Procedure
from robustpen.losses import Loss
from robustpen.losses.tabulated import Tabulated, needs_table
from robustpen.penalties import Penalty
from robustpen.selection.sample import Sample
from robustpen.solvers.standardized import response_scales
from robustpen.warning_filters import keeping_filters


def check_supported(sample: Sample, loss: Loss) -> None:
    """Raise for an option of the data that the procedure of ``loss`` would ignore."""
    for name, given in (("penalty_groups", sample.groups), ("positive", sample.positive)):
        if given is not None and loss.trims:
            raise ValueError(f"LTSLasso does not support {name}; MMLasso and TukeyLasso do")


def procedure_for(sample: Sample, loss: Loss, penalty: Penalty) -> Procedure:
    """Return the procedure that fits ``loss``."""
    check_supported(sample, loss)
    if needs_table(loss):
        y, weights = sample.y[sample.used], sample.weights_of(sample.used)
        loss = Tabulated.of(loss, response_scales(y, weights)[2])
    if not (loss.trims or loss.high_breakdown):
        return Procedure(sample, loss, penalty)
    with keeping_filters():  # They are slow to load, and most fits do without them.
        from robustpen.fitting.high_breakdown.lts import LTSProcedure
        from robustpen.fitting.high_breakdown.mm import MMProcedure
    kind = LTSProcedure if loss.trims else MMProcedure
    return kind(sample, loss, penalty)  # type: ignore[arg-type]
