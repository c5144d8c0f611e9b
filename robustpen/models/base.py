"""What every model does; a subclass only names its loss."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Literal, TypeVar

import numpy as np

from robustpen import checks
from robustpen.data.design import DataOptions, Design, DesignOptions
from robustpen.distributed.inputs.recognition import CLIENT_MEMORY, memory_bytes, needs_memory
from robustpen.fitting.dispatch import procedure_for
from robustpen.fitting.first_to_enter import FirstToEnter
from robustpen.fitting.fitted_path import FittedPath, TunedModel
from robustpen.fitting.options import FitOptions
from robustpen.fitting.origin import Origin
from robustpen.fitting.procedure import Procedure
from robustpen.fitting.records import Description, Resampling
from robustpen.fitting.resampling import resample
from robustpen.formula.namespaces import caller_namespace
from robustpen.losses import Loss
from robustpen.models import arguments, binding, docstrings
from robustpen.models.arguments import option_names
from robustpen.models.binding import FormulaInput
from robustpen.models.dense_view import DenseOnDemand, check_same
from robustpen.models.fit_warnings import warn_of_fit
from robustpen.parallel.blas import single_blas_thread
from robustpen.penalties import Penalty
from robustpen.results import FitResults, PathResults, StabilityResults
from robustpen.selection import convergence
from robustpen.selection.estimator import Estimator
from robustpen.selection.folds import DEFAULT_CV, CVOptions

M = TypeVar("M", bound="Model")


@dataclass(frozen=True, eq=False, repr=False)
class Model(DataOptions, ABC):
    """The options and methods that all models share. A model cannot be changed once built.

    Each minimises the weighted mean loss plus
    ``alpha * sum(v * (l1_ratio * abs(s * b) + (1 - l1_ratio) / 2 * (s * b) ** 2))``, where ``v``
    are the penalty factors and ``s`` the columns' scales. The intercept is not penalised.

    Parameters
    ----------
    endog : array_like
        The response. It is not rescaled.
    exog : DataFrame, array_like, sparse matrix or Dask array
        The columns. A column of ones becomes the intercept. It is never modified, and not copied
        without need, so a model refuses to go on if it has been changed in place.
    weights : array_like or str, optional
        Relative case weights: in the loss, a row of weight 2 counts as two rows. ``inference``
        takes them as sampling weights. With a formula, also the name of a column.
    var_weights : array_like or str, optional
        Inverse variances ``u``, up to a factor; with a formula, also the name of a column. They
        are scaled to a mean of 1. The loss, the scores, ``scale`` and ``outliers()`` then see
        ``sqrt(u)`` times each residual.
    penalty_factor : array_like or dict, optional
        By position, or by the name of a column, term or group. 0 leaves a column unpenalised.
    penalty_groups : "terms", array_like or dict, optional
        Columns that are selected together: each term of the formula, those with the same label,
        or the column and term names under each key, the rest being groups of one. A group of
        ``k`` has ``sqrt(k) * t`` in place of ``abs(s * b)`` and ``t ** 2`` in place of its square,
        where ``t`` is the standard deviation of its part of the fit. Unless ``standardize`` is
        True, ``t`` is the length of its ``s * b``.
    positive : bool, list or array_like
        The slopes to hold at 0 or above: all, those of some column or term names, or those of a
        mask. Not for a column in a group of several.
    leverage : {None, "mallows"}
        ``"mallows"`` lowers the weight of rows that lie far out among the columns.
    standardize : {True, False, "range", "robust"}
        The scale ``s``: standard deviation, 1, range or MAD. ``params`` are in the data's units.
    fit_intercept : bool
        A formula's ``- 1`` turns it off.
    missing : {"drop", "raise", "impute"}, optional
        What to do with incomplete rows: ``"drop"`` with a formula, else ``"raise"``. ``"impute"``
        predicts a missing number from the rest of its row, and makes a missing category a level.
    cell_outliers : {"keep", "repair"}
        ``"repair"`` predicts likewise the cells of continuous columns that are far out while
        their related columns are not. Both also act on new rows, and refuse sparse input.
    penalty : {"lasso", "adaptive", "scad", "mcp"}
        The last three reweight the L1 part, so that large coefficients shrink less.
    concavity : float, optional
        3.7 for SCAD and 3 for MCP unless given.
    penalty_scale : float or "auto"
        The size, in the units of ``y``, against which the adaptive lasso, and SCAD or MCP under
        the check loss, judge a coefficient. ``"auto"`` is the robust residual scale.
    lla_steps : int
        How often SCAD and MCP reweight.
    l1_ratio : float
        The elastic-net mix: 1 is the lasso and 0 is ridge.
    client_memory : str or int
        The most of a Dask ``exog`` or table to hold at a time, as float64: bytes, or text such as
        ``"2 GB"``. Smaller data is gathered whole. Larger data stays in its blocks, for the Huber,
        least-squares and quantile lasso.

    Attributes
    ----------
    loss : Loss
        The loss as it was asked for.
    nobs : int
        The number of rows with positive weight.
    exog_names : list
        The names of the columns.
    endog_names : str
        The name of the response.

    See Also
    --------
    robustpen.penalties.Penalty : The penalties, with their references.
    """

    endog: Any
    exog: Any = DenseOnDemand()  # noqa: RUF009 (a descriptor, not a default)
    _: KW_ONLY
    penalty: str = "lasso"
    concavity: float | None = None
    penalty_scale: float | Literal["auto"] = "auto"
    lla_steps: int = 2
    l1_ratio: float = 1.0
    client_memory: str | float = CLIENT_MEMORY

    def __init_subclass__(cls) -> None:
        cls.__doc__ = docstrings.with_options(cls.__doc__, option_names(Model))

    def __new__(cls: type[M], *data: Any, **options: Any) -> M:
        arguments.check_names(cls.__name__, options, cls.__dataclass_fields__)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        cause, budget = self._needs_memory(), memory_bytes(self.client_memory)
        self._design: Design
        self._procedure: Procedure
        self._bind(binding.make_design(self.endog, self.exog, self._options(), budget, cause))

    def _options(self) -> DesignOptions:
        return DesignOptions(
            **{each.name: getattr(self, each.name) for each in fields(DesignOptions)}
        )

    def _needs_memory(self) -> str | None:
        return needs_memory(self.loss, self._penalty(), self._options())

    def _bind(self, design: Design) -> None:
        vars(self).update(
            endog=design.y,
            exog=design.X,
            fit_intercept=design.fit_intercept,
            _design=design,
            _procedure=procedure_for(binding.make_sample(design), self.loss, self._penalty()),
        )
        if design.made_sparse:
            del vars(self)["exog"]

    def _in_memory(self: M, cause: str | None) -> M:
        """Return the model; or, if ``cause`` needs X and that is in blocks, a gathered one."""
        design = binding.in_memory(self._design, cause)
        if design is self._design:
            return self
        model = copy.copy(self)
        model._bind(design)
        return model

    def _for_fit(self: M, options: FitOptions) -> M:
        return self._in_memory(binding.fit_needs_memory(self._procedure, options))

    @classmethod
    def from_formula(
        cls: type[M], formula: str, data: Any, subset: Any = None, **options: Any
    ) -> M:
        """Build the model from a patsy formula, in which ``.`` stands for all other columns.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ . - id + np.log(x)"``. Names are columns first, then the caller's.
        data : DataFrame, Dask DataFrame or mapping
            The table whose columns the formula names.
        subset : array_like, optional
            A boolean mask, or the labels of the rows to use.
        **options
            The keyword options of the model.

        Returns
        -------
        Model
            A model of this class, not yet fitted.

        Examples
        --------
        >>> import robustpen as rp
        >>> rp.HuberLasso.from_formula("medv ~ . - chas", rp.datasets.load_boston())
        <HuberLasso: 506 rows, 11 columns, Huber(delta='auto'), lasso>
        """
        return cls(FormulaInput(formula, subset, caller_namespace(1)), data, **options)

    @property
    @abstractmethod
    def loss(self) -> Loss:
        """The loss as it was asked for; that of the results has its ``"auto"`` resolved."""

    @property
    def exog_names(self) -> list[Any]:
        """The names of the columns of ``exog``, which has none for the intercept."""
        return self._design.names.tolist()

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._design.response

    @property
    def nobs(self) -> int:
        """The number of rows with positive weight."""
        return self._design.nobs

    def __repr__(self) -> str:
        size = f"{self.nobs} rows, {self._design.X.shape[1]} columns"
        return f"<{type(self).__name__}: {size}, {self.loss!r}, {self._penalty()._label}>"

    def fit(
        self, alpha: float | str = "cv", *, start_params: Any = None, **options: Any
    ) -> FitResults:
        """Fit at one alpha, given or selected.

        Parameters
        ----------
        alpha : float or {"cv", "aic", "bic", "ebic"}
            The penalty weight, at least 0, or how to select it.
        start_params : array_like or Series, optional
            Where the solver starts, laid out as ``params``; alpha must be a number.
        **options
            Those of :meth:`fit_cv`. The grid options need an alpha that is selected, and
            ``rule`` and ``score`` need ``"cv"``. The folds also serve to tune each ``"auto"``.
            The solver options are:

            ``solver`` : str, default "auto"
                The algorithm; which ones apply depends on the loss.
            ``screening`` : {"adaptive", "strong", "none"}
                The rule that sets columns aside. All columns are checked at the end regardless.
            ``tol`` : float, optional
                What the certificate must reach; the default depends on the solver.
            ``max_iter`` : int, optional
                The most steps at one alpha.
            ``solver_options`` : dict, optional
                Constants of the chosen solver.

        Returns
        -------
        FitResults
            The fit at the given or selected alpha.

        Warns
        -----
        ConvergenceWarning
            Once, if any fit missed its tolerance, on a fold or in tuning too.

        See Also
        --------
        fit_cv : The options of cross-validation.
        fit_path : Fit at every alpha of a grid.
        robustpen.PathResults.select : The information criteria, with their references.

        Examples
        --------
        >>> import robustpen as rp
        >>> X, y, _ = rp.datasets.make_regression(200, 5, coef=[3, 0, -2], noise="cauchy")
        >>> rp.HuberLasso(y, X).fit("bic").params[["x1", "x3"]].round().tolist()
        [3.0, -2.0]
        """
        check_same(vars(self).get("exog"), self._design)
        alpha, allowed = arguments.checked_alpha(alpha)
        arguments.check_names(f"fit(alpha={alpha!r})", options, allowed, option_names(self))
        fit_options, start = arguments.make_fit_options(self._design, options), None
        if start_params is not None:
            if isinstance(alpha, str):
                raise ValueError(f"start_params needs a number as alpha, not {alpha!r}")
            start = arguments.make_start(self._design, start_params)
        self._procedure.sample.check_unchanged()
        model = self._for_fit(fit_options)
        with single_blas_thread():
            fitted_path = model._procedure.run(alpha, fit_options, start)
            results = model._results(fitted_path, fit_options.cv_options)
            warn_of_fit(model._procedure.sample, results)
        convergence.warn(fitted_path.unconverged)
        return results

    def fit_regularized(
        self,
        alpha: float | str = "cv",
        L1_wt: float | None = None,
        *,
        method: str = "elastic_net",
        **options: Any,
    ) -> FitResults:
        """Fit as :meth:`fit` does, under statsmodels' names.

        statsmodels does not scale the columns, so its alpha is that of ``standardize=False``.

        Parameters
        ----------
        alpha : float or {"cv", "aic", "bic", "ebic"}
            The penalty weight, or how to select it.
        L1_wt : float, optional
            In place of the model's ``l1_ratio``.
        method : {"elastic_net"}
            The only one there is.
        **options
            Those of :meth:`fit`.

        Returns
        -------
        FitResults
            The fit at the given or selected alpha.
        """
        checks.choice("method", method, ("elastic_net",))
        if isinstance(alpha, str) and alpha == method:
            raise TypeError("alpha comes first here: write fit_regularized(alpha=..., L1_wt=...)")
        if np.ndim(alpha):
            raise TypeError("alpha must be one number; weigh the columns with penalty_factor")
        if L1_wt is None:
            return self.fit(alpha, **options)
        l1_ratio = checks.number("L1_wt", L1_wt, 0.0, 1.0, closed=True)
        return self._variant(type(self), l1_ratio=l1_ratio).fit(alpha, **options)

    def _variant(self, kind: type[M], **options: Any) -> M:
        """Return a model with another loss or penalty, which shares the checked data."""
        model = object.__new__(kind)
        vars(model).update(vars(self), **options)
        sample = self._procedure.sample
        vars(model).update(_procedure=procedure_for(sample, model.loss, model._penalty()))
        return model._in_memory(model._needs_memory())

    def _penalty(self) -> Penalty:
        return Penalty(
            self.penalty, self.l1_ratio, self.concavity, self.penalty_scale, self.lla_steps
        )

    def _results(self, fitted_path: FittedPath, cv_options: CVOptions) -> FitResults:
        tuned, path, choice, _ = fitted_path
        about = Description.of(self._design, self._procedure, tuned)
        origin = Origin(self, self._procedure.sample, cv_options)
        if choice is None:
            return FitResults(about, path, tuned.observe(path), tuned, None, origin)
        return PathResults(about, path, tuned, origin)._chosen(choice, tuned)

    def fit_path(
        self,
        alphas: Any = None,
        *,
        n_alphas: int = 100,
        alpha_min_ratio: float | None = None,
        max_features: int | None = None,
        **options: Any,
    ) -> PathResults:
        """Fit at each of a decreasing grid of alphas.

        Parameters
        ----------
        alphas : array_like, optional
            In any order. The default grid is log-spaced, from the smallest alpha at which every
            penalised coefficient is zero.
        n_alphas : int
            The length of the default grid.
        alpha_min_ratio : float, optional
            Its last alpha over its first: 0.05 where p > n, else 0.001. The adaptive lasso goes
            on to its first stage's alpha over n.
        max_features : int, optional
            Stop before the first alpha that selects more columns than this. The largest alpha
            is always kept.
        **options
            The solver options of :meth:`fit`; and, to tune an ``"auto"``, the ``cv``,
            ``groups``, ``random_state``, ``n_jobs`` and ``progress`` of :meth:`fit_cv`.

        Returns
        -------
        PathResults
            The fit at each alpha.

        See Also
        --------
        fit_cv : Choose one alpha of the grid by cross-validation.

        Examples
        --------
        >>> import robustpen as rp
        >>> X, y, _ = rp.datasets.make_regression(200, 5, coef=[3, 0, -2])
        >>> rp.HuberLasso(y, X, delta=1.345).fit_path([10, 0.3, 0]).n_selected.tolist()
        [0, 2, 5]
        """
        check_same(vars(self).get("exog"), self._design)
        arguments.check_names("fit_path()", options, arguments.COMMON_OPTIONS, option_names(self))
        arguments.refuse_count(alphas, "n_alphas")
        grid = (alphas, n_alphas, alpha_min_ratio, max_features)
        options.update(zip(arguments.GRID_OPTIONS, grid, strict=True))
        self._procedure.sample.check_unchanged()
        fit_options = arguments.make_fit_options(self._design, options)
        model = self._for_fit(fit_options)
        tuned, path, _, unconverged = model._procedure.path(fit_options)
        convergence.warn(unconverged)
        origin = Origin(model, model._procedure.sample, fit_options.cv_options)
        return PathResults(
            Description.of(self._design, self._procedure, tuned), path, tuned, origin
        )

    def fit_cv(
        self,
        alphas: Any = None,
        *,
        cv: Any = DEFAULT_CV,
        groups: Any = None,
        rule: str = "min",
        score: Any = "loss",
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        **options: Any,
    ) -> FitResults:
        """Choose alpha by cross-validation.

        A default grid ends early once the score has clearly risen, and grows while it falls.

        Parameters
        ----------
        alphas : array_like, optional
            As in :meth:`fit_path`.
        cv : int, array_like or splitter
            A number of folds, a fold label for each row, a scikit-learn splitter, or a list of
            (train, test) positions. The default shrinks to the number of rows.
        groups : array_like, optional
            Passed to a splitter. With a count, each group stays within one fold.
        rule : {"min", "1se", "1se-unpaired"}
            The best alpha, or the largest within one standard error of it: that of the folds'
            differences from the best, or, as in glmnet, that of the best score itself.
        score : {"loss", "mae", "mse"} or callable
            A callable takes ``(y_true, y_pred)``, or the residuals alone, and returns an error,
            or one for each row. Lower is better. With ``var_weights``, every score sees the
            response and the predictions multiplied by their root.
        random_state : int, Generator or None
            Assigns rows to folds.
        n_jobs : int, optional
            Threads, -1 for all cores. The default follows ``joblib.parallel_config``, or else, for
            a large fit, takes as many as BLAS has. The result does not depend on it.
        progress : bool or "auto"
            ``"auto"`` shows a bar after two seconds of work, on a terminal or in a notebook.
        **options
            The grid options of :meth:`fit_path` and the solver options of :meth:`fit`.

        Returns
        -------
        FitResults
            The fit to all rows at the chosen alpha, with the curve in ``cv``.

        See Also
        --------
        fit : Fit at a given alpha, or select it by an information criterion.

        Examples
        --------
        >>> import robustpen as rp
        >>> X, y, _ = rp.datasets.make_regression(200, 5, coef=[3, 0, -2])
        >>> res = rp.HuberLasso(y, X).fit_cv(cv=10, rule="1se")
        >>> res.alpha == res.alpha_1se >= res.alpha_min
        True
        """
        arguments.check_names("fit_cv()", options, arguments.FIT_OPTIONS, option_names(self))
        arguments.refuse_count(alphas, "cv")
        options.update(cv=cv, groups=groups, random_state=random_state, rule=rule, score=score)
        return self.fit("cv", alphas=alphas, n_jobs=n_jobs, progress=progress, **options)

    def stability_selection(
        self,
        alpha: float | str = "cv",
        *,
        n_resamples: int = 100,
        fraction: float = 0.5,
        n_selected: int | None = None,
        **options: Any,
    ) -> StabilityResults:
        """Count how often each column, or group, is selected on random halves of the rows.

        Parameters
        ----------
        alpha : float or {"cv", "aic", "bic", "ebic"}
            The penalty weight, or how to select it in each subset, where each ``"auto"`` is tuned.
        n_resamples : int
            The number of subsets.
        fraction : float
            The share of the rows in each, drawn without replacement.
        n_selected : int, optional
            In place of ``alpha``: each subset takes the first this many penalised columns, or
            groups, to enter its path. The subsets are then complementary halves, and the results
            bound the number of false selections.
        **options
            Those of :meth:`fit`. ``random_state`` also draws the subsets, ``groups`` are drawn
            whole, and ``n_jobs`` runs the subsets in parallel.

        Returns
        -------
        StabilityResults
            The selection frequency of each column, or of each of the ``penalty_groups``.

        References
        ----------
        - Meinshausen and Bühlmann (2010). Stability selection. *Journal of the Royal Statistical
          Society, Series B* 72, 417-473.
        - Shah and Samworth (2013). Variable selection with error control: another look at
          stability selection. *Journal of the Royal Statistical Society, Series B* 75, 55-80.

        Examples
        --------
        >>> import robustpen as rp
        >>> X, y, _ = rp.datasets.make_regression(100, 20, coef=[3, 0, -2], noise="t3")
        >>> rp.QuantileLasso(y, X).stability_selection(0.15, n_resamples=20).stable(0.9)
        ['x1', 'x3']
        """
        check_same(vars(self).get("exog"), self._design)
        alpha, allowed = arguments.checked_alpha(alpha)
        call, rule, candidates = f"stability_selection(alpha={alpha!r})", None, 0
        if n_selected is not None:
            if alpha != "cv":
                raise ValueError("n_selected takes the place of alpha: give only one of them")
            call, allowed = "stability_selection(n_selected=...)", arguments.ENTRY_OPTIONS
            rule = FirstToEnter.of(self._design, self._procedure.penalty, n_selected)
            n_selected, candidates = rule.count, rule.n_candidates
        arguments.check_names(call, options, allowed, option_names(self))
        fit_options = arguments.make_fit_options(self._design, options)
        asked = self._in_memory("stability_selection")._procedure
        fits, subsets, unconverged = resample(
            asked, rule or alpha, fit_options, n_resamples, fraction
        )
        convergence.warn(unconverged)
        untuned = TunedModel(
            asked.sample, Estimator(asked.loss, asked.penalty, fit_options.settings), None
        )
        about = Description.of(self._design, asked, untuned)
        sizes = [len(rows) for rows in subsets]
        return StabilityResults(Resampling(about, alpha, sizes, n_selected, candidates), fits)
