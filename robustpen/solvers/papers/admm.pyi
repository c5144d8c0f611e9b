from robustpen.solvers.core.objective import Objective
from robustpen.solvers.papers.iterative import Iterative

class Admm(Iterative):
    def __init__(self, objective: Objective, sigma: float, gamma: float) -> None: ...
