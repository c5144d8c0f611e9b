import numpy as np
from numpy.typing import ArrayLike

class RowLoss:
    lo: ArrayLike
    hi: ArrayLike
    def __init__(self, lo: np.ndarray, hi: np.ndarray) -> None: ...

class HuberRows(RowLoss): ...
class QuantileRows(RowLoss): ...
