"""Contrast matrices: patsy's, or the same held sparse for a factor of many levels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from robustpen.data.limits import check_memory
from robustpen.data.messages import show
from robustpen.warning_filters import imported, keeping_filters

#: A row for each level: an ndarray, or a canonical ``scipy.sparse.csr_array``.
Contrasts = Any

#: patsy builds a square matrix, which takes 2 MB at this many levels and 200 MB at ten times that.
MOST_DENSE_LEVELS = 500


def code_levels(
    name: str, levels: tuple[Hashable, ...], contrast: Any, full: bool
) -> tuple[Contrasts, list[str]]:
    """The contrast matrix and its column suffixes, of full rank or for use with a constant."""
    with keeping_filters():
        from patsy.contrasts import Sum, Treatment, code_contrast_matrix

    contrast = Treatment if contrast is None else contrast
    contrast = contrast() if contrast is Treatment or contrast is Sum else contrast
    thin = len(levels) > MOST_DENSE_LEVELS and type(contrast) in (Treatment, Sum)
    if not thin:
        advice = "use Treatment or Sum contrasts, which stay sparse"
        check_memory(len(levels), len(levels), f"the contrast matrix of {name}", advice)
    try:
        if thin and type(contrast) is Treatment:
            return _treatment(levels, contrast.reference, full)
        if thin:
            return _sum(levels, contrast.omit, full)
        coded = code_contrast_matrix(full, levels, contrast)
    except Exception as error:
        raise ValueError(f"cannot code the categories of {name}: {error}") from error
    matrix = np.asarray(coded.matrix, dtype=np.float64)
    if len(matrix) != len(levels) or not np.isfinite(matrix).all():
        raise ValueError(
            f"the contrast of {name} needs a finite row for each of {len(levels)} levels"
        )
    return matrix, list(coded.column_suffixes)


def side_by_side(matrices: Sequence[Contrasts], n_levels: int) -> Contrasts:
    """The columns of several codings of one factor."""
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.hstack([np.empty((n_levels, 0)), *matrices])
    sparse = imported("scipy.sparse")
    return sparse.csr_array(sparse.hstack(matrices, format="csr"))


def from_entries(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> Contrasts:
    """A sparse matrix with these values at these places."""
    return imported("scipy.sparse").csr_array((values, (rows, columns)), shape=shape)


def _treatment(
    levels: tuple[Hashable, ...], reference: Any, full: bool
) -> tuple[Contrasts, list[str]]:
    kept = np.arange(len(levels))
    if not full:
        kept = np.delete(kept, 0 if reference is None else _position(levels, reference))
    shape = (len(levels), len(kept))
    matrix = from_entries(kept, np.arange(len(kept)), np.ones(len(kept)), shape)
    return matrix, _suffixes("" if full else "T.", [levels[i] for i in kept])


def _sum(levels: tuple[Hashable, ...], omit: Any, full: bool) -> tuple[Contrasts, list[str]]:
    n = len(levels)
    last = n - 1 if omit is None else _position(levels, omit)
    kept, columns = np.delete(np.arange(n), last), np.arange(n - 1)
    rows, values = np.r_[kept, np.full(n - 1, last)], np.repeat([1.0, -1.0], n - 1)
    matrix = from_entries(rows, np.tile(columns, 2), values, (n, n - 1))
    suffixes = _suffixes("S.", [levels[i] for i in kept])
    if not full:
        return matrix, suffixes
    mean = from_entries(np.arange(n), np.zeros(n, dtype=np.intp), np.ones(n), (n, 1))
    return side_by_side([mean, matrix], n), ["[mean]", *suffixes]


def _position(levels: tuple[Hashable, ...], wanted: Any) -> int:
    """A level is given by its value, or else by its position."""
    if wanted in levels:
        return levels.index(wanted)
    if not isinstance(wanted, int):
        raise ValueError(f"the level {show(wanted)} is not found")
    if not -len(levels) <= wanted < len(levels):
        raise ValueError(f"the level {wanted} is out of range")
    return wanted % len(levels)


def _suffixes(prefix: str, levels: list[Hashable]) -> list[str]:
    """patsy spells the levels, a few at a time."""
    step = MOST_DENSE_LEVELS // 10
    parts = (levels[start : start + step] for start in range(0, len(levels), step))
    coded = map(imported("patsy").Treatment().code_with_intercept, parts)
    return [f"[{prefix}{suffix[1:]}" for each in coded for suffix in each.column_suffixes]
