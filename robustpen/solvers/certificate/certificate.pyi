from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from robustpen.solvers.core.objective import Objective
from robustpen.solvers.core.penalty import ColumnPenalty
from robustpen.solvers.core.row_loss import RowLoss

class SumsCertificate:
    null_loss: float
    null_gradient: float
    least_factor: float
    def __init__(self, loss: RowLoss, penalty: ColumnPenalty) -> None: ...
    def from_sums(
        self, alpha: float, coef: np.ndarray, gradient: np.ndarray, sums: dict, weak: tuple
    ) -> tuple[float, float, float, bool]: ...

class Certificate(SumsCertificate):
    weak_directions: Callable[[bool], np.ndarray] | None
    def __init__(self, objective: Objective) -> None: ...
    def scores(self, coef: np.ndarray, dual: ArrayLike) -> tuple[np.ndarray, float]: ...
