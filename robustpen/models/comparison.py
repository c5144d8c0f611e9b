"""Several losses side by side, scored on the same held-out rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.fitting.batch import FitJob, check_nestable, run_jobs
from robustpen.fitting.options import seeded
from robustpen.fitting.prediction_errors import error_scores
from robustpen.formula.namespaces import caller_namespace
from robustpen.losses import LOSSES, Loss
from robustpen.losses.tabulated import as_loss
from robustpen.models import arguments
from robustpen.models.base import Model
from robustpen.models.shared_data import job_results, prepare, refuse_repeats
from robustpen.parallel.blas import single_blas_thread
from robustpen.results import ComparisonResults
from robustpen.selection import convergence
from robustpen.selection.folds import DEFAULT_CV, CVOptions, is_count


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
    formula : str or array_like
        A formula; or the response, which may also be given as ``endog``.
    data : DataFrame, mapping, array_like or sparse matrix
        The formula's table; or the columns, which may also be given as ``exog``.
    losses : list or dict, optional
        Of ``"squared"``, ``"huber"``, ``"quantile"``, ``"exponential"``, ``"student"`` and
        ``"tukey"`` (these six by default), ``"lts"`` and ``"mm"``, or of any other
        ``loss`` of :class:`RobustLasso`. A dict's keys label its losses.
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

    Returns
    -------
    ComparisonResults
        The held-out scores of each loss, and its fit to all rows.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(100, 5, outliers=0.2)
    >>> rp.compare(y, X, ["squared", "huber"]).scores["trimmed_rmse"].idxmin()
    'huber'
    """
    labelled = _labelled_losses(losses)
    trim = checks.number("trim", trim, 0.0, 0.5, closed=True)
    alpha, model, options = prepare("compare", formula, data, alpha, options, caller_namespace(1))
    design, sample = model._design, model._procedure.sample
    folding = {name: options.pop(name) for name in arguments.FOLD_OPTIONS if name in options}
    outer = seeded(arguments.make_cv_options(design, cv, **folding))
    fit_options = replace(
        arguments.make_fit_options(design, options), cv_options=_inner(model, inner_cv, outer)
    )
    splits = outer.split(sample)

    jobs = [FitJob(loss, alpha, f"the {label} fit") for label, loss in labelled.items()]
    for label, loss in labelled.items():
        jobs += [FitJob(loss, alpha, f"the {label} training sets", split.train) for split in splits]
    done, unconverged = run_jobs(model._procedure, fit_options, jobs, "comparing")

    tests = [split.test for split in splits]
    rows, numbers = np.concatenate(tests), np.repeat(range(len(tests)), [len(t) for t in tests])
    results, resid, scores, trained = {}, {}, {}, iter(done[len(labelled) :])
    with single_blas_thread():
        for (label, loss), whole in zip(labelled.items(), done, strict=False):
            fit = results[label] = job_results(model, loss, whole, fit_options.cv_options)
            fitted = [next(trained).path.predict(sample.X, test)[:, 0] for test in tests]
            resid[label] = sample.y[rows] - np.concatenate(fitted)
            errors = sample.whitened(resid[label], rows)
            scores[label] = error_scores(errors, sample.weights_of(rows), numbers, trim)
            scores[label].update(n_selected=fit.df_model, alpha=fit.alpha, time=whole.seconds)
    index = pd.MultiIndex.from_arrays(
        [numbers, design.index[rows].to_flat_index()], names=["split", "row"]
    )
    convergence.warn(unconverged)
    table = pd.DataFrame.from_dict(scores, orient="index").rename_axis("loss")
    return ComparisonResults(results, table, pd.DataFrame(resid, index), trim)


def _inner(model: Model, inner_cv: Any, outer: CVOptions) -> CVOptions:
    try:
        inner = arguments.make_cv_options(model._design, inner_cv, None, outer.random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(f"in inner_cv: {error}") from error
    check_nestable("inner_cv", inner)
    grouped = is_count(inner.cv) or hasattr(inner.cv, "split")
    return replace(inner, groups=outer.groups) if grouped else inner


def _labelled_losses(losses: Any) -> dict[str, Loss]:
    if losses is None:
        losses = [name for name, loss in LOSSES.items() if not loss.high_breakdown]
    elif isinstance(losses, (str, type)) or not isinstance(losses, Iterable):
        losses = [losses]
    if isinstance(losses, Mapping):
        labels, found = (
            list(map(str, losses)),
            [as_loss("each of losses", each) for each in losses.values()],
        )
    else:
        found = [as_loss("each of losses", each) for each in losses]
        counts = Counter(loss.name for loss in found)
        labels = [loss.name if counts[loss.name] == 1 else _long_label(loss) for loss in found]
    if not found:
        raise ValueError("losses is empty: give at least one")
    refuse_repeats("losses", labels)
    return dict(zip(labels, found, strict=True))


def _long_label(loss: Loss) -> str:
    shapes = {name: value for name, value in loss._shapes.items() if value != "auto"}
    text = ", ".join(f"{name}={value:g}" for name, value in shapes.items())
    return f"{loss.name}({text})" if text else loss.name
