"""What the results of several fits to one table have in common."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robustpen.distributed.prediction import predict
from robustpen.results.common import Summarised, new_data
from robustpen.results.fit import FitResults


class FitCollection(Summarised):
    #: What tells the fits apart.
    _key_name: str

    def __init__(self, results: dict[Any, FitResults]) -> None:
        self._results = results

    @property
    def results(self) -> dict[Any, FitResults]:
        """Each fit to all rows, by its loss or quantile."""
        return dict(self._results)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients in the data's units, a column for each fit."""
        return self._table([fit.params for fit in self._results.values()])

    @property
    def converged(self) -> bool:
        """Whether the certificates of all fits in ``results`` are within their tolerance."""
        return all(fit.converged for fit in self._results.values())

    def predict(self, new: Any = None, *, exog: Any = None) -> pd.DataFrame:
        """Return predictions for ``new``, or the fitted values, a column for each fit.

        Parameters
        ----------
        new : DataFrame, array_like or sparse matrix, optional
            As in :meth:`FitResults.predict`.
        exog : DataFrame, array_like or sparse matrix, optional
            The same, by statsmodels' name.

        Returns
        -------
        DataFrame
            The predictions, rows by fits.
        """
        new, fits = new_data(new, exog), list(self._results.values())
        if new is None:
            return self._table([fit.fittedvalues for fit in fits])
        fitted, index = predict(fits[0]._about, [fit._solutions for fit in fits], new)
        return self._table([pd.Series(column, index) for column in fitted.T])

    def _table(self, columns: list[pd.Series]) -> pd.DataFrame:
        keys = pd.Index(list(self._results), name=self._key_name)
        return pd.DataFrame(np.column_stack(columns), columns[0].index, keys)
