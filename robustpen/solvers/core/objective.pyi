import numpy as np
from numpy.typing import ArrayLike

from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.core.row_loss import RowLoss
from robustpen.solvers.linalg.columns import Columns

class Objective:
    columns: Columns
    loss: RowLoss
    penalty: ColumnPenalty
    y: ArrayLike
    lo: ArrayLike
    hi: ArrayLike
    alpha: float
    y_scale: float
    def __init__(
        self,
        columns: Columns,
        usable: np.ndarray,
        y: np.ndarray,
        loss: RowLoss,
        penalty: ColumnPenalty,
        y_scale: float,
    ) -> None: ...
