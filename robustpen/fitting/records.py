"""The plain parts of which results are made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustpen.cells.stage import ChangedCells
from robustpen.data.design import Design, Encoder
from robustpen.data.per_column.penalty_groups import PenaltyGroups
from robustpen.fitting.fitted_path import AlphaChoice, TunedModel
from robustpen.fitting.fold_fits import FoldFits
from robustpen.fitting.observed import Observed
from robustpen.fitting.procedure import Procedure
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers.solutions import Solutions


@dataclass(frozen=True, eq=False)
class Description:
    """What was fitted to which data. It holds row labels, but no values except changed cells."""

    loss: Loss
    penalty: Penalty
    #: The options that were ``"auto"``, and the out-of-fold scale that they were tuned from.
    tuned: tuple[str, ...]
    tuning_scale: float | None
    weighted: bool
    # The rest are copies of the attributes of ``Design`` that have these names.
    encoder: Encoder
    index: pd.Index
    response: str
    formula: str | None
    nobs: int
    n_dropped: int
    fit_intercept: bool
    standardize: bool | str
    leverage: str | None
    groups: PenaltyGroups | None = None
    #: Marks the slopes that were held at 0 or above.
    positive: np.ndarray | None = None
    #: What the ``var_weights`` were divided by; None if there were none.
    var_weights_mean: float | None = None
    cells: ChangedCells | None = None

    @classmethod
    def of(cls, design: Design, asked: Procedure, tuned: TunedModel) -> Description:
        """Describe the fit that ``asked`` led to."""
        loss, penalty = tuned.estimator.loss, tuned.estimator.penalty
        automatic = [str(loss.shape_name)] if asked.loss.is_auto else []
        if penalty.scale != asked.penalty.scale:
            automatic.append("penalty_scale")
        own = loss, penalty, tuple(automatic), tuned.scale, design.weights is not None
        copied = {each.name: getattr(design, each.name) for each in fields(cls)[len(own) :]}
        return cls(*own, **copied)

    @property
    def units(self) -> PenaltyGroups:
        """What is selected as a whole: the groups, or else each column by itself."""
        return self.groups or PenaltyGroups(np.arange(self.encoder.n_columns), self.encoder.names)

    @property
    def unit(self) -> str:
        """The word for one of the ``units``."""
        return "column" if self.groups is None else "group"

    def labelled(self, solutions: Solutions) -> tuple[np.ndarray, pd.Index]:
        """Return dense coefficients, a row for each alpha with the intercept first, and names."""
        slopes, names = solutions.dense(), self.encoder.names
        if not self.fit_intercept:
            return slopes, names
        return np.column_stack([solutions.intercepts, slopes]), names.insert(0, "Intercept")

    def predict(
        self, fits: Sequence[Solutions | FoldFits], new: Any
    ) -> tuple[np.ndarray, pd.Index]:
        """Return predictions, a column for each alpha of each fit, and the labels of the rows.

        The new data is read once, and only for the columns that some fit selects.
        """
        blocks = [fit.slopes.used_block() for fit in fits]
        columns = np.unique(np.concatenate([used for used, _ in blocks]))
        rows = self.encoder.transform(new, columns)
        fitted = [
            rows.take(np.searchsorted(columns, used)).times(slopes) + fit.intercepts
            for fit, (used, slopes) in zip(fits, blocks, strict=True)
        ]
        return np.hstack(fitted), rows.labels


class Contents(NamedTuple):
    """All that a saved file holds. ``observed`` is None for a path."""

    about: Description
    solutions: Solutions
    observed: Observed | None = None
    #: For a fit whose alpha was selected: the path, and the choice made on it.
    selection: tuple[Solutions, AlphaChoice] | None = None
    #: A fit's ``"aic"`` and ``"bic"``, whose scale cannot be found without the training columns.
    criteria: dict[str, float] | None = None
    #: What calibrates a quantile whose alpha was not cross-validated.
    shift: float | None = None


@dataclass(frozen=True, eq=False)
class Resampling:
    """What was repeated: the loss and penalty of ``about`` are as asked for, not resolved."""

    about: Description
    alpha: float | str
    sizes: list[int]
    #: If each subset took its first columns or groups: how many, and out of how many.
    n_selected: int | None = None
    n_candidates: int = 0

    def expected_false(self, threshold: float) -> float:
        """Return Meinshausen and Bühlmann's bound, for a fixed ``n_selected``."""
        assert self.n_selected is not None
        return self.n_selected**2 / ((2 * threshold - 1) * self.n_candidates)
