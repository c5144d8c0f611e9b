"""statsmodels' models and results, extended to read new data by name and to own up to selection.

The models keep statsmodels' names, which its summaries print. They hold the ``RefitColumns``, so
that results derived from a refit, by ``model.fit`` or ``get_robustcov_results``, have them too.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model, quantile_regression
from statsmodels.robust import robust_linear_model

from robustpen.losses import Quantile
from robustpen.results.refit.new_data import RefitColumns
from robustpen.results.refit.pseudo_inverse import PseudoInverse
from robustpen.results.summary.refit import RefitReport, RefitReport2


class _Selected:
    """What all results of a refit add. It comes before a results class of statsmodels."""

    model: Any

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **options: Any) -> Any:
        """Predict for new data, as the penalised fit takes it, or for a design matrix.

        With ``transform=False``, ``exog`` is always a design matrix in the order of ``params``.
        """
        return super().predict(self._design(exog, transform), False, *args, **options)  # type: ignore[misc]

    def summary(self, *args: Any, **options: Any) -> RefitReport:
        """Return statsmodels' summary, with a note that it ignores the selection."""
        return RefitReport(super().summary(*args, **options))  # type: ignore[misc]

    def summary2(self, *args: Any, **options: Any) -> RefitReport2:
        """Return statsmodels' other summary, with a note that it ignores the selection."""
        return RefitReport2(super().summary2(*args, **options))  # type: ignore[misc]

    def _design(self, exog: Any, transform: bool) -> Any:
        if exog is None or not transform:
            return exog
        design = self.model.selected.design(exog)
        return design.astype(float) if isinstance(design, pd.DataFrame) else design


class _SelectedRegression(_Selected):
    def get_prediction(
        self, exog: Any = None, transform: bool = True, *args: Any, **options: Any
    ) -> Any:
        """Return predictions with their intervals, for what :meth:`predict` takes."""
        design = self._design(exog, transform)
        return super().get_prediction(design, False, *args, **options)  # type: ignore[misc]


class WLSRefit(_SelectedRegression, linear_model.RegressionResults):
    """The results of least squares on the selected columns."""


class RLMRefit(_Selected, robust_linear_model.RLMResults):
    """The results of an M-estimator on the selected columns."""

    @property
    def sresid(self) -> np.ndarray:
        """The residuals as the norm sees them."""
        return self.model.scaled(self.resid, self.scale)


class QuantRegRefit(_SelectedRegression, quantile_regression.QuantRegResults):
    """The results of quantile regression on the selected columns."""

    @property
    def prsquared(self) -> float:
        """One less the weighted check loss over that of the best constant."""
        if "prsquared" not in self._cache:
            y, weights, loss = self.model.endog, self.model.row_weights, Quantile(self.q)
            order = np.argsort(y)
            running = np.cumsum(weights[order])
            constant = y[order[np.searchsorted(running, self.q * running[-1])]]
            ratio = (weights @ loss.value(self.resid)) / (weights @ loss.value(y - constant))
            self._cache["prsquared"] = 1 - ratio
        return self._cache["prsquared"]


def _extend(results: Any, extension: type) -> Any:
    """statsmodels names its results class inside ``fit``, so the class is changed afterwards."""
    results._results.__class__ = extension
    return results


class WLS(linear_model.WLS):
    """statsmodels' ``WLS`` on the ``selected`` columns."""

    selected: RefitColumns

    def fit(self, *args: Any, **options: Any) -> Any:
        """Fit as statsmodels does."""
        return _extend(super().fit(*args, **options), WLSRefit)

    def results(self, inverse: PseudoInverse) -> Any:
        """Return what ``fit`` would, given the pseudo-inverse of the whitened design."""
        self.pinv_wexog, self.normalized_cov_params = inverse.matrix(), inverse.covariance()
        self.wexog_singular_values, self.rank = inverse.singular_values(), len(inverse.root)
        results = WLSRefit(self, inverse.times(self.wendog), self.normalized_cov_params)
        return linear_model.RegressionResultsWrapper(results)


class RLM(robust_linear_model.RLM):
    """statsmodels' ``RLM`` on the ``selected`` columns. Its data stay as they were given."""

    selected: RefitColumns
    #: The roots of the variance weights, by which the norm sees each row multiplied.
    roots: np.ndarray | None = None

    def __init__(self, *args: Any, inverse: PseudoInverse | None = None, **options: Any) -> None:
        self._inverse = inverse
        super().__init__(*args, **options)
        self._inverse = None

    def _initialize(self) -> None:
        """Spare statsmodels its three singular value decompositions, if the inverse is known."""
        if self._inverse is None:
            super()._initialize()
            return
        n, k = self.exog.shape
        self.pinv_wexog = self._inverse.matrix()
        self.normalized_cov_params = self._inverse.covariance()
        self.nobs, self.df_resid, self.df_model = float(n), float(n - k), float(k - 1)

    def fit(self, *args: Any, **options: Any) -> Any:
        """Fit as statsmodels does, to the rows multiplied by any ``roots``."""
        if self.roots is None:
            return _extend(super().fit(*args, **options), RLMRefit)
        rows = self.endog * self.roots, self.exog * self.roots[:, None]
        found = robust_linear_model.RLM(*rows, self.M).fit(*args, **options)
        for name in ("cov", "scale_est", "scale", "weights"):
            setattr(self, name, getattr(found.model, name))
        results = RLMRefit(self, found.params, found.normalized_cov_params, found.scale)
        results.cov_params_default = results._cache["bcov_scaled"] = found.bcov_scaled
        results.fit_history, results.fit_options = found.fit_history, found.fit_options
        return robust_linear_model.RLMResultsWrapper(results)

    def scaled(self, resid: np.ndarray, scale: float) -> np.ndarray:
        """Return residuals in units of each row's own scale."""
        if not scale:
            return np.zeros_like(resid)
        return (resid if self.roots is None else resid * self.roots) / scale

    def results(self, params: np.ndarray, scale: float) -> Any:
        """Return the results for these coefficients, with the attributes that ``fit`` sets."""
        self.cov, self.scale_est, self.scale = "H1", "fixed", scale
        self.weights = self.M.weights(self.scaled(self.endog - self.exog @ params, scale))
        results = RLMRefit(self, params, self.normalized_cov_params, scale)
        # statsmodels starts each history that can end its iteration with infinity.
        steps = {"params": [np.inf, params], "weights": [np.inf, self.weights], "scale": [scale]}
        results.fit_history = {**steps, "iteration": 1}
        norm = getattr(self.M, "title", type(self.M).__name__)
        results.fit_options = {"cov": "H1", "scale_est": "fixed", "norm": norm, "conv": "weights"}
        return robust_linear_model.RLMResultsWrapper(results)


class QuantReg(quantile_regression.QuantReg):
    """statsmodels' ``QuantReg`` on the ``selected`` columns, with ``row_weights`` of mean 1.

    Its data stay as they were given, so that it keeps its intercept and its residuals' units.
    """

    selected: RefitColumns
    row_weights: np.ndarray

    def fit(self, *args: Any, **options: Any) -> Any:
        """Fit as statsmodels does, to the rows multiplied by their weights."""
        weights = self.row_weights
        scaled = quantile_regression.QuantReg(self.endog * weights, self.exog * weights[:, None])
        found = scaled.fit(*args, **options)
        names = ("q", "iterations", "sparsity", "bandwidth", "history")
        facts = {name: getattr(found, name) for name in names}
        return self.results(found.params, found.normalized_cov_params, **facts)

    def results(self, params: np.ndarray, covariance: np.ndarray, **facts: Any) -> Any:
        """Return the results for these coefficients, with the attributes that ``fit`` sets."""
        self.rank = len(params)
        results = QuantRegRefit(self, params, normalized_cov_params=covariance)
        results.__dict__.update(facts)
        return linear_model.RegressionResultsWrapper(results)
