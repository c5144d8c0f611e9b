"""Predictions for new data that may be in Dask, where they are made block by block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustpen.data.arrays import ArrayEncoder
from robustpen.data.dask_order import is_dask, is_dask_frame
from robustpen.data.frames import own_index
from robustpen.data.matrices import NO_COLUMNS
from robustpen.distributed.inputs.gathering import gathered
from robustpen.distributed.inputs.whole_columns import reads_whole_columns
from robustpen.fitting.records import Description
from robustpen.solvers.solutions import SparseRows
from robustpen.warning_filters import imported

# A formula's code is tried again on about this many rows of each partition, which costs little.
_TRIED_ROWS = 20
# It must give the same predictions to this share of the largest, which allows for rounding.
_SAME = 1e-9
_OTHER_ROWS = (
    "the value of {} in a row depends on other rows, so it cannot be predicted a partition at a "
    "time; compute() the data, or make that column in Dask beforehand"
)


def predict(about: Description, fits: Sequence[Any], new: Any) -> tuple[np.ndarray, pd.Index]:
    """Return what ``about.predict`` does, also for new data in Dask."""
    if not _is_in_blocks(about, new) or _whole_column_code(about):
        return about.predict(fits, gathered(new, new))
    found = gathered(_in_blocks(about, fits, new), new)
    index = own_index(found)
    return np.asarray(found), pd.RangeIndex(len(found)) if index is None else index


def predict_lazily(about: Description, fit: Any, new: Any, alphas: pd.Index | None) -> Any:
    """Return a Dask collection with a column for each of ``alphas``, or else of one dimension.

    It is an array for an array, and a DataFrame or Series for a table.
    """
    if new is None:
        raise ValueError("lazy=True needs the rows to predict, as new")
    if _is_in_blocks(about, new):
        if code := _whole_column_code(about):
            raise ValueError(_OTHER_ROWS.format(code))
        found = _in_blocks(about, [fit], new)
    else:
        found = _as_collection(*predict(about, [fit], new), labelled=own_index(new) is not None)
    if not is_dask_frame(found):
        return found[:, 0] if alphas is None else found
    named = partial(_named, alphas)
    return found.map_partitions(named, meta=named(found._meta))


def _code(about: Description) -> list[str]:
    """Return the pieces of code among a formula's factors."""
    factors = getattr(about.encoder, "factors", ())
    return [factor.source.code for factor in factors if factor.column is None]


def _whole_column_code(about: Description) -> str | None:
    return next(filter(reads_whole_columns, _code(about)), None)


def _is_in_blocks(about: Description, new: Any) -> bool:
    """A vector may be one row of the columns."""
    return is_dask(new) and (new.ndim > 1 or (is_dask_frame(new) or about.encoder.n_columns == 1))


def _as_collection(fitted: np.ndarray, index: pd.Index, labelled: bool) -> Any:
    if not labelled:
        return imported("dask.array").from_array(fitted)
    return imported("dask.dataframe").from_pandas(pd.DataFrame(fitted, index), 1, sort=False)


def _named(alphas: pd.Index | None, table: pd.DataFrame) -> Any:
    return table[0].rename(None) if alphas is None else table.set_axis(alphas, axis=1)


def _in_blocks(about: Description, fits: Sequence[Any], new: Any) -> Any:
    if not is_dask_frame(new):
        return _of_array(about, fits, new if new.ndim > 1 else new[:, None])
    width = sum(len(fit.intercepts) for fit in fits)
    empty = pd.DataFrame(np.zeros((0, width)), new._meta.index)
    # Each task carries the description, so it goes without the labels of the training rows.
    function = _OfPartition(replace(about, index=pd.RangeIndex(0)), fits, empty)
    return new.map_partitions(function, meta=empty)


@dataclass(frozen=True, eq=False)
class _OfPartition:
    about: Description
    fits: Sequence[Any]
    empty: pd.DataFrame

    def __call__(self, partition: Any) -> pd.DataFrame:
        # An empty partition may have lost its dtypes.
        if not len(partition):
            return self.empty
        fitted, index = self.about.predict(self.fits, partition)
        if code := _code(self.about):
            some = np.arange(len(partition))[::-1][:: max(len(partition) // _TRIED_ROWS, 2)]
            again, _ = self.about.predict(self.fits, partition.iloc[some])
            size = np.abs(again[np.isfinite(again)]).max(initial=0.0)
            if not np.allclose(again, fitted[some], 0.0, _SAME * size, equal_nan=True):
                raise ValueError(_OTHER_ROWS.format(" or ".join(code)))
        return pd.DataFrame(fitted, index)


def _of_array(about: Description, fits: Sequence[Any], new: Any) -> Any:
    """Only the selected columns are brought side by side."""
    used, slopes = SparseRows.stack([fit.slopes for fit in fits]).used_block()
    encoder, intercepts = about.encoder, np.concatenate([fit.intercepts for fit in fits])
    if np.isnan(new.shape[1:]).any():
        new = new.copy().compute_chunk_sizes()
    # The usual errors about the shape need none of the rows.
    encoder.transform(np.zeros((1, *new.shape[1:])), used)
    assert isinstance(encoder, ArrayEncoder)
    if encoder.stage is not None:  # it reads every column
        whole = np.zeros((len(slopes), encoder.n_columns))
        whole[:, used] = slopes
        used, slopes = np.arange(encoder.n_columns), whole
    narrow = ArrayEncoder(len(used), encoder.names[used], NO_COLUMNS, stage=encoder.stage)
    # Without any column, one is still read, for the number of rows.
    part = new[:, encoder.positions(used) if len(used) else slice(1)].rechunk({1: -1})
    function, chunks = partial(_of_block, narrow, slopes, intercepts), (len(intercepts),)
    return part.map_blocks(function, chunks=(part.chunks[0], chunks), meta=np.zeros((0, 0)))


def _of_block(
    encoder: ArrayEncoder, slopes: np.ndarray, intercepts: np.ndarray, block: Any
) -> np.ndarray:
    if not encoder.width or not block.shape[0]:
        return np.tile(intercepts, (block.shape[0], 1))
    return encoder.transform(block).times(slopes) + intercepts
