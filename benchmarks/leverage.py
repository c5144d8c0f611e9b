"""The high-breakdown models on rows that are wrong in X too: ``python -m benchmarks.leverage``."""

from __future__ import annotations

import argparse
import math
import time
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import robustpen as rp
from benchmarks import peers, planted
from benchmarks.scenarios import split_response
from benchmarks.timing import format_time, machine, markdown_table
from robustpen.datasets import make_leverage

PLAIN = ("clean", "vertical", "miskeyed", "shifted", "cluster", "flipped")
SCENARIOS: dict[str, dict[str, Any]] = {name: {"scenario": name} for name in PLAIN} | {
    f"{name}, {size:g}": {"scenario": name, "size": size}
    for name in ("constant", "scattered")
    for size in (9999, 1e12)
}
CLEAN = "Huber on the clean rows"
OTHERS = ("LTS", "Tukey, Mallows")
FEW_DRAWS = 4
MODELS: dict[str, Callable[..., Any]] = {
    CLEAN: lambda X, y, spoilt: rp.HuberLasso(y[~spoilt], X[~spoilt]),
    "MM": lambda X, y, spoilt: rp.MMLasso(y, X),
    "LTS": lambda X, y, spoilt: rp.LTSLasso(y, X),
    "Tukey, Mallows": lambda X, y, spoilt: rp.TukeyLasso(y, X, leverage="mallows"),
}
PEERS = ("robustHD", "pense")
PEER_LIMIT = 600.0  # seconds for one fit
RAW_ALPHAS = (0.3, 0.1, 0.05)


def error(params: Any, coef: np.ndarray) -> float:
    return math.nan if params is None else float(np.sum((np.asarray(params)[1:] - coef) ** 2))


def mean_error(build: Callable[..., Any], draws: list[tuple]) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a model that breaks down says so, and is scored anyway
        fits = [build(X, y, spoilt).fit(progress=False) for X, y, _, spoilt in draws]
    return float(
        np.mean([error(fit.params, draw[2]) for fit, draw in zip(fits, draws, strict=True)])
    )


def accuracy(options: argparse.Namespace) -> str:
    """Mean squared error of the slopes. The slow columns have the first draws only."""
    asked = [peers.HIGH_BREAKDOWN[name] for name in options.peers]
    installed = [peer for peer in PEERS if peer in asked and peers.version(peer)]
    first, rows = options.slow_draws, []
    for label, scenario in SCENARIOS.items():
        draws = [
            make_leverage(**scenario, random_state=seed, return_spoilt=True)
            for seed in range(options.draws)
        ]
        errors = [mean_error(build, draws) for build in (MODELS[CLEAN], MODELS["MM"])]
        errors.append(errors[1] / errors[0])
        errors += [mean_error(MODELS[name], draws[:FEW_DRAWS]) for name in OTHERS]
        for peer in installed:
            runs = [(peers.fit_cv(peer, X, y, limit=PEER_LIMIT), b) for X, y, b, _ in draws[:first]]
            errors.append(float(np.mean([error(run.params, coef) for run, coef in runs])))
        rows.append([label, *("failed" if math.isnan(e) else f"{e:.2f}" for e in errors)])
    few = [f"{name} ({min(FEW_DRAWS, options.draws)} draws)" for name in OTHERS]
    few += [f"{name} ({first} draws)" for name in installed]
    return markdown_table(["Scenario", CLEAN, "MM", "Ratio", *few], rows)


def outcome(name: str, case: planted.Planted) -> tuple[float, bool]:
    """Return a default fit's error, NaN if a peer gives no answer, and whether it warned."""
    if name in peers.HIGH_BREAKDOWN:
        params = peers.fit_cv(peers.HIGH_BREAKDOWN[name], case.X, case.y, limit=PEER_LIMIT).params
        return math.nan if params is None else case.error(params), False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        params = MODELS[name](case.X, case.y, case.spoilt).fit(progress=False).params
    return case.error(params), bool(caught)


def real_columns(options: argparse.Namespace) -> str:
    """The share of broken fits, with a truth planted in real tables."""
    others = ["LTS", *options.peers] if options.slow_draws else []
    missing = [name for name in options.peers if not peers.version(peers.HIGH_BREAKDOWN[name])]
    others = [name for name in others if name not in missing]
    tables = [table for table in (*planted.KNOWN, *planted.FRESH) if table.available]
    tables = [table for table in tables if not options.tables or table.name in options.tables]
    columns, rows = [planted.columns_of(table) for table in tables], []
    fresh = np.repeat([table in planted.FRESH for table in tables], options.real_draws)
    for scenario in planted.SCENARIOS:
        ours, theirs = [], {name: [] for name in others}
        for (k, X), draw in product(enumerate(columns), range(options.real_draws)):
            case = planted.plant(X, scenario, options.seed + k + len(tables) * draw)
            limit, (own, warned) = planted.BROKEN * case.clean_error(), outcome("MM", case)
            ours.append((own > limit, warned))
            for name in others if draw < options.slow_draws else ():
                if not math.isnan(found := outcome(name, case)[0]):
                    theirs[name].append(found > limit)
        broken, warned = np.array(ours).T
        shares = [
            f"{each.mean():.1%}" for each in (broken, broken[fresh], broken & ~warned, warned)
        ]
        rows.append([scenario, *shares, *(f"{sum(b)} of {len(b)}" for b in theirs.values())])
    header = ["Scenario", "MM", "On fresh tables", "Without a warning", "MM warns", *others]
    notes = [f"{len(tables)} tables.", *(f"{name} is not installed." for name in missing)]
    return f"{markdown_table(header, rows)}\n\n{' '.join(notes)}"


def raw_objective(params: Any, X: np.ndarray, y: np.ndarray, alpha: float) -> float:
    params = np.asarray(params)
    squares = np.sort((y - params[0] - X @ params[1:]) ** 2)[: math.ceil(0.75 * len(y))]
    return float(squares.mean() / 2 + alpha * np.abs(params[1:]).sum())


def objectives(options: argparse.Namespace) -> str:
    """Our raw trimmed objective over robustHD's."""
    if not peers.version("robustHD"):
        return "robustHD is not installed."
    rows = []
    for alpha in RAW_ALPHAS:
        ratios = []
        for seed, name in enumerate(PLAIN * options.slow_draws):
            X, y, _, _ = make_leverage(scenario=name, random_state=seed, return_spoilt=True)
            ours = rp.LTSLasso(y, X, reweight=False, standardize=False).fit(alpha).params
            theirs = peers.fit_raw_lts(X, y, alpha).params
            ratios.append(raw_objective(ours, X, y, alpha) / raw_objective(theirs, X, y, alpha))
        rows.append([f"{alpha:g}", *(f"{f(ratios):.4f}" for f in (np.mean, np.min, np.max))])
    return markdown_table(["alpha", "Mean ratio", "Lowest", "Highest"], rows)


def seconds(model: Callable[..., Any], X: np.ndarray, y: np.ndarray) -> float:
    """Return the processor time of the better of two whole fits."""
    times = []
    for _ in range(2):
        start = time.process_time()
        model(y, X).fit(progress=False)
        times.append(time.process_time() - start)
    return min(times)


def speed(options: argparse.Namespace) -> str:
    """Whole tuned fits. The peers run on the first table only."""
    tables = {
        "miskeyed, 100 x 200": make_leverage()[:2],
        "nci60, 59 x 22,283": split_response(rp.datasets.load_nci60("KRT18")),
        "t2 noise, 50,000 x 50": rp.datasets.make_regression(50_000, 50, rho=0.5, noise="t2")[:2],
    }
    rows: list[list[str]] = []
    for label, (X, y) in tables.items():
        cells = [format_time(seconds(model, X, y)) for model in (rp.HuberLasso, rp.MMLasso)]
        runs = [] if rows else [peers.fit_cv(peer, X, y, limit=PEER_LIMIT) for peer in PEERS]
        theirs = [run.note or format_time(run.seconds) for run in runs]
        rows.append([label, *cells, *(theirs or [""] * len(PEERS))])
    return markdown_table(["Table", "HuberLasso", "MMLasso", *PEERS], rows)


def main() -> None:
    parts = {"accuracy": accuracy, "real": real_columns, "objectives": objectives, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--slow-draws", type=int, default=1, help="draws that the peers get too")
    parser.add_argument("--real-draws", type=int, default=5, help="for each real table")
    parser.add_argument("--tables", nargs="+", help="only these real tables")
    parser.add_argument("--seed", type=int, default=0, help="of the first draw on a real table")
    parser.add_argument(
        "--peers", nargs="*", choices=list(peers.HIGH_BREAKDOWN), help="score these, or all: slow"
    )
    options = parser.parse_args()
    options.peers = [] if options.peers is None else options.peers or list(peers.HIGH_BREAKDOWN)
    print(machine())
    with threadpool_limits(1):
        for name in [options.only] if options.only else parts:
            print(f"\n{parts[name](options)}", flush=True)


if __name__ == "__main__":
    main()
