import numpy as np

from robustpen.solvers.linalg.columns import Columns

class SubsetLasso:
    crowded: bool
    def __init__(self, columns: Columns, y: np.ndarray, w: np.ndarray) -> None: ...
    def set_penalty(self, l1: np.ndarray, l2: np.ndarray) -> None: ...
