"""The columns that predict each column: a square-root lasso of it on all the others."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from robustpen.inference.centred import COLLINEAR
from robustpen.inference.unpenalised import Regression
from robustpen.solvers.gram.square_root_lasso import descend

# The level is this share of the largest correlation that one of p columns reaches by chance. From
# 0.8 to 1, coverage and length each change by about 2%.
_SHARE_OF_CHANCE = 0.9
# On very few rows the usual level would select next to nothing, not even a copy of the column.
_HIGHEST_LEVEL = 0.7
# Each round adds at most this many columns to the working set.
_ADDED = 16
# Only the support matters, so the rounds are few.
_ROUNDS = 8
# For the same reason, a column must exceed its level by this factor to cause another.
_SLACK = 1.02


@dataclass(eq=False)
class _Node:
    """One lasso in progress. Its vectors carry the root of the case weights."""

    target: np.ndarray
    barred: np.ndarray
    resid: np.ndarray
    working: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    coef: np.ndarray = field(default_factory=lambda: np.empty(0))


def predictors(
    regression: Regression, targets: list[int], barred: list[np.ndarray]
) -> list[np.ndarray]:
    """Return those of each target, the strongest first, from outside its ``barred`` columns.

    The lassos advance together, so that one matrix product checks all columns for all of them.
    """
    columns, roots = regression.centred, np.sqrt(regression.weights)
    chance = math.sqrt(2 * math.log(max(len(columns.scales), 2)) / regression.n)
    level = min(_SHARE_OF_CHANCE * chance, _HIGHEST_LEVEL)
    vectors = (columns.dense(targets) * roots[:, None]).T
    nodes = [_Node(vector, own, vector) for vector, own in zip(vectors, barred, strict=True)]
    busy = nodes
    for _ in range(_ROUNDS):
        products = columns.rough_products(np.array([node.resid for node in busy]) * roots)
        busy = [node for node, own in zip(busy, products, strict=True) if _grow(node, own, level)]
        for node in busy:
            block = columns.dense(node.working) * roots[:, None]
            descend(block.T @ block, node.target @ block, level, node.coef)
            node.resid = node.target - block @ node.coef
        if not busy:
            break
    return [
        node.working[np.argsort(-np.abs(node.coef))[: np.count_nonzero(node.coef)]]
        for node in nodes
    ]


def _grow(node: _Node, products: np.ndarray, level: float) -> bool:
    """Add the worst violators to the working set; return whether there were any."""
    square, products = node.resid @ node.resid, np.abs(products)
    products[node.barred] = products[node.working] = 0.0
    new = np.flatnonzero(products > _SLACK * level * math.sqrt(square))
    if not len(new) or square < COLLINEAR:
        return False
    new = new[np.argsort(-products[new])[:_ADDED]]
    node.working, node.coef = np.append(node.working, new), np.append(node.coef, np.zeros(len(new)))
    return True
