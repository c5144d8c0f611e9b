import numpy as np

from robustpen.solvers.core.objective import Objective

class RowPass:
    matrices: np.ndarray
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
    def measure(
        self, fits: np.ndarray, points: np.ndarray, renew: bool, correct: bool
    ) -> np.ndarray: ...
