"""How often the intervals cover the truth: ``python -m benchmarks.coverage``."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import robustpen as rp
from benchmarks import coverage_cases
from benchmarks.timing import format_time, machine, markdown_table
from robustpen.datasets.files import locate

N = 300
P = 400
CLUSTER_SIZE = 10
ACTIVE = np.arange(100, 110)
SLOPES = 1 - np.arange(10) / 18
NEIGHBOURS = np.r_[95:100, 110:115]

MODELS: dict[str, Callable[..., Any]] = {
    "Huber": rp.HuberLasso,
    "Median": rp.QuantileLasso,
    "q = 0.7": partial(rp.QuantileLasso, q=0.7),
    "Tukey": rp.TukeyLasso,
    "Least squares": rp.LeastSquaresLasso,
    "MM": rp.MMLasso,
    "LTS": rp.LTSLasso,
}
NOISES = ("normal", "Cauchy", "unequal")
CELLS = [(model, noise) for model in ("Huber", "Median", "q = 0.7", "Tukey") for noise in NOISES]
CELLS.remove(("q = 0.7", "unequal"))  # that quantile is not linear in the columns
CELLS += [("Least squares", "normal"), ("MM", "leverage"), ("LTS", "normal")]
CELLS += [("Huber", "clustered"), ("Median", "clustered"), ("Least squares", "clustered")]
HARD_CELLS = [("Huber", name) for name in ("dense and weak", "near copies", "trim32", "glass")]
HARD_CELLS += [("LTS", "leverage")]
CASE_CELLS = [("A noisier group", model, "HC") for model in ("Huber", "Tukey", "MM", "LTS")]
CASE_CELLS += [("Whole numbers", "Median", "HC")]
CASE_CELLS += [("Two time series", "Huber", cov_type) for cov_type in ("HC", "HAC")]
CASE_CELLS += [("Skewed variance", model, "HC") for model in ("Huber", "Median", "Tukey")]
CASE_CELLS += [("Rare dummies", "Huber", "HC")]


class Draw(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    coef: np.ndarray
    active: np.ndarray = ACTIVE
    neighbours: np.ndarray = NEIGHBOURS
    clusters: np.ndarray | None = None


def draw(scenario: str, seed: int, n: int = N) -> Draw:
    """Draw AR(0.5) columns with ten adjacent slopes, and then change what the scenario names."""
    rng = np.random.default_rng([seed, 16])
    if scenario in ("trim32", "glass"):
        return on_real_columns(scenario, rng)
    columns = partial(rp.datasets.make_regression, p=P, rho=0.5, random_state=rng)
    X, noise, coef, clusters = columns(n)[0], rng.standard_normal(n), np.zeros(P), None
    coef[ACTIVE] = SLOPES
    if scenario == "Cauchy":
        noise = rng.standard_cauchy(n)
    elif scenario == "unequal":
        noise = rng.standard_t(3, n) * np.sqrt(0.2 + 0.8 * X[:, ACTIVE[0]] ** 2)
    elif scenario == "fanning":
        X, coef = X[:, 90:120], coef[90:120]
        X[:, 0] = rng.exponential(size=n)
        noise *= 0.2 + 2 * X[:, 0]
    elif scenario == "clustered":
        clusters, count = np.arange(n) // CLUSTER_SIZE, n // CLUSTER_SIZE
        X = (X + columns(count)[0][clusters]) / np.sqrt(2)
        noise = (noise + rng.standard_normal(count)[clusters]) / np.sqrt(2)
    elif scenario == "dense and weak":
        # Every column has a small effect, and all share one factor.
        X, coef = (X + rng.standard_normal((n, 1))) / np.sqrt(2), np.where(coef, coef, 0.05)
    elif scenario == "near copies":
        X[:, NEIGHBOURS] = X[:, ACTIVE] + 0.05 * rng.standard_normal((n, len(ACTIVE)))
    y = X @ coef + noise
    if scenario == "leverage":
        X[np.ix_(rng.permutation(n)[: n // 10], ACTIVE[[0, 4]])] += 8
    return Draw(X, y, coef, clusters=clusters)


def on_real_columns(name: str, rng: np.random.Generator) -> Draw:
    """Give five random columns of a bundled table a slope; the neighbours are their likest."""
    frame = getattr(rp.datasets, f"load_{name}")()
    X = np.array(frame)[:, 1:]
    X = X[:, np.ptp(X, axis=0) > 0]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    active, coef = rng.choice(X.shape[1], 5, replace=False), np.zeros(X.shape[1])
    coef[active] = 1.0
    likeness = np.abs(X[:, active].T @ X) * (coef == 0)
    return Draw(X, X @ coef + rng.standard_t(3, len(X)), coef, active, likeness.argmax(axis=1))


def names(columns: np.ndarray) -> list[str]:
    return [f"x{j + 1}" for j in columns]


def one_draw(model: str, scenario: str, seed: int) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return which active slopes and neighbours are covered, our length, and the oracle's MSE.

    The oracle is the same loss, fitted to the true columns.
    """
    X, y, coef, active, neighbours, clusters = draw(scenario, seed)
    options = {} if clusters is None else {"cov_type": "cluster", "groups": clusters}
    fit = MODELS[model](y, X).fit(progress=False)
    asked = np.append(active, neighbours)
    low, high = fit.inference(names(asked), **options).conf_int().loc[names(asked)].to_numpy().T
    covered, k = ~((coef[asked] < low) | (high < coef[asked])), len(active)
    shape = {name: getattr(fit.loss, name) for name in [fit.loss.shape_name] if name}
    oracle = MODELS[model](y, X[:, active], **shape).fit(0).params.to_numpy()[1:] - coef[active]
    return covered[:k], covered[k:], np.nanmean((high - low)[:k]), np.mean(oracle**2)


def coverage(cells: list[tuple[str, str]], options: argparse.Namespace) -> str:
    rows = []
    for model, scenario in cells:
        if options.match not in f"{model}, {scenario}":
            continue
        found = [one_draw(model, scenario, options.seed + k) for k in range(options.draws)]
        active, neighbours, ours, oracle = (np.mean(x, axis=0) for x in zip(*found, strict=True))
        shares = active.mean(), neighbours.mean(), min(active.min(), neighbours.min())
        ideal = 2 * NormalDist().inv_cdf(0.975) * np.sqrt(oracle)
        rows.append([model, scenario, *(f"{x:.1%}" for x in shares), f"{ours / ideal:.2f}"])
    return markdown_table(["Loss", "Scenario", "Active", "Neighbours", "Lowest", "Length"], rows)


def streams(options: argparse.Namespace) -> list[np.random.Generator]:
    return [np.random.default_rng([options.seed + k, 26]) for k in range(options.draws)]


def missed(limits: Any, coef: np.ndarray) -> np.ndarray:
    """Return 1 where an interval misses the truth, 0 where it covers, and NaN if there is none."""
    low, high = np.asarray(limits).T
    return np.where(np.isnan(low), np.nan, (coef < low) | (high < coef))


def real_designs(options: argparse.Namespace) -> str:
    """The draws go through the designs in turn; autocorrelated noise gets HAC errors."""
    rows, designs = [], coverage_cases.DESIGNS
    for model in ("Huber", "Median", "Tukey", "MM"):
        if options.match not in model:
            continue
        found = np.full((len(coverage_cases.NOISES), options.draws, 3), np.nan)
        for noise, figures in zip(coverage_cases.NOISES, found, strict=True):
            cov_type = "HAC" if noise == "autocorrelated" else "HC"
            for k, rng in enumerate(streams(options)):
                X, y, coef = coverage_cases.planted(designs[k % len(designs)], noise, rng)
                inference = MODELS[model](y, X).fit(progress=False).inference(cov_type=cov_type)
                misses = missed(inference.conf_int(), coef)
                false = (inference.pvalues_adjusted[coef == 0] < 0.05).any()
                figures[k] = 1 - np.nanmean(misses), false, np.isnan(misses).mean()
        by_design = [found[:, k :: len(designs), 0].mean() for k in range(len(designs))]
        shares = *found[..., 0].mean(axis=1), min(by_design), max(by_design)
        shares += found[..., 1].mean(axis=1).max(), found[..., 2].mean()
        rows.append([model, *(f"{share:.1%}" for share in shares)])
    others = "Lowest design", "Highest design", "Any false discovery", "NaN"
    return markdown_table(["Loss", *coverage_cases.NOISES, *others], rows)


def cases(options: argparse.Namespace) -> str:
    """How often any null column is significant at 5%, with Bonferroni's correction."""
    rows = []
    for name, model, cov_type in CASE_CELLS:
        if options.match not in f"{model}, {name}, {cov_type}":
            continue
        found = []
        for X, y, coef in map(coverage_cases.CASES[name], streams(options)):
            fit = MODELS[model](y, X).fit(progress=False)
            pvalues = fit.inference(cov_type=cov_type, progress=False).pvalues[coef == 0]
            found.append(((pvalues < 0.05 / len(pvalues)).any(), pvalues.isna().mean()))
        rows.append([name, model, cov_type, *(f"{x:.1%}" for x in np.mean(found, axis=0))])
    return markdown_table(["Case", "Loss", "Covariance", "Rejected", "NaN"], rows)


def selected(options: argparse.Namespace) -> str:
    """The share of the selected columns that are covered, on average over the draws."""
    found = []
    for rng in streams(options):
        X, y, coef, *_ = on_real_columns("trim32", rng)
        fit = rp.HuberLasso(y, X).fit(progress=False)
        if fit.selected:
            inference, truth = fit.inference(fit.selected), coef[fit.params.to_numpy()[1:] != 0]
            limits = inference.conf_int(), inference.conf_int_adjusted()
            found.append([1 - np.nanmean(missed(each, truth)) for each in limits])
    shares = [f"{share:.1%}" for share in np.mean(found, axis=0)]
    return markdown_table(["conf_int", "conf_int_adjusted"], [shares])


def calibration(options: argparse.Namespace) -> str:
    """The share of the other rows above a fit at q = 0.95 to 60 random rows."""
    boston = rp.datasets.load_boston()
    tables = {"boston": (boston.drop(columns="medv").to_numpy(float), boston["medv"].to_numpy())}
    tables["concrete"], rows = coverage_cases.TABLES["concrete"].data(), []
    for name, (X, y) in tables.items():
        found = []
        for rng in streams(options):
            train = rng.permutation(len(y)) < 60
            fit = rp.QuantileLasso(y[train], X[train], q=0.95).fit(progress=False)
            predicted = [fit.predict(X[~train], calibrate=flag) for flag in (False, True)]
            found.append(np.mean(y[~train] > np.array(predicted), axis=1))
        rows.append([name, *(f"{share:.1%}" for share in np.mean(found, axis=0))])
    return markdown_table(["Table", "Plain", "Calibrated"], rows)


def discoveries(options: argparse.Namespace) -> str:
    """Holm's correction over all columns, at 5%."""
    rows = []
    for model, scenario in [("Huber", "Cauchy"), ("Median", "Cauchy")]:
        false, true = [], []
        for seed in range(options.seed, options.seed + max(options.draws // 3, 1)):
            X, y, coef, *_ = draw(scenario, seed)
            inference = MODELS[model](y, X).fit(progress=False).inference(progress=False)
            found = inference.pvalues_adjusted.to_numpy() < 0.05
            false.append(found[coef == 0].any())
            true.append(found[coef != 0].mean())
        rows.append(
            [model, scenario, str(len(false)), f"{np.mean(false):.0%}", f"{np.mean(true):.0%}"]
        )
    return markdown_table(["Loss", "Scenario", "Draws", "Any false discovery", "Found"], rows)


def predictions(options: argparse.Namespace) -> str:
    """90% intervals for 1,000 new rows."""
    rows = []
    for scenario in (*NOISES, "fanning"):
        if options.match not in scenario:
            continue
        found: dict[str, list[tuple[float, float]]] = {"Huber": [], "Quantile process": []}
        for seed in range(options.seed, options.seed + max(options.draws // 6, 1)):
            X, y, *_ = draw(scenario, seed, N + 1000)
            fits = (
                rp.HuberLasso(y[:N], X[:N]).fit(progress=False),
                rp.quantile_process(y[:N], X[:N], q=[0.05, 0.95], progress=False),
            )
            for figures, fit in zip(found.values(), fits, strict=True):
                _, low, high = fit.predict_interval(X[N:]).to_numpy().T
                figures.append((np.mean((low <= y[N:]) & (y[N:] <= high)), np.mean(high - low)))
        for label, figures in found.items():
            covered, length = np.mean(figures, axis=0)
            rows.append([label, scenario, f"{covered:.1%}", f"{length:.2f}"])
    return markdown_table(["Fit", "Scenario", "Covered", "Length"], rows)


def speed(options: argparse.Namespace) -> str:
    tables = {f"normal, {N} x {P}": draw("normal", 0)[:2]}
    if locate("nci60") is not None:
        frame = rp.datasets.fetch_nci60().to_numpy()
        tables["nci60, 59 x 22,283"] = frame[:, 1:], frame[:, 0]
    rows = []
    for label, (X, y) in tables.items():
        fit = rp.HuberLasso(y, X).fit(progress=False)
        fit.inference("x1")  # the first call imports statsmodels
        start = time.perf_counter()
        fit.inference(progress=False)
        rows.append([label, format_time(time.perf_counter() - start)])
    return markdown_table(["Table", "All columns, Huber"], rows)


def main() -> None:
    parts = {"intervals": partial(coverage, CELLS), "hard": partial(coverage, HARD_CELLS)}
    parts |= {
        "real": real_designs,
        "cases": cases,
        "selected": selected,
        "calibration": calibration,
    }
    parts |= {"discoveries": discoveries, "predictions": predictions, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    parser.add_argument("--match", default="", help="only rows whose 'loss, scenario' has this")
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="that of the first draw")
    options = parser.parse_args()
    print(machine())
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for name in [options.only] if options.only else parts:
            print(f"\n{parts[name](options)}", flush=True)


if __name__ == "__main__":
    main()
