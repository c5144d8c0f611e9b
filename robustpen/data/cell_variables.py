"""The variables of a formula's table, on their way through the cell stage."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from robustpen.cells.stage import CellStage, Treated
from robustpen.data.frames import decoded, locate, real_columns
from robustpen.data.messages import show

Factors = Mapping[Hashable, pd.Series]


def read_variables(
    frame: pd.DataFrame, numbers: pd.Index, factors: Iterable[Hashable]
) -> tuple[np.ndarray, Factors]:
    """Return these columns as a matrix, and those as Series."""
    labels = pd.Index(list(factors), tupleize_cols=False)
    columns = (decoded(frame.iloc[:, j]) for j in locate(frame, labels))
    return real_columns(frame, locate(frame, numbers)), dict(zip(labels, columns, strict=True))


def fit_stage(stage: CellStage, X: np.ndarray, factors: Factors, rows: np.ndarray) -> CellStage:
    """Fit the stage to the rows of this mask, in which each column must have a value."""
    for j in np.flatnonzero(np.isnan(X[rows]).all(axis=0)):
        raise ValueError(
            f"column {show(stage.numbers[j])} is entirely empty in the rows to fit, so nothing "
            "can be predicted for it; leave it out"
        )
    return stage.fit(X, factors, rows)


def with_numbers(frame: pd.DataFrame, numbers: pd.Index, treated: Treated) -> pd.DataFrame:
    """Return a frame with the treated numbers. The columns without a change keep their dtypes."""
    changed = np.intersect1d(treated.cells.columns, np.arange(len(numbers)))
    order = np.arange(frame.shape[1])
    order[locate(frame, numbers[changed])] = len(order) + np.arange(len(changed))
    parts = [frame.reset_index(drop=True), pd.DataFrame(treated.X[:, changed])]
    joined = pd.concat(parts, axis=1, ignore_index=True).take(order, axis=1)
    return joined.set_axis(frame.columns, axis=1).set_axis(frame.index)
