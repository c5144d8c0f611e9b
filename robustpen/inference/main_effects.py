"""The columns that clearly predict the response: the controls that every regression includes.

Cross-validation also selects columns that fit the noise best, and controlling for those would make
the noise look smaller than it is. So the fit's columns are only candidates. Each must explain more
than the best of all columns would by chance, and so may any that the fit has missed.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import stats

from robustpen.inference.centred import COLLINEAR
from robustpen.inference.row_scores import RowScores
from robustpen.inference.unpenalised import Regression, UnpenalisedFit
from robustpen.solvers.solutions import Coefficients

# The most candidates, as a share of the rows.
_CANDIDATE_SHARE = 0.5
# The most controls that they yield, likewise.
_CONTROL_SHARE = 0.35
# Each round offers this many columns that correlate most with the scores, and then fits again.
_OFFERED = 10
# The choice has usually settled after two or three of these rounds.
_ROUNDS = 8
# The search ends once this many steps' worth of evidence has been lost since the best model.
_HOPELESS = 5


def main_effects(regression: Regression, start: Coefficients, ids: np.ndarray) -> UnpenalisedFit:
    """Return the fit on those columns, on the unpenalised ones, and on their groups ``ids``."""
    sample, centred = regression.sample, regression.centred
    free = np.flatnonzero(np.bincount(ids, sample.penalty_factor)[ids] == 0)
    sizes = np.abs(start.slopes) * centred.scales
    most = min(int(np.count_nonzero(sizes)), int(_CANDIDATE_SHARE * regression.n))
    candidates = np.argsort(-sizes)[:most]
    scores = regression.scores(start)
    seen: list[np.ndarray] = []
    for _ in range(_ROUNDS):
        noise = _working_residuals(regression, scores)
        response = centred.times((start.slopes * centred.scales)[:, None])[:, 0] + noise
        offers = np.abs(centred.products(regression.weights * noise))
        candidates = np.union1d(candidates, np.argsort(-offers)[:_OFFERED])
        chosen = _forward(regression, response, np.union1d(candidates, free), free, ids)
        if any(np.array_equal(chosen, earlier) for earlier in seen):
            break
        seen.append(chosen)
        fit = regression.fit(chosen, regression.nearest(start, chosen))
        start, scores = fit.coefficients(len(ids)), fit.scores
    return fit


def _working_residuals(regression: Regression, scores: RowScores) -> np.ndarray:
    """Return the pseudo-residuals, made orthogonal to the intercept."""
    weights, ones, noise = regression.weights, regression.centred.ones, scores.pseudo_residuals()
    return noise - ones * ((weights * ones) @ noise / (weights @ ones**2 or 1.0))


def _forward(
    regression: Regression,
    response: np.ndarray,
    candidates: np.ndarray,
    free: np.ndarray,
    ids: np.ndarray,
) -> np.ndarray:
    """Order the candidates' groups by forward selection, and cut where the evidence is greatest."""
    sizes, n = np.bincount(ids), regression.n
    most = len(free) + _CONTROL_SHARE * max(n - len(free), 0)
    columns = np.flatnonzero(np.isin(ids, ids[candidates]) & (sizes[ids] <= most))
    groups, member = np.unique(ids[columns], return_inverse=True)
    # What one of so many groups of noise reaches; for single columns it is 2 log p.
    chance = stats.chi2.sf(2 * math.log(max(len(sizes), 2)), 1)
    costs = stats.chi2.isf(chance, sizes[groups])
    steps = _Steps(regression, response, columns)
    steps.add(np.flatnonzero(np.isin(columns, free)))
    best, evidence, best_evidence = steps.taken.copy(), 0.0, 0.0
    while evidence > best_evidence - _HOPELESS * costs.min(initial=np.inf):
        open_ = (np.bincount(member, ~steps.taken) > 0) & (steps.rank + sizes[groups] <= most)
        if not open_.any() or steps.exhausted:
            break
        gains = np.bincount(member, steps.shares()) * (n - steps.rank)
        effects = np.bincount(member, steps.design_effects()) / sizes[groups]
        gains = gains / effects - costs
        group, before = np.where(open_, gains, -np.inf).argmax(), steps.square
        steps.add(np.flatnonzero(member == group))
        evidence += (n - steps.rank - 1) * math.log(before / steps.square) / effects[group]
        evidence -= costs[group]
        if evidence > best_evidence:
            best, best_evidence = steps.taken.copy(), evidence
    return columns[best]


class _Steps:
    """Least squares on a growing set of columns, by one Cholesky step for each."""

    def __init__(self, regression: Regression, response: np.ndarray, columns: np.ndarray) -> None:
        centred, weights = regression.centred.take(columns), regression.weights
        response = response / (np.abs(response).max() or 1.0)
        self._gram = centred.gram(weights)
        self._factor = np.zeros_like(self._gram)
        #: Of each column and of the response: what the columns taken so far leave.
        self._left, self._products = (
            self._gram.diagonal().copy(),
            centred.products(weights * response),
        )
        self.square = float(weights @ response**2)
        self._least = COLLINEAR * self.square
        self.taken, self.rank = np.zeros(len(columns), bool), 0
        self._regression, self._centred, self._response = regression, centred, response
        self._order: list[int] = []
        self._steps: list[float] = []

    @property
    def exhausted(self) -> bool:
        return self.square <= self._least

    def shares(self) -> np.ndarray:
        """Return the share of the remaining sum of squares that each column would take."""
        return (
            self._products**2 / np.where(self._left > COLLINEAR, self._left, np.inf) / self.square
        )

    def design_effects(self) -> np.ndarray:
        """Return how much dependent rows inflate the variance of each column's score.

        Each has at least the mean: among many noisy estimates, the lowest would win.
        """
        dependence, centred, order = self._regression.dependence, self._centred, self._order
        if dependence is None:
            return np.ones(len(self.taken))
        coef = np.linalg.solve(self._factor[: self.rank, order], self._steps)
        resid = self._response - centred.take(np.array(order, int)).times(coef[:, None])[:, 0]
        terms = centred.dense(slice(None)) * (self._regression.weights * resid)[:, None]
        terms -= terms.mean(axis=0)
        apart = (terms**2).sum(axis=0)
        effects = (terms * dependence.related(terms)).sum(axis=0) / np.where(
            apart > 0, apart, np.inf
        )
        return np.maximum(effects, max(effects.mean(), 1.0))

    def add(self, positions: np.ndarray) -> None:
        self.taken[positions] = True
        for j in positions:
            if self._left[j] > COLLINEAR:
                known, root = self._factor[: self.rank], math.sqrt(self._left[j])
                row = self._factor[self.rank] = (self._gram[j] - known[:, j] @ known) / root
                step = self._products[j] / root
                self._order.append(j)
                self._steps.append(step)
                self._products -= step * row
                self._left -= row**2
                self.square, self.rank = max(self.square - step**2, self._least), self.rank + 1
