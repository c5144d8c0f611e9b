"""Ours beside the papers' real-data figures: ``python -m benchmarks.published [STUDY ...]``.

``trim32`` needs the paper's table, which is downloaded once.
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd

import robustpen as rp
from benchmarks.timing import markdown_table

# Kenney, table 4, column CVXR: the intercept, then the columns in the table's order.
KENNEY = [-0.0900113, -0.1167406, 0.0933594, 0.0054821, 0.0476592, -0.1446304, 0.3707354]
KENNEY += [-0.0566206, -0.2303214, 0.1600303, -0.2011228, -0.1730456, -0.2775446]
# The rest are the mean and standard deviation over the splits. Kim et al., table 2, by delta.
KIM = {0.5: (0.015, 0.006), 1.0: (0.021, 0.008), 1.5: (0.030, 0.008)}
# Mai, tables 9 and 8.
MAI_TRIM32 = {
    "exponential": (0.351, 0.102),
    "student": (0.353, 0.096),
    "squared": (0.472, 0.266),
    "quantile": (0.543, 0.336),
    "huber": (0.540, 0.313),
}
MAI_NCI60 = {
    "exponential": (0.398, 0.266),
    "student": (0.395, 0.259),
    "squared": (0.509, 0.225),
    "quantile": (0.474, 0.350),
    "huber": (0.479, 0.334),
}


def scaled(table: pd.DataFrame) -> pd.DataFrame:
    return (table - table.mean()) / table.std()


def random_splits(n: int, n_train: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    orders = [rng.permutation(n) for _ in range(count)]
    return [(np.sort(order[:n_train]), np.sort(order[n_train:])) for order in orders]


def beside(name: str, published: tuple[float, float], losses: pd.Series) -> list[str]:
    """Return a row of a table from the loss on each held-out row."""
    ours = losses.groupby(level="split").mean()
    figures = (published, (ours.mean(), ours.std()))
    return [name, *(f"{mean:.3f} ({sd:.3f})" for mean, sd in figures), f"{ours.sem():.4f}"]


def kenney(_: int | None) -> str:
    df = scaled(rp.datasets.load_boston())
    delta = (df.medv.quantile(0.75) - df.medv.quantile(0.25)) / 10
    ours = rp.HuberLasso.from_formula("medv ~ .", df, delta=delta).fit(0).params
    rows = [
        [f"`{name}`", f"{theirs:.7f}", f"{own:.7f}", f"{abs(own - theirs):.0e}"]
        for (name, own), theirs in zip(ours.items(), KENNEY, strict=True)
    ]
    return markdown_table(["Coefficient", "Published", "Ours", "Difference"], rows)


def kim(n_splits: int | None) -> str:
    df, splits = scaled(rp.datasets.load_glass("PbO")), random_splits(180, 120, n_splits or 50)
    losses = {f"{delta}": rp.losses.Huber(delta) for delta in KIM}
    resid = rp.compare("PbO ~ . - 1", df, losses, cv=splits).held_out
    rows = [
        beside(name, KIM[loss.width], pd.Series(loss.value(resid[name]), resid.index))
        for name, loss in losses.items()
    ]
    return markdown_table(["delta", "Published", "Ours", "SE of our mean"], rows)


def mai(df: pd.DataFrame, n_train: int, published: dict, n_splits: int | None) -> str:
    response, splits = df.attrs["response"], random_splits(len(df), n_train, n_splits or 100)
    y, X = scaled(df[response]), df.drop(columns=response)
    resid = rp.compare(y, X, list(published), cv=splits).held_out
    rows = [beside(name, figures, resid[name] ** 2) for name, figures in published.items()]
    return markdown_table(["Loss", "Published", "Ours", "SE of our mean"], rows)


STUDIES = {
    "kenney": kenney,
    "kim": kim,
    "trim32": lambda count: mai(rp.datasets.fetch_trim32(), 84, MAI_TRIM32, count),
    "nci60": lambda count: mai(rp.datasets.load_nci60("KRT18", n_genes=300), 50, MAI_NCI60, count),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--splits", type=int, help="instead of the paper's number of splits")
    args = parser.parse_args()
    if unknown := set(args.studies) - set(STUDIES):
        parser.error(f"unknown study: {', '.join(sorted(unknown))}")
    for name in args.studies or STUDIES:
        print(f"{name}\n\n{STUDIES[name](args.splits)}\n", flush=True)


if __name__ == "__main__":
    main()
