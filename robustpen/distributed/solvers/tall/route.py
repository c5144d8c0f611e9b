"""Takes every alpha of every fold one step further with each pass, until all are certified."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robustpen.distributed.blocks.graphs import Lazy, compute, constant, merged, published, task
from robustpen.distributed.blocks.matrix import BlockMatrix
from robustpen.distributed.blocks.row_values import by_strip
from robustpen.distributed.solvers.intercept_fit import intercept_fit
from robustpen.distributed.solvers.problem import BlockProblem
from robustpen.distributed.solvers.requests import Goal, Request
from robustpen.distributed.solvers.tall import row_pass, steps
from robustpen.distributed.solvers.tall.certificate import BlockCertificate
from robustpen.distributed.solvers.tall.iterate import Iterate, on_columns
from robustpen.distributed.solvers.tall.planning import Batch, PassPlan, most_columns
from robustpen.distributed.solvers.tall.starts import RowSample
from robustpen.solvers.solutions import SparseFit, SparseRows

# Up to this many columns, every step works on all: leaving one out wrongly would cost a pass.
_FEW_COLUMNS = 256
# Of more, the sample has this many: those with the largest gradients at the intercept's fit.
_SAMPLED_COLUMNS = 500
# The default limit on the passes for one fit. Hard ones take about twenty.
_MAX_PASSES = 100
# Once the paths are known, fits that were begun ahead of need get this many passes to end.
_GRACE = 2
# One task takes the steps of this many fits.
_FITS_PER_TASK = 25


class TallRoute:
    """Solves requests on folds of one problem, and keeps its sample and Gram matrices."""

    def __init__(self, whole: BlockProblem) -> None:
        self.whole = whole
        self._sample: RowSample | None = None
        self._parabolas: dict[BlockProblem, steps.Parabola] = {}

    def solve(self, requests: Sequence[Request], goal: Goal) -> None:
        """Meet the requests."""
        sample, X = self._sample_for(goal), self.whole.X.in_strips()
        weak = (sample.has_weak_directions(False), sample.has_weak_directions(True))
        starts = _Starts(sample, requests, goal)
        parabolas = self._parabolas if goal.loss._quadratic else {}
        paths = [_Path(request, goal, starts, weak, parabolas) for request in requests]
        views = [request.problem.values for request in requests]
        with published(by_strip(views, X.row_spans)) as strips:
            grace = 0
            for stream in itertools.count(1):
                plan = PassPlan(self.whole, goal, sample, stream, len(paths))
                if grace > _GRACE or not _make_pass(plan, paths, strips, X):
                    return
                grace += all(request.is_met for request in requests)

    def _sample_for(self, goal: Goal) -> RowSample:
        if self._sample is None:
            whole = self.whole
            gradient, l1 = intercept_fit(whole, goal.loss).gradient[1:], whole.l1_factors()[1:]
            ranks = np.divide(np.abs(gradient), l1, out=np.full(whole.p, np.inf), where=l1 > 0)
            ranks[~whole.usable[1:]] = -1
            count = min(_SAMPLED_COLUMNS, most_columns(whole, goal.loss))
            self._sample = RowSample(whole, np.sort(np.argsort(-ranks, kind="stable")[:count]))
        return self._sample


def _make_pass(
    plan: PassPlan, paths: list[_Path], strips: list[list[Lazy]], X: BlockMatrix
) -> bool:
    """Take a step for as many open fits as there is room for; return whether there were any."""
    alike: dict[object, list[tuple[int, Batch]]] = {}
    for k, path in enumerate(paths):
        needs_gram = path.problem not in path.parabolas
        if batch := plan.choose(path.problem, path.open(), path.all_columns, needs_gram):
            # The whole sample is the last path. It leads, since each fold differs least from it.
            alike.setdefault(batch.probe.layout, []).insert(0, (k, batch))
    takers: list[Callable[[Any], None]] = []
    tasks = []
    for group in alike.values():
        probes = constant([batch.probe for _, batch in group])
        shared = [
            task(row_pass.evaluate, probes, own[0], *(own[k + 1] for k, _ in group), *blocks)
            for own, blocks in zip(strips, X.blocks, strict=True)
        ]
        for place, (k, batch) in enumerate(group):
            path = paths[k]
            probe, context = constant(batch.probe), constant(path.context(batch.metric))
            # The sums and the sampled rows meet on a worker. Only the fits' new states come back.
            parts = [task(operator.getitem, each, place) for each in shared]
            totals = merged(parts, row_pass.merge, batch.probe.sizes)
            for first in range(0, len(batch.iterates), _FITS_PER_TASK):
                some = batch.iterates[first : first + _FITS_PER_TASK]
                takers.append(path.update)
                tasks.append(task(steps.advance, context, probe, totals, first, some))
            is_whole = plan.goal.loss._quadratic and batch.probe.columns is path.all_columns
            if is_whole and path.problem not in path.parabolas:
                takers.append(path.keep)
                tasks.append(task(steps.Parabola.of, probe, totals))
    for take, found in zip(takers, compute(tasks), strict=True):
        take(found)
    return bool(tasks)


class _Starts:
    """The sample's path, on which all folds start."""

    def __init__(self, sample: RowSample, requests: Sequence[Request], goal: Goal) -> None:
        alphas = [request.alphas[len(request.solved()) :] for request in requests]
        self.sample, self.alphas = sample, np.unique(np.concatenate(alphas))[::-1]
        largest = max(
            max(request.size_limit.size if request.size_limit else math.inf, request.ahead)
            for request in requests
        )
        self.path = sample.path(goal, self.alphas, 2 * largest)
        self.sizes = sample.residual_sizes(self.path)

    def at(self, problem: BlockProblem, alpha: float) -> tuple[SparseRows, float]:
        """Return the point for an alpha, and the size of its residuals."""
        k = min(int(np.sum(self.alphas > alpha)), len(self.path) - 1)
        slopes = self.path.coef(k)
        coef = problem.to_solver(self.path.intercepts[k], self.sample.columns, slopes)
        return SparseRows.of(coef), float(self.sizes[k])


class _Path:
    """The fits of one request that are still under way."""

    def __init__(
        self,
        request: Request,
        goal: Goal,
        starts: _Starts,
        weak: tuple[bool, bool],
        parabolas: dict[BlockProblem, steps.Parabola],
    ) -> None:
        self.request, self.problem, self.goal = request, request.problem, goal
        self.parabolas = parabolas
        problem, null = self.problem, intercept_fit(self.problem.whole, goal.loss)
        self.lasso_factors = problem.l1_factors()
        least = self.lasso_factors[self.lasso_factors > 0].min(initial=math.inf)
        self.certificate = BlockCertificate(
            goal.loss,
            *goal.factors(problem),
            null.loss,
            null.gradient_floor,
            float(least) if least < math.inf else 0.0,
            weak,
        )
        self.most = most_columns(problem, goal.loss)
        usable = np.flatnonzero(problem.usable)
        self.all_columns = usable if len(usable) <= min(_FEW_COLUMNS, self.most) else None
        alphas = [alpha for alpha in request.alphas.tolist() if alpha not in request.known]
        self.iterates = {alpha: self._first(alpha, starts) for alpha in alphas}

    def _first(self, alpha: float, starts: _Starts) -> Iterate:
        problem, (point, scale) = self.problem, starts.at(self.problem, alpha)
        given, known = self.request.start, self.request.known
        above = min((each for each in known if each > alpha), default=None)
        below = max((each for each in known if each < alpha), default=None)
        if above is not None and below is not None:
            # Between two fits to all rows, the path is nearly a straight line.
            share = (alpha - below) / (above - below)
            high, low = (problem.to_solver(*known[each][:3]) for each in (above, below))
            point = SparseRows.of(low + share * (high - low))
        if given is not None and alpha == self.request.alphas[0]:
            point = SparseRows.of(problem.to_solver(given.intercept, given.columns, given.slopes))
        if (parabola := self.parabolas.get(problem)) and (own := self.all_columns) is not None:
            l1, l2 = self.certificate.l1, self.certificate.l2
            start = point.dense_row(0, problem.p + 1)[own]
            values = parabola.minimum(start, alpha, l1[own], l2[own], problem.y_unit)
            point = on_columns(values, own)
        free = np.flatnonzero(problem.usable & (alpha * self.certificate.l1 == 0))
        columns = np.union1d(point.indices, free)
        iterate = Iterate(alpha, point, columns, len(columns))
        if self.goal.loss.smooth:
            return iterate
        iterate = replace(iterate, scale=scale, density=starts.sample.density(scale, problem.n))
        return replace(iterate, width=steps.first_width(iterate, problem.n))

    def open(self) -> list[Iterate]:
        """Return the fits that the path may still need, going by their sizes so far."""
        request, alphas = self.request, self.request.alphas.tolist()
        sizes = [
            len(request.known[alpha].columns)
            if alpha in request.known
            else int(np.count_nonzero(self.iterates[alpha].candidate.indices))
            for alpha in alphas
        ]
        needed, found = request.length(sizes), {}
        for k, alpha in enumerate(alphas[: request.length(sizes, ahead=True)]):
            if alpha in request.known:
                continue
            iterate = self.iterates[alpha]
            if k < needed or len(iterate.columns) <= self.most:
                found[alpha] = iterate
        return list(found.values())

    def context(self, metric: np.ndarray) -> steps.Context:
        """Return what the steps need to know."""
        limit, unit = self.goal.settings.max_iter or _MAX_PASSES, self.problem.y_unit
        parabola = self.parabolas.get(self.problem)
        return steps.Context(
            self.certificate, self.goal.tol, limit, unit, metric, self.lasso_factors, parabola
        )

    def keep(self, parabola: steps.Parabola) -> None:
        """Take the loss for later passes to use."""
        self.parabolas[self.problem] = parabola

    def update(self, iterates: list[Iterate]) -> None:
        """Take the new states, and hand the finished fits to the request."""
        for iterate in iterates:
            self.iterates[iterate.alpha] = iterate
            if iterate.done and iterate.best is not None:
                point, _, (objective, gap, kkt, _), dual_norm = iterate.best
                coefficients = self.problem.from_solver(point.dense_row(0, self.problem.p + 1))
                converged = gap <= self.goal.tol and kkt <= self.goal.tol
                self.request.known[iterate.alpha] = SparseFit(
                    *coefficients, objective, gap, kkt, converged, iterate.passes, dual_norm
                )
