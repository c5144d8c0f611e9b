from robustpen.solvers.core.objective import Objective
from robustpen.solvers.papers.iterative import Iterative

class MajoriseMinimise(Iterative):
    def __init__(self, objective: Objective, inner_tol: float = ...) -> None: ...
