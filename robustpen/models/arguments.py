"""Turns the arguments of the fitting methods into checked, plain values."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import fields
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.data.design import Design
from robustpen.data.frames import check_unique
from robustpen.data.matrices import real_vector
from robustpen.data.messages import listing, nearest
from robustpen.fitting.options import FitOptions
from robustpen.losses import LOSSES
from robustpen.models.dense_view import splitter_for
from robustpen.selection.criteria import CRITERIA
from robustpen.selection.folds import DEFAULT_CV, CVOptions
from robustpen.selection.grid_options import GridOptions
from robustpen.solvers import Settings
from robustpen.solvers.solutions import Coefficients

SOLVER_OPTIONS = ("solver", "screening", "tol", "max_iter", "solver_options")
GRID_OPTIONS = ("alphas", "n_alphas", "alpha_min_ratio", "max_features")
FOLD_OPTIONS = ("cv", "groups", "random_state")
SCORE_OPTIONS = ("rule", "score")
WORK_OPTIONS = ("n_jobs", "progress")
#: Every way of fitting takes these, since any may have to tune an ``"auto"`` on folds.
COMMON_OPTIONS = SOLVER_OPTIONS + FOLD_OPTIONS + WORK_OPTIONS
#: A path that is followed until enough columns have entered ends by itself.
ENTRY_OPTIONS = (*COMMON_OPTIONS, "alphas", "n_alphas", "alpha_min_ratio")
FIT_OPTIONS = COMMON_OPTIONS + GRID_OPTIONS + SCORE_OPTIONS

_SHAPES = tuple(dict.fromkeys(shape.name for loss in LOSSES.values() for shape in fields(loss)))
#: What R, statsmodels and scikit-learn call some of our options.
_SYNONYMS = {
    **dict.fromkeys(("lam", "lambda", "lambda_", "lmbda"), "alpha"),
    **dict.fromkeys(("tau", "quantile"), "q"),
    **dict.fromkeys(("nfolds", "foldid"), "cv"),
    "L1_wt": "l1_ratio",
    **dict.fromkeys(("sample_weight", "freq_weights"), "weights"),
    "group": "penalty_groups",
    "method": "solver",
    "maxiter": "max_iter",
    "nlambda": "n_alphas",
    "seed": "random_state",
}


def option_names(model: Any) -> tuple[str, ...]:
    """Return the keyword options of a model, or of its class."""
    return tuple(option.name for option in fields(model) if option.kw_only)


def check_names(
    caller: str, given: Iterable[str], allowed: Collection[str], of_model: Collection[str] = ()
) -> None:
    """Raise for the first option that ``caller`` does not take; it may be one ``of_model``."""
    for name in given:
        if name not in allowed:
            hint = _hint(name, allowed, of_model)
            raise TypeError(f"unknown option {name!r} for {caller}{hint}")


def _hint(name: str, allowed: Collection[str], of_model: Collection[str]) -> str:
    ours = _SYNONYMS.get(name, name)
    if ours in allowed:
        return f"; it is called {ours!r} here"
    if name == "groups" and "penalty_groups" in allowed:
        return "; groups of columns are 'penalty_groups', and groups of rows belong to fit()"
    # A model that is given another loss's shape is told its own.
    own = [shape for shape in _SHAPES if shape in allowed]
    if name in _SHAPES and own:
        return f"; this loss takes {listing(own)}"
    subject = "it" if ours == name else f"it is called {ours!r} here, and"
    if ours in SCORE_OPTIONS:
        return f"; {subject} belongs to fit_cv() and fit(alpha='cv')"
    if ours in GRID_OPTIONS:
        return f"; {subject} belongs to fit_path(), fit_cv() and a fit() that selects alpha"
    if ours in ("alpha", *COMMON_OPTIONS):
        return f"; {subject} belongs to fit()"
    if of_model and (ours in of_model or name in _SHAPES):
        return f"; {'it' if name in _SHAPES else subject} belongs to the model, not to its fit"
    return nearest(name, allowed)


def checked_alpha(alpha: object) -> tuple[float | str, tuple[str, ...]]:
    """Return the ``alpha`` of ``fit``, and the options that mean something with it."""
    if not isinstance(alpha, str):
        return checks.number("alpha", alpha, 0.0, closed=True), COMMON_OPTIONS
    if alpha not in ("cv", *CRITERIA):
        raise ValueError(f"alpha must be a number, 'cv', 'aic', 'bic' or 'ebic', not {alpha!r}")
    return alpha, FIT_OPTIONS if alpha == "cv" else COMMON_OPTIONS + GRID_OPTIONS


def refuse_count(alphas: object, meant: str) -> None:
    """Raise for ``fit_cv(10)`` and the like, which would quietly fit at an alpha of 10."""
    if isinstance(alphas, Integral) and int(alphas) > 1:
        raise TypeError(
            f"alphas must be a list of penalty weights, not the count {alphas}; "
            f"write {meant}={alphas}, or alphas=[{alphas}] for that one alpha"
        )


def make_fit_options(design: Design, options: Mapping[str, Any]) -> FitOptions:
    """Return the ``FitOptions`` for options whose names are among ``FIT_OPTIONS``."""

    def some(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    return FitOptions(
        Settings(**some(SOLVER_OPTIONS)),
        GridOptions(**some(GRID_OPTIONS)),
        make_cv_options(design, **some(FOLD_OPTIONS)),
        **some(SCORE_OPTIONS + WORK_OPTIONS),
    )


def make_cv_options(
    design: Design, cv: Any = DEFAULT_CV, groups: Any = None, random_state: Any = 0
) -> CVOptions:
    """Return how to split, with fold labels and groups cut to the rows of ``design``."""
    if cv is None:
        cv = DEFAULT_CV
    elif isinstance(cv, Iterator):
        cv = list(cv)
    if isinstance(cv, Iterable) and not isinstance(cv, (str, bytes)) and not _is_pairs(cv):
        cv = design.align("cv", cv)
    groups = None if groups is None else design.align("groups", groups)
    return CVOptions(splitter_for(design, cv), groups, random_state, design.rows.dropped)


def _is_pairs(cv: Any) -> bool:
    return isinstance(cv, (list, tuple)) and all(
        isinstance(pair, (list, tuple)) and len(pair) == 2 for pair in cv
    )


def make_start(design: Design, start_params: Any) -> Coefficients:
    """Return the intercept and slopes from values that are ordered or named like ``params``."""
    first = int(design.fit_intercept)
    if isinstance(start_params, pd.Series) and not isinstance(start_params.index, pd.RangeIndex):
        check_unique(start_params.index, "start_params")
        start_params = start_params.to_dict()
    if isinstance(start_params, Mapping):
        named, start_params = start_params, np.zeros(first + design.X.shape[1])
        for name in design.columns.widest_first("start_params", named):
            if own := design.columns.known.get(name):
                start_params[np.add(own, first)] = named[name]
            elif first:
                start_params[0] = named[name]
            else:
                raise ValueError(f"start_params names {name!r}, but the model has no intercept")
    values = real_vector(start_params, "start_params")
    wanted = first + design.X.shape[1]
    if len(values) != wanted:
        order = ", the intercept first" if first else ""
        raise ValueError(f"start_params must have {wanted} values{order}, not {len(values)}")
    if not np.isfinite(values).all():
        raise ValueError("start_params must be finite")
    return Coefficients(float(values[0]) if first else 0.0, values[first:].copy())
