import numpy as np

from robustpen.losses import Loss
from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.lockstep.quadratic_lasso import QuadraticLasso

class Descent(QuadraticLasso):
    point: np.ndarray
    trial: np.ndarray
    correlations: np.ndarray
    sums: dict[str, float]
    held_out: float
    length: float
    def __init__(
        self,
        penalty: ColumnPenalty,
        usable: np.ndarray,
        loss: Loss,
        reach: np.ndarray,
        n_rows: float,
    ) -> None: ...
    def begin(self) -> None: ...
    def stand(self, found: np.ndarray, matrix: np.ndarray) -> None: ...
    def value(self, alpha: float) -> float: ...
    def entry_alphas(self, which: np.ndarray) -> np.ndarray: ...
    def propose(self, alpha: float, unit: float) -> float: ...
    def accepts(self, found: np.ndarray) -> bool: ...
