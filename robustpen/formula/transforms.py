"""Run patsy's stateful transforms (``center``, ``bs``, ...) on rows that may be missing."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from robustpen.formula.formula_data import rows_of
from robustpen.warning_filters import keeping_filters

#: SciPy evaluates a spline in a buffer of 20 numbers, and a higher degree writes past its end.
MAX_SPLINE_DEGREE = 19
#: A cubic spline solves a dense system of this order, in some seconds and a gigabyte.
_MOST_SPLINE_DF = 5000


def is_stateful(function: Any) -> bool:
    """Whether this follows patsy's protocol for transforms that learn from the data."""
    return hasattr(function, "__patsy_stateful_transform__")


class Transform:
    """One call of a stateful transform. It fills ``state`` if it ``learns``, and else reads it.

    patsy lets one NaN spoil every row, so only the complete rows among ``usable`` go in.
    """

    def __init__(
        self,
        function: Any,
        state: dict[str, Any],
        index: pd.Index,
        usable: np.ndarray,
        learns: bool,
    ) -> None:
        self.function = function
        self.worker = function.__patsy_stateful_transform__()
        self.many = type(self.worker).__name__ == "TE" or not _is_patsys(self.worker)
        self.state = state
        self.index = index
        self.usable = usable
        self.learns = learns

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        given = dict(enumerate(args)) | kwargs
        keys = list(given) if self.many else [0 if args else "x"]
        data = {key: given[key] for key in keys if self._per_row(given.get(key))}
        rows = self.usable & _complete(list(data.values()), len(self.index))
        if not rows.any():
            raise NoCompleteRows("no rows are left: every row has a missing value")
        if not rows.all():
            given.update({key: rows_of(values, rows) for key, values in data.items()})
        result = self._apply([given[i] for i in range(len(args))], {k: given[k] for k in kwargs})
        return result if rows.all() or not data else self._spread(result, rows)

    def _per_row(self, value: Any) -> bool:
        return getattr(value, "shape", ())[:1] == (len(self.index),)

    def _apply(self, args: list[Any], kwargs: dict[str, Any]) -> Any:
        try:
            with keeping_filters():  # patsy's splines import SciPy here.
                return self._learn_and_transform(args, kwargs)
        except NotImplementedError as error:
            if type(self.worker).__name__ != "BS":
                raise
            raise ValueError(
                "a value lies outside the range of the spline; fit with a wider lower_bound "
                "and upper_bound, or use cr(), which extrapolates"
            ) from error

    def _learn_and_transform(self, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if self.learns:
            df = kwargs.get("df", args[1] if len(args) > 1 else None)
            if _is_patsys(self.worker) and isinstance(df, Real) and float(df) > _MOST_SPLINE_DF:
                raise ValueError(f"df must be at most {_MOST_SPLINE_DF:,}, not {df}")
            self.worker.memorize_chunk(*args, **kwargs)
            self.worker.memorize_finish()
            self.state.update({key: _portable(v) for key, v in vars(self.worker).items()})
        vars(self.worker).update(self.state)
        if _is_patsys(self.worker) and self.state.get("_degree", 0) > MAX_SPLINE_DEGREE:
            raise ValueError(f"the degree of a spline can be at most {MAX_SPLINE_DEGREE}")
        return self.worker.transform(*args, **kwargs)

    def _spread(self, result: Any, rows: np.ndarray) -> Any:
        values = np.asarray(result)
        dtype = float if values.dtype.kind in "iuf" else object
        full = np.full((len(rows), *values.shape[1:]), np.nan, dtype=dtype)
        full[rows] = values
        return pd.Series(full, index=self.index) if full.ndim == 1 else full


class NoCompleteRows(ValueError):
    """A transform was given nothing but missing values."""


def _is_patsys(worker: object) -> bool:
    return type(worker).__module__.startswith("patsy.")


def _complete(arguments: list[Any], n: int) -> np.ndarray:
    rows = np.ones(n, dtype=bool)
    for argument in arguments:
        values = np.asarray(argument)
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise ValueError("its argument has an infinite value")
        rows &= pd.notna(values).all(axis=tuple(range(1, values.ndim)))
    return rows


def _portable(value: Any) -> Any:
    """patsy sums in long double, whose layout differs between machines."""
    if isinstance(value, np.ndarray) and value.dtype == np.longdouble:
        return value.astype(np.float64)
    return value
