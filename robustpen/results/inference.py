"""Estimates, intervals and tests that allow for the selection."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.fitting.records import Description
from robustpen.results.common import Summarised
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from robustpen.inference.double_selection import Estimates
    from robustpen.inference.request import InferenceMethod


class Names(NamedTuple):
    """What statsmodels' ``summary_col`` reads from the model of any results."""

    endog_names: str
    exog_names: list[Any]


class InferenceResults(Summarised):
    """Estimates free of the penalty's bias, as returned by :meth:`FitResults.inference`.

    A column that has no standard error is NaN, and ``notes`` says why.

    Attributes
    ----------
    params : Series
        The estimates in the data's units, by column, without the intercept.
    bse : Series
        Their standard errors.
    tvalues : Series
        The estimates over their standard errors.
    pvalues : Series
        The two-sided p-value of each column by itself.
    pvalues_adjusted : Series
        The same, corrected for testing all the model's columns.
    df : Series
        The degrees of freedom of each t distribution.
    notes : Series
        For each column without a standard error, the reason.
    nobs : int
        The number of rows that were used.
    cov_type : str
        ``"HC"``, ``"cluster"``, ``"HAC"`` or ``"bootstrap"``.
    maxlags : int or None
        The last lag of ``"HAC"``.
    model : tuple
        The names of the response and the columns, as ``endog_names`` and ``exog_names``.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(100, 200, coef=[3, 0, -2], noise="t3")
    >>> inf = rp.HuberLasso(y, X).fit().inference()
    >>> inf.params.index[inf.pvalues_adjusted < 0.05].tolist()
    ['x1', 'x3']
    """

    def __init__(
        self, about: Description, wanted: np.ndarray, found: Estimates, method: InferenceMethod
    ) -> None:
        self._about, self._wanted, self._found, self._method = about, wanted, found, method
        self._columns, self._groups = found.columns[wanted], found.groups
        self._names = about.encoder.names[wanted]

    def __repr__(self) -> str:
        found = int((self.pvalues_adjusted < 0.05).sum())
        return f"<InferenceResults: {found} of {len(self._names)} columns at an adjusted p < 0.05>"

    @property
    def params(self) -> pd.Series:
        """The estimates in the data's units, without the intercept."""
        return self._by_column(self._columns["estimate"])

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._by_column(self._columns["error"])

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._by_column(self._columns["estimate"] / self._columns["error"])

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of the t distribution behind each interval and p-value."""
        return self._by_column(self._columns["df"])

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value for each slope being 0, with no allowance for the other tests."""
        return self._by_column(2 * _stats().t.sf(self.tvalues.abs(), self._columns["df"]))

    @property
    def pvalues_adjusted(self) -> pd.Series:
        """The p-values corrected for all the model's columns; those not tested count as 1."""
        total = self._about.encoder.n_columns
        return self._by_column(adjusted(self.pvalues.to_numpy(), total, self._method.correction))

    @property
    def notes(self) -> pd.Series:
        """For each column without a standard error, the reason."""
        with keeping_filters():
            from robustpen.inference.failures import REASONS

        failed = np.flatnonzero(self._columns["failure"])
        reasons = [REASONS[failure] for failure in self._columns["failure"][failed]]
        if self.nobs < self._about.nobs:
            reasons = [f"without the far outliers, {reason}" for reason in reasons]
        return pd.Series(reasons, self._names[failed], dtype=object)

    @property
    def nobs(self) -> int:
        """The number of rows that were used: for a high-breakdown fit, all but the far outliers."""
        return self._method.nobs

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._method.cov_type

    @property
    def maxlags(self) -> int | None:
        """The last lag of ``"HAC"``, given or chosen; None for the other kinds."""
        return self._method.counts.get("maxlags")

    @property
    def model(self) -> Names:
        """The names of the response and the columns, under statsmodels' attributes."""
        return Names(self._about.response, self._names.tolist())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a confidence interval for each column by itself.

        Parameters
        ----------
        alpha : float
            One less the level, as in statsmodels: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The lower limits in column 0, and the upper limits in column 1.
        """
        alpha, found = checks.number("alpha", alpha, 0.0, 1.0), self._columns
        reach = _stats().t.isf(alpha / 2, found["df"]) * found["error"]
        return pd.DataFrame(
            {0: found["estimate"] - reach, 1: found["estimate"] + reach}, self._names
        )

    def conf_int_adjusted(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals that are right on average over the columns that the fit selected.

        Those of :meth:`conf_int` are not: a column is often selected because its estimate is off.

        Parameters
        ----------
        alpha : float
            The share of the selected columns that may be missed, on average.

        Returns
        -------
        DataFrame
            As :meth:`conf_int`, at ``alpha`` times the share of the columns that were selected,
            counting at least one.

        References
        ----------
        Benjamini and Yekutieli (2005). False discovery rate-adjusted multiple confidence intervals
        for selected parameters. *Journal of the American Statistical Association* 100, 71-81.
        """
        share = max(len(self._method.selected), 1) / self._about.encoder.n_columns
        return self.conf_int(checks.number("alpha", alpha, 0.0, 1.0) * share)

    def group_tests(self) -> pd.DataFrame:
        """Test for each of the ``penalty_groups`` that all its slopes are 0.

        A group is NaN if it has too many columns for the rows or clusters, or if other columns can
        stand in for a part of it. Contrasts that rest on under four rows or clusters are left out
        of the test, and ``df_num`` counts the rest.

        Returns
        -------
        DataFrame
            For the group of each column: Wald's ``F``, its ``df_num`` and ``df_denom``, ``pvalue``,
            and ``pvalue_adjusted``, which is corrected for all the model's groups.

        Raises
        ------
        ValueError
            If the model has no ``penalty_groups``.
        """
        groups = self._about.groups
        if groups is None:
            raise ValueError("group_tests needs a model with penalty_groups, such as 'terms'")
        tests, ids = self._groups.copy(), groups.ids[self._wanted]
        alone = (groups.sizes[ids] == 1) & np.isfinite(self._columns["error"])
        tests["statistic"][ids[alone]] = self.tvalues.to_numpy()[alone] ** 2
        tests["size"][ids[alone]], tests["df"][ids[alone]] = 1, self._columns["df"][alone]
        shown = pd.unique(ids)
        statistic, size, df = (tests[name][shown] for name in ("statistic", "size", "df"))
        pvalues = _stats().f.sf(statistic, size, df)
        table = {"F": statistic, "df_num": size, "df_denom": df, "pvalue": pvalues}
        table["pvalue_adjusted"] = adjusted(pvalues, len(groups.names), self._method.correction)
        return pd.DataFrame(table, groups.names[shown])

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """Return a statsmodels ``Summary`` of the estimates, their intervals and their tests.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        title : str, optional
            In place of the usual heading.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The tables, which print as text and convert to HTML, LaTeX and CSV.
        """
        with keeping_filters():
            from robustpen.results.summary.inference import inference_summary

        tests = None if self._about.groups is None else self.group_tests()
        parts = self._table(alpha), tests, self.notes
        return inference_summary(self._about, self._method, self._found, *parts, alpha).titled(
            title
        )

    def plot(
        self,
        *,
        alpha: float = 0.05,
        max_columns: int = 20,
        standardize: bool = True,
        ax: Any = None,
    ) -> Figure:
        """Draw a forest plot: each estimate with its interval, filled where it survives correction.

        Where the controls were selected, the fit's columns also get :meth:`conf_int_adjusted`.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals, and the level of the corrected tests.
        max_columns : int
            The most columns to show: those with the smallest p-values.
        standardize : bool
            Multiply by each column's standard deviation, so that units hide no slope.
        ax : Axes, optional
            Where to draw; the default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.
        """
        with keeping_filters():
            from robustpen.results.plots.forest import plot_forest

        deviations = self._columns["deviation"] if standardize else None
        table, correction = self._table(alpha), self._method.correction
        return plot_forest(table, deviations, correction, alpha, max_columns, ax)

    def _table(self, alpha: float) -> pd.DataFrame:
        lower, upper = self.conf_int(alpha).to_numpy().T
        figures = {"coef": self.params, "error": self.bse, "t": self.tvalues, "df": self.df}
        figures |= {"p": self.pvalues, "adjusted": self.pvalues_adjusted}
        figures |= {"lower": lower, "upper": upper}
        shown = np.isin(self._wanted, self._method.selected) & (self._found.shared is not None)
        lower, upper = np.where(shown, self.conf_int_adjusted(alpha).T, np.nan)
        figures |= {"adjusted_lower": lower, "adjusted_upper": upper}
        return pd.DataFrame({name: np.asarray(own) for name, own in figures.items()}, self._names)

    def _by_column(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self._names, copy=True)


def adjusted(pvalues: np.ndarray, total: int, correction: str) -> np.ndarray:
    """Correct for ``total`` tests, of which the missing and the unknown count as 1."""
    with keeping_filters():
        from statsmodels.stats.multitest import multipletests

    padded = np.ones(total)
    padded[: len(pvalues)] = np.nan_to_num(pvalues, nan=1.0)
    with np.errstate(divide="ignore"):
        found = multipletests(padded, method=correction)[1][: len(pvalues)]
    return np.where(np.isnan(pvalues), np.nan, found)


def check_correction(correction: object) -> str:
    """Raise unless statsmodels knows this method."""
    with keeping_filters():
        from statsmodels.stats.multitest import multitest_alias, multitest_methods_names

    if not isinstance(correction, str) or correction.lower() not in multitest_alias:
        known = ", ".join(repr(name) for name in multitest_methods_names if len(name) > 2)
        raise ValueError(
            "correction must be a method of statsmodels' multipletests, such as 'holm', "
            f"'bonferroni', {known}; not {correction!r}"
        )
    return correction


def _stats() -> Any:
    with keeping_filters():
        from scipy import stats

    return stats
