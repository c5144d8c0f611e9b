"""Fits at several quantiles."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from robustpen import checks
from robustpen.fitting.batch import FitJob, run_jobs
from robustpen.fitting.options import seeded
from robustpen.formula.namespaces import caller_namespace
from robustpen.losses import Quantile
from robustpen.models import arguments
from robustpen.models.shared_data import job_results, prepare, refuse_repeats
from robustpen.parallel.blas import single_blas_thread
from robustpen.results import QuantileProcessResults
from robustpen.selection import convergence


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
    formula : str or array_like
        A formula; or the response, which may also be given as ``endog``.
    data : DataFrame, mapping, array_like or sparse matrix
        The formula's table; or the columns, which may also be given as ``exog``.
    q : sequence of float
        Different quantiles, strictly between 0 and 1. The results are in increasing order.
    alpha : float or {"cv", "aic", "bic", "ebic"}
        The penalty weight of all quantiles, or how each selects its own.
    **options
        The options that all models share, ``subset`` with a formula, and those of
        :meth:`Model.fit`. ``n_jobs`` runs the quantiles in parallel.

    Returns
    -------
    QuantileProcessResults
        The fit at each quantile.

    See Also
    --------
    QuantileLasso : The model for one quantile, with its references.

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
    namespace = caller_namespace(1)
    alpha, model, options = prepare("quantile_process", formula, data, alpha, options, namespace)
    fit_options = arguments.make_fit_options(model._design, options)
    # One seed, so that prediction intervals find the same folds at every quantile.
    folds = seeded(fit_options.cv_options)
    fit_options = replace(fit_options, cv_options=folds)
    jobs = [FitJob(loss, alpha, f"the fit at q={loss.q:g}") for loss in losses]
    done, unconverged = run_jobs(model._procedure, fit_options, jobs, "quantiles")
    with single_blas_thread():
        fits = {
            loss.q: job_results(model, loss, job, folds)
            for loss, job in zip(losses, done, strict=True)
        }
    convergence.warn(unconverged)
    return QuantileProcessResults(fits)


def _levels(q: Any) -> list[float]:
    checks.count("the length of q", operator.length_hint(q), 0, checks.MOST_FITS)
    if isinstance(q, np.ndarray):
        q = q.tolist()
    given = list(q) if isinstance(q, Iterable) and not isinstance(q, str) else [q]
    if not given:
        raise ValueError("q is empty: give at least one quantile")
    # Without its rounding error, the third of np.arange(0.1, 1, 0.1) can be looked up as 0.3.
    levels = sorted(float(f"{Quantile(level).q:.15g}") for level in given)
    refuse_repeats("q", levels)
    return levels
