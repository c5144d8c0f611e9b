import numpy as np

from robustpen.solvers.core.certificate import Certificate
from robustpen.solvers.core.solver import Solver
from robustpen.solvers.solutions import SparseRows

REPORTED: tuple[str, ...]

class Driver:
    def __init__(
        self,
        solver: Solver,
        certificate: Certificate,
        screening: str,
        tol: float,
        needs_gap: bool,
        needs_kkt: bool,
    ) -> None: ...
    def start(
        self, point: SparseRows, dual: np.ndarray | None, alpha: float, solves_above: bool
    ) -> None: ...
    def run(
        self,
        alphas: np.ndarray,
        max_iter: np.ndarray,
        most_selected: int,
        at_least: int,
        factors: SparseRows | None = None,
        rivals: SparseRows | None = None,
    ) -> tuple[SparseRows, np.ndarray]: ...
