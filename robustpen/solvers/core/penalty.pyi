import numpy as np
from numpy.typing import ArrayLike

class ColumnPenalty:
    l1: ArrayLike
    l2: ArrayLike
    has_groups: bool
    def __init__(
        self, l1: np.ndarray, l2: np.ndarray, positive: np.ndarray | None = None
    ) -> None: ...
