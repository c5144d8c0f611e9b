"""The checked, labelled problem that both routes lead to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.cells.stage import CellStage, ChangedCells
from robustpen.data.matrices import Matrix, is_sparse
from robustpen.data.messages import show
from robustpen.data.new_rows import NewRows
from robustpen.data.per_column.formula_terms import FormulaTerms
from robustpen.data.per_column.names import ColumnNames
from robustpen.data.per_column.penalty_factors import penalty_factors
from robustpen.data.per_column.penalty_groups import PenaltyGroups, penalty_groups
from robustpen.data.per_column.signs import positive_mask
from robustpen.data.rows import Rows

#: The options that hold a number for each row, or name a column that does.
ROW_OPTIONS = ("weights", "var_weights")
# Above this share of the largest, the ratio of any two variance weights has a finite square.
_LEAST_VAR_WEIGHT = 1e-150


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DataOptions:
    """The options of a model that shape its data. ``Model`` inherits and documents them."""

    weights: Any = None
    var_weights: Any = None
    penalty_factor: Any = None
    penalty_groups: Any = None
    positive: Any = False
    leverage: str | None = None
    standardize: bool | str = True
    fit_intercept: bool = True
    missing: str | None = None
    cell_outliers: str = "keep"


@dataclass(frozen=True)
class DesignOptions(DataOptions):
    """Those options, checked. ``missing=None`` is the route's default."""

    def __post_init__(self) -> None:
        if self.leverage is not None:
            checks.choice("leverage", self.leverage, ("mallows",))
        if self.missing is not None:
            checks.choice("missing", self.missing, ("drop", "raise", "impute"))
        checks.choice("cell_outliers", self.cell_outliers, ("keep", "repair"))
        checks.flag("fit_intercept", self.fit_intercept)
        named = isinstance(self.standardize, str) and self.standardize in ("range", "robust")
        if not named and not isinstance(self.standardize, (bool, np.bool_)):
            raise ValueError(
                f"standardize must be True, False, 'range' or 'robust', not {self.standardize!r}"
            )

    @property
    def cell_option(self) -> str | None:
        """An option that needs the cell stage, as the user wrote it."""
        if self.missing == "impute":
            return "missing='impute'"
        return "cell_outliers='repair'" if self.cell_outliers == "repair" else None

    def cell_stage(self, numbers: pd.Index) -> CellStage:
        """The stage for these numeric columns, not yet fitted."""
        return CellStage(self.missing == "impute", self.cell_outliers == "repair", numbers)

    def per_row(self) -> dict[str, Any]:
        """Return those of ``ROW_OPTIONS`` that were given."""
        return {name: given for name in ROW_OPTIONS if (given := getattr(self, name)) is not None}


class Encoder(ABC):
    """Turns new data into the columns of a design. It holds none of the training rows."""

    #: Positions, among the columns as given, of those that became the intercept.
    ones: np.ndarray
    #: Fills and repairs the user's columns first; it reads all of them.
    stage: CellStage | None = None

    @property
    @abstractmethod
    def names(self) -> pd.Index:
        """Labels of the design's columns."""

    @property
    def n_columns(self) -> int:
        """The number of the design's columns."""
        return len(self.names)

    @abstractmethod
    def inputs(self, columns: np.ndarray) -> list[Hashable]:
        """Labels of the user's columns from which these columns of the design are made."""

    @abstractmethod
    def transform(self, new: Any, columns: np.ndarray | None = None) -> NewRows:
        """The design's ``columns``, at increasing positions, or all. Nothing else is read."""


@dataclass(frozen=True, eq=False)
class Design:
    """One regression problem. ``X`` is finite, has no intercept column and may be the user's."""

    X: Matrix
    y: np.ndarray
    weights: np.ndarray | None
    penalty_factor: np.ndarray
    fit_intercept: bool
    standardize: bool | str
    leverage: str | None
    response: str
    formula: str | None
    encoder: Encoder
    rows: Rows = field(repr=False)
    columns: ColumnNames = field(repr=False)
    groups: PenaltyGroups | None = None
    #: Marks the slopes that are held at 0 or above.
    positive: np.ndarray | None = None
    #: Scaled to a weighted mean of 1; and the mean that they were given with.
    var_weights: np.ndarray | None = None
    var_weights_mean: float | None = None
    cells: ChangedCells | None = None

    @property
    def names(self) -> pd.Index:
        """Labels of the columns of ``X``."""
        return self.encoder.names

    @property
    def index(self) -> pd.Index:
        """Labels of the rows of ``X``."""
        return self.rows.index

    @property
    def n_dropped(self) -> int:
        """The number of rows that were dropped for missing values."""
        return self.rows.n_dropped

    @property
    def nobs(self) -> int:
        """The number of rows with positive weight."""
        return len(self.y) if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def made_sparse(self) -> bool:
        """Whether ``X`` is sparse by our own choice, so that user code expects an array."""
        return self.formula is not None and is_sparse(self.X)

    def align(self, name: str, values: Any) -> np.ndarray:
        """Cut per-row values, given for the original or for the kept rows, to the kept rows."""
        return self.rows.align(name, values)


def assemble(
    X: Matrix,
    y: np.ndarray,
    per_row: Mapping[str, np.ndarray],
    rows: Rows,
    encoder: Encoder,
    options: DesignOptions,
    response: str,
    terms: FormulaTerms | None = None,
    formula: str | None = None,
) -> Design:
    """Check the options of the columns and the complete rows, and label the whole."""
    groups = penalty_groups(options.penalty_groups, ColumnNames(encoder, terms))
    columns = ColumnNames(encoder, terms, groups)
    penalty_factor = penalty_factors(options.penalty_factor, columns)
    positive = positive_mask(options.positive, columns)
    weights, var_weights, mean = per_row.get("weights"), per_row.get("var_weights"), None
    if weights is not None:
        check_weights(weights, rows.index)
    if options.leverage is not None:
        from robustpen.data.leverage import mallows_weights

        weights = mallows_weights(X, weights) * (1.0 if weights is None else weights)
    if var_weights is not None:
        var_weights, mean = _to_mean_one(var_weights, weights, rows.index)
    standardize = options.standardize
    return Design(
        X=X,
        y=y,
        weights=weights,
        penalty_factor=penalty_factor,
        fit_intercept=bool(options.fit_intercept or encoder.ones.size),
        standardize=standardize if isinstance(standardize, str) else bool(standardize),
        leverage=options.leverage,
        response=response,
        formula=formula,
        encoder=encoder,
        rows=rows,
        columns=columns,
        groups=groups,
        positive=positive,
        var_weights=var_weights,
        var_weights_mean=mean,
    )


def counted_rows(per_row: Mapping[str, np.ndarray], index: pd.Index) -> np.ndarray:
    """Check the weights of some complete rows, and mark the rows whose weight is not 0."""
    weights = per_row.get("weights", np.ones(len(index)))
    check_weights(weights, index)
    return weights > 0


def check_weights(weights: np.ndarray, index: pd.Index) -> None:
    """Raise if a weight is negative, or none is positive."""
    if weights.min() < 0:
        row = weights.argmin()
        raise ValueError(
            f"weights must not be negative, but row {show(index[row])} has {weights[row]:g}"
        )
    if not weights.any():
        raise ValueError("weights are all zero: at least one row needs a positive weight")


def _to_mean_one(
    var_weights: np.ndarray, weights: np.ndarray | None, index: pd.Index
) -> tuple[np.ndarray, float]:
    """Return the variance weights over their weighted mean, and that mean."""
    row, largest = var_weights.argmin(), float(var_weights.max())
    if var_weights[row] <= 0:
        raise ValueError(
            f"var_weights must be positive, but row {show(index[row])} has {var_weights[row]:g}; "
            "to leave a row out, give it a 0 in weights"
        )
    relative = var_weights / largest
    if relative[row] < _LEAST_VAR_WEIGHT:
        raise ValueError(
            f"var_weights run from {var_weights[row]:g}, in row {show(index[row])}, to "
            f"{largest:g}, which is too wide a range to compute with"
        )
    mean = float(np.average(relative, weights=None if weights is None else weights / weights.max()))
    return relative / mean, mean * largest


def check_intercept_name(names: pd.Index) -> None:
    """Raise if a column would share its label with the intercept."""
    if "Intercept" in names:
        raise ValueError(
            "the column 'Intercept' is not a column of ones, and that name is kept for "
            "the model's intercept; rename it"
        )
