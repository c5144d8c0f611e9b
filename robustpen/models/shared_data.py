"""What the functions that make several fits to one table have in common."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from robustpen import losses
from robustpen.fitting.batch import FinishedFit
from robustpen.losses import LOSSES, Loss
from robustpen.models import arguments, lassos
from robustpen.models.any_loss import RobustLasso
from robustpen.models.base import FormulaInput, Model
from robustpen.models.high_breakdown import LTSLasso, MMLasso
from robustpen.results import FitResults
from robustpen.selection.folds import CVOptions

_MODEL_OPTIONS = arguments.option_names(Model)
_DATA_OPTIONS = ("endog", "exog", "subset")
_MODELS: dict[type[Loss], type[Model]] = {
    losses.Squared: lassos.LeastSquaresLasso,
    losses.Huber: lassos.HuberLasso,
    losses.Quantile: lassos.QuantileLasso,
    losses.Exponential: lassos.ExponentialLasso,
    losses.Student: lassos.StudentLasso,
    losses.Tukey: lassos.TukeyLasso,
    losses.Trimmed: LTSLasso,
    losses.MM: MMLasso,
}


def prepare(
    caller: str, first: Any, second: Any, alpha: Any, options: dict[str, Any], namespace: Any
) -> tuple[float | str, Model, dict[str, Any]]:
    """Return the checked alpha, a model that holds the data, and the options of the fit."""
    alpha, allowed = arguments.checked_alpha(alpha)
    _refuse_shapes(caller, options)
    names = allowed + _MODEL_OPTIONS + _DATA_OPTIONS
    arguments.check_names(f"{caller}(alpha={alpha!r})", options, names)
    endog, exog, subset = (options.get(name) for name in _DATA_OPTIONS)
    if (first is None) == (endog is None) or (second is None) == (exog is None):
        raise TypeError(f"{caller}() needs either a formula and data, or endog and exog")
    first, second = endog if first is None else first, exog if second is None else second
    if isinstance(first, str):
        first = FormulaInput(first, subset, namespace)
    elif subset is not None:
        raise TypeError("subset needs a formula; with arrays, pass only the rows to use")
    shared = {name: options[name] for name in _MODEL_OPTIONS if name in options}
    fitting = {name: options[name] for name in allowed if name in options}
    return alpha, lassos.LeastSquaresLasso(first, second, **shared)._in_memory(caller), fitting


def _refuse_shapes(caller: str, options: Iterable[str]) -> None:
    owners = {shape.name: loss for loss in reversed(LOSSES.values()) for shape in fields(loss)}
    for name in options:
        if name in owners and caller == "compare":
            example = f"losses=[rp.losses.{owners[name].__name__}({name}=...)]"
            raise TypeError(f"{name} belongs to one loss: give compare() {example}")


def job_results(model: Model, loss: Loss, done: FinishedFit, folds: CVOptions) -> FitResults:
    """Return the results of one job on all the rows of ``model``, as a fit of its loss's model."""
    kind = _MODELS.get(type(loss))
    own = model._variant(kind, **loss._shapes) if kind else model._variant(RobustLasso, loss=loss)
    return own._results(done.fitted_path(own._procedure.sample), folds)


def refuse_repeats(name: str, values: Sequence[Any]) -> None:
    """Raise if a value is given twice."""
    [(value, count)] = Counter(values).most_common(1)
    if count > 1:
        raise ValueError(f"{name} holds {value!r} more than once")
