"""Solve along a grid of alphas, for any loss and penalty.

A kind of problem that is not in memory registers its own ``alpha_max`` and ``solve_path``.
"""

from __future__ import annotations

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from robustpen import checks
from robustpen.losses import Loss
from robustpen.parallel.blas import single_blas_thread
from robustpen.parallel.cancellation import raise_if_cancelled
from robustpen.penalties import Penalty
from robustpen.solvers.core.coarse_path import CoarsePath
from robustpen.solvers.core.driver import REPORTED, Driver
from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.grid import LEAST_L1_RATIO, with_descent
from robustpen.solvers.huber_starts import HuberStarts, find_huber_starts, huber_path
from robustpen.solvers.settings import Settings
from robustpen.solvers.solutions import Coefficients, HuberFallback, Solutions, SparseRows
from robustpen.solvers.standardized import StandardizedProblem

_TYPES = {"converged": bool, "n_iter": np.intp, "n_violations": np.intp}


class SizeLimit(NamedTuple):
    """End a path near the first alpha with over ``size`` columns, but not before ``at_least``."""

    size: int
    at_least: int


@singledispatch
def alpha_max(
    problem: StandardizedProblem,
    loss: Loss,
    penalty: Penalty,
    first_stage: np.ndarray | None = None,
) -> float:
    """Return the smallest alpha that zeroes every penalised coefficient, or 1 if any alpha does.

    ``l1_ratio`` counts as at least 0.001.
    """
    with single_blas_thread():
        net = net_for(problem, loss, penalty, first_stage, Settings())
        return _top(net, find_huber_starts(net, brief=True))


@singledispatch
def solve_path(
    problem: StandardizedProblem,
    loss: Loss,
    penalty: Penalty,
    alphas: np.ndarray,
    settings: Settings,
    *,
    first_stage: np.ndarray | None = None,
    start: Coefficients | None = None,
    max_features: int | None = None,
    size_limit: SizeLimit | None = None,
    l1_factors: np.ndarray | float = 1.0,
    fallback: HuberFallback = HuberFallback.ALWAYS,
) -> Solutions:
    """Return certified fits at non-increasing ``alphas``. Never warns.

    ``first_stage`` holds the slopes behind the adaptive lasso's factors, and ``start`` an intercept
    and slopes to begin from. The path ends before the first alpha, other than the first of all,
    that selects more than ``max_features`` columns; or where ``size_limit`` says. ``l1_factors``
    multiply the L1 part alone. A loss that keeps its basin takes ``alphas`` in any order.
    """
    raise_if_cancelled()
    most = problem.p if max_features is None else checks.count("max_features", max_features, 0)
    with single_blas_thread():
        net = net_for(problem, loss, penalty, first_stage, settings)
        net.l1[1:] *= l1_factors
        begin = None if start is None else problem.to_solver(*start)
        run = _Run(
            net, np.array(alphas, dtype=float), begin, min(most, problem.p), size_limit, fallback
        )
        # Reweighting only frees columns, but it can push others out: so only its last step counts.
        run.lasso(limited=not penalty.is_concave)
        for step in range(penalty._reweightings):
            run.reweight(penalty, limited=step == penalty._reweightings - 1)
        return run.solutions()


def net_for(
    problem: StandardizedProblem,
    loss: Loss,
    penalty: Penalty,
    first_stage: np.ndarray | None,
    settings: Settings,
) -> ElasticNet:
    """Return the elastic net with which a path of this penalty begins."""
    l1 = problem.l1_factors()
    if penalty.name == "adaptive":
        if first_stage is None:
            raise ValueError("the adaptive lasso needs the slopes of a first stage")
        sizes = problem.scaled_magnitudes(SparseRows.of(problem.to_solver(0.0, first_stage)))
        l1 *= penalty.adaptive_factors(sizes.dense_row(0, len(l1)), problem.n)
    return ElasticNet(problem, loss, penalty, l1, settings)


def _top(net: ElasticNet, huber_starts: HuberStarts | None) -> float:
    top = net.null.top / max(net.l1_ratio, LEAST_L1_RATIO)
    return max(top, huber_starts.top if huber_starts else 0.0) or 1.0


class _Run:
    """The lasso along a grid, then each step of the local linear approximation along it."""

    points: SparseRows
    figures: dict[str, np.ndarray]
    driver: Driver

    def __init__(
        self,
        net: ElasticNet,
        alphas: np.ndarray,
        start: np.ndarray | None,
        most: int,
        size_limit: SizeLimit | None,
        fallback: HuberFallback,
    ) -> None:
        self.net, self.start, self.most, self.fallback = net, start, most, fallback
        self.huber_starts = find_huber_starts(net, brief=fallback is not HuberFallback.ALWAYS)
        self.convex = net.loss.convex
        self.steps, self.kept = alphas, np.arange(len(alphas))
        limit = net.settings.max_iter
        # A limit on a convex solver is for all its work on an alpha, so none may go on unseen.
        if net.method.descends and not (self.convex and limit) and not net.loss.keeps_basin:
            top = _top(net, self.huber_starts) if start is None else alphas[0]
            if top > 0:
                self.steps, self.kept = with_descent(net.problem, alphas, top)
        passing = net.method.passing_iter or net.method.max_iter
        self.limits = np.full(len(self.steps), passing, dtype=np.int64)
        self.limits[self.kept] = min(limit or net.method.max_iter, 2**31 - 1)
        size, at_least = size_limit or SizeLimit(net.problem.p, 1)
        self.size_limit = SizeLimit(min(size, net.problem.p), self.kept[:at_least][-1] + 1)
        net.size = min(size, most)

    def lasso(self, limited: bool) -> None:
        """Solve with the net's own factors."""
        self.figures = {}
        offers = self.huber_starts.best_at(self.steps) if self.huber_starts else None
        if offers is not None and self.start is not None:
            offers = offers.where(offers.row_of_entry() > 0)
        fallbacks = None
        if not (self.convex or self.fallback is HuberFallback.DROPPED or self.net.loss.keeps_basin):
            fallbacks = huber_path(self.net, self.steps, self.start, self.fallback)
        self.driver = self._driver(self.start)
        if limited and self.most <= self.size_limit.size:
            self._solve(SizeLimit(self.most, self.kept[0] + 1), None, offers, fallbacks)
        else:
            self._solve(self.size_limit, None, offers, fallbacks)
        self.steps = self.steps[: len(self.points.counts())]
        if fallbacks is not None and fallbacks.dropped:
            self.fallback = HuberFallback.DROPPED

    def reweight(self, penalty: Penalty, limited: bool) -> None:
        """Solve with the factors that a concave penalty gives the last solutions."""
        net, last = self.net, self.points
        sizes = net.problem.scaled_magnitudes(last)
        alphas = self.steps[sizes.row_of_entry()]
        factors = sizes._replace(values=penalty._factors_under(net.loss, sizes.values, alphas))
        if len(self.steps) > 1:
            first = last.dense_row(0, len(net.l1))
            self.driver = self._driver(None if self.start is None else first)
        until = SizeLimit(self.most if limited else net.problem.p, self.kept[0] + 1)
        self._solve(until, factors, None if self.convex else last)
        self._report_concave_objective(penalty, factors)

    def _driver(self, start: np.ndarray | None) -> Driver:
        return self.net.driver(
            start, self.steps[0], self.huber_starts.top if self.huber_starts else 0.0
        )

    def _report_concave_objective(self, penalty: Penalty, factors: SparseRows) -> None:
        """Swap the weighted L1 part of the objective for the concave penalty itself."""
        net, points = self.net, self.net.problem.scaled_magnitudes(self.points)
        sizes, alphas = points.values, self.steps[points.row_of_entry()]
        used = np.ones(len(sizes))
        own, theirs = [
            rows.row_of_entry() * len(net.l1) + rows.indices for rows in (points, factors)
        ]
        _, here, there = np.intersect1d(own, theirs, assume_unique=True, return_indices=True)
        used[here] = factors.values[there]
        excess = penalty._sizes_under(net.loss, sizes, alphas) - used * sizes
        weights = alphas * net.l1_ratio * net.problem.factors[points.indices]
        self.figures["objective"] += points.row_sums(weights * excess)

    def _solve(
        self,
        until: SizeLimit,
        factors: SparseRows | None,
        offers: SparseRows | None,
        fallbacks: CoarsePath | None = None,
    ) -> None:
        self.points, table = self.driver.run(
            self.steps, self.limits, until.size, until.at_least, factors, offers, fallbacks
        )
        earlier, count = self.figures, table.shape[1]
        self.figures = dict(zip(REPORTED, table, strict=True))
        if earlier:
            # Factors taken from an inexact fit make every later step inexact.
            self.figures["converged"] *= earlier["converged"][:count]
            for name in ("n_iter", "n_violations"):
                self.figures[name] += earlier[name][:count]

    def solutions(self) -> Solutions:
        """Return the fits at the alphas that were asked for, in the data's units."""
        net = self.net
        intercepts, slopes = net.problem.from_solver(self.points)
        figures: dict[str, Any] = {
            name: row.astype(_TYPES.get(name, float)) for name, row in self.figures.items()
        }
        figures["objective"] = figures["objective"] / net.problem.share + net.loss._floor
        solved = Solutions(
            alphas=self.steps[: len(intercepts)],
            intercepts=intercepts,
            **figures,
            slopes=slopes,
            n_columns=net.problem.p,
            solver=net.method.name,
            tol=net.tol,
            fallback=self.fallback,
        )
        end = max(len(solved) - int(solved.n_selected[-1] > self.most), self.kept[0] + 1)
        kept = self.kept[self.kept < end]
        return solved if len(kept) == len(solved) else solved.take(kept)
