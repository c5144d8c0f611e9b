from robustpen.solvers.core.objective import Objective
from robustpen.solvers.papers.admm import Admm

class ProximalAdmm(Admm):
    def __init__(self, objective: Objective, sigma: float = ..., gamma: float = ...) -> None: ...
