"""The results along a path of alphas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.caching import cached_property
from robustpen.distributed.prediction import predict, predict_lazily
from robustpen.fitting.fitted_path import AlphaChoice, TunedModel
from robustpen.results.common import Results, new_data
from robustpen.results.fit import FitResults
from robustpen.selection import convergence
from robustpen.selection.criteria import CRITERIA
from robustpen.user_warnings import warn_user
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _by_alpha(name: str, doc: str) -> Any:
    return property(lambda self: getattr(self._solutions, name).copy(), doc=doc)


class PathResults(Results):
    """Fits at decreasing alphas, as returned by ``fit_path``.

    Its :meth:`summary` lists some of the alphas, and the first columns or groups to enter.

    Attributes
    ----------
    alphas : ndarray
        The penalty weights, in decreasing order.
    params : DataFrame
        The coefficients in the data's units, a row for each alpha.
    n_selected : ndarray
        The number of selected columns at each alpha.
    loss : Loss
        The loss, with its shape as a number.
    penalty : Penalty
        The penalty.
    nobs : int
        The number of rows with positive weight.
    model : Model
        The model that was fitted; None after ``load``.
    solver : str
        The solver that ran.
    objective : ndarray
        The mean loss plus the penalty at each alpha.
    dual_gap : ndarray
        The relative duality gaps; NaN for a redescending loss.
    kkt_violation : ndarray
        The worst violation of the optimality conditions at each alpha.
    converged : ndarray
        Whether the solver met its tolerance at each alpha.
    n_iter : ndarray
        The solver's steps at each alpha.
    n_violations : ndarray
        How many columns screening wrongly left out at each alpha.

    See Also
    --------
    FitResults : The fit at one alpha.

    Examples
    --------
    >>> import robustpen as rp
    >>> model = rp.HuberLasso.from_formula("medv ~ .", rp.datasets.load_boston(), delta=3)
    >>> path = model.fit_path()
    >>> path.params.shape
    (100, 13)
    >>> path.at(1.0).df_model
    3
    """

    alphas = _by_alpha("alphas", "The penalty weights, in decreasing order.")
    objective = _by_alpha("objective", "The mean loss plus the penalty, by alpha.")
    dual_gap = _by_alpha("dual_gap", "The relative duality gap; NaN for a redescending loss.")
    kkt_violation = _by_alpha("kkt_violation", "The worst violation of optimality, by alpha.")
    converged = _by_alpha("converged", "Whether each alpha's certificate is within tolerance.")
    n_iter = _by_alpha("n_iter", "The solver's steps at each alpha.")
    n_selected = _by_alpha("n_selected", "The number of nonzero slopes at each alpha.")
    n_violations = _by_alpha("n_violations", "The columns that screening wrongly left out.")

    #: The alpha of the fit whose ``path`` this is.
    _marked: float | None = None

    def __repr__(self) -> str:
        alphas = self._solutions.alphas
        span = f"{len(alphas)} alphas from {alphas[0]:.4g} to {alphas[-1]:.4g}"
        return f"<PathResults: {self._title()}, {span}>"

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients in the data's units, a row for each alpha."""
        values, names = self._about.labelled(self._solutions)
        return pd.DataFrame(values, pd.Index(self.alphas, name="alpha"), names, copy=False)

    def at(self, alpha: float) -> FitResults:
        """Return the fit at ``alpha``. Off the grid it is solved, not interpolated.

        Parameters
        ----------
        alpha : float
            The penalty weight, at least 0.

        Returns
        -------
        FitResults
            The fit, with the loss and penalty of this path.
        """
        alpha = checks.number("alpha", alpha, 0.0, closed=True)
        tuned = self._training("at")
        solution = tuned.solve_at(self._solutions, alpha)
        convergence.warn(convergence.count_unconverged("the full data", [solution]))
        return FitResults(self._about, solution, tuned.observe(solution), tuned, None, self._origin)

    def select(self, criterion: str = "bic") -> FitResults:
        """Return the fit with the lowest ``"aic"``, ``"bic"`` or ``"ebic"``.

        The path counts as far as it has at most n / 2 selected columns. If it is a default grid
        that ``fit`` cut short, it is continued as far as this criterion needs.

        Parameters
        ----------
        criterion : {"aic", "bic", "ebic"}
            The information criterion. Prefer ``"ebic"`` where p > n.

        Returns
        -------
        FitResults
            The chosen fit, with the criterion at each alpha in ``criterion``.

        References
        ----------
        - Akaike (1974). A new look at the statistical model identification. *IEEE Transactions on
          Automatic Control* 19, 716-723.
        - Schwarz (1978). Estimating the dimension of a model. *Annals of Statistics* 6, 461-464.
        - Chen and Chen (2008). Extended Bayesian information criteria for model selection with
          large model spaces. *Biometrika* 95, 759-771.
        """
        checks.choice("criterion", criterion, CRITERIA)
        tuned = self._training("select")
        _, path, choice, unconverged = tuned.select(self._solutions, criterion)
        assert choice is not None
        results = PathResults(self._about, path, tuned, self._origin)._chosen(choice, tuned)
        convergence.warn(
            convergence.count_unconverged("the full data", [results._solutions]) + unconverged
        )
        return results

    def predict(self, new: Any = None, *, exog: Any = None, lazy: bool = False) -> pd.DataFrame:
        """Return predictions for ``new``, or for the training rows, a column for each alpha.

        Parameters
        ----------
        new : DataFrame, array_like or sparse matrix, optional
            As in :meth:`FitResults.predict`, with the columns that any alpha selects.
        exog : DataFrame, array_like or sparse matrix, optional
            The same, by statsmodels' name.
        lazy : bool
            For new data in Dask, which is always read block by block: return a Dask collection,
            and compute nothing yet.

        Returns
        -------
        DataFrame
            The predictions, rows by alphas.
        """
        new = new_data(new, exog)
        if lazy:
            alphas = pd.Index(self.alphas, name="alpha")
            return predict_lazily(self._about, self._solutions, new, alphas)
        fitted: np.ndarray
        if new is None:
            X = self._training("predict without new data").sample.X
            fitted, index = self._solutions.predict(X), self._about.index
        else:
            fitted, index = predict(self._about, [self._solutions], new)
        return pd.DataFrame(fitted, index, pd.Index(self.alphas, name="alpha"), copy=False)

    def _report(self) -> Any:
        with keeping_filters():
            from robustpen.results.summary.path import path_summary

        return path_summary(self._about, self._solutions)

    def plot(self, *, n_labels: int = 7, standardize: bool = True, ax: Any = None) -> Figure:
        """Plot the coefficients against alpha. The ``path`` of a fit marks the fit's alpha.

        With ``penalty_groups`` a line is a group: the standard deviation of its part of the fit
        or, without ``standardize``, the length of its coefficients.

        Parameters
        ----------
        n_labels : int
            How many lines to colour and name: the largest at the marked alpha, or at the last.
        standardize : bool
            Multiply each coefficient by its column's standard deviation. Results loaded from a
            file have no training data, and are drawn in the data's units, as the axis then says.
        ax : Axes, optional
            Where to draw; the default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.
        """
        with keeping_filters():
            from robustpen.results.plots.path import plot_path

        drawn, tuned = self, self._tuned
        if tuned is not None and (filled := tuned.filled(self._solutions)) is not None:
            drawn = PathResults(self._about, filled, tuned, self._origin)
        return plot_path(drawn, self._marked, n_labels, standardize, ax)

    def _chosen(self, choice: AlphaChoice, tuned: TunedModel) -> FitResults:
        if note := choice.off_grid_note(self._solutions.alphas):
            warn_user(note)
        solution = self._solutions.take([choice.position])
        observed = tuned.observe(solution)
        return FitResults(self._about, solution, observed, tuned, (self, choice), self._origin)
