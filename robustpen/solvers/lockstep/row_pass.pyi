import numpy as np

from robustpen.solvers.core.objective import Objective

class RowPass:
    shift: np.ndarray
    def __init__(
        self,
        objective: Objective,
        folds: np.ndarray,
        n_folds: int,
        scored: np.ndarray,
        first: int,
        last: int,
    ) -> None: ...
    def cover(self, working: np.ndarray, matrices: np.ndarray) -> None: ...
    def measure(self, fits: np.ndarray, points: np.ndarray, wanted: np.ndarray) -> np.ndarray: ...
