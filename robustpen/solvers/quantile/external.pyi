from collections.abc import Callable

import numpy as np

from robustpen.solvers.core.objective import Objective
from robustpen.solvers.core.solver import Solver

class External(Solver):
    def __init__(
        self,
        objective: Objective,
        function: Callable[[Objective, np.ndarray, int], tuple[np.ndarray, np.ndarray, int] | None],
    ) -> None: ...
