import numpy as np
from numpy.typing import ArrayLike

from robustpen.solvers.core.columns import Columns
from robustpen.solvers.core.redescending import Redescending

class Objective:
    columns: Columns
    y: ArrayLike
    lo: ArrayLike
    hi: ArrayLike
    l1: ArrayLike
    l2: ArrayLike
    alpha: float
    y_scale: float
    def __init__(
        self,
        columns: Columns,
        y: np.ndarray,
        lo: np.ndarray,
        hi: np.ndarray,
        l1: np.ndarray,
        l2: np.ndarray,
        family: str,
        y_scale: float,
        shape: Redescending | None = None,
    ) -> None: ...
