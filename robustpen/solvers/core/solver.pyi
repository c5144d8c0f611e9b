import numpy as np
from numpy.typing import ArrayLike

from robustpen.solvers.core.objective import Objective

class ColumnSet: ...

class Solver:
    objective: Objective
    coef: ArrayLike
    dual: ArrayLike
    def __init__(self, objective: Objective) -> None: ...
    def fit_unpenalised(
        self, which: np.ndarray, start: np.ndarray, gradient_unit: float
    ) -> np.ndarray: ...
