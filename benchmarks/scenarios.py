"""The problems on which speed and exactness are measured."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import robustpen as rp
from robustpen import datasets
from robustpen.datasets.files import locate

Data = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Scenario:
    """A table, a loss, and a grid of alphas that ends at ``ratio`` times its start."""

    key: str
    title: str
    size: tuple[int, int]
    source: Callable[[int, int], tuple[np.ndarray, ...]]  # (n, p) -> X, y and perhaps more
    loss: str  # "huber", "squared" or "quantile"
    shape: float | None = None  # delta or q
    l1_ratio: float = 1.0
    fit_intercept: bool = True
    ratio: float = 0.05
    needs: str | None = None  # the fetch_* table that it is built from

    @property
    def wide(self) -> bool:
        return self.size[1] > self.size[0]

    @property
    def available(self) -> bool:
        """Whether the data is at hand. Neither this nor ``data`` ever downloads."""
        return self.needs is None or locate(self.needs) is not None

    def data(self) -> Data:
        """Return X, in C order with columns of mean 0 and variance 1 (ddof 0), and y."""
        X, y = self.source(*self.size)[:2]
        return np.ascontiguousarray((X - X.mean(axis=0)) / X.std(axis=0)), np.array(y)

    def model(self, X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
        """Return the model, built through the public interface."""
        options |= {
            "l1_ratio": self.l1_ratio,
            "fit_intercept": self.fit_intercept,
            "standardize": False,
        }
        if self.loss == "huber":
            return rp.HuberLasso(y, X, delta=self.shape, **options)
        if self.loss == "quantile":
            return rp.QuantileLasso(y, X, q=self.shape, **options)
        return rp.LeastSquaresLasso(y, X, **options)

    def alphas(self, X: np.ndarray, y: np.ndarray, n_alphas: int = 100) -> np.ndarray:
        """Return the grid that every solver is given, worked out without any of them."""
        start = np.abs(self._null_score(y) @ X).max() / (y.size * self.l1_ratio)
        return np.geomspace(start, start * self.ratio, n_alphas)

    def _null_score(self, y: np.ndarray) -> np.ndarray:
        """The derivative of the loss at the fit that has no slopes."""
        from scipy.optimize import brentq

        if self.loss == "quantile":
            centre = np.quantile(y, self.shape, method="inverted_cdf") if self.fit_intercept else 0
            score = self.shape - (y < centre)
            if self.fit_intercept:  # rows on the fit share what the intercept's condition leaves
                score[y == centre] -= score.sum() / np.sum(y == centre)
            return score
        delta = self.shape if self.loss == "huber" else np.inf
        if self.fit_intercept:
            y = y - brentq(lambda b: np.clip(y - b, -delta, delta).sum(), y.min(), y.max())
        return np.clip(y, -delta, delta)


def split_response(frame: pd.DataFrame) -> Data:
    response = frame.attrs["response"]
    return frame.drop(columns=response).to_numpy(), frame[response].to_numpy()


def _glass(n: int, p: int) -> Data:
    X, y = split_response(datasets.load_glass("PbO"))
    return X, (y - y.mean()) / y.std()


def _nci60(n: int, p: int) -> Data:
    return split_response(datasets.load_nci60("KRT18"))


def _trim32(n: int, p: int) -> Data:
    return split_response(datasets.fetch_trim32(download=False))


def _riboflavin(n: int, p: int) -> Data:
    X, y = split_response(datasets.fetch_riboflavin(download=False))
    return X[:, np.sort(np.argsort(-X.var(axis=0), kind="stable")[:p])], y


def _kim(key: str, title: str, size: tuple[int, int], design: str) -> Scenario:
    source = partial(datasets.make_kim, design=design)
    title = f"{title}, sparse, normal, delta 0.5, no intercept"
    return Scenario(key, title, size, source, "huber", 0.5, fit_intercept=False)


_decay = partial(datasets.make_gu, design="compound", coef="decay")
_decay_t4 = datasets.make_yi_huang
_DECAY_T4 = "compound 0.25, decay, t4"

# fmt: off
HUBER = [
    _kim("h-compound", "compound 0.8", (100, 1000), "compound"),
    _kim("h-ar", "AR 0.8 t2 rows", (500, 1000), "ar_t2"),
    _kim("h-blocks", "blocks AR 0.2 t1 and AR 0.8 normal", (1000, 500), "blocks"),
    Scenario("h-glass", "glass, scaled PbO, delta 0.5, no intercept, to 0.01", (180, 486),
             _glass, "huber", 0.5, fit_intercept=False, ratio=0.01),
    Scenario("h-wide", f"{_DECAY_T4}, delta 1, l1_ratio 0.9", (100, 20_000),
             _decay_t4, "huber", 1.0, l1_ratio=0.9),
    Scenario("h-nci60", "NCI-60, all genes, delta 0.67", (59, 22_283),
             _nci60, "huber", 0.67),
    Scenario("h-tall", f"{_DECAY_T4}, delta 0.1, to 0.001", (5000, 100),
             _decay_t4, "huber", 0.1, ratio=0.001),
    Scenario("h-100k", "AR 0.5, sparse, t2, delta 1.345, to 0.001", (100_000, 100),
             partial(datasets.make_regression, rho=0.5, noise="t2"), "huber", 1.345, ratio=0.001),
]

SQUARED = [Scenario("s-wide", _DECAY_T4, (100, 20_000), _decay_t4, "squared")]

QUANTILE = [
    Scenario("q-compound", "compound 0.5, decay, normal, q 0.5", (100, 1000),
             partial(_decay, rho=0.5), "quantile", 0.5),
    Scenario("q-wide", "compound 0.9, decay, normal, q 0.25", (100, 5000),
             partial(_decay, rho=0.9), "quantile", 0.25),
    Scenario("q-cauchy", "AR 0.5, sparse, Cauchy, q 0.75", (200, 1000),
             partial(datasets.make_gu, rho=0.5, noise="cauchy"), "quantile", 0.75),
    Scenario("q-riboflavin", "riboflavin, 1,000 most variable genes, q 0.5", (71, 1000),
             _riboflavin, "quantile", 0.5, needs="riboflavin"),
    Scenario("q-trim32", "TRIM32, q 0.5", (120, 500),
             _trim32, "quantile", 0.5, needs="trim32"),
    Scenario("q-tall", f"{_DECAY_T4}, q 0.5, to 0.001", (5000, 100),
             _decay_t4, "quantile", 0.5, ratio=0.001),
]
# fmt: on

SCENARIOS = {scenario.key: scenario for scenario in HUBER + SQUARED + QUANTILE}
