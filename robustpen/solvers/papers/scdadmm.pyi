from robustpen.solvers.core.objective import Objective
from robustpen.solvers.papers.admm import Admm

class CoordinateAdmm(Admm):
    def __init__(
        self, objective: Objective, sigma: float = ..., gamma: float = ..., inner_tol: float = ...
    ) -> None: ...
