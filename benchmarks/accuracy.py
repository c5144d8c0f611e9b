"""Estimation error of the default fits: ``python -m benchmarks.accuracy [mai] [gu] [--peers]``."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import robustpen as rp
from benchmarks import peers
from benchmarks.timing import markdown_table

#: Takes X, y and the draw's seed; returns the slopes, or NaN.
Method = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

MAI_NOISES = {
    "N(0,1)": {},
    "N(0,9)": {"noise_scale": 3.0},
    "t3": {"noise": "t3"},
    "Cauchy": {"noise": "cauchy"},
    "10% outliers": {"outliers": 0.1},
    "30% outliers": {"outliers": 0.3},
}
GU_NOISES = {"N(0,2)": {"noise": "normal"}, "Cauchy": {"noise": "cauchy"}}

# The errors that the defaults are held to, by noise.
MAI_GOALS = {
    "Huber": np.array([0.20, 1.83, 0.36, 0.70, 0.37, 0.91]),
    "Exponential": np.array([0.20, 1.79, 0.35, 0.77, 0.25, 0.41]),
    "Exponential, SCAD": np.array([0.03, 0.85, 0.09, 0.11, 0.04, 0.06]),
}
MAI_LIMITS = {name: np.maximum(1.15 * row, row + 0.03) for name, row in MAI_GOALS.items()}
MAI_LIMITS["Student"] = MAI_LIMITS["Tukey"] = 1.25 * np.maximum(
    MAI_GOALS["Huber"], MAI_GOALS["Exponential"]
)
# Gu et al., table 4, rows QR(0.50), L2 loss.
GU_PUBLISHED = {
    "Quantile": np.array([0.906, 1.098]),
    "Quantile, adaptive": np.array([0.535, 0.662]),
    "Quantile, SCAD": np.array([0.462, 0.521]),
}
GU_LIMITS = {name: 1.2 * row for name, row in GU_PUBLISHED.items()}

MODELS = {
    "Least squares": rp.LeastSquaresLasso,
    "Huber": rp.HuberLasso,
    "Student": rp.StudentLasso,
    "Tukey": rp.TukeyLasso,
    "Exponential": rp.ExponentialLasso,
    "Exponential, SCAD": partial(rp.ExponentialLasso, penalty="scad"),
    "Quantile": rp.QuantileLasso,
    "Quantile, adaptive": partial(rp.QuantileLasso, penalty="adaptive"),
    "Quantile, SCAD": partial(rp.QuantileLasso, penalty="scad"),
}


def ours(name: str, X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    """Return the slopes of a fit with default arguments."""
    return MODELS[name](y, X).fit(progress=False).params.to_numpy()[1:]


def theirs(peer: str, X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    """Return the slopes of a peer's cross-validated fit, or NaN if it gives none."""
    params = peers.fit_cv(peer, X, y, seed=seed).params
    return np.full(X.shape[1], np.nan) if params is None else params[1:]


def mean_errors(
    make: Callable, noises: dict, methods: dict[str, Method], seeds: range, power: int
) -> pd.DataFrame:
    """Return the mean of ‖b - beta‖ to this power; all methods see the same draws."""
    table = pd.DataFrame(0.0, index=list(methods), columns=list(noises))
    for noise, options in noises.items():
        for seed in seeds:
            X, y, beta = make(**options, random_state=seed)
            for name, method in methods.items():
                table.loc[name, noise] += np.linalg.norm(method(X, y, seed) - beta) ** power
    return table / len(seeds)


def report(title: str, table: pd.DataFrame, limits: dict[str, np.ndarray]) -> bool:
    """Print a Markdown table, each limit in brackets, and return whether all limits hold."""
    rows, held = [], True
    for name, errors in table.iterrows():
        cells = [f"{error:.3f}" for error in errors]
        for k, limit in enumerate(limits.get(name, ())):
            within = bool(errors.iloc[k] <= limit)
            cells[k] += f" ({limit:.3f})" if within else f" (OVER {limit:.3f})"
            held &= within
        rows.append([name, *cells])
    print(f"{title}\n\n{markdown_table(['Method', *table.columns], rows)}\n", flush=True)
    return held


def main() -> int:
    """Run the studies asked for, and fail if an error is over its limit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["mai", "gu"], help="mai, gu or both")
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first draw")
    parser.add_argument("--methods", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--peers", action="store_true", help="also run the installed R packages")
    args = parser.parse_args()
    if not set(args.studies) <= {"mai", "gu"}:
        parser.error("the studies are mai and gu")
    seeds, held = range(args.seed, args.seed + args.draws), True
    methods: dict[str, Method] = {name: partial(ours, name) for name in args.methods}
    quantile = {name: methods.pop(name) for name in GU_LIMITS if name in methods}
    if args.peers:
        methods |= {peer: partial(theirs, peer) for peer in peers.CV_PEERS if peers.version(peer)}
    if "mai" in args.studies and methods:
        table = mean_errors(rp.datasets.make_mai, MAI_NOISES, methods, seeds, power=2)
        held &= report("Mai's design, 300 x 500: mean squared error", table, MAI_LIMITS)
    if "gu" in args.studies and quantile:
        table = mean_errors(rp.datasets.make_gu, GU_NOISES, quantile, seeds, power=1)
        held &= report("Gu's design, 200 x 1,000: mean L2 error", table, GU_LIMITS)
    return 0 if held else 1


if __name__ == "__main__":
    raise SystemExit(main())
