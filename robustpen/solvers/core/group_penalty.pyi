import numpy as np

from robustpen.solvers.core.penalty import ColumnPenalty

class GroupPenalty(ColumnPenalty):
    def __init__(
        self, l1: np.ndarray, l2: np.ndarray, positive: np.ndarray | None, group: np.ndarray
    ) -> None: ...
