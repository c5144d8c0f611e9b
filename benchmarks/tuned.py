"""Time whole cross-validated fits, which is what users wait for: ``python -m benchmarks.tuned``."""

from __future__ import annotations

import robustpen as rp
from benchmarks import peers
from benchmarks.timing import best_time, format_time

NOISES = {"N(0,1)": {}, "Cauchy": {"noise": "cauchy"}, "30% outliers": {"outliers": 0.3}}
OURS = {
    "`ExponentialLasso(tau=0.1)`": lambda X, y: rp.ExponentialLasso(y, X, tau=0.1),
    "`ExponentialLasso()`": lambda X, y: rp.ExponentialLasso(y, X),
    "`HuberLasso()`": lambda X, y: rp.HuberLasso(y, X),
}
PEERS = {"heavylasso": "heavylasso, tau 0.1", "hqreg": "hqreg, Huber"}


def column(noise: dict) -> list[str]:
    X, y, _ = rp.datasets.make_mai(300, 500, **noise)
    cells = [
        format_time(best_time(lambda build=build: build(X, y).fit(progress=False))[0])
        for build in OURS.values()
    ]
    runs = [peers.fit_cv(peer, X, y) for peer in PEERS]
    return cells + [run.note if run.params is None else format_time(run.seconds) for run in runs]


def main() -> None:
    columns = [column(noise) for noise in NOISES.values()]
    rows = zip([*OURS, *PEERS.values()], *columns, strict=True)
    for row in [("5-fold CV, 300 x 500", *NOISES), ["---"] * (len(NOISES) + 1), *rows]:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
