"""The targets that compare robustpen with its peers, and the table that reports every target."""

from __future__ import annotations

from statistics import geometric_mean
from typing import NamedTuple

from benchmarks.peers import Run
from benchmarks.scenarios import HUBER, QUANTILE, SCENARIOS, SQUARED, Scenario
from benchmarks.timing import markdown_table

OURS = "robustpen"


class Measurement(NamedTuple):
    """Every solver's run on one scenario, with the worst of our own certificates."""

    scenario: Scenario
    runs: dict[str, Run]
    distances: dict[str, float]
    dual_gap: float
    converged: bool

    def speedup(self, peer: str) -> float:
        return self.runs[peer].seconds / self.runs[OURS].seconds


class Row(NamedTuple):
    """One target. ``met`` is None if it could not be judged."""

    work: str
    target: str
    measured: str = "not measured"
    met: bool | None = None


def table(rows: list[Row]) -> str:
    verdicts = {True: "yes", False: "**no**", None: ""}
    cells = [[row.work, row.target, row.measured, verdicts[row.met]] for row in rows]
    return markdown_table(["Work", "Target", "Measured", "Met"], cells)


def comparisons(results: list[Measurement]) -> list[Row]:
    wide, tall = [s for s in QUANTILE if s.wide], [s for s in QUANTILE if not s.wide]
    return [
        _against("Huber scenarios", results, HUBER, "hqreg", 20, 5),
        _against("Wide quantile scenarios", results, wide, "hqreg", 120, 40),
        _against("Quantile, 5,000 x 100", results, tall, "hqreg", 10),
        _against("Least squares, 100 x 20,000", results, SQUARED, "glmnet", 3),
        _fastest(results),
        _exact(results),
    ]


def _against(
    work: str,
    results: list[Measurement],
    group: list[Scenario],
    peer: str,
    mean: float,
    least: float | None = None,
) -> Row:
    target = f"{mean} x {peer}" + (f" (geometric mean), none under {least} x" if least else "")
    # A scenario in which the peer gave no answer is left out.
    ratios = {
        r.scenario.key: r.speedup(peer)
        for r in results
        if r.scenario in group and peer in r.runs and r.runs[peer].status == "ok"
    }
    if not ratios:
        return Row(work, target)
    average, worst = geometric_mean(ratios.values()), min(ratios, key=ratios.__getitem__)
    measured = f"{average:.1f} x"
    if least:
        measured += f", least {ratios[worst]:.1f} x (`{worst}`){_coverage(len(ratios), len(group))}"
    return Row(work, target, measured, average >= mean and ratios[worst] >= (least or mean))


def _fastest(results: list[Measurement]) -> Row:
    work, target = "Every scenario", "faster than every peer that runs it"
    # For a run that hit the time limit, the ratio is a lower bound.
    ratios = [
        (r.speedup(name), name, r.scenario.key)
        for r in results
        for name, run in r.runs.items()
        if name != OURS and run.status in ("ok", "timeout")
    ]
    if not ratios:
        return Row(work, target)
    ratio, name, key = min(ratios)
    coverage = _coverage(len({key for _, _, key in ratios}), len(SCENARIOS))
    return Row(work, target, f"least {ratio:.1f} x ({name}, `{key}`){coverage}", ratio > 1)


def _exact(results: list[Measurement]) -> Row:
    work, target = "Every scenario", "converged, and within 1e-7 of the best known"
    if not results:
        return Row(work, target)
    worst, converged = max(r.distances[OURS] for r in results), sum(r.converged for r in results)
    measured = f"{converged} of {len(results)} converged, at worst {worst:.0e}"
    return Row(work, target, measured, bool(converged == len(results) and worst <= 1e-7))


def _coverage(timed: int, total: int) -> str:
    return f"; from {timed} of the {total} scenarios" if timed < total else ""
