"""Find the unpenalised minimum on the selected columns, and hand it to statsmodels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robustpen.data.limits import check_memory
from robustpen.data.messages import listing
from robustpen.fitting.records import Description
from robustpen.inference.unpenalised import minimum
from robustpen.losses import Loss, Quantile
from robustpen.results.effects import dense_columns
from robustpen.results.refit.extended import RLM, WLS, QuantReg
from robustpen.results.refit.new_data import RefitColumns
from robustpen.results.refit.pseudo_inverse import PseudoInverse
from robustpen.results.refit.quantile_errors import sandwich
from robustpen.results.refit.rlm_norms import norm_of
from robustpen.selection import convergence
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Coefficients, Solutions

#: Our copies of the design and those of statsmodels take about this many bytes for each cell.
_CELL_BYTES = 48
#: A residual is 0 below this share of the response's spread, as the simplex method leaves it,
_ZERO_OF_SPREAD = 1e-9
#: or below this share of the terms that cancel in it, which is some fifty roundings.
_ZERO_OF_TERMS = 1e-14

_COLLINEAR = "the selected columns are collinear"


def refit(about: Description, sample: Sample, fit: Solutions, scale: float) -> Any:
    """Return ``WLS``, ``QuantReg`` or ``RLM`` results for the columns that ``fit`` selects."""
    loss, columns, rows = about.loss, np.sort(fit.slopes.indices), sample.used
    _check_possible(about, len(columns))
    first_has_ones = bool((dense_columns(sample, np.arange(fit.n_columns)[:1]) == 1).any())
    selected = RefitColumns(about.encoder, columns, about.fit_intercept, first_has_ones)
    exog = selected.labelled(dense_columns(sample, columns), about.index[rows])
    endog = pd.Series(sample.y[rows], exog.index, name=about.response)
    X, y = exog.to_numpy(), endog.to_numpy()
    weights = np.ones(len(rows)) if sample.weights is None else sample.weights[rows]
    roots = None if sample.var_weights is None else np.sqrt(sample.var_weights[rows])
    relative = sample.whitened(weights / weights.max(), rows)
    if roots is None or not loss.smooth:
        relative /= relative.mean()
    if sample.var_weights is not None:
        # As they were given, so that those of new rows can be passed to `get_prediction`.
        weights = weights * sample.var_weights[rows] * about.var_weights_mean
    multipliers = np.sqrt(weights) if loss._quadratic else relative
    inverse = PseudoInverse.of(X, about.fit_intercept, multipliers, _COLLINEAR)
    # statsmodels would look for a constant among the columns' combinations by two decompositions.
    constant = about.fit_intercept or inverse.spans(multipliers)

    if loss._quadratic:
        results = WLS(endog, exog, weights, hasconst=constant).results(inverse)
    elif not loss.smooth:
        model = QuantReg(endog, exog, hasconst=constant)
        model.row_weights = relative
        best = _minimum(sample, fit, columns, loss)
        results = _quantile(model, loss._bounds[1], best, inverse, sample.problem.y_unit)
    else:
        best, scale = _minimum(sample, fit, columns, loss), scale or loss.width
        _check_inliers(loss, sample.whitened(y - X @ best, rows), scale, X, about.fit_intercept)
        robust = RLM(endog, exog, norm_of(loss, scale), hasconst=constant, inverse=inverse)
        robust.roots = roots
        results = robust.results(best, scale)
    _check_signs(about, columns, results.params.to_numpy()[int(about.fit_intercept) :])
    results.model.selected = selected
    return results


def _quantile(
    model: QuantReg, q: float, best: np.ndarray, inverse: PseudoInverse, unit: float
) -> Any:
    """``QuantReg`` cannot be given a start, and its fixed thresholds depend on the units."""
    X, y, weights = model.exog, model.endog, model.row_weights
    resid = y - X @ best
    rounding = _ZERO_OF_SPREAD * unit + _ZERO_OF_TERMS * (np.abs(X) @ np.abs(best))
    resid[np.abs(resid) <= rounding] = 0.0
    covariance, sparsity, bandwidth = sandwich(q, weights * y, weights * resid, inverse)
    history = {"params": [best], "mse": [np.mean(Quantile(q).value(weights * resid) ** 2)]}
    return model.results(
        best, covariance, q=q, iterations=1, sparsity=sparsity, bandwidth=bandwidth, history=history
    )


def _check_possible(about: Description, n_selected: int) -> None:
    n_params = n_selected + about.fit_intercept
    if about.weighted and about.loss.smooth and not about.loss._quadratic:
        cause = "leverage='mallows' weights" if about.leverage else "weights"
        raise ValueError(f"refit cannot use {cause}: statsmodels' RLM takes none")
    if n_params == 0:
        raise ValueError("refit has nothing to fit: no column is selected, and no intercept")
    if n_params >= about.nobs:
        raise ValueError(
            f"refit needs more rows than coefficients, but there are {about.nobs} rows and "
            f"{n_params} coefficients; select fewer columns with a larger alpha"
        )
    advice = "statsmodels needs it dense, so select fewer columns with a larger alpha"
    check_memory(about.nobs, n_params, "the design of the refit", advice, _CELL_BYTES)


def _check_signs(about: Description, columns: np.ndarray, slopes: np.ndarray) -> None:
    """A free minimum that has the signs is also the minimum under them."""
    if about.positive is not None and (wrong := about.positive[columns] & (slopes < 0)).any():
        names = listing(about.encoder.names[columns[wrong]].tolist())
        raise ValueError(
            f"refit cannot hold a slope positive, and without the penalty that of {names} is "
            "negative; fit(0) on a model of the selected columns keeps the signs"
        )


def _minimum(sample: Sample, fit: Solutions, columns: np.ndarray, loss: Loss) -> np.ndarray:
    """Return the unpenalised coefficients, reached from the penalised ones."""
    if not len(columns):
        return fit.intercepts[:1]
    found = minimum(sample, loss, columns, Coefficients(float(fit.intercepts[0]), fit.coef(0)))
    convergence.warn(convergence.count_unconverged("the refit", [found]))
    return np.concatenate([found.intercepts[: int(sample.fit_intercept)], found.coef(0)])


def _check_inliers(
    loss: Loss, resid: np.ndarray, scale: float, X: np.ndarray, intercept: bool
) -> None:
    inside, all_pull = loss._inliers(resid), loss._linear_beyond <= loss.width < np.inf
    # Any loss can pass through as many rows as it has coefficients, so those show nothing; but
    # under a Huber loss of a sensible width, the other rows count too.
    others_count = all_pull and loss.width >= 0.1 * scale
    n_params = X.shape[1]
    if inside.sum() < n_params + (not others_count):
        raise ValueError(
            f"refit has too few inliers for standard errors: {inside.sum()} of {len(resid)} rows "
            f"lie within reach of {loss!r}, for {n_params} coefficients; widen the loss"
        )
    if not all_pull:
        cause = f"{_COLLINEAR} among the inliers"
        PseudoInverse.of(X[inside], intercept, np.ones(inside.sum()), cause)
