"""The table of solvers. A new solver is one file, and one line here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from robustpen.solvers.core.dense import DenseColumns
from robustpen.solvers.core.objective import Objective
from robustpen.solvers.core.solver import Solver
from robustpen.solvers.newton.gram import GramNewton
from robustpen.solvers.newton.huber import HuberNewton
from robustpen.solvers.newton.smooth import SmoothNewton
from robustpen.solvers.papers import options
from robustpen.solvers.papers.ecd import ExactCoordinates
from robustpen.solvers.papers.irls import ReweightedCoordinates
from robustpen.solvers.papers.lamm import AdaptiveMajoriser
from robustpen.solvers.papers.mm import MajoriseMinimise
from robustpen.solvers.papers.padmm import ProximalAdmm
from robustpen.solvers.papers.pgd import CompositeGradient
from robustpen.solvers.papers.scdadmm import CoordinateAdmm
from robustpen.solvers.papers.smoothed import SmoothedCoordinates
from robustpen.solvers.papers.sna import SemismoothNewton
from robustpen.solvers.papers.sncd import SemismoothCoordinates
from robustpen.solvers.quantile.lagrangian import Lagrangian
from robustpen.solvers.quantile.lp import linear_program
from robustpen.solvers.quantile.simplex import Simplex


@dataclass(frozen=True)
class Method:
    """One solver for one family of losses."""

    name: str
    family: str
    #: Called with the objective and the user's ``solver_options``.
    build: Callable[..., Solver]
    tol: float
    #: The figures of the certificate that must be within ``tol``.
    needs: tuple[str, ...]
    #: The default limit at each alpha.
    max_iter: int = 200_000
    #: For each of ``solver_options``, a function of its name and value that checks the value.
    options: Mapping[str, Callable[[str, Any], Any]] = field(default_factory=dict)
    takes_ridge: bool = True
    #: Whether a single alpha, or a coarse grid, is reached through the default grid.
    descends: bool = False
    #: The limit at the alphas that such a descent only passes through, if not ``max_iter``.
    passing_iter: int | None = None


def _huber_newton(objective: Objective) -> Solver:
    tall = isinstance(objective.columns, DenseColumns) and objective.columns.tall
    return GramNewton(objective) if tall else HuberNewton(objective)


BOTH, GAP, KKT = ("dual_gap", "kkt_violation"), ("dual_gap",), ("kkt_violation",)

#: "auto" is the first method that fits the loss and the penalty.
METHODS = (
    Method("newton", "huber", _huber_newton, 1e-7, BOTH),
    Method("simplex", "quantile", Simplex, 1e-7, BOTH, takes_ridge=False),
    Method("newton", "quantile", Lagrangian, 1e-7, BOTH),
    Method("lp", "quantile", linear_program, 1e-7, BOTH, 10_000_000, takes_ridge=False),
    Method("newton-cg", "redescending", SmoothNewton, 1e-6, KKT, 20_000, descends=True),
    Method("ecd", "huber", ExactCoordinates, 1e-6, GAP, options=options.ECD),
    Method("sncd", "huber", SemismoothCoordinates, 1e-6, GAP),
    Method("sna", "huber", SemismoothNewton, 1e-6, GAP, 2000, descends=True),
    Method("irls", "huber", ReweightedCoordinates, 1e-6, GAP),
    Method("pgd", "huber", CompositeGradient, 1e-6, GAP, 2_000_000),
    Method("lamm", "huber", AdaptiveMajoriser, 1e-6, GAP, 500_000, options.LAMM),
    Method("scdadmm", "quantile", CoordinateAdmm, 1e-3, GAP, 10_000, options.SCDADMM),
    Method("padmm", "quantile", ProximalAdmm, 1e-3, GAP, 500_000, options.PADMM),
    Method(
        "sncd",
        "quantile",
        SmoothedCoordinates,
        3e-2,
        GAP,
        500_000,
        options.SNCD,
        descends=True,
        passing_iter=1000,
    ),
    Method(
        "mm",
        "redescending",
        MajoriseMinimise,
        1e-6,
        KKT,
        10_000,
        options.MM,
        descends=True,
        passing_iter=300,
    ),
)
