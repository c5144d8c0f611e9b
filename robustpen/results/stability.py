"""How often each column is selected over random subsets of the rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.fitting.records import Resampling
from robustpen.results.common import Summarised
from robustpen.solvers.solutions import Solutions, SparseRows
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The frequency from which a column counts as stable, unless another is given.
THRESHOLD = 0.6


class StabilityResults(Summarised):
    """Selection frequencies, as returned by :meth:`Model.stability_selection`.

    Its :meth:`summary` describes the resampling, and lists the most frequent columns.
    With ``penalty_groups``, groups take the place of columns throughout, except in ``resamples``.

    Attributes
    ----------
    frequencies : Series
        The share of the subsets in which each column is selected.
    resamples : DataFrame
        The size, alpha, model size and convergence of each subset's fit.
    n_resamples : int
        The number of subsets.

    References
    ----------
    Meinshausen and Bühlmann (2010). Stability selection. *Journal of the Royal Statistical Society,
    Series B* 72, 417-473.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(100, 20, coef=[3, 0, -2])
    >>> res = rp.HuberLasso(y, X, delta=1.5).stability_selection(0.3, n_resamples=20)
    >>> res.frequencies[["x1", "x3"]].tolist()
    [1.0, 1.0]
    """

    def __init__(self, resampling: Resampling, fits: Sequence[Solutions]) -> None:
        self._resampling = resampling
        self._units = resampling.about.units
        self._names = self._units.names
        self._slopes = SparseRows.stack([fit.slopes for fit in fits])
        self._resamples = pd.DataFrame(
            {
                "nobs": resampling.sizes,
                "alpha": [fit.alphas[0] for fit in fits],
                "n_selected": self._slopes.counts(),
                "converged": [fit.converged[0] for fit in fits],
            }
        ).rename_axis("resample")

    def __repr__(self) -> str:
        stable = f"{len(self.stable())} of {len(self._names)} {self._resampling.about.unit}s"
        share = f"at least {THRESHOLD:.0%}"
        return f"<StabilityResults: {stable} in {share} of {self.n_resamples} resamples>"

    @property
    def n_resamples(self) -> int:
        """The number of subsets."""
        return len(self._resamples)

    @property
    def resamples(self) -> pd.DataFrame:
        """A row for each subset: ``nobs``, ``alpha``, ``n_selected`` and ``converged``."""
        return self._resamples.copy()

    @property
    def frequencies(self) -> pd.Series:
        """The share of the subsets in which each column is selected, in the columns' order."""
        return pd.Series(self._shares(self._slopes.values != 0), self._names, name="frequency")

    def stable(self, threshold: float = THRESHOLD) -> list[Any]:
        """Return the columns with a frequency of at least ``threshold``, the highest first.

        Parameters
        ----------
        threshold : float
            The lowest frequency that counts as stable, from 0 to 1.

        Returns
        -------
        list
            The names of the columns.
        """
        threshold = checks.number("threshold", threshold, 0.0, 1.0, closed=True)
        frequencies = self.frequencies.sort_values(ascending=False, kind="stable")
        return frequencies.index[frequencies >= threshold].tolist()

    def expected_false(self, threshold: float = THRESHOLD) -> float:
        """Return a bound on the expected number of false selections in ``stable(threshold)``.

        It is ``q ** 2 / ((2 * threshold - 1) * p)``, for ``n_selected=q`` of p penalised columns or
        groups. It assumes that those without an effect are all equally likely to be selected, and
        that the selection does better than chance.

        Parameters
        ----------
        threshold : float
            The lowest frequency that counts as stable, above 0.5 and at most 1.

        Returns
        -------
        float
            Meinshausen and Bühlmann's bound.

        Raises
        ------
        ValueError
            If the selection was made without ``n_selected``.
        """
        threshold = checks.number("threshold", threshold, 0.0, 1.0, closed=True)
        if self._resampling.n_selected is None:
            raise ValueError(
                "expected_false needs a fixed number of selections on complementary halves; "
                "use stability_selection(n_selected=q)"
            )
        if threshold <= 0.5:
            raise ValueError(f"the bound holds only for a threshold above 0.5, not {threshold:g}")
        return self._resampling.expected_false(threshold)

    def _report(self) -> Any:
        with keeping_filters():
            from robustpen.results.summary.stability import stability_summary

        return stability_summary(self._resampling, self._resamples, self._ranking(), THRESHOLD)

    def plot(
        self, *, threshold: float = THRESHOLD, max_columns: int = 20, ax: Any = None
    ) -> Figure:
        """Plot the highest frequencies, split by the sign of the coefficient.

        Parameters
        ----------
        threshold : float
            Where to draw the line.
        max_columns : int
            The most columns to show.
        ax : Axes, optional
            Where to draw; the default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.
        """
        with keeping_filters():
            from robustpen.results.plots.stability import plot_stability

        return plot_stability(self._ranking(), self.n_resamples, threshold, max_columns, ax)

    def _shares(self, counted: np.ndarray) -> np.ndarray:
        """Return the share of the subsets in which each unit has a counted slope."""
        size, units = len(self._names), self._units.ids[self._slopes.indices[counted]]
        pairs = np.unique(self._slopes.row_of_entry()[counted] * np.int64(size) + units)
        counts = np.bincount(pairs % max(size, 1), minlength=size)
        return counts / self.n_resamples

    def _ranking(self) -> pd.DataFrame:
        """Return the units that were ever selected, the most frequent first.

        A group of several columns has neither a sign nor a median.
        """
        _, columns, values = self._slopes
        medians = pd.Series(values).groupby(self._units.ids[columns]).median()
        signed = {
            "positive": self._shares(values > 0),
            "negative": self._shares(values < 0),
            "median": medians.reindex(range(len(self._names))).to_numpy(),
        }
        table = {"frequency": self.frequencies.to_numpy()}
        table |= {name: np.where(self._units.sizes > 1, np.nan, v) for name, v in signed.items()}
        ranking = pd.DataFrame(table, self._names).query("frequency > 0")
        return ranking.sort_values("frequency", ascending=False, kind="stable")
