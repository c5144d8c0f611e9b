"""The route for many columns: the client holds all rows of a working set of them.

The in-memory engine solves the path on those. One pass then checks every other column at every
alpha, and another fetches those that are needed (Qian, Tanigawa, Du, Aguirre, Chang, Tibshirani,
Rivas and Hastie 2020). A fit that leaves all other columns within their bounds has the certificate
of its working set.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robustpen.distributed.blocks.products import products_with
from robustpen.distributed.solvers.intercept_fit import intercept_fit
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import (
    Goal,
    Request,
    WorkingSetTooLarge,
    sums_allowance,
)
from robustpen.solvers import StandardizedProblem
from robustpen.solvers.certificate.certificate import Certificate
from robustpen.solvers.core.driver import REPORTED
from robustpen.solvers.elastic_net import ElasticNet
from robustpen.solvers.solutions import SparseFit

# A round solves up to a model of this many times the last certified one's columns, and this many
# more. Beyond that the working set is seldom right, and the solves are the dearest.
_GROWTH = 4
_MORE = 200
# A column ranks by its gradient over its bound, times alpha to this power: later fits count less.
_DISCOUNT = 0.4
# A column that some fit uses ranks as one whose gradient is this far over its bound.
_USED_RANK = 1.1
# A working set of this many columns, and this many for each selected one, is seldom too small.
_AMPLE_COLUMNS = 2000
_HELD_PER_NEEDED = 6
# The solvers make a copy, so the working set takes this share of `client_memory` if that is ample.
_ROOMY_SHARE = 0.5
# It takes more than this share only for a model that fills half of it.
_TIGHT_SHARE = 0.8
# A gradient this far over its bound, or this share of the scores' length, is rounding.
_ON_BOUND = 1e-11
_ROUNDING = 1e-13
# A guard: each round lowers the objective at the first open alpha, unless its solve failed.
_MOST_ROUNDS_AT_ONE_ALPHA = 50


@dataclass(eq=False)
class HeldColumns:
    """The columns on the client, in the rows that have weight."""

    columns: np.ndarray
    rows: np.ndarray
    #: None once it has been given up for the solvers' copy.
    X: Any


class WorkingSetFit(NamedTuple):
    """A fit on the working set, and the weighted score of each held row."""

    alpha: float
    fit: SparseFit
    scores: np.ndarray


def capacity(problem: BlockProblem) -> int:
    """Return how many whole columns ``client_memory`` has room for."""
    return min(problem.p, int(problem.X.client_memory / (8 * problem.whole.n)))


class WideRoute:
    """Solves requests on folds of one problem. It keeps its working set from call to call."""

    def __init__(self, whole: BlockProblem) -> None:
        self.whole, self.capacity = whole, capacity(whole)
        self.held: HeldColumns | None = None
        #: The ranks for the next working set, and the objective they are for, if one is due.
        self._due: tuple[Goal, np.ndarray] | None = None

    def solve(self, requests: Sequence[Request], goal: Goal) -> None:
        """Meet the requests; one at a time, if their columns do not fit side by side."""
        try:
            self._solve_together(requests, goal)
        except WorkingSetTooLarge:
            if len(requests) == 1:
                raise
            for request in requests:
                self._solve_together([request], goal)

    def _solve_together(self, requests: Sequence[Request], goal: Goal) -> None:
        starts = [[request.start, *request.solved()][-1] for request in requests]
        ranks, fetch = self._null_ranks(goal), self.held is None
        if self._due is not None and self._due[0] == goal:
            ranks, fetch = self._due[1], True
        rounds = [0] * len(requests)
        while unmet := [k for k, request in enumerate(requests) if not request.is_met]:
            used = [start.columns for k in unmet if (start := starts[k]) is not None]
            needed = np.union1d(self._unpenalised(), np.concatenate([np.zeros(0, int), *used]))
            if fetch or not self.holds(needed):
                first = requests[unmet[0]]
                self._fetch(ranks, needed, first.alphas[len(first.solved())])
            count = max(1, int(sums_allowance(self.whole) / max(self.whole.X.shape) / len(unmet)))
            trials = [
                list(self._trials(requests[k], starts[k], goal, count, k == unmet[-1]))
                for k in unmet
            ]
            gradients = self._gradients([requests[k].problem for k in unmet], trials)
            ranks, fetch = np.zeros(self.whole.p), False
            for k, own, gradient in zip(unmet, trials, gradients, strict=True):
                before, last = len(requests[k].solved()), rounds[k] >= _MOST_ROUNDS_AT_ONE_ALPHA
                failed = self._judge(requests[k], own, gradient, goal, last)
                starts[k] = (own[failed[0]] if failed else own[-1]).fit
                rounds[k] = 0 if len(requests[k].solved()) > before else rounds[k] + 1
                np.maximum(ranks, _ranks(own, gradient, failed[0] if failed else -1), out=ranks)
                fetch = fetch or bool(failed)
            self._due = (goal, ranks) if fetch else None

    def holds(self, columns: np.ndarray) -> bool:
        """Return whether these columns are on the client."""
        held = self.held
        return (
            held is not None and held.X is not None and bool(np.isin(columns, held.columns).all())
        )

    def _unpenalised(self) -> np.ndarray:
        return np.flatnonzero((self.whole.usable & (self.whole.factors == 0))[1:])

    def _null_ranks(self, goal: Goal) -> np.ndarray:
        if self.capacity == self.whole.p:
            return np.ones(self.whole.p)
        gradient, l1 = intercept_fit(self.whole, goal.loss).gradient, self.whole.l1_factors()
        return np.divide(np.abs(gradient), l1, out=np.zeros(len(l1)), where=l1 > 0)[1:]

    def _fetch(self, ranks: np.ndarray, needed: np.ndarray, alpha: float) -> None:
        """Replace the working set by the ``needed`` columns and the best of the others."""
        if len(needed) >= self.capacity < self.whole.p:
            raise WorkingSetTooLarge(len(needed) + 1, alpha)
        width = self._width(len(needed))
        ranks = ranks.copy()
        ranks[needed] = np.inf
        columns = np.sort(np.argsort(-ranks, kind="stable")[:width])
        rows, self.held = self.whole.weighted_rows()[0], None
        self.held = HeldColumns(columns, rows, self.whole.X.part(rows, columns).gather())

    def _width(self, needed: int) -> int:
        if self.capacity == self.whole.p:
            return self.capacity
        roomy, tight = (int(share * self.capacity) for share in (_ROOMY_SHARE, _TIGHT_SHARE))
        wanted = max(roomy, min(_HELD_PER_NEEDED * needed, tight), 2 * needed, _AMPLE_COLUMNS)
        return min(wanted, self.capacity)

    def _trials(
        self, request: Request, start: SparseFit | None, goal: Goal, count: int, last: bool
    ) -> Iterator[WorkingSetFit]:
        """Solve on the working set at up to ``count`` alphas, from the first that is open."""
        assert self.held is not None
        sizes = [len(fit.columns) for fit in request.solved()]
        known = 0 if start is None else len(start.columns)
        largest = min(_GROWTH * known, (known + len(self.held.columns)) // 2) + _MORE
        if self.capacity == self.whole.p:
            largest = self.whole.p
        engine = _Engine(request.problem, self.held, goal, start, request.alphas[len(sizes)])
        width = len(self.held.columns)
        if last and self._width(0) < width < self.whole.p:
            self.held.X = None  # The largest solves need the memory more than a later call does.
        for alpha in request.alphas[len(sizes) :][:count]:
            trial = engine.solve(alpha)
            yield trial
            sizes.append(len(trial.fit.columns))
            if sizes[-1] > largest or len(sizes) >= request.length(sizes, ahead=True):
                return

    def _gradients(
        self, problems: list[BlockProblem], trials: list[list[WorkingSetFit]]
    ) -> list[np.ndarray]:
        """Return the size of each column's gradient at each trial, by problem."""
        held, whole = self.held, self.whole
        assert held is not None
        scores = np.array([trial.scores for own in trials for trial in own])
        if len(held.columns) == whole.p:
            products = scores @ (held.X - whole.units.centres)
        else:
            products = products_with(whole.X.part(held.rows), scores, whole.units.centres)
        np.abs(products, out=products)
        # With an intercept the scores add up to 0, so a fold's own centres would change nothing.
        parts = np.split(products, np.cumsum([len(own) for own in trials])[:-1])
        for part, problem in zip(parts, problems, strict=True):
            part *= problem.units.inverse_norms
        return parts

    def _judge(
        self,
        request: Request,
        trials: list[WorkingSetFit],
        gradients: np.ndarray,
        goal: Goal,
        last: bool,
    ) -> list[int]:
        """Keep the trials that no other column would change, and return the others' positions.

        Each gradient becomes its ratio to its bound. The ``last`` round keeps the first anyway.
        """
        assert self.held is not None
        l1, failed = request.problem.l1_factors()[1:], []
        for k, ((alpha, fit, scores), ratios) in enumerate(zip(trials, gradients, strict=True)):
            top = np.divide(ratios, l1, out=np.zeros(len(l1)), where=l1 > 0).max(initial=0.0)
            fit = fit._replace(dual_norm=float(top))
            rounding = _ROUNDING * np.linalg.norm(scores) * np.sqrt(len(scores))
            ratios /= alpha * goal.penalty.l1_ratio * l1 + (rounding or np.finfo(float).tiny)
            excess = float(np.delete(ratios, self.held.columns).max(initial=0.0)) - 1
            if excess <= _ON_BOUND:
                request.known[alpha] = fit
            elif last and k == 0:
                worst = max(fit.kkt_violation, excess)
                request.known[alpha] = fit._replace(
                    dual_gap=1.0, kkt_violation=worst, converged=False
                )
            else:
                failed.append(k)
        return failed


def _ranks(trials: list[WorkingSetFit], ratios: np.ndarray, first: int) -> np.ndarray:
    """Rank the columns by how near to entering they come, from the ``first`` trial that is open."""
    ranks = np.where(ratios[first] > 1, _USED_RANK + ratios[first], 0.0)
    for (alpha, fit, _), own in zip(trials[first:], ratios[first:], strict=True):
        own[fit.columns] = _USED_RANK
        share = alpha / trials[first].alpha if alpha else 0.0
        np.maximum(ranks, np.minimum(own, _USED_RANK) * share**_DISCOUNT, out=ranks)
    return ranks


class _Engine:
    """The in-memory driver on the held columns, taken one alpha at a time for its scores."""

    def __init__(
        self,
        problem: BlockProblem,
        held: HeldColumns,
        goal: Goal,
        start: SparseFit | None,
        alpha: float,
    ) -> None:
        sample, self.held = problem.sample, held
        rows = sample.with_weight(sample.members)
        self.local = StandardizedProblem(
            held.X,
            sample.y[held.rows],
            sample.weights_of(held.rows),
            sample.penalty_factor[held.columns],
            fit_intercept=sample.fit_intercept,
            standardize=sample.standardize,
            rows=np.searchsorted(held.rows, rows),
        )
        self.net = ElasticNet(
            self.local, goal.loss, goal.penalty, self.local.l1_factors(), goal.settings
        )
        begin = None
        if start is not None:
            held_start = start._replace(columns=np.searchsorted(held.columns, start.columns))
            begin = self.local.to_solver(*held_start.dense(len(held.columns)))
        self.driver = self.net.driver(begin, alpha)
        self.certificate = Certificate(self.net.solver.objective)
        limit = min(goal.settings.max_iter or self.net.method.max_iter, 2**31 - 1)
        self.limit = np.array([limit], dtype=np.int64)

    def solve(self, alpha: float) -> WorkingSetFit:
        local, held = self.local, self.held
        point, table = self.driver.run(np.array([alpha]), self.limit, local.p, 1)
        figures = dict(zip(REPORTED, table[:, 0].tolist(), strict=True))
        intercepts, slopes = local.from_solver(point)
        order = np.argsort(slopes.indices)
        fit = SparseFit(
            float(intercepts[0]),
            held.columns[slopes.indices[order]],
            slopes.values[order],
            figures["objective"],
            figures["dual_gap"],
            figures["kkt_violation"],
            bool(figures["converged"]),
            int(figures["n_iter"]),
        )
        scores, _ = self.certificate.scores(point.dense_row(0, local.p + 1), self.net.solver.dual)
        return WorkingSetFit(
            alpha, fit, np.bincount(local.rows, scores * local.root_w, len(held.rows))
        )
