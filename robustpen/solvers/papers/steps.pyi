from robustpen.solvers.core.objective import Objective

class Spectrum:
    def __init__(self, objective: Objective) -> None: ...
