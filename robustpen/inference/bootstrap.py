"""The unpenalised fit on resampled rows or clusters."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustpen.inference.unpenalised import Regression, UnpenalisedFit, minimum
from robustpen.losses.tabulated import is_builtin
from robustpen.parallel.runner import Runner
from robustpen.solvers.solutions import Coefficients

# A row that is not drawn keeps this weight, so that a rare level keeps a slope.
_UNDRAWN = 1e-4


class Bootstrap(NamedTuple):
    """How many resamples to draw, and how to run them. Each has a random stream of its own."""

    n_resamples: int
    seed: int

    def slopes(
        self, regression: Regression, fit: UnpenalisedFit, n_jobs: int | None, progress: bool | str
    ) -> tuple[np.ndarray, bool]:
        """Return a row of slopes for each resample, and whether all their fits converged."""
        narrow = replace(regression.sample, X=regression.sample.X[:, fit.columns[fit.basis.kept]])
        start = Coefficients(fit.intercept, fit.slopes)
        shared = replace(regression, sample=narrow), start, self.seed
        with Runner(
            shared, n_jobs, progress, narrow.is_large and is_builtin(regression.loss)
        ) as runner:
            found = runner.map(_resample, range(self.n_resamples), "resamples")
        return np.array([slopes for slopes, _ in found]), all(done for _, done in found)


def _resample(shared: tuple[Regression, Coefficients, int], number: int) -> tuple[np.ndarray, bool]:
    regression, start, seed = shared
    sample, dependence = regression.sample, regression.dependence
    units = np.arange(len(sample.used)) if dependence is None else dependence.codes
    count, weights = units.max() + 1, np.zeros(len(sample.y))
    drawn = np.random.default_rng([seed, number]).integers(count, size=count)
    counts = np.maximum(np.bincount(drawn, minlength=count), _UNDRAWN)
    weights[sample.used] = regression.weights * counts[units]
    columns = np.arange(len(start.slopes))
    solved = minimum(replace(sample, weights=weights), regression.loss, columns, start)
    return solved.coef(0), bool(solved.converged[0])
