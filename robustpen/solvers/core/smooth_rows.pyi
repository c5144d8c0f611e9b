import numpy as np

from robustpen.losses.pieces import Pieces
from robustpen.solvers.core.row_loss import RowLoss

class RedescendingRows(RowLoss):
    def __init__(self, lo: np.ndarray, hi: np.ndarray, name: str) -> None: ...

class TabulatedRows(RowLoss):
    def __init__(
        self, lo: np.ndarray, hi: np.ndarray, pieces: Pieces, steepness: float
    ) -> None: ...
