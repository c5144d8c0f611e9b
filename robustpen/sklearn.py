"""The models as scikit-learn regressors. This module needs scikit-learn 1.6 or later."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from robustpen import models
from robustpen.data.dask_order import is_dask, is_dask_frame, shuffles, unpaired
from robustpen.data.design import ROW_OPTIONS
from robustpen.data.frames import to_pandas
from robustpen.data.matrices import is_sparse, real_array
from robustpen.data.new_rows import NewRows
from robustpen.distributed.inputs.gathering import PairedRows
from robustpen.models.arguments import COMMON_OPTIONS, option_names
from robustpen.models.docstrings import of_regressor
from robustpen.results import FitResults
from robustpen.warning_filters import keeping_filters

try:
    with keeping_filters():
        from sklearn.base import BaseEstimator, RegressorMixin
        from sklearn.metrics import r2_score
        from sklearn.utils.metadata_routing import get_routing_for_object
        from sklearn.utils.validation import (
            check_array,
            check_is_fitted,
            column_or_1d,
            validate_data,
        )
except ImportError as error:
    raise ImportError(
        "robustpen.sklearn needs scikit-learn 1.6 or later: pip install scikit-learn"
    ) from error

__all__ = [
    "ExponentialLassoRegressor",
    "HuberLassoRegressor",
    "LTSLassoRegressor",
    "LeastSquaresLassoRegressor",
    "MMLassoRegressor",
    "QuantileLassoRegressor",
    "RobustLassoRegressor",
    "StudentLassoRegressor",
    "TukeyLassoRegressor",
]


@dataclass(eq=False, repr=False)
class _Regressor(RegressorMixin, BaseEstimator):
    """What the regressors share; a subclass names its model, and its docstring is an example."""

    alpha: float | str = "cv"
    _: KW_ONLY
    cv: Any = None
    rule: str = "min"
    solver: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    random_state: Any = 0
    n_jobs: int | None = None

    _model: ClassVar[type[models.Model]]

    def __init_subclass__(cls, model: type[models.Model] | None = None, **options: Any) -> None:
        """Take the options of ``model`` as parameters, but for those that hold a value a row."""
        super().__init_subclass__(**options)
        if model is None:
            return
        own = [each for each in fields(model) if each.kw_only and each.name not in ROW_OPTIONS]
        cls.__annotations__ = {each.name: each.type for each in own}
        for each in own:
            setattr(cls, each.name, each.default)
        names = option_names(_Regressor), cls.__annotations__
        cls._model, cls.__doc__ = model, of_regressor(model.__name__, *names, cls.__doc__)
        dataclass(eq=False, repr=False, kw_only=True)(cls)

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        var_weights: Any = None,
        groups: Any = None,
    ) -> _Regressor:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The columns.
        y : array_like of shape (n_samples,)
            The response.
        sample_weight : array_like of shape (n_samples,), optional
            The model's ``weights``.
        var_weights : array_like of shape (n_samples,), optional
            The model's ``var_weights``: inverse variances, up to a factor.
        groups : array_like of shape (n_samples,), optional
            Rows that ``cv`` keeps together.

        Returns
        -------
        self
            This regressor, fitted.
        """
        rules = self._input_rules()
        y_rules = rules | {"accept_sparse": False, "ensure_2d": False}
        if _in_blocks(X):
            # The model checks each block; scikit-learn would gather them all to do so.
            columns = X._meta if is_dask_frame(X) else np.empty((0, X.shape[1]))
            validate_data(self, columns, "no_validation", skip_check_array=True)
            y = y if is_dask(y) else check_array(_readable(y), input_name="y", **y_rules)
        else:
            given = _readable(X)
            X, y = validate_data(self, given, _readable(y), validate_separately=(rules, y_rules))
            X = _labelled(X, given, getattr(self, "feature_names_in_", None))
        y = y if is_dask(y) else column_or_1d(y, warn=True)
        options = self.get_params(deep=False)
        alpha, rule = options.pop("alpha"), options.pop("rule")
        fitting = {name: options.pop(name) for name in COMMON_OPTIONS if name in options}
        if isinstance(alpha, str) and alpha == "cv":
            fitting["rule"] = rule
        options["var_weights"] = _by_position(var_weights, y)
        model = self._model(y, X, weights=_by_position(sample_weight, y), **options)
        results = model.fit(alpha, groups=_by_position(groups, y), progress=False, **fitting)
        self._keep(results, model._design.encoder.ones)
        return self

    def predict(self, X: Any, *, calibrate: bool = False) -> np.ndarray:
        """Return ``X @ coef_ + intercept_``, once any cells are filled or repaired.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The columns.
        calibrate : bool
            For a quantile: shift it by its held-out residuals.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        check_is_fitted(self, "coef_")
        if shuffles(X):
            raise unpaired("the predictions")
        if _in_blocks(X):
            return self.results_.predict(X, calibrate=calibrate).to_numpy()
        X = validate_data(self, _readable(X), reset=False, **self._input_rules())
        if calibrate or self.results_._about.cells is not None:
            return self.results_.predict(X, calibrate=calibrate).to_numpy()
        return NewRows(X, pd.RangeIndex(X.shape[0])).times(self.coef_) + self.intercept_

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of the predictions.

        Parameters
        ----------
        X, y, sample_weight : array_like
            As in :meth:`fit`.

        Returns
        -------
        float
            That of :func:`sklearn.metrics.r2_score`.
        """
        if not _in_blocks(X):
            return super().score(X, _readable(y), _readable(sample_weight))
        check_is_fitted(self, "coef_")
        vectors = {"y": y, "sample_weight": sample_weight}
        fitted, vectors = PairedRows(self.results_.predict(X, lazy=True), vectors).gather()
        vectors = {name: _readable(values) for name, values in vectors.items()}
        return r2_score(vectors.pop("y"), fitted, **vectors)

    def get_metadata_routing(self) -> Any:
        """Return what this regressor asks of scikit-learn's metadata routing.

        As in ``LassoCV``, ``groups`` is asked for if ``cv`` is a splitter that asks for it, and
        is otherwise left to the outer splitter. ``set_fit_request`` overrides that.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest
            The requests of each method.
        """
        routing = super().get_metadata_routing()
        if routing.fit.requests.get("groups") is None:
            split = getattr(get_routing_for_object(self.cv), "split", None)
            wanted = split is not None and split.requests.get("groups")
            routing.fit.add_request(param="groups", alias=wanted or False)
        return routing

    def _input_rules(self) -> dict[str, Any]:
        finite = "allow-nan" if self.missing in ("drop", "impute") else True
        return {"accept_sparse": ("csc", "csr"), "ensure_all_finite": finite}

    def _keep(self, results: FitResults, ones: np.ndarray) -> None:
        """Set the fitted attributes. The columns at ``ones`` have become the intercept."""
        params, self.coef_ = results.params.to_numpy(), np.zeros(self.n_features_in_)
        first = int(self.fit_intercept or ones.size > 0)
        self.coef_[np.delete(np.arange(self.n_features_in_), ones)] = params[first:]
        self.intercept_ = float(params[0]) if self.fit_intercept else 0.0
        if first and not self.fit_intercept:
            self.coef_[ones[0]] = params[0]
        self.alpha_, self.loss_, self.results_ = results.alpha, results.loss, results
        # The check that finds the start already optimal is an iteration, as in scikit-learn.
        self.n_iter_ = max(results.n_iter, 1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.missing != "impute" and self.cell_outliers != "repair"
        tags.input_tags.allow_nan = self.missing in ("drop", "impute")
        return tags


def _in_blocks(X: Any) -> bool:
    return is_dask(X) and X.ndim == 2


def _readable(X: Any) -> Any:
    """Recast what the models take, but scikit-learn would refuse or misread."""
    X = to_pandas(X)
    if isinstance(X, np.matrix):
        return np.asarray(X)
    if not isinstance(X, (pd.DataFrame, pd.Series)):
        return X
    dtypes = set(pd.DataFrame(X).dtypes.tolist())
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return X
    if X.ndim == 1 or not all(isinstance(dtype, pd.SparseDtype) for dtype in dtypes):
        # What the models refuse, such as numbers as text, is left for scikit-learn to judge.
        with suppress(ValueError):
            numbers = real_array(X, "X")
            return numbers if X.ndim == 1 else pd.DataFrame(numbers, columns=X.columns, copy=False)
        return X
    # In a sparse matrix, only zeros can be left out.
    if any(pd.isna(dtype.fill_value) or dtype.fill_value != 0 for dtype in dtypes):
        return X.sparse.to_dense()
    # Booleans and numbers have no common type in pandas.
    mixed = len(dtypes) > 1 and all(dtype.subtype.kind in "biuf" for dtype in dtypes)
    return X.astype(pd.SparseDtype(float, 0.0)) if mixed else X


def _labelled(X: Any, given: Any, names: np.ndarray | None) -> Any:
    """Put the column names back, unless a transformer has changed a column named Intercept."""
    if names is None:
        return X
    intercept = X[:, np.flatnonzero(names == "Intercept")]
    if ((intercept.toarray() if is_sparse(X) else intercept) != 1).any():
        return X
    if is_sparse(X):
        return given.reset_index(drop=True)
    return pd.DataFrame(X, columns=names, copy=False)


def _by_position(values: Any, y: Any) -> Any:
    """Drop any row labels, as scikit-learn does, and repeat a single value for each of ``y``."""
    if values is None or is_dask(values):
        return values
    array = np.asarray(to_pandas(values))
    if array.ndim:
        return array
    return 0 * y + array.item() if is_dask(y) else np.full(len(y), array)


class HuberLassoRegressor(_Regressor, model=models.HuberLasso):
    """
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(200, 3, coef=[3, 0, -2], noise="cauchy")
    >>> HuberLassoRegressor().fit(X, y).coef_[[0, 2]].round().tolist()
    [3.0, -2.0]
    """


class QuantileLassoRegressor(_Regressor, model=models.QuantileLasso):
    """
    >>> QuantileLassoRegressor(0.0, q=0.9).fit([[0], [1], [2]], [1, 3, 5]).coef_.round(6)
    array([2.])
    """


class ExponentialLassoRegressor(_Regressor, model=models.ExponentialLasso):
    """
    >>> ExponentialLassoRegressor(0.1, tau=0.5).fit([[0], [1], [2]], [1, 3, 5]).loss_
    Exponential(tau=0.5)
    """


class StudentLassoRegressor(_Regressor, model=models.StudentLasso):
    """
    >>> StudentLassoRegressor(0.1, nu=3, scale=1).fit([[0], [1], [2]], [1, 3, 5]).loss_
    Student(nu=3.0, scale=1.0)
    """


class TukeyLassoRegressor(_Regressor, model=models.TukeyLasso):
    """
    >>> TukeyLassoRegressor(0.1, c=4).fit([[0], [1], [2]], [1, 3, 5]).loss_
    Tukey(c=4.0)
    """


class LeastSquaresLassoRegressor(_Regressor, model=models.LeastSquaresLasso):
    """
    >>> LeastSquaresLassoRegressor(0.0).fit([[0], [1], [2]], [1, 3, 5]).predict([[3]]).round(6)
    array([7.])
    """


class LTSLassoRegressor(_Regressor, model=models.LTSLasso):
    """
    >>> X, y = [[0], [1], [2], [3], [4], [5], [6], [40]], [1, 3, 5, 7, 9, 11, 13, 0]
    >>> LTSLassoRegressor(0.0).fit(X, y).coef_.round(6)
    array([2.])
    """


class MMLassoRegressor(_Regressor, model=models.MMLasso):
    """
    >>> X, y = [[0], [1], [2], [3], [4], [5], [6], [40]], [1, 3, 5, 7, 9, 11, 13, 0]
    >>> MMLassoRegressor(0.0).fit(X, y).coef_.round(6)
    array([2.])
    """


class RobustLassoRegressor(_Regressor, model=models.RobustLasso):
    """
    >>> from statsmodels.robust import norms
    >>> regressor = RobustLassoRegressor(0.0, loss=norms.RamsayE())
    >>> regressor.fit([[0], [1], [2]], [1, 3, 5]).coef_.round(6)
    array([2.])
    """
