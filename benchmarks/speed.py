"""Time every scenario beside the installed peers, and print the results and targets as Markdown."""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from benchmarks import optimum, peers, resources, targets
from benchmarks.peers import Run
from benchmarks.scenarios import SCENARIOS, Scenario
from benchmarks.targets import OURS, Measurement
from benchmarks.timing import REPEATS, best_time, format_time, machine, markdown_table

TITLES = {"huber": "Huber", "squared": "Least squares", "quantile": "Quantile"}


@dataclass
class Options:
    scenarios: list[Scenario]
    peers: list[str]
    limit: float
    resources: bool


def measure(scenario: Scenario, names: list[str], limit: float) -> Measurement:
    """Run robustpen, from arrays to results, and then each of the named peers."""
    X, y = scenario.data()
    alphas = scenario.alphas(X, y)
    seconds, path = best_time(lambda: scenario.model(X, y).fit_path(alphas))
    params = path.params.to_numpy()
    if not scenario.fit_intercept:
        params = np.pad(params, ((0, 0), (1, 0)))
    runs = {OURS: Run("ok", seconds, params)}
    for name in names:
        if peers.PEERS[name](scenario):
            runs[name] = peers.fit_path(name, scenario, X, y, alphas, limit=limit)
    solutions = {name: run.params for name, run in runs.items() if run.params is not None}
    distances = optimum.distances(scenario, X, y, alphas, solutions)
    return Measurement(scenario, runs, distances, path.dual_gap.max(), path.converged.all())


def cell(result: Measurement, name: str) -> str:
    run = result.runs.get(name)
    if run is None:
        return ""
    if run.status != "ok":
        return run.note.replace("|", "/")
    distance = result.distances[name]
    return f"{format_time(run.seconds)} ({f'{distance:.0e}' if distance else 0})"


def scenario_table(loss: str, results: list[Measurement]) -> str:
    names = [name for name in (OURS, *peers.PEERS) if any(name in r.runs for r in results)]
    rows = [
        [
            f"`{r.scenario.key}`: {r.scenario.title}",
            "{:,} x {:,}".format(*r.scenario.size),
            *(cell(r, name) for name in names),
            f"{r.dual_gap:.0e}" + ("" if r.converged else ", not converged"),
        ]
        for r in results
    ]
    return markdown_table([TITLES[loss], "n x p", *names, "Our duality gap"], rows)


def preamble(names: list[str]) -> str:
    try:
        ours = f"{OURS} {metadata.version(OURS)}"
    except metadata.PackageNotFoundError:
        ours = f"{OURS} from the checkout"
    versions = [f"{name} {peers.version(name) or '(not installed)'}" for name in names]
    if set(names) - set(peers.PYTHON_PEERS):
        versions.append(peers.r_version() or "no R")
    return (
        f"{machine()}; {', '.join([ours, *versions])}.\n\n"
        f"Each time is for a path of 100 alphas on one thread, the best of up to {REPEATS} runs. "
        "In brackets: the objective's relative excess over the best known, at the worst alpha. "
        "A peer is not run where its cell is empty."
    )


def parse(arguments: list[str] | None) -> Options:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "--scenarios",
        nargs="+",
        choices=[*TITLES, *SCENARIOS],
        metavar="NAME",
        help=f"losses or scenarios, of: {', '.join([*TITLES, *SCENARIOS])} (default: all)",
    )
    parser.add_argument("--peers", nargs="+", choices=["none", *peers.PEERS], default=peers.PEERS)
    parser.add_argument("--limit", type=float, default=peers.LIMIT, help="seconds for each peer")
    parser.add_argument(
        "--resources",
        action=argparse.BooleanOptionalAction,
        help="measure two cores, scaling, memory and import (default: unless --scenarios is given)",
    )
    given = parser.parse_args(arguments)
    if not given.limit > 0:
        parser.error("--limit must be positive")
    wanted = set(given.scenarios or SCENARIOS)
    return Options(
        [s for s in SCENARIOS.values() if wanted & {s.key, s.loss}],
        [name for name in peers.PEERS if name in given.peers],
        given.limit,
        given.scenarios is None if given.resources is None else given.resources,
    )


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    print(preamble(options.peers), end="\n\n")
    results = []
    for scenario in options.scenarios:
        if scenario.available:
            print(f"running {scenario.key}", file=sys.stderr)
            results.append(measure(scenario, options.peers, options.limit))
        else:
            print(f"`{scenario.key}` is skipped: call `fetch_{scenario.needs}()` first.\n")
    for loss in TITLES:
        if group := [r for r in results if r.scenario.loss == loss]:
            print(scenario_table(loss, group), end="\n\n", flush=True)
    rows = targets.comparisons(results) + (resources.rows() if options.resources else [])
    print(targets.table(rows))


if __name__ == "__main__":
    main()
