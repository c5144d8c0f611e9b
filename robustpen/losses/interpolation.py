"""Turns a loss written in Python into polynomial pieces that compiled code can evaluate.

The pieces are halved until they match psi to about twelve digits, so kinks need not be declared.
The same points show whether the loss can be fitted at all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyvander

from robustpen.losses.base import Loss
from robustpen.losses.pieces import Pieces

#: The first pieces: eight to each power of two, in units of the residuals.
_SIZES = np.outer(2.0 ** np.arange(-60, 60), 1 + np.arange(8) / 8).ravel()
FARTHEST = _SIZES[-1]
#: Within this many units psi must be finite. Further out, the table ends where it overflows.
_FINITE_WITHIN = 64.0
#: Chebyshev points, with both ends so that psi stays continuous.
_NODES = -np.cos(np.pi * np.arange(0, 11, 2) / 10)
#: The points between them test the fit.
_TESTS = -np.cos(np.pi * np.arange(1, 10, 2) / 10)
_TO_COEFFICIENTS = np.linalg.inv(polyvander(_NODES, 5)).T
#: The error allowed, as a share of the largest score between a piece and 0.
_ERROR = 1e-12
#: A formula that cancels is noisy, so these shares of a usual score are allowed too, in turn.
_NOISES = (1e-16, 1e-12, 1e-10, 1e-8)
#: Noise shows as more pieces than this that fail at once.
_MOST_FAILING = 4000
#: After this many halvings a piece is a few hundred roundings wide.
_HALVINGS = 42
#: A larger share than this is no error of rounding or interpolation: a jump, or a wrong formula.
MISMATCH = 1e-6
#: A value that leaves the integral of psi in at most this many pieces jumps there.
_FEW_PIECES = 8


def interpolate(loss: Loss, unit: float) -> Pieces:
    """Return the pieces of psi(unit z) / unit, or raise a ``ValueError`` that names a fault."""
    return _Sampler(loss, unit).pieces()


def _most_ordinary(z: np.ndarray) -> float:
    """Return the point nearest to one unit in size, where a user can best check a fault."""
    return z[np.abs(np.abs(z) - 1).argmin()]


class _Sampler:
    def __init__(self, loss: Loss, unit: float) -> None:
        self.loss, self.unit = loss, unit
        edges = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])
        psi, near = self._psi(edges), np.abs(edges) <= _FINITE_WITHIN
        self._require_finite("psi or weight", edges[near], psi[near])
        # Pieces are scaled by their lengths, which must not overflow either.
        broken = edges[~(np.abs(psi) < 1e150)]
        kept = (edges > broken[broken < 0].max(initial=-np.inf)) & (
            edges < broken[broken > 0].min(initial=np.inf)
        )
        self.edges, psi = edges[kept], psi[kept]
        self.zero = zero = int(np.searchsorted(self.edges, 0.0))
        if not psi.any():
            raise self._fault("is flat: its psi is 0 everywhere")
        sides = np.abs(psi[:zero][::-1]), np.abs(psi[zero + 1 :])
        below, above = map(np.maximum.accumulate, sides)
        #: For each piece, the largest score between 0 and its far end.
        self.envelope = np.append(below[::-1], above)
        self.usual = np.abs(psi[np.abs(self.edges) <= 1]).max() or np.abs(psi[psi != 0]).min()
        if psi[zero + 1] - psi[zero - 1] > MISMATCH * self.usual:
            raise self._jump("psi", 0.0)
        wrong = np.where(self.edges, -np.sign(self.edges) * psi, np.abs(psi)) / self.usual
        if wrong.max() > MISMATCH:
            where = _most_ordinary(self.edges[wrong > MISMATCH])
            raise self._fault("is not lowest at 0: it falls outwards", where)

    def pieces(self) -> Pieces:
        """Return the table, once the loss's value is found to be its integral."""
        found = next(filter(None, map(self._refined, _NOISES)), None)
        if found is None:
            raise self._fault(
                "has a psi that is too noisy to fit: rewrite it so that nothing cancels"
            )
        pieces = Pieces(*self._with_tails(*found))
        self._check_value(pieces)
        return pieces

    def _refined(self, noise: float) -> tuple[np.ndarray, np.ndarray] | None:
        left, right, size = self.edges[:-1], self.edges[1:], self.envelope
        lefts, fitted = [], []
        for halvings in range(_HALVINGS + 1):
            middle, half = (left + right) / 2, (right - left) / 2
            z = middle[:, None] + half[:, None] * np.append(_NODES, _TESTS)
            z[:, 0], z[:, 5] = left, right
            psi = self._psi(z)
            self._require_finite("psi or weight", z, psi)
            coefficients = psi[:, :6] @ _TO_COEFFICIENTS
            error = np.abs(coefficients @ polyvander(_TESTS, 5).T - psi[:, 6:]).max(axis=1)
            size = np.maximum(size, np.abs(psi).max(axis=1))
            failing = (
                error > (_ERROR if halvings < _HALVINGS else MISMATCH) * size + noise * self.usual
            )
            failing &= left * right > 0
            lefts.append(left[~failing])
            fitted.append(coefficients[~failing])
            if not failing.any():
                order = np.argsort(edges := np.concatenate(lefts))
                return np.append(edges[order], self.edges[-1]), np.vstack(fitted)[order]
            if failing.sum() > _MOST_FAILING:
                return None
            left, middle, right = left[failing], middle[failing], right[failing]
            left, right, size = np.r_[left, middle], np.r_[middle, right], np.tile(size[failing], 2)
        raise self._jump("psi", middle[np.abs(middle).argmin()])

    def _with_tails(
        self, edges: np.ndarray, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add a piece at each end, in which psi goes on growing, stays level, or is 0."""
        tails = np.zeros((2, 6))
        for tail, end, peak in zip(tails, edges[[0, -1]], self.envelope[[0, -1]], strict=True):
            before, last = self._psi(np.array([end / 2, end]))
            rise = (last - before) * (abs(last) > (1 + MISMATCH) * abs(before))
            tail[:2] = (abs(last) > MISMATCH * peak) * np.array([last + rise, np.sign(end) * rise])
        wider = np.concatenate([2 * edges[:1], edges, 2 * edges[-1:]])
        return wider, np.vstack([tails[0], coefficients, tails[1]])

    def _check_value(self, pieces: Pieces) -> None:
        z = self.edges
        value, integral = self._called(self.loss.value, z) / self.unit**2, pieces.terms(z, 0)
        # The value is only compared, so it may overflow where psi does not.
        known = np.isfinite(value)
        needed = (np.abs(z) <= _FINITE_WITHIN) & (np.isnan(value) | (z == 0))
        self._require_finite("value", z[needed], value[needed])
        gaps, z, integral = (value - value[self.zero] - integral)[known], z[known], integral[known]
        allowed = MISMATCH * (integral + self.usual) + _ERROR * abs(value[self.zero])
        if not (wrong := np.abs(gaps) > allowed).any():
            return
        steps = np.abs(np.diff(gaps)) > np.maximum(allowed[1:], allowed[:-1]) / len(z)
        where = z[wrong][np.abs(z[wrong]).argmin()]
        if steps.sum() <= _FEW_PIECES:
            raise self._jump("value", where if abs(where) > _SIZES[0] else 0.0)
        where = _most_ordinary(z[wrong])
        raise self._fault(
            "has a value and a psi that disagree: psi(r), or r * weight(r), "
            "is not the derivative of value(r)",
            where,
        )

    def _psi(self, z: np.ndarray) -> np.ndarray:
        return self._called(self.loss.psi, z) / self.unit

    def _called(self, method: Callable[[np.ndarray], np.ndarray], z: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(method(self.unit * z.ravel()), dtype=float)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise self._fault(
                f"must take a vector of residuals, but its {method.__name__} raised {error!r}"
            ) from error
        if found.shape != (z.size,):
            raise self._fault(f"must return a number for each residual from {method.__name__}")
        return found.reshape(z.shape)

    def _require_finite(self, what: str, z: np.ndarray, found: np.ndarray) -> None:
        if (wrong := ~np.isfinite(found)).any():
            nearest = np.abs(z[wrong]).argmin()
            kind = "NaN" if np.isnan(found[wrong][nearest]) else "infinity"
            raise self._fault(f"returns {kind} from its {what}", z[wrong][nearest])

    def _jump(self, what: str, z: float) -> ValueError:
        return ValueError(
            f"{self._fault(f'has a {what} that jumps', z)}, so no fit can be certified. Only the "
            "jumps of the check loss and of trimming have solvers: QuantileLasso and LTSLasso"
        )

    def _fault(self, problem: str, z: float | None = None) -> ValueError:
        where = "" if z is None else f" at r = {z * self.unit:.4g}"
        if self.loss.shape_name and where:
            where += (
                f" (with {self.loss.shape_name} = {getattr(self.loss, self.loss.shape_name):.4g})"
            )
        return ValueError(f"the loss {self.loss.title} {problem}{where}")
