"""The results of a fit at one alpha."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.caching import cached_property
from robustpen.distributed.prediction import predict, predict_lazily
from robustpen.fitting.fitted_path import AlphaChoice, TunedModel
from robustpen.fitting.fold_fits import FoldFits
from robustpen.fitting.observed import Observed
from robustpen.fitting.origin import Origin
from robustpen.fitting.records import Contents, Description
from robustpen.inference import conformal
from robustpen.parallel.blas import single_blas_thread
from robustpen.parallel.runner import check_options
from robustpen.results.common import new_data
from robustpen.results.fit_statistics import FitStatistics
from robustpen.results.inference import InferenceResults, check_correction
from robustpen.results.outlier_table import outlier_table
from robustpen.selection import convergence
from robustpen.selection.curve import CVCurve
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Solutions
from robustpen.user_warnings import warn_user
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _at_alpha(name: str, doc: str) -> Any:
    return property(lambda self: getattr(self._solutions, name)[0].item(), doc=doc)


class FitResults(FitStatistics):
    """A penalised fit at one alpha, as returned by ``fit`` and ``fit_cv``.

    Its :meth:`summary` lists the selected coefficients. For standard errors and p-values, see
    :meth:`inference`.

    Attributes
    ----------
    params : Series
        The coefficients in the data's units, the intercept first.
    selected : list
        The names of the selected columns.
    selected_groups : list
        The names of the selected ``penalty_groups``.
    df_model : int
        The number of selected columns.
    df_resid : int
        The number of rows, less the selected columns and the intercept.
    rsquared : float
        The share of the intercept's loss that the columns take away.
    aic : float
        Akaike's information criterion.
    bic : float
        The Bayesian information criterion.
    model : Model
        The model that was fitted; None after ``load``.
    alpha : float
        The penalty weight.
    loss : Loss
        The loss, with its shape as a number.
    penalty : Penalty
        The penalty.
    nobs : int
        The number of rows with positive weight.
    solver : str
        The solver that ran.
    fittedvalues : Series
        The prediction for each row.
    resid : Series
        The residuals.
    weights : Series
        The robustness weights.
    scale : float
        The robust scale of the residuals.
    objective : float
        The mean loss plus the penalty.
    dual_gap : float
        The relative duality gap; NaN for a redescending loss.
    kkt_violation : float
        The worst violation of the optimality conditions.
    converged : bool
        Whether the solver met its tolerance.
    n_iter : int
        The solver's steps.
    path : PathResults
        The path from which alpha was selected; only if it was.
    cv : DataFrame
        The cross-validation curve; only after cross-validation.
    alpha_min : float
        The alpha of ``rule="min"``; only after cross-validation.
    alpha_1se : float
        The alpha of ``rule="1se"``, or of ``"1se-unpaired"`` if that was the rule; only after
        cross-validation.
    criterion : Series
        The criterion by alpha; only after selection by AIC, BIC or EBIC.

    See Also
    --------
    PathResults : The fits along a grid of alphas.

    Examples
    --------
    >>> import robustpen as rp
    >>> res = rp.HuberLasso.from_formula("medv ~ .", rp.datasets.load_boston(), delta=3).fit(1.0)
    >>> res.selected
    ['rm', 'ptratio', 'lstat']
    >>> res.converged
    True
    """

    alpha = _at_alpha("alphas", "The penalty weight.")
    objective: float = _at_alpha("objective", "The mean loss plus the penalty.")
    dual_gap: float = _at_alpha(
        "dual_gap",
        "A bound on the relative distance from the optimum; NaN for a redescending loss.",
    )
    kkt_violation: float = _at_alpha(
        "kkt_violation",
        "The worst violation of a column's optimality condition, relative to alpha.",
    )
    converged: bool = _at_alpha("converged", "Whether the certificate is within the tolerance.")
    n_iter: int = _at_alpha("n_iter", "The solver's steps at this alpha.")

    def __init__(
        self,
        about: Description,
        solution: Solutions,
        observed: Observed,
        tuned: TunedModel | None = None,
        selection: tuple[Any, AlphaChoice] | None = None,
        origin: Origin | None = None,
        *,
        criteria: dict[str, float] | None = None,
        shift: float | None = None,
    ) -> None:
        super().__init__(about, solution, tuned, origin)
        self._observed, self._criteria, self._shift = observed, criteria, shift
        self._path = None if selection is None else selection[0]
        self._choice = None if selection is None else selection[1]

    def __repr__(self) -> str:
        size = f"{self.df_model} of {self._solutions.n_columns} columns"
        return f"<FitResults: {self._title()}, alpha={self.alpha:.4g}, {size}>"

    @property
    def params(self) -> pd.Series:
        """The coefficients in the data's units, the intercept first."""
        values, names = self._about.labelled(self._solutions)
        return pd.Series(values[0], index=names)

    @property
    def selected(self) -> list[Any]:
        """The names of the columns whose coefficient is not zero."""
        return self._about.encoder.names[np.sort(self._solutions.slopes.indices)].tolist()

    @property
    def selected_groups(self) -> list[Any]:
        """The term names, keys or labels of the selected groups, in the order of the columns.

        Without ``penalty_groups`` each column is a group, and this is ``selected``.
        """
        groups = self._about.units
        return groups.names[groups.among(self._solutions.slopes.indices)].tolist()

    @property
    def fittedvalues(self) -> pd.Series:
        """The predictions for the rows that were fitted."""
        return self._by_row(self._observed.fitted)

    @property
    def resid(self) -> pd.Series:
        """The response less the fitted values."""
        return self._by_row(self._observed.y - self._observed.fitted)

    @cached_property
    def scale(self) -> float:
        """A robust estimate of the residuals' standard deviation; 0 for a perfect fit.

        It is the root mean square of the residuals within three scales, made consistent for normal
        noise and started from a trimmed MAD, and it allows for the number of parameters. The
        high-breakdown models have a scale of their own. With ``var_weights`` it is that of a row
        whose variance weight is their mean. The manual's page on the mathematics has the formula.
        """
        return self._observed.scale(self._about.loss, self.df_model + self._about.fit_intercept)

    @property
    def weights(self) -> pd.Series:
        """The robustness weights psi(r) / r, from 0 to 1. Observation weights are not in them.

        For the check loss r is in units of ``scale``, and the ratio is capped at 1. For least
        trimmed squares they are 1 on the rows that are kept, and 0 on the others. With
        ``var_weights`` u, r is sqrt(u) times the residual.
        """
        if self._about.loss.trims and self._observed.kept is not None:
            return self._by_row(self._observed.kept)
        resid = self._observed.pearson()
        if not self._about.loss.smooth:
            with np.errstate(over="ignore"):
                resid = resid / (self.scale or 1.0)
        return self._by_row(self._about.loss.weight(resid))

    def outliers(self, threshold: float = 2.5) -> pd.Index:
        """Return the labels of the rows whose residual is more than ``threshold`` scales.

        For a quantile other than the median, residuals are measured from their own median. Rows of
        zero weight are no part of the fit, and are never listed. With ``var_weights`` u, each
        residual is first multiplied by sqrt(u).

        Parameters
        ----------
        threshold : float
            The cut-off, as a multiple of ``scale``.

        Returns
        -------
        Index
            The labels, in the order of the rows.

        Examples
        --------
        >>> import robustpen as rp
        >>> X, y, _ = rp.datasets.make_regression(60, 4)
        >>> y[7] += 50
        >>> rp.HuberLasso(y, X).fit().outliers(5).tolist()
        [7]
        """
        return self._about.index[self._observed.used[self._is_outlier(threshold)]]

    def outlier_table(self) -> pd.DataFrame:
        """Classify each row by its residual, and by its distance from the others in ``exog``.

        Rows of zero weight are left out. Only a high-breakdown fit is sure to show bad leverage
        points as such: any other may be drawn to them, and then calls them good.

        Returns
        -------
        DataFrame
            By row label. ``std_resid`` is the residual, times the root of any variance weight,
            over ``scale``. ``distance`` is a robust
            Mahalanobis distance in the selected continuous columns, regularised where they are
            many, and 0 if there are none. ``kind`` is ``"regular"``, ``"vertical outlier"``,
            ``"good leverage"`` or ``"bad leverage"``, cut at 2.5 scales and at the root of the
            chi-squared 0.975 quantile; ``attrs["distance_cutoff"]`` holds the latter.

        See Also
        --------
        plot_outlier_map : The same as a picture.

        References
        ----------
        - Rousseeuw and van Zomeren (1990). Unmasking multivariate outliers and leverage points.
          *Journal of the American Statistical Association* 85, 633-639.
        - Boudt, Rousseeuw, Vanduffel and Verdonck (2020). The minimum regularized covariance
          determinant estimator. *Statistics and Computing* 30, 113-128.

        Examples
        --------
        >>> import robustpen as rp
        >>> X, y, _ = rp.datasets.make_regression(60, 4)
        >>> X[7, 0] += 20
        >>> rp.MMLasso(y, X).fit().outlier_table().loc[7, "kind"]
        'bad leverage'
        """
        sample = self._training("outlier_table").sample
        return outlier_table(self._about, sample, self._solutions, self._observed, self.scale)

    def plot_outlier_map(self, *, n_labels: int = 5, ax: Any = None) -> Figure:
        """Plot the standardised residuals against the robust distances, with both cut-offs.

        Parameters
        ----------
        n_labels : int
            How many of the worst rows to name.
        ax : Axes, optional
            Where to draw; the default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.

        See Also
        --------
        outlier_table : The numbers, with their references.
        """
        with keeping_filters():
            from robustpen.results.plots.outlier_map import plot_outlier_map

        self._training("plot_outlier_map")
        return plot_outlier_map(self.outlier_table(), n_labels, ax)

    def predict(
        self, new: Any = None, *, exog: Any = None, lazy: bool = False, calibrate: bool = False
    ) -> pd.Series:
        """Return predictions for ``new``, or the fitted values without it.

        Parameters
        ----------
        new : DataFrame, array_like or sparse matrix, optional
            A frame's columns are matched by name, and it needs only those that the selected
            terms read. A row with a missing value in one of these gets NaN. A model that fills
            or repairs cells needs all its variables, and treats them as in training.
        exog : DataFrame, array_like or sparse matrix, optional
            The same, by statsmodels' name.
        lazy : bool
            For new data in Dask, which is always read block by block: return a Dask collection,
            and compute nothing yet.
        calibrate : bool
            For a quantile: shift the fit by its held-out residuals, so that the share ``q`` of new
            rows falls below it. Without cross-validation, the first call fits the folds.

        Returns
        -------
        Series
            A prediction for each row.
        """
        new, shift = new_data(new, exog), self._calibration(calibrate)
        fit = replace(self._solutions, intercepts=self._solutions.intercepts + shift)
        if lazy:
            return predict_lazily(self._about, fit, new, None)
        if new is None:
            return self.fittedvalues + shift
        fitted, index = predict(self._about, [fit], new)
        return pd.Series(fitted[:, 0], index=index)

    def inference(
        self,
        columns: Any = None,
        *,
        cov_type: str = "HC",
        groups: Any = None,
        maxlags: int | None = None,
        n_resamples: int | None = None,
        random_state: Any = 0,
        correction: str = "holm",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> InferenceResults:
        """Return estimates, standard errors and p-values that allow for the selection.

        Each column is fitted with this loss and no penalty, beside the columns that predict the
        response and those that predict it; or beside all columns, if there are four rows for each.
        A high-breakdown fit takes Tukey's loss, from its own coefficients and at its own scale.

        Parameters
        ----------
        columns : list, optional
            Names of columns, terms or ``penalty_groups``. The default is every column.
        cov_type : {"HC", "cluster", "HAC", "bootstrap"}
            Rows are independent, whatever their variances; or only their ``groups`` are; or they
            are in time order. The bootstrap resamples rows, or whole ``groups`` if there are any.
        groups : array_like, optional
            The cluster of each row.
        maxlags : int, optional
            For ``"HAC"``, the last lag of Bartlett's kernel. The default grows with the rows and
            with the autocorrelation of their scores.
        n_resamples : int, optional
            For ``"bootstrap"``; the default is 500.
        random_state : int, Generator or None
            Draws the resamples.
        correction : str
            A method of statsmodels' ``multipletests``. It counts all the model's columns, also
            when few are listed, since those may have been picked from the fit.
        n_jobs : int, optional
            Threads, as in :meth:`Model.fit_cv`. The result does not depend on it.
        progress : bool or "auto"
            As in :meth:`Model.fit_cv`.

        Returns
        -------
        InferenceResults
            The estimates with their intervals and tests.

        See Also
        --------
        predict_interval : Intervals for new responses.

        References
        ----------
        Belloni, Chernozhukov and Kato (2015). Uniform post-selection inference for least absolute
        deviation regression and other Z-estimation problems. *Biometrika* 102, 77-94.

        Examples
        --------
        >>> import robustpen as rp
        >>> res = rp.HuberLasso.from_formula("medv ~ .", rp.datasets.load_boston(), delta=3).fit()
        >>> res.inference(["rm", "ptratio"]).conf_int().round(1)
                   0    1
        rm       3.1  6.4
        ptratio -0.9 -0.5
        """
        with keeping_filters():
            from robustpen.inference import request

        sample, design = self._training("inference").sample, self.model._design
        check_options(n_jobs, progress)
        correction, wanted = check_correction(correction), request.wanted_columns(design, columns)
        covariance = request.Covariance(cov_type, groups, maxlags, n_resamples, random_state)
        with single_blas_thread():
            fit = self._about.loss, self._solutions, self._observed
            inference = request.prepared(design, sample, *fit, covariance)
            found = inference.run(wanted, n_jobs, progress)
        convergence.warn(found.unconverged)
        had_groups = self._origin is not None and self._origin.cv_options.groups is not None
        method = request.InferenceMethod.of(inference, cov_type, correction, had_groups)
        return InferenceResults(self._about, wanted, found, method)

    def predict_interval(
        self, new: Any, level: float = 0.9, *, var_weights: Any = None
    ) -> pd.DataFrame:
        """Return predictions for ``new``, with intervals that hold for any distribution of noise.

        They are CV+ conformal intervals, from the fits to the training folds at this alpha and
        shape. If alpha was not cross-validated, the first call makes those fits.

        Parameters
        ----------
        new : DataFrame, array_like or sparse matrix
            As in :meth:`predict`, with the columns that any fold selects.
        level : float
            The share of new rows, drawn like the training rows, that should fall inside.
        var_weights : array_like or str, optional
            Those of the new rows, or the name of their column, if the fit had ``var_weights``.

        Returns
        -------
        DataFrame
            ``fit``, ``lower`` and ``upper`` for each row.

        Raises
        ------
        ValueError
            If a loaded file has no folds.

        See Also
        --------
        QuantileProcessResults.predict_interval : Intervals whose width follows the data.

        References
        ----------
        Barber, Candès, Ramdas and Tibshirani (2021). Predictive inference with the jackknife+.
        *Annals of Statistics* 49, 486-507.

        Examples
        --------
        >>> import robustpen as rp
        >>> df = rp.datasets.load_boston()
        >>> res = rp.HuberLasso.from_formula("medv ~ rm + lstat", df, delta=3).fit(0.1)
        >>> res.predict_interval(df.head(1)).round()
            fit  lower  upper
        0  28.0   19.0   37.0
        """
        level = checks.number("level", level, 0.0, 1.0)
        pair = [self._fold_fits] * 2, [self._solutions] * 2
        bounds = conformal.intervals(self._about, self._observed, *pair, new, level, var_weights)
        bounds.insert(0, "fit", self.predict(new).to_numpy())
        return bounds

    def _report(self) -> Any:
        with keeping_filters():
            from robustpen.results.summary.fit import fit_summary

        measures = self.scale, len(self.outliers()), self.rsquared, self._share_below
        doubts = self._observed.doubts
        return fit_summary(self._about, self._solutions, self._selection, *measures, doubts)

    def refit(self) -> Any:
        """Return unpenalised statsmodels results on the selected columns, for the same loss.

        Their standard errors and p-values ignore the selection, so they are too small; those of
        :meth:`inference` are not. A high-breakdown fit takes only the rows that it keeps, and a
        redescending loss goes on from the penalised fit to a local minimum.

        Returns
        -------
        RegressionResults, QuantRegResults or RLMResults
            ``WLS`` for least squares; ``QuantReg`` for the check loss; else ``RLM`` with a norm of
            the fitted shape, its scale fixed at ``scale``.

        Raises
        ------
        ValueError
            If there are as many coefficients as rows, collinear columns or too few inliers, or
            case weights that ``RLM`` cannot take; or if a slope held ``positive`` turns negative
            without the penalty.

        Notes
        -----
        statsmodels is handed the solution, so the results report one iteration and do not depend
        on the data's units. Their ``model.fit(...)`` runs statsmodels' own algorithm.

        A quantile refit has ``QuantReg``'s default standard errors, those of the rows multiplied
        by any case weights. They are NaN, with a warning, if half of the residuals are equal or
        the rows are too few for the quantile. Case weights also enter its pseudo R².

        ``WLS`` gets ``var_weights`` u as they were given, times any case weights. ``QuantReg`` and
        ``RLM`` are fitted to the rows multiplied by sqrt(u); their residuals and predictions stay
        in the units of ``y``.

        Their ``predict``, and ``get_prediction`` where statsmodels has it, read as new data a
        frame, dict or row with the columns that the selected terms use, or an array as wide as
        the one fitted. They read as a design matrix a frame with the names of ``params``, by
        name; and in the order of ``params`` an array or an unknown frame of that width, or
        anything with ``transform=False``. An array that has both widths is a design matrix if its
        first column is all ones, with a warning if the first column fitted holds ones too.

        Examples
        --------
        >>> import robustpen as rp
        >>> model = rp.HuberLasso.from_formula("medv ~ .", rp.datasets.load_boston(), delta=3)
        >>> model.fit(1.0).refit().bse.index.tolist()
        ['Intercept', 'rm', 'ptratio', 'lstat']
        """
        with keeping_filters():
            from robustpen.results.refit.unpenalised import refit

        sample = self._kept_sample("refit")
        about = replace(self._about, nobs=len(sample.used))
        return refit(about, sample, self._solutions, self.scale)

    def plot_diagnostics(
        self, *, threshold: float = 2.5, n_labels: int = 5, ax: Any = None
    ) -> Figure:
        """Plot residuals against fitted values and normal quantiles, and the robustness weights.

        Parameters
        ----------
        threshold : float
            Marks the rows that :meth:`outliers` returns for it.
        n_labels : int
            How many of the farthest outliers to name.
        ax : Axes or sequence of Axes, optional
            For the three panels; fewer get the first of them.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.
        """
        with keeping_filters():
            from robustpen.results.plots.diagnostics import Residuals, plot_diagnostics

        flagged, weights = self._is_outlier(threshold), self.weights.to_numpy()
        residuals = Residuals(self._observed, self.scale, weights, flagged, threshold)
        return plot_diagnostics(self._about, residuals, n_labels, ax)

    def plot_cv(self, *, ax: Any = None) -> Figure:
        """Plot the cross-validation curve with its band, both rules' alphas, and the model size.

        The band is one standard error of the difference from the best alpha, so it closes there.
        After ``rule="1se-unpaired"`` it is one standard error of the score itself.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; the default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.
        """
        with keeping_filters():
            from robustpen.results.plots.cv import plot_cv

        return plot_cv(self._curve("plot_cv"), self.path._solutions, ax)

    @cached_property
    def path(self) -> Any:
        """The :class:`PathResults` from which alpha was selected."""
        if self._path is None:
            raise AttributeError("path exists only once alpha has been selected; use fit_path()")
        # Several fits may have been selected from one path, and each marks its own alpha.
        path = copy.copy(self._path)
        path._marked = self.alpha
        return path

    @property
    def cv(self) -> pd.DataFrame:
        """By alpha: the mean score, the standard error of its gap to the best, the model size.

        After ``rule="1se-unpaired"``, ``se`` is the standard error of the mean score itself.
        """
        curve = self._curve("cv")
        table = {"mean": curve.total, "se": curve.se, "n_selected": self.path.n_selected}
        return pd.DataFrame(table, index=pd.Index(self.path.alphas, name="alpha"))

    @property
    def alpha_min(self) -> float:
        """The alpha with the lowest cross-validated score."""
        position = self._curve("alpha_min").position("min")
        return float(self.path.alphas[position])

    @property
    def alpha_1se(self) -> float:
        """The largest alpha whose score is within one standard error of the lowest."""
        position = self._curve("alpha_1se").position("1se")
        return float(self.path.alphas[position])

    @property
    def criterion(self) -> pd.Series:
        """The information criterion at each alpha that it considered."""
        if self._choice is None or self._choice.values is None:
            raise AttributeError("criterion exists only after selection by 'aic', 'bic' or 'ebic'")
        values = self._choice.values
        alphas = pd.Index(self.path.alphas[: len(values)], name="alpha")
        return pd.Series(values, index=alphas, name=self._choice.method, copy=True)

    @property
    def _selection(self) -> tuple[Solutions, AlphaChoice] | None:
        return None if self._choice is None else (self.path._solutions, self._choice)

    def _contents(self) -> Contents:
        parts = self._observed, self._selection, self._criteria_to_save(), self._shift_to_save()
        return Contents(self._about, self._solutions, *parts)

    def _shift_to_save(self) -> float | None:
        """Return it if it is known or cheap, unless the file will hold the folds themselves."""
        if self._about.loss.smooth or self._cv_folds is not None:
            return None
        if self._is_small:
            with suppress(ValueError):
                self._quantile_shift()
        return self._shift if self._shift is not None and np.isfinite(self._shift) else None

    def _calibration(self, calibrate: object) -> float:
        """Return what ``predict`` adds for this value of its option."""
        if not checks.flag("calibrate", calibrate):
            return 0.0
        if self._about.loss.smooth:
            raise ValueError("calibrate is for a quantile fit; for this loss, use predict_interval")
        if (self.nobs + 1) * min(self._q, 1 - self._q) < 1 - 1e-9:
            warn_user(
                f"{self.nobs} rows are too few to calibrate q={self._q:g}: about 1 in "
                f"{self.nobs + 1} new rows will still fall beyond it"
            )
        return self._quantile_shift()

    def _quantile_shift(self) -> float:
        if self._shift is None:
            folds = self._fold_fits
            self._shift = conformal.quantile_shift(self._about, self._observed, folds, self._q)
        return self._shift

    @property
    def _q(self) -> float:
        """The quantile of the check loss, which is the score of a row above the fit."""
        return float(self._about.loss.psi(1.0))

    @property
    def _share_below(self) -> float | None:
        """Of a cross-validated quantile: the share of the held-out rows below the fit."""
        if self._about.loss.smooth or self._cv_folds is None or not len(self._cv_folds.rows):
            return None
        return conformal.share_below(self._about, self._observed, self._cv_folds)

    @property
    def _cv_folds(self) -> FoldFits | None:
        return None if self._choice is None else self._choice.folds

    def _judged_path(self) -> tuple[Solutions, int]:
        choice = self._choice
        if choice is None or choice.values is None:
            return super()._judged_path()
        return self.path._solutions.take(np.arange(len(choice.values))), choice.position

    @cached_property
    def _fold_fits(self) -> FoldFits:
        if self._cv_folds is not None:
            return self._cv_folds
        if self._origin is None:
            raise ValueError(
                "predict_interval and calibrate need the fits to the folds, which this file lacks: "
                "it is from an earlier release, or alpha was not cross-validated. Fit the model "
                "again, and save a cross-validated fit; fit_cv([alpha]) makes one at a given alpha"
            )
        tuned, folds = self._training("predict_interval"), self._origin.cv_options
        fits, unconverged = conformal.fit_folds(tuned, self.alpha, folds)
        convergence.warn(unconverged)
        return fits

    def _kept_sample(self, method: str) -> Sample:
        """Return the training rows that the fit keeps: all, unless it is a high-breakdown one."""
        return self._observed.kept_sample(self._training(method).sample)

    def _curve(self, name: str) -> CVCurve:
        if self._choice is None or self._choice.curve is None:
            raise AttributeError(f"{name} exists only after cross-validation; use fit_cv()")
        return self._choice.curve

    def _is_outlier(self, threshold: float) -> np.ndarray:
        """Return a mask over the rows of positive weight."""
        limit = checks.number("threshold", threshold, 0.0, closed=True) * self.scale
        return self._observed.beyond(self._about.loss, limit)

    def _by_row(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._about.index, copy=True)
