"""The table of solvers. A new solver is one file, and one line here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustpen.losses import Loss
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.core.solver import Solver
from robustpen.solvers.newton.huber_newton import HuberNewton
from robustpen.solvers.newton.smooth_newton import SmoothNewton
from robustpen.solvers.papers import option_checks
from robustpen.solvers.papers.ecd import ExactCoordinates
from robustpen.solvers.papers.irls import ReweightedCoordinates
from robustpen.solvers.papers.lamm import AdaptiveMajoriser
from robustpen.solvers.papers.mm import MajoriseMinimise
from robustpen.solvers.papers.padmm import ProximalAdmm
from robustpen.solvers.papers.pgd import CompositeGradient
from robustpen.solvers.papers.scdadmm import CoordinateAdmm
from robustpen.solvers.papers.sna import SemismoothNewton
from robustpen.solvers.papers.sncd import SemismoothCoordinates
from robustpen.solvers.papers.sncd_quantile import SmoothedCoordinates
from robustpen.solvers.quantile.lagrangian import Lagrangian
from robustpen.solvers.quantile.lp import linear_program
from robustpen.solvers.routes import huber_solver, simplex_solver, smooth_solver

# Iteration limits guard against cycling: a method has this one unless its steps are far cheaper or
# dearer than a sweep.
MAX_ITER = 200_000
# The default tolerances. A finite method ends at the optimum, so its own only leaves room for
# rounding. Those that converge linearly pay for each digit.
EXACT_TOL = 1e-7
LINEAR_TOL = 1e-6
ADMM_TOL = 1e-3
# Leaves room for the smoothing, whose error Yi and Huang measured at up to 2.6e-2.
SMOOTHED_TOL = 3e-2


@dataclass(frozen=True)
class SolverMethod:
    """One solver for one family of losses."""

    name: str
    family: str
    #: Called with the objective and the user's ``solver_options``.
    build: Callable[..., Solver]
    tol: float
    #: The figures of the certificate that must be within ``tol``.
    needs: tuple[str, ...]
    #: The default limit at each alpha.
    max_iter: int = MAX_ITER
    #: For each of ``solver_options``, a function of its name and value that checks the value.
    options: Mapping[str, Callable[[str, Any], Any]] = field(default_factory=dict)
    takes_ridge: bool = True
    #: Whether a single alpha, or a coarse grid, is reached through the default grid.
    descends: bool = False
    #: The limit at the alphas that such a descent only passes through, if not ``max_iter``.
    passing_iter: int | None = None
    #: Whether ``build`` also takes the ``size`` of the largest model that is expected.
    routed: bool = False

    @property
    def is_default(self) -> bool:
        """Whether it is one of ours. Only these take signs, groups and held-out rows."""
        return self.name in ("newton", "simplex", "newton-cg")


BOTH = ("dual_gap", "kkt_violation")
GAP = ("dual_gap",)
KKT = ("kkt_violation",)

#: "auto" is the first method that fits the loss and the penalty.
METHODS = (
    SolverMethod("newton", "huber", huber_solver, EXACT_TOL, BOTH, routed=True),
    SolverMethod("simplex", "quantile", simplex_solver, EXACT_TOL, BOTH, takes_ridge=False),
    SolverMethod("newton", "quantile", Lagrangian, EXACT_TOL, BOTH),
    SolverMethod("lp", "quantile", linear_program, EXACT_TOL, BOTH, 10_000_000, takes_ridge=False),
    SolverMethod(
        "newton-cg",
        "redescending",
        smooth_solver,
        LINEAR_TOL,
        KKT,
        20_000,
        descends=True,
        routed=True,
    ),
    SolverMethod(
        "newton-cg", "smooth", smooth_solver, EXACT_TOL, KKT, 20_000, descends=True, routed=True
    ),
    SolverMethod("ecd", "huber", ExactCoordinates, LINEAR_TOL, GAP, options=option_checks.ECD),
    SolverMethod("sncd", "huber", SemismoothCoordinates, LINEAR_TOL, GAP),
    SolverMethod("sna", "huber", SemismoothNewton, LINEAR_TOL, GAP, 2000, descends=True),
    SolverMethod("irls", "huber", ReweightedCoordinates, LINEAR_TOL, GAP),
    SolverMethod("pgd", "huber", CompositeGradient, LINEAR_TOL, GAP, 2_000_000),
    SolverMethod("lamm", "huber", AdaptiveMajoriser, LINEAR_TOL, GAP, 500_000, option_checks.LAMM),
    SolverMethod(
        "scdadmm", "quantile", CoordinateAdmm, ADMM_TOL, GAP, 10_000, option_checks.SCDADMM
    ),
    SolverMethod("padmm", "quantile", ProximalAdmm, ADMM_TOL, GAP, 500_000, option_checks.PADMM),
    SolverMethod(
        "sncd",
        "quantile",
        SmoothedCoordinates,
        SMOOTHED_TOL,
        GAP,
        500_000,
        option_checks.SNCD,
        descends=True,
        passing_iter=1000,
    ),
    SolverMethod(
        "mm",
        "redescending",
        MajoriseMinimise,
        LINEAR_TOL,
        KKT,
        10_000,
        option_checks.MM,
        descends=True,
        passing_iter=300,
    ),
)


def methods_for(loss: Loss) -> list[SolverMethod]:
    """Return the methods that can minimise ``loss``, the default first."""
    return [method for method in METHODS if method.family == loss.family]


def unpenalised_solver(loss: Loss, objective: Objective) -> Solver:
    """Return the solver for a fit to a few columns without a penalty."""
    if loss.family == "quantile":
        return simplex_solver(objective)
    return (HuberNewton if loss.family == "huber" else SmoothNewton)(objective)


def credited_solver(name: str, loss: Loss, n_iter: np.ndarray) -> str:
    """Return the solver that found some fits, for which ``name`` was asked.

    One that took no step left the null fit as it was, and that is the default solver's work.
    """
    return name if n_iter.any() or name == "newton" else methods_for(loss)[0].name
