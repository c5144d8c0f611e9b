"""The results of several fits to one table: losses side by side, and several quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustpen.results.base import Summarised
from robustpen.results.fit import FitResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class _Fits(Summarised):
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

    def _predictions(self, new: Any) -> pd.DataFrame:
        return self._table([fit.predict(new) for fit in self._results.values()])

    def _table(self, columns: list[pd.Series]) -> pd.DataFrame:
        keys = pd.Index(list(self._results), name=self._key_name)
        return pd.DataFrame(np.column_stack(columns), columns[0].index, keys)


class ComparisonResults(_Fits):
    """Losses side by side, as returned by :func:`robustpen.compare`.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(60, 3)
    >>> rp.compare(y, X, ["squared", "quantile"]).params.columns.tolist()
    ['squared', 'quantile']
    """

    _key_name = "loss"

    def __init__(
        self,
        results: dict[str, FitResults],
        scores: pd.DataFrame,
        held_out: pd.DataFrame,
        trim: float,
    ) -> None:
        super().__init__(results)
        self._scores, self._held_out, self._trim = scores, held_out, trim

    def __repr__(self) -> str:
        return f"<ComparisonResults: {', '.join(self._results)}; {self.n_splits} splits>"

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each loss.

        ``mae``, ``rmse`` and ``trimmed_rmse`` pool all held-out rows, and ``mae_se`` and so on
        are their standard errors. ``n_selected``, ``alpha`` and ``time`` (in seconds, tuning
        included) are those of the fit to all rows.
        """
        return self._scores.copy()

    @property
    def held_out(self) -> pd.DataFrame:
        """The held-out residuals by ``split`` and ``row``, a column for each loss."""
        return self._held_out.copy()

    @property
    def n_splits(self) -> int:
        """The number of splits into training and test rows."""
        return len(self._held_out.index.unique("split"))

    def predict(self, new: Any = None) -> pd.DataFrame:
        """Return predictions for ``new``, or the fitted values, a column for each loss."""
        return self._predictions(new)

    def summary(self) -> Summary:
        """Return a statsmodels ``Summary`` of the scores, and the coefficients side by side."""
        from robustpen.results.summary_several import comparison_summary

        return comparison_summary(self._results, self._scores, self.n_splits, self._trim)

    def plot(self, *, max_columns: int = 20, ax: Any = None) -> Figure:
        """Plot the held-out scores with their standard errors, and what each loss selects.

        Parameters
        ----------
        max_columns : int
            The most columns to show: those that most losses select, then the largest.
        ax : Axes or sequence of Axes, optional
            For the MAE, RMSE, trimmed RMSE and selections; fewer get the first of these.
        """
        from robustpen.results.plots.several import plot_comparison

        return plot_comparison(self._results, self._scores, max_columns, ax)


class QuantileProcessResults(_Fits):
    """Fits at increasing quantiles, as returned by :func:`robustpen.quantile_process`.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(60, 3)
    >>> rp.quantile_process(y, X, q=[0.75, 0.25], alpha=0.01).params.columns.tolist()
    [0.25, 0.75]
    """

    _key_name = "q"

    def __repr__(self) -> str:
        return f"<QuantileProcessResults: q = {', '.join(f'{q:g}' for q in self._results)}>"

    @property
    def q(self) -> np.ndarray:
        """The quantiles, in increasing order."""
        return np.array(list(self._results))

    @property
    def alphas(self) -> pd.Series:
        """The penalty weight at each quantile."""
        alphas = [fit.alpha for fit in self._results.values()]
        return pd.Series(alphas, pd.Index(self.q, name="q"), name="alpha")

    def predict(self, new: Any = None) -> pd.DataFrame:
        """Return predictions for ``new``, or for the fitted rows, a column for each quantile.

        Each row is sorted, so that the quantiles never cross. ``results[q].predict`` is not.
        """
        raw = self._predictions(new)
        return pd.DataFrame(np.sort(raw.to_numpy(), axis=1), raw.index, raw.columns)

    def summary(self) -> Summary:
        """Return a statsmodels ``Summary`` of each fit, and the coefficients by quantile."""
        from robustpen.results.summary_several import process_summary

        return process_summary(self._results)

    def plot(self, *, columns: Any = None, max_columns: int = 12, ax: Any = None) -> Figure:
        """Plot coefficients against the quantile, a panel for each column.

        Parameters
        ----------
        columns : list, optional
            Names from ``params``. The default is the columns that most quantiles select.
        max_columns : int
            The most panels, unless ``columns`` is given.
        ax : Axes or sequence of Axes, optional
            One for each column; or a single one, in which all columns are drawn.
        """
        from robustpen.results.plots.several import plot_process

        return plot_process(self._results, self.params, columns, max_columns, ax)
