"""From a penalised fit and the arguments of ``inference`` to estimates."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np
from scipy import sparse

from robustpen import checks
from robustpen.data.design import Design
from robustpen.fitting.observed import Observed
from robustpen.inference.double_selection import Estimates, Inference
from robustpen.inference.unpenalised import Regression
from robustpen.losses import Loss, Squared
from robustpen.selection.folds import CVOptions
from robustpen.selection.sample import Sample
from robustpen.solvers.solutions import Coefficients, Solutions

COV_TYPES = ("HC", "cluster")
# A normal distribution cut off beyond this many scales has lost nothing.
_NO_CUT = 8.0
# Trimming half of it cuts at this many; and a row within this many scales may be an ordinary one.
_DEEPEST_CUT, _ORDINARY = 0.6745, 5.0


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


def cluster_rows(
    design: Design, rows: np.ndarray, cov_type: str, groups: Any
) -> sparse.csr_matrix | None:
    """Return a matrix with a row for each cluster, which marks its members among ``rows``."""
    if checks.choice("cov_type", cov_type, COV_TYPES) == "HC":
        if groups is not None:
            raise ValueError("groups are the clusters of cov_type='cluster'; give that too")
        return None
    if groups is None:
        raise ValueError("cov_type='cluster' needs groups, a label for each row")
    if isinstance(groups, str):
        raise TypeError(
            f"groups must be a label for each row, such as data[{groups!r}], not a name"
        )
    codes, count, _ = CVOptions(groups=design.align("groups", groups)).units(rows)
    if count < 2:
        raise ValueError("cov_type='cluster' needs at least 2 clusters, but groups has 1")
    return sparse.csr_matrix((np.ones(len(rows)), (codes, np.arange(len(rows)))))


def prepared(
    design: Design,
    sample: Sample,
    loss: Loss,
    fit: Solutions,
    observed: Observed,
    clusters: sparse.csr_matrix | None,
) -> Inference:
    """Return the inference on ``sample``, which holds only the rows that the fit keeps."""
    n, p = len(sample.used), sample.X.shape[1]
    unpenalised = p if not fit.alphas[0] else np.count_nonzero(sample.penalty_factor == 0)
    if n < 3 or (fit.alphas[0] and unpenalised + sample.fit_intercept + 1 >= n):
        raise ValueError(
            f"inference needs at least 3 rows, and more than the unpenalised columns: the fit "
            f"keeps {n} rows, and has {unpenalised} such columns"
        )
    regression = Regression(
        sample, Squared() if loss.trims else loss, observed.rounding(), clusters
    )
    ids = np.arange(p) if design.groups is None else design.groups.ids
    start = Coefficients(float(fit.intercepts[0]), fit.coef(0))
    return Inference(regression, start, ids, unpenalised == p)


def untrimmed(found: Estimates, fit: Solutions, observed: Observed) -> Estimates:
    """Allow for rows that were kept because they lie near the trimmed fit.

    Least squares on such rows moves only a share of the way from that fit to the truth: the share
    of the noise's variance that they keep, here taken to be that of normal noise.
    """
    assert observed.kept is not None and observed.known_scale is not None
    rows, normal = observed.used, NormalDist()
    kept, distances = observed.kept[rows] > 0, np.abs(observed.pearson())[rows]
    if kept.all() or not observed.known_scale:
        return found
    # The cut in scales, by where it lies and by the share of ordinary rows that it takes off: the
    # scale is too small where the fit has many columns.
    z = (distances[kept].max() + distances[~kept].min()) / 2 / observed.known_scale
    if lost := np.count_nonzero(distances[~kept] < _ORDINARY * observed.known_scale):
        z = min(z, -normal.inv_cdf(lost / (lost + kept.sum()) / 2))
    z = min(max(z, _DEEPEST_CUT), _NO_CUT)
    share = 1 - 2 * z * normal.pdf(z) / (2 * normal.cdf(z) - 1)
    columns, slopes = found.columns.copy(), fit.coef(0)
    columns["estimate"] = slopes + (columns["estimate"] - slopes) / share
    columns["error"] /= share
    return found._replace(columns=columns)
