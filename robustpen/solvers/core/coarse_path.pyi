from collections.abc import Callable

import numpy as np

from robustpen.solvers.solutions import SparseRows

class CoarsePath:
    dropped: bool
    def __init__(
        self,
        alphas: np.ndarray,
        fit_at: Callable[[float], SparseRows],
        p: int,
        skip_first: bool,
        drop_from: int,
    ) -> None: ...
