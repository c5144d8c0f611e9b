"""Solve a problem along a grid of alphas. This layer knows arrays, and never pandas."""

from robustpen.solvers.grid import default_grid
from robustpen.solvers.pathwise import SizeLimit, alpha_max, solve_path
from robustpen.solvers.settings import Settings
from robustpen.solvers.solutions import Solutions
from robustpen.solvers.standardized import StandardizedProblem

__all__ = [
    "Settings",
    "SizeLimit",
    "Solutions",
    "StandardizedProblem",
    "alpha_max",
    "default_grid",
    "solve_path",
]
