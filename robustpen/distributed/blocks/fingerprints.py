"""Notice a block whose rows are not those of the first pass, which read their responses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

# So many rows and columns, evenly spaced, stand for a block.
_SAMPLED_SHAPE = (32, 8)
# Values that Dask computes afresh may differ by this share, through the order of their sums.
_SAME = 1e-5
# Labels and text are hashed to whole numbers below this, which that share keeps apart.
_HASHES = 10_007


def fingerprint(block: Any) -> np.ndarray:
    """Return the height and a few entries of an array, a CSR matrix or a partition, as numbers."""
    rows, columns = (
        np.linspace(0, size - 1, min(size, most)).astype(int)
        for size, most in zip(block.shape, _SAMPLED_SHAPE, strict=True)
    )
    height = divmod(block.shape[0], _HASHES)
    if isinstance(block, pd.DataFrame):
        return np.append(height, [_numbers(block.iloc[rows, j]) for j in columns])
    part = block[rows][:, columns] if hasattr(block, "tocsr") else block[np.ix_(rows, columns)]
    return np.append(
        height, np.asarray(part.toarray() if hasattr(part, "toarray") else part, float)
    )


def _numbers(values: pd.Series) -> np.ndarray:
    if values.dtype.kind in "biuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    return 1.0 * (pd.util.hash_array(np.array(list(map(str, values)), dtype=object)) % _HASHES)


def unchanged(block: Any, first: np.ndarray) -> Any:
    """Return ``block``, if it has the fingerprint that it had at ``first``."""
    found = fingerprint(block)
    if found.shape != first.shape or not np.allclose(found, first, _SAME, 0.0, equal_nan=True):
        raise ValueError(
            "a block of the data has other rows, or another order of them, than when the model "
            "was built; a Dask collection must give the same rows each time that it is read, so "
            "persist() it, or write it to files first"
        )
    return block
