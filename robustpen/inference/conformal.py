"""CV+ prediction intervals (Barber et al. 2021), about one fit or between two quantiles.

With a pair of quantiles the score is that of Romano, Patterson and Candès (2019): how far a row
lies outside the pair. One fit is a pair that coincides, and the score is its absolute residual.
The same held-out residuals calibrate a single quantile.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data.dask_order import shuffles, unpaired
from robustpen.data.frames import to_pandas
from robustpen.data.matrices import real_vector
from robustpen.data.messages import show
from robustpen.data.rows import Rows
from robustpen.distributed.prediction import predict
from robustpen.fitting.batch import FitJob, run_jobs
from robustpen.fitting.dispatch import procedure_for
from robustpen.fitting.fitted_path import TunedModel
from robustpen.fitting.fold_fits import FoldFits
from robustpen.fitting.observed import Observed
from robustpen.fitting.options import FitOptions
from robustpen.fitting.records import Description
from robustpen.selection.convergence import Unconverged
from robustpen.selection.folds import CVOptions
from robustpen.solvers.solutions import Solutions
from robustpen.user_warnings import warn_user

# This many halvings take a bracket down to the rounding of its ends.
_HALVINGS = 54
# A rank such as 0.9 * 200 must not be rounded up for its last bit.
_RANK_ROUNDING = 1e-9


def fit_folds(tuned: TunedModel, alpha: float, folds: CVOptions) -> tuple[FoldFits, Unconverged]:
    """Fit each training fold at the shape of ``tuned`` and at ``alpha``."""
    sample, estimator = tuned.sample, tuned.estimator
    splits = folds.split(sample)
    procedure = procedure_for(sample, estimator.loss, estimator.penalty)
    jobs = [FitJob(estimator.loss, alpha, "the training folds", train) for train, _ in splits]
    done, unconverged = run_jobs(procedure, FitOptions(estimator.settings), jobs, "folds")
    return FoldFits.of(sample, splits, [job.path for job in done]), unconverged


def intervals(
    about: Description,
    observed: Observed,
    pair: Sequence[FoldFits],
    fits: Sequence[Solutions],
    new: Any,
    level: float,
    var_weights: Any,
) -> pd.DataFrame:
    """Return ``lower`` and ``upper`` for the rows of ``new``, from two ``fits`` and their folds."""
    if not all(map(np.array_equal, (pair[0].rows, pair[0].fold), (pair[1].rows, pair[1].fold))):
        raise ValueError(
            "predict_interval needs the same folds at both quantiles; give the splitter a "
            "whole number as its random_state"
        )
    if new is None:
        raise TypeError("predict_interval needs the rows to predict, as new")
    if len(np.unique(pair[0].rows)) < about.nobs:
        # Folds that only look ahead, as in time, are staler than the fit to all rows.
        pair = [folds.about(fit) for folds, fit in zip(pair, fits, strict=True)]
    fitted, index = predict(about, pair, new)
    roots = _new_roots(about, new, index, var_weights)[:, None]
    first, second = np.split(fitted * roots, 2, axis=1)
    scores = _Scores(about, observed, pair, level)
    upper = scores.bound(np.maximum(first, second)) / roots[:, 0]
    lower = -scores.bound(-np.minimum(first, second)) / roots[:, 0]
    # A pair that is too wide on the whole has negative scores, which can cross where it is narrow.
    crossed = lower > upper
    lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
    return pd.DataFrame({"lower": lower, "upper": upper}, index)


def share_below(about: Description, observed: Observed, folds: FoldFits) -> float:
    """Return the share of the held-out rows that lie below their fold's fit; a tie counts half."""
    weights, ties = _weights(about, observed, folds), np.abs(folds.resid) <= observed.rounding()
    return float(np.average(np.where(ties, 0.5, folds.resid < 0), weights=weights))


def quantile_shift(about: Description, observed: Observed, folds: FoldFits, q: float) -> float:
    """Return the held-out residual below which the share q of new residuals falls on average.

    Of n residuals and a new one, the new one is below the k-th with probability k / (n + 1).
    """
    weights, order = _weights(about, observed, folds), np.argsort(folds.resid)
    ranks = weights[order].cumsum() - weights[order] / 2 + 0.5
    return float(np.interp(q * (weights.sum() + 1), ranks, folds.resid[order]))


def _weights(about: Description, observed: Observed, folds: FoldFits) -> np.ndarray:
    """Return the weight of each held-out residual. They sum to the effective number of rows."""
    if not len(folds.rows):
        raise ValueError(
            "the folds hold out no row from its own training set, or the file is from a release "
            "that kept no such folds; fit the model again, with a count or a splitter as cv"
        )
    repeats, weights = np.bincount(folds.rows)[folds.rows], np.ones(len(folds.rows))
    # Mallows weights steady the fit, but say nothing of how common a row is.
    if observed.weights is not None and about.leverage is None:
        weights = observed.weights[folds.rows] / observed.weights[folds.rows].max()
    shares = weights / repeats
    return shares * (shares.sum() / (shares @ weights))


class _Scores:
    """The held-out scores in order within each fold, and the weight that must lie below a bound."""

    def __init__(
        self, about: Description, observed: Observed, pair: Sequence[FoldFits], level: float
    ) -> None:
        weights, rows = _weights(about, observed, pair[0]), pair[0].rows
        roots = np.broadcast_to(observed.roots, observed.y.shape)[rows]
        first, second = (each.resid * roots for each in pair)
        scores = np.maximum(-np.maximum(first, second), np.minimum(first, second))
        # The weights sum to the effective number of rows, and the new row adds 1.
        self._needed = level * (weights.sum() + 1) - _RANK_ROUNDING
        order = np.argsort(scores)
        scores, weights, fold = scores[order], weights[order], pair[0].fold[order]
        self._pooled = np.append(scores, np.inf)[np.searchsorted(weights.cumsum(), self._needed)]
        self._by_fold = [
            (scores[fold == k], np.append(0.0, weights[fold == k].cumsum()))
            for k in range(len(pair[0].intercepts))
        ]
        if self._needed > weights.sum():
            warn_user(
                f"level={level:g} needs at least {math.ceil(level / (1 - level) - _RANK_ROUNDING)} "
                f"held-out rows, but there are in effect {weights.sum():.0f}, so the intervals "
                "are infinite; lower the level"
            )

    def bound(self, fitted: np.ndarray) -> np.ndarray:
        """Return for each new row the quantile of every score plus the prediction of its fold.

        Bisection finds it without the table of every new row with every training row.
        """
        low, high = fitted.min(axis=1) + self._pooled, fitted.max(axis=1) + self._pooled
        for _ in range(_HALVINGS if math.isfinite(self._pooled) else 0):
            middle = low / 2 + high / 2
            below = sum(
                running[np.searchsorted(scores, middle - own, side="right")]
                for (scores, running), own in zip(self._by_fold, fitted.T, strict=True)
            )
            enough = below >= self._needed
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high


def _new_roots(about: Description, new: Any, index: pd.Index, given: Any) -> np.ndarray:
    """Return the root of each new row's variance weight, on the scale of the training rows'."""
    if about.var_weights_mean is None:
        if given is not None:
            raise ValueError("var_weights were given for the new rows, but the fit had none")
        return np.ones(len(index))
    if given is None:
        raise ValueError(
            "the fit had var_weights, so predict_interval needs those of the new rows: "
            "pass var_weights=, as values or as the name of a column"
        )
    if shuffles(new) and not isinstance(given, (int, float)):
        raise unpaired("var_weights")
    if isinstance(given, str):
        table = to_pandas(new)
        if not hasattr(table, "keys") or given not in table:
            raise ValueError(f"var_weights names {show(given)}, which the new data lacks")
        given = table[given]
    if np.ndim(given) == 0:
        given = np.full(len(index), given)
    rows = Rows(index, labelled=isinstance(new, pd.DataFrame))
    values = real_vector(given, "var_weights")[rows.locate("var_weights", given)]
    if (values <= 0).any() or np.isinf(values).any():
        raise ValueError("the var_weights of the new rows must be positive and finite")
    return np.sqrt(values / about.var_weights_mean)
