"""The results of several losses, side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from robustpen.results.fit import FitResults
from robustpen.results.fit_collection import FitCollection
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ComparisonResults(FitCollection):
    """Losses side by side, as returned by :func:`robustpen.compare`.

    Its :meth:`summary` has the scores, and the coefficients side by side.

    Attributes
    ----------
    scores : DataFrame
        The held-out errors with their standard errors, a row for each loss.
    held_out : DataFrame
        The held-out residuals, a column for each loss.
    n_splits : int
        The number of splits into training and test rows.
    results : dict
        The :class:`FitResults` on all rows, by loss.
    params : DataFrame
        Their coefficients, a column for each loss.
    converged : bool
        Whether all of those fits met their tolerance.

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
        included) are those of the fit to all rows. With ``var_weights`` u, the errors are sqrt(u)
        times the residuals in ``held_out``.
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

    def _report(self) -> Any:
        with keeping_filters():
            from robustpen.results.summary.comparison import comparison_summary

        return comparison_summary(self._results, self._scores, self.n_splits, self._trim)

    def plot(self, *, max_columns: int = 20, ax: Any = None) -> Figure:
        """Plot the held-out scores with their standard errors, and what each loss selects.

        Parameters
        ----------
        max_columns : int
            The most columns to show: the largest of each loss.
        ax : Axes or sequence of Axes, optional
            For the MAE, RMSE, trimmed RMSE and selections; fewer get the first of these.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.
        """
        with keeping_filters():
            from robustpen.results.plots.comparison import plot_comparison

        return plot_comparison(self._results, self._scores, max_columns, ax)
