"""Fills in what the docstrings of all models, and of all regressors, have in common."""

from __future__ import annotations

import inspect
from collections.abc import Iterable

#: In a model's docstring, this line stands for the parameters that it inherits.
_MARK = "{options}\n"
_INHERITED = """\
endog, exog : array_like
    The response and the columns.
{names}
    As in :class:`~robustpen.models.base.Model`, which also has the attributes and methods.
"""
_REGRESSOR = """\
:class:`robustpen.{model}` as a scikit-learn regressor.

Parameters
----------
alpha : float or {{"cv", "aic", "bic", "ebic"}}
    The penalty weight, or how to select it.
{of_fit}
    As in the model's ``fit_cv``; ``cv=None`` is five folds. The folds also tune each ``"auto"``.
{of_model}
    As in :class:`robustpen.{model}`.

Attributes
----------
coef_ : ndarray of shape (n_features,)
    In the data's units. A column of ones has 0, or the intercept if ``fit_intercept=False``.
intercept_ : float
    0 if ``fit_intercept=False``.
alpha_ : float
    The penalty weight that was used.
loss_ : Loss
    The loss, with its shape as a number.
n_iter_ : int
    The solver's steps at ``alpha_``, at least 1.
results_ : FitResults
    The model's own results. They refer to the training data.
n_features_in_ : int
    The number of columns of ``X``.
feature_names_in_ : ndarray
    Only if ``X`` has column names.

Examples
--------
{examples}
"""


def with_options(text: str | None, names: Iterable[str]) -> str | None:
    """Return a model's docstring, with the options that it inherits in place of the mark."""
    if text is None or _MARK not in text:
        return text
    return inspect.cleandoc(text).replace(_MARK, _INHERITED.format(names=", ".join(names)))


def of_regressor(
    model: str, of_fit: Iterable[str], of_model: Iterable[str], examples: str | None
) -> str:
    """Return the docstring of a model's regressor."""
    names = {"of_fit": ", ".join(of_fit), "of_model": ", ".join(of_model)}
    return _REGRESSOR.format(model=model, examples=inspect.cleandoc(examples or ""), **names)
