"""Several fits to one table: losses side by side, and several quantiles."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen import design as designs
from robustpen.losses import LOSSES, Loss, Quantile
from robustpen.models import arguments
from robustpen.models.base import Model, _Formula
from robustpen.models.lassos import LeastSquaresLasso
from robustpen.results import ComparisonResults, FitResults, QuantileProcessResults
from robustpen.selection import convergence
from robustpen.selection.batch import Done, Job, check_nestable, run_jobs, seeded
from robustpen.selection.errors import error_scores
from robustpen.selection.folds import DEFAULT_CV, Scheme, is_count
from robustpen.solvers import single_blas_thread

_MODEL_OPTIONS = tuple(option.name for option in fields(Model) if option.kw_only)
_DATA_OPTIONS = ("endog", "exog", "subset")


def compare(
    formula: Any = None,
    data: Any = None,
    losses: Any = None,
    *,
    alpha: float | str = "cv",
    cv: Any = DEFAULT_CV,
    inner_cv: Any = DEFAULT_CV,
    trim: float = 0.1,
    **options: Any,
) -> ComparisonResults:
    """Fit several losses, and score each on the same held-out rows.

    Within each training set every loss tunes its shape and alpha afresh, so none is scored on
    rows that it was tuned on.

    Parameters
    ----------
    formula, data
        A formula and its table; or the response and the columns, also as ``endog`` and ``exog``.
    losses : list or dict, optional
        Of ``"squared"``, ``"huber"``, ``"quantile"``, ``"exponential"``, ``"student"`` and
        ``"tukey"`` (all by default), or of objects from :mod:`robustpen.losses`. A dict's keys
        label its losses.
    alpha : float or {"cv", "aic", "bic", "ebic"}
        How each loss selects its alpha. One number is a different penalty under each loss.
    cv : int, array_like or splitter
        The splits that score, as in :meth:`Model.fit_cv`. Test sets may overlap.
    inner_cv : int, array_like or splitter
        The folds that tune, within each training set and for the final fit on all rows.
    trim : float
        The share of the largest errors that the trimmed RMSE leaves out.
    **options
        The options that all models share, ``subset`` with a formula, and those of
        :meth:`Model.fit`. ``groups`` stay together in both kinds of split.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(100, 5, outliers=0.2)
    >>> rp.compare(y, X, ["squared", "huber"]).scores["trimmed_rmse"].idxmin()
    'huber'
    """
    labelled = _labelled_losses(losses)
    trim = checks.number("trim", trim, 0.0, 0.5, closed=True)
    alpha, model, options = _prepare(
        "compare", formula, data, alpha, options, designs.caller_namespace(1)
    )
    design, sample = model._design, model._procedure.sample
    folding = {name: options.pop(name) for name in arguments.FOLD_OPTIONS if name in options}
    outer = seeded(arguments.make_scheme(design, cv, **folding))
    plan = replace(arguments.make_plan(design, options), scheme=_inner(model, inner_cv, outer))
    splits = outer.split(sample)

    jobs = [Job(loss, alpha, f"the {label} fit") for label, loss in labelled.items()]
    for label, loss in labelled.items():
        jobs += [Job(loss, alpha, f"the {label} training sets", split.train) for split in splits]
    done, misses = run_jobs(model._procedure, plan, jobs, "comparing")

    tests = [split.test for split in splits]
    rows, numbers = np.concatenate(tests), np.repeat(range(len(tests)), [len(t) for t in tests])
    results, resid, scores, trained = {}, {}, {}, iter(done[len(labelled) :])
    with single_blas_thread():
        for (label, loss), whole in zip(labelled.items(), done, strict=False):
            fit = results[label] = _results(model, loss, whole)
            fitted = [next(trained).path.predict(sample.X, test)[:, 0] for test in tests]
            resid[label] = sample.y[rows] - np.concatenate(fitted)
            scores[label] = error_scores(resid[label], sample.weights_of(rows), numbers, trim)
            scores[label].update(n_selected=fit.df_model, alpha=fit.alpha, time=whole.seconds)
    index = pd.MultiIndex.from_arrays(
        [numbers, design.index[rows].to_flat_index()], names=["split", "row"]
    )
    convergence.warn(misses)
    table = pd.DataFrame.from_dict(scores, orient="index").rename_axis("loss")
    return ComparisonResults(results, table, pd.DataFrame(resid, index), trim)


def quantile_process(
    formula: Any = None,
    data: Any = None,
    q: Any = (0.1, 0.25, 0.5, 0.75, 0.9),
    *,
    alpha: float | str = "cv",
    **options: Any,
) -> QuantileProcessResults:
    """Fit :class:`QuantileLasso` at several quantiles, each tuned for itself on the same folds.

    Parameters
    ----------
    formula, data
        A formula and its table; or the response and the columns, also as ``endog`` and ``exog``.
    q : sequence of float
        Different quantiles, strictly between 0 and 1. The results are in increasing order.
    alpha : float or {"cv", "aic", "bic", "ebic"}
        The penalty weight of all quantiles, or how each selects its own.
    **options
        The options that all models share, ``subset`` with a formula, and those of
        :meth:`Model.fit`. ``n_jobs`` runs the quantiles in parallel.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.load_boston()
    >>> process = rp.quantile_process("medv ~ rm + lstat", df, q=[0.1, 0.9], alpha=0)
    >>> process.predict(df.head(1)).round(1)
    q   0.1   0.9
    0  23.8  32.8
    """
    losses = [Quantile(level) for level in _levels(q)]
    namespace = designs.caller_namespace(1)
    alpha, model, options = _prepare("quantile_process", formula, data, alpha, options, namespace)
    plan = arguments.make_plan(model._design, options)
    jobs = [Job(loss, alpha, f"the fit at q={loss.q:g}") for loss in losses]
    done, misses = run_jobs(model._procedure, plan, jobs, "quantiles")
    with single_blas_thread():
        fits = {loss.q: _results(model, loss, job) for loss, job in zip(losses, done, strict=True)}
    convergence.warn(misses)
    return QuantileProcessResults(fits)


def _prepare(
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
        first = _Formula(first, subset, namespace)
    elif subset is not None:
        raise TypeError("subset needs a formula; with arrays, pass only the rows to use")
    shared = {name: options[name] for name in _MODEL_OPTIONS if name in options}
    fitting = {name: options[name] for name in allowed if name in options}
    return alpha, LeastSquaresLasso(first, second, **shared), fitting


def _refuse_shapes(caller: str, options: Iterable[str]) -> None:
    owners = {shape.name: loss for loss in LOSSES.values() for shape in fields(loss)}
    for name in options:
        if name in owners and caller == "compare":
            example = f"losses=[rp.losses.{owners[name].__name__}({name}=...)]"
            raise TypeError(f"{name} belongs to one loss: give compare() {example}")


def _inner(model: Model, inner_cv: Any, outer: Scheme) -> Scheme:
    try:
        inner = arguments.make_scheme(model._design, inner_cv, None, outer.random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(f"in inner_cv: {error}") from error
    check_nestable("inner_cv", inner)
    grouped = is_count(inner.cv) or hasattr(inner.cv, "split")
    return replace(inner, groups=outer.groups) if grouped else inner


def _results(model: Model, loss: Loss, done: Done) -> FitResults:
    asked = replace(model._procedure, loss=loss)
    return model._results(asked, done.outcome(asked.sample))


def _labelled_losses(losses: Any) -> dict[str, Loss]:
    if losses is None:
        losses = list(LOSSES)
    elif isinstance(losses, (str, type)) or not isinstance(losses, Iterable):
        losses = [losses]
    if isinstance(losses, Mapping):
        labels, found = list(map(str, losses)), [_loss(each) for each in losses.values()]
    else:
        found = [_loss(each) for each in losses]
        counts = Counter(loss.name for loss in found)
        labels = [loss.name if counts[loss.name] == 1 else _long_label(loss) for loss in found]
    if not found:
        raise ValueError("losses is empty: give at least one")
    _refuse_repeats("losses", labels)
    return dict(zip(labels, found, strict=True))


def _loss(given: object) -> Loss:
    if isinstance(given, str):
        return LOSSES[checks.choice("each of losses", given, LOSSES)]()
    if not isinstance(given, Loss):
        raise TypeError(
            f"losses must hold names, or objects such as rp.losses.Huber(1.5), not {given!r}"
        )
    return given


def _long_label(loss: Loss) -> str:
    shapes = {name: value for name, value in asdict(loss).items() if value != "auto"}
    text = ", ".join(f"{name}={value:g}" for name, value in shapes.items())
    return f"{loss.name}({text})" if text else loss.name


def _levels(q: Any) -> list[float]:
    if isinstance(q, np.ndarray):
        q = q.tolist()
    given = list(q) if isinstance(q, Iterable) and not isinstance(q, str) else [q]
    if not given:
        raise ValueError("q is empty: give at least one quantile")
    # Without its rounding error, the third of np.arange(0.1, 1, 0.1) can be looked up as 0.3.
    levels = sorted(float(f"{Quantile(level).q:.15g}") for level in given)
    _refuse_repeats("q", levels)
    return levels


def _refuse_repeats(name: str, values: Sequence[Any]) -> None:
    [(value, count)] = Counter(values).most_common(1)
    if count > 1:
        raise ValueError(f"{name} holds {value!r} more than once")
