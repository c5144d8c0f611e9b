"""A model's data becomes a design, and a design a sample: in memory, or on Dask blocks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from robustpen.data.arrays import from_arrays
from robustpen.data.dask_order import is_dask, is_repeatable
from robustpen.data.design import Design, DesignOptions
from robustpen.distributed.inputs.gathering import check_gatherable
from robustpen.fitting.options import FitOptions
from robustpen.fitting.procedure import Procedure
from robustpen.selection.sample import Sample
from robustpen.solvers import Settings
from robustpen.solvers.solutions import LazyMatrix
from robustpen.user_warnings import warn_user
from robustpen.warning_filters import keeping_filters


class FormulaInput(NamedTuple):
    """Takes the place of ``endog`` when ``exog`` is a table for a formula to read."""

    text: str
    subset: Any
    namespace: Any


def make_design(
    endog: Any, exog: Any, options: DesignOptions, budget: float, cause: str | None
) -> Design:
    """Check the data. Dask input is gathered if it is within ``budget``, or for ``cause``."""
    if not is_repeatable(exog):
        cause = "a shuffle whose order changes at each pass, unless you persist() its result,"
    if not isinstance(endog, FormulaInput):
        if not is_dask(exog):
            return from_arrays(endog, exog, options)
        from robustpen.distributed.inputs.arrays import from_dask_arrays

        return from_dask_arrays(endog, exog, options, budget, cause)
    text, subset, namespace = endog
    if not is_dask(exog):
        from robustpen.formula.builder import from_formula

        return from_formula(text, exog, subset, options, namespace)
    from robustpen.distributed.inputs.formulas import from_dask_frame

    return from_dask_frame(text, exog, subset, options, namespace, budget, cause)


def fit_needs_memory(procedure: Procedure, options: FitOptions) -> str | None:
    """Return the option of a call that needs X to be gathered from its blocks, if there is one."""
    if not isinstance(procedure.sample.X, LazyMatrix):
        return None
    objective = procedure.loss, procedure.penalty
    if options.settings.check(*objective) is not Settings().check(*objective):
        return f"solver={options.settings.solver!r}"
    if options.n_jobs not in (None, 1):
        warn_user("n_jobs has no effect on data in Dask blocks, whose scheduler runs the work")
    return None


def in_memory(design: Design, cause: str | None) -> Design:
    """Return the design; if there is a ``cause``, with its X gathered from any blocks."""
    if cause is None or not isinstance(design.X, LazyMatrix):
        return design
    check_gatherable(design.X.shape, cause)
    return replace(design, X=design.X.gather())


def make_sample(design: Design) -> Sample:
    """Return all rows of a design."""
    if not isinstance(design.X, LazyMatrix):
        return Sample.of(design)
    with keeping_filters():
        from robustpen.distributed.sample import BlockSample

    return BlockSample.of(design)
