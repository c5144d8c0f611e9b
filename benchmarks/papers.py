"""Repeat the experiments of the papers behind the solvers, and print them as Markdown."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks import findings, optimum, peers
from benchmarks.scenarios import HUBER, SCENARIOS, Scenario
from benchmarks.timing import best_time, format_time, machine, markdown_table
from robustpen import datasets

HUBER_SOLVERS = ("newton", "ecd", "sncd", "sna", "irls", "pgd", "lamm")
QUANTILE_SOLVERS = ("simplex", "scdadmm", "padmm", "sncd")
LOOSER = (1e-2, 1e-3, 1e-4, 1e-5)


class Race:
    """A scenario's data and grid, with the objective of the default, exact solver."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.X, self.y = scenario.data()
        self.alphas = scenario.alphas(self.X, self.y)
        self.best = self._objective(self._params(self._path()))

    def _path(self, **settings: Any) -> Any:
        return self.scenario.model(self.X, self.y).fit_path(self.alphas, **settings)

    def _params(self, path: Any) -> np.ndarray:
        return np.pad(path.params.to_numpy(), ((0, 0), (1 - self.scenario.fit_intercept, 0)))

    def _objective(self, params: np.ndarray) -> np.ndarray:
        return optimum.objective(self.scenario, self.X, self.y, self.alphas, params)

    def excess(self, params: np.ndarray) -> float:
        """Return the relative excess over the optimum, at the worst alpha."""
        return max(float((self._objective(params) / self.best - 1).max()), 0.0)

    def run(self, **settings: Any) -> tuple[float, float]:
        """Return the seconds for a path, and its excess."""
        seconds, path = best_time(partial(self._path, **settings), repeats=3)
        return seconds, self.excess(self._params(path))


def cell(seconds: float, excess: float) -> str:
    return f"{format_time(seconds)} ({excess:.0e})"


def solver_against_solver() -> str:
    huber = [replace(SCENARIOS[key], size=(100, 200)) for key in ("h-compound", "h-ar")] + [
        replace(SCENARIOS["h-tall"], size=(1000, 100))
    ]
    quantile = [
        Scenario("", f"compound {rho}, decay, normal, q 0.5", (100, 200), source, "quantile", 0.5)
        for rho in (0.0, 0.8)
        for source in [partial(datasets.make_gu, design="compound", coef="decay", rho=rho)]
    ]
    tables = []
    for scenarios, solvers in ((huber, HUBER_SOLVERS), (quantile, QUANTILE_SOLVERS)):
        rows = [
            [race.scenario.title, "{} x {}".format(*race.scenario.size)]
            + [cell(*race.run(solver=solver)) for solver in solvers]
            for race in map(Race, scenarios)
        ]
        tables.append(markdown_table(["Scenario", "n x p", *solvers], rows))
    return "\n\n".join(tables)


def precheck() -> str:
    """Table 1 of Kim, Loh and Basu: no screening, with and without the check."""
    rows = []
    for size in ((100, 50), (100, 100), (500, 50), (500, 200)):
        race = Race(Scenario("", "", size, _decaying_t4, "huber", 0.5, fit_intercept=False))
        on, off = (
            race.run(solver="ecd", screening="none", solver_options={"precheck": switch})[0]
            for switch in (True, False)
        )
        rows.append(["{} x {}".format(*size), *map(format_time, (on, off)), f"{off / on:.1f}"])
    return markdown_table(["n x p", "With the check", "Without", "Ratio"], rows)


def _decaying_t4(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    X = datasets.make_kim(n, p, design="ar_t4", rho=0.4)[0]
    slopes = (-1.0) ** np.arange(1, p + 1) * np.exp(-np.arange(p) / 10)
    return X, X @ slopes + np.random.default_rng(1).standard_normal(n)


def against_peer(solver: str, peer: str, target: float) -> str:
    """Time a solver at its default tol, and at the loosest that ends no higher than the peer."""
    if peers.version(peer) is None:
        return f"{peer} is not installed."
    rows, ratios = [], []
    for race in (Race(s) for s in HUBER if s.available and peers.PEERS[peer](s)):
        run = peers.fit_path(peer, race.scenario, race.X, race.y, race.alphas, repeats=3)
        default = matched = race.run(solver=solver)
        if run.params is None:
            rows.append([race.scenario.key, run.note, cell(*default), ""])
            continue
        theirs, tol = race.excess(run.params), 1e-6
        tighter = () if default[1] <= theirs else (1e-7, 1e-8, 1e-9)
        for trial in tighter or [loose for loose in LOOSER if loose <= 10 * theirs]:
            result = race.run(solver=solver, tol=trial)
            if result[1] <= theirs:
                matched, tol = result, trial
                break
        ratios.append((run.seconds / default[0], run.seconds / matched[0]))
        cells = [cell(run.seconds, theirs), cell(*default), f"{cell(*matched)} at tol {tol:g}"]
        rows.append([race.scenario.key, *cells])
    table = markdown_table(["Scenario", peer, f"{solver}, default tol", f"{solver}, matched"], rows)
    if not ratios:
        return table
    usual, equal = map(geometric_mean, zip(*ratios, strict=True))
    return (
        f"{table}\n\nWhere {peer} answers, `{solver}` is {usual:.1f} times as fast at its default "
        f"tol and {equal:.1f} times at a matched objective (geometric means; target {target:g})."
    )


EXPERIMENTS: dict[str, tuple[str, Callable[[], str]]] = {
    "solvers": ("Solver against solver", solver_against_solver),
    "iterations": ("Iterations on hard designs", findings.iterations),
    "screening": ("Violations of the screening rules", findings.violations),
    "precheck": ("The optimality check of ecd", precheck),
    "smoothing": ("Yi and Huang's table 1", findings.smoothing_error),
    "hqreg": ("sncd beside hqreg", partial(against_peer, "sncd", "hqreg", 1)),
    "rome": ("ecd beside rome", partial(against_peer, "ecd", "rome", 3)),
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS)
    names = parser.parse_args(arguments).only
    print(
        f"{machine()}.\n\nEach time is for a path of 100 alphas on one thread, the best of up to "
        "3 runs. In brackets: the objective's relative excess over the optimum, at the worst alpha."
    )
    for title, experiment in map(EXPERIMENTS.get, names):
        print(f"\n## {title}\n\n{experiment()}", flush=True)


if __name__ == "__main__":
    main()
