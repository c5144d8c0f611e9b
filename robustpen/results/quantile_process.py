"""The results of fits at several quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.inference import conformal
from robustpen.results.fit_collection import FitCollection
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class QuantileProcessResults(FitCollection):
    """Fits at increasing quantiles, as returned by :func:`robustpen.quantile_process`.

    Its :meth:`summary` describes each fit, and lists the coefficients by quantile.

    Attributes
    ----------
    q : ndarray
        The quantiles, in increasing order.
    alphas : Series
        The penalty weight at each quantile.
    results : dict
        The :class:`FitResults`, by quantile.
    params : DataFrame
        Their coefficients, a column for each quantile.
    converged : bool
        Whether all of those fits met their tolerance.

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

    def predict(
        self, new: Any = None, *, exog: Any = None, calibrate: bool = False
    ) -> pd.DataFrame:
        """Return predictions for ``new``, or the fitted values, a column for each quantile.

        Each row is sorted, so that the quantiles never cross; ``results[q].predict`` is not. A row
        that lacks a value for any quantile cannot be sorted, and is NaN throughout.

        Parameters
        ----------
        new : DataFrame, array_like or sparse matrix, optional
            As in :meth:`FitResults.predict`.
        exog : DataFrame, array_like or sparse matrix, optional
            The same, by statsmodels' name.
        calibrate : bool
            Shift each quantile by its held-out residuals, as in :meth:`FitResults.predict`.

        Returns
        -------
        DataFrame
            The predictions, rows by quantiles.
        """
        shifts = [fit._calibration(calibrate) for fit in self._results.values()]
        raw = super().predict(new, exog=exog) + shifts
        ordered = np.sort(raw.to_numpy(), axis=1)
        # Sorting puts NaN last, which would move the other values to the wrong quantiles.
        ordered[np.isnan(ordered[:, -1])] = np.nan
        return pd.DataFrame(ordered, raw.index, raw.columns)

    def predict_interval(
        self, new: Any, level: float = 0.9, *, var_weights: Any = None
    ) -> pd.DataFrame:
        """Return predictions for ``new``, with intervals whose width follows the data.

        The two quantiles nearest to ``(1 - level) / 2`` and ``(1 + level) / 2`` are moved apart,
        or together, by as much as CV+ needs to reach ``level``.

        Parameters
        ----------
        new : DataFrame, array_like or sparse matrix
            As in :meth:`FitResults.predict_interval`.
        level : float
            The share of new rows, drawn like the training rows, that should fall inside.
        var_weights : array_like or str, optional
            Those of the new rows, or the name of their column, if the fits had ``var_weights``.

        Returns
        -------
        DataFrame
            ``fit``, ``lower`` and ``upper`` for each row. ``fit`` is the median; if that was not
            fitted, it is interpolated between the quantiles to either side of it.

        Raises
        ------
        ValueError
            If no quantile lies below the median, or none above it.

        References
        ----------
        Romano, Patterson and Candès (2019). Conformalized quantile regression. *Advances in Neural
        Information Processing Systems* 32.
        """
        level, q = checks.number("level", level, 0.0, 1.0), self.q
        if not q[0] < 0.5 < q[-1]:
            raise ValueError(
                "predict_interval needs a quantile below the median and one above it; fit with "
                f"q=[{(1 - level) / 2:g}, 0.5, {(1 + level) / 2:g}]"
            )
        low, high = (
            self._results[side[np.abs(side - wanted).argmin()]]
            for side, wanted in [(q[q < 0.5], (1 - level) / 2), (q[q > 0.5], (1 + level) / 2)]
        )
        pair = [low._fold_fits, high._fold_fits], [low._solutions, high._solutions]
        bounds = conformal.intervals(low._about, low._observed, *pair, new, level, var_weights)
        shares = np.array([np.interp(0.5, q, unit) for unit in np.eye(len(q))])
        bounds.insert(0, "fit", self.predict(new).to_numpy() @ shares)
        return bounds

    def _report(self) -> Any:
        with keeping_filters():
            from robustpen.results.summary.quantile_process import process_summary

        return process_summary(self._results)

    def plot(
        self, *, columns: Any = None, max_columns: int = 12, ci: float | None = None, ax: Any = None
    ) -> Figure:
        """Plot coefficients against the quantile, a panel for each column.

        Parameters
        ----------
        columns : list, optional
            Columns, terms or groups. The default is the columns that most quantiles select.
        max_columns : int
            The most panels, unless ``columns`` is given.
        ci : float, optional
            A level, such as 0.95: also draw the estimates of :meth:`FitResults.inference`, dashed,
            in a band of their intervals. It holds at each quantile separately.
        ax : Axes or sequence of Axes, optional
            One for each column; or a single one, in which all columns are drawn.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.
        """
        with keeping_filters():
            from robustpen.results.plots.quantile_process import plot_process

        return plot_process(self._results, self.params, columns, max_columns, ci, ax)
