"""Solve a problem along a grid of alphas. This layer knows arrays, and never pandas."""

from robustpen.solvers.grid import default_grid
from robustpen.solvers.path import alpha_max, solve_path
from robustpen.solvers.problem import Problem
from robustpen.solvers.settings import Settings
from robustpen.solvers.solutions import Solutions
from robustpen.solvers.threads import cancel_on, single_blas_thread

__all__ = [
    "Problem",
    "Settings",
    "Solutions",
    "alpha_max",
    "cancel_on",
    "default_grid",
    "single_blas_thread",
    "solve_path",
]
