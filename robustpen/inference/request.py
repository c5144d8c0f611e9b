"""From a penalised fit and the arguments of ``inference`` to estimates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robustpen import checks
from robustpen.data.design import Design
from robustpen.fitting.observed import Observed
from robustpen.fitting.options import seeded
from robustpen.inference.bootstrap import Bootstrap
from robustpen.inference.dependence import Dependence, default_lag
from robustpen.inference.double_selection import Inference
from robustpen.inference.unpenalised import Regression
from robustpen.losses import Loss, Squared, Tukey
from robustpen.selection.folds import CVOptions
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Coefficients, Solutions

# The options of each kind of covariance.
_OPTIONS = {
    "HC": (),
    "cluster": ("groups",),
    "HAC": ("maxlags",),
    "bootstrap": ("groups", "n_resamples"),
}
# This many resamples give a standard error to about 3%.
_RESAMPLES = 500
# A row that a high-breakdown fit leaves this many widths of the loss away can have no say.
_OUT_OF_REACH = 2.0


class Covariance(NamedTuple):
    """The arguments of ``inference`` that say how rows depend on one another."""

    cov_type: str
    groups: Any
    maxlags: Any
    n_resamples: Any
    random_state: Any

    def check(self) -> None:
        """Raise if an option does not belong to this kind."""
        own = _OPTIONS[checks.choice("cov_type", self.cov_type, _OPTIONS)]
        for name in ("groups", "maxlags", "n_resamples"):
            if getattr(self, name) is not None and name not in own:
                kinds = " or ".join(repr(kind) for kind in _OPTIONS if name in _OPTIONS[kind])
                raise ValueError(f"{name} belongs to cov_type={kinds}, not {self.cov_type!r}")
        if self.cov_type == "cluster" and self.groups is None:
            raise ValueError("cov_type='cluster' needs groups, a label for each row")

    def dependence(
        self, design: Design, regression: Regression, start: Coefficients
    ) -> Dependence | None:
        """Return the clusters, or the runs of neighbours; None if the rows are independent."""
        rows = regression.sample.used
        if self.cov_type == "HAC":
            if self.maxlags is None:
                lag = default_lag(regression.scores(start).psi)
            else:
                lag = checks.count("maxlags", self.maxlags, 0, len(rows) - 1)
            return Dependence.of(np.arange(len(rows)) // (lag + 1), lag)
        if self.groups is None:
            return None
        codes, count, _ = CVOptions(groups=design.align("groups", self.groups)).units(rows)
        if count < 2:
            raise ValueError(
                f"cov_type={self.cov_type!r} needs at least 2 clusters, but groups has 1"
            )
        return Dependence.of(codes)

    def bootstrap(self) -> Bootstrap | None:
        """Return the resampling, if that is asked for."""
        if self.cov_type != "bootstrap":
            return None
        count = _RESAMPLES if self.n_resamples is None else self.n_resamples
        seed = seeded(CVOptions(random_state=self.random_state)).random_state
        return Bootstrap(checks.count("n_resamples", count, 2, checks.MOST_FITS), seed)


class InferenceMethod(NamedTuple):
    """How the estimates were made."""

    cov_type: str
    correction: str
    nobs: int
    #: The clusters, lags and resamples, as far as there are any, under their labels.
    counts: dict[str, int]
    #: The columns that the fit selected, and whether its folds kept ``groups`` together.
    selected: np.ndarray
    had_groups: bool

    @classmethod
    def of(
        cls, inference: Inference, cov_type: str, correction: str, had_groups: bool
    ) -> InferenceMethod:
        """Describe ``inference``, without holding its rows."""
        regression = inference.regression
        counts: dict[str, int] = {}
        if (dependence := regression.dependence) is not None:
            lags, clusters = dependence.maxlags, dependence.blocks.shape[0]
            counts = {"No. Clusters": clusters} if lags is None else {"maxlags": lags}
        if inference.bootstrap:
            counts["No. Resamples"] = inference.bootstrap.n_resamples
        nobs = len(regression.weights)
        return cls(
            cov_type, correction, nobs, counts, np.flatnonzero(inference.fit.slopes), had_groups
        )


def wanted_columns(design: Design, columns: Any) -> np.ndarray:
    """Return the positions of the columns that are named, or those of a named group or term."""
    if columns is None:
        if not len(design.names):
            raise ValueError("inference is about slopes, and the model has no columns")
        return np.arange(len(design.names))
    found = design.columns.shown(columns, intercept=False)
    if not len(found):
        raise ValueError("columns is empty: name at least one, or give None for all")
    return found


def prepared(
    design: Design,
    sample: Sample,
    loss: Loss,
    fit: Solutions,
    observed: Observed,
    covariance: Covariance,
) -> Inference:
    """Return the inference on the training rows of ``fit``."""
    covariance.check()
    bootstrap, (sample, loss) = covariance.bootstrap(), _rows_and_loss(sample, loss, observed)
    n, p = len(sample.used), sample.X.shape[1]
    unpenalised = p if not fit.alphas[0] else np.count_nonzero(sample.penalty_factor == 0)
    if n < 3 or (fit.alphas[0] and unpenalised + sample.fit_intercept + 1 >= n):
        raise ValueError(
            f"inference needs at least 3 rows, and more than the unpenalised columns: the fit "
            f"keeps {n} rows, and has {unpenalised} such columns"
        )
    regression = Regression(sample.in_memory("inference"), loss, observed.rounding())
    start = Coefficients(float(fit.intercepts[0]), fit.coef(0))
    regression = replace(regression, dependence=covariance.dependence(design, regression, start))
    ids = np.arange(p) if design.groups is None else design.groups.ids
    return Inference(regression, start, ids, unpenalised == p, bootstrap)


def _rows_and_loss(sample: Sample, loss: Loss, observed: Observed) -> tuple[Sample, Loss]:
    """Return the rows and the loss of the unpenalised fits.

    The rows that a high-breakdown fit keeps were chosen for lying near it, so alone they would
    confirm it. Those just beyond count too, under a loss that lets go of them smoothly.
    """
    if observed.kept is None or not observed.known_scale:
        return observed.kept_sample(sample), Squared() if loss.trims else loss
    if loss.trims:
        loss = Tukey().at_scale(observed.known_scale)
    near = np.abs(observed.pearson()) < _OUT_OF_REACH * loss.width
    return sample.subset(np.flatnonzero(near)), loss
