"""The path of one fold so far."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robustpen.selection.estimator import Estimator
from robustpen.selection.scores import Score, Scores
from robustpen.solvers.solutions import Solutions


@dataclass(frozen=True, eq=False)
class FoldPath:
    """The path of one fold (None is the whole sample) so far, with its held-out scores."""

    fold: int | None
    estimator: Estimator
    score: Score
    y_scale: float
    #: The properties that lead from the call's ``Folds`` to those that it belongs to.
    reductions: tuple[str, ...]
    path: Solutions | None = None
    scores: Scores | None = None

    def __len__(self) -> int:
        return 0 if self.path is None else len(self.path)

    def first(self, length: int | None = None) -> Solutions:
        """Return the fits at the first alphas, or at all."""
        assert self.path is not None
        return self.path if length in (None, len(self)) else self.path.take(np.arange(length))

    def only(self, positions: np.ndarray) -> FoldPath:
        """Return it with the fits at some of its alphas."""
        scores = self.scores and self.scores._replace(means=self.scores.means[positions])
        return replace(self, path=self.first().take(positions), scores=scores)

    def joined(self, branch: FoldPath, position: int) -> FoldPath:
        """Return it with the fits of a branch that left it at ``position``, all in order."""
        path, scores = self.first().extended(branch.first()), self.scores
        if scores is not None and branch.scores is not None:
            # Each may have clipped far responses by a constant of its own.
            more = branch.scores.means - branch.scores.means[0] + scores.means[position]
            scores = scores._replace(means=np.append(scores.means, more))
        order = np.argsort(-path.alphas, kind="stable")
        return replace(self, path=path, scores=scores).only(order[order != len(self)])
