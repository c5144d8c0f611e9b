"""Reads the fields of a saved file, checking the type and size of each."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np


class Damage(ValueError):
    """The parts of a file are missing, or do not agree."""


def require(condition: object, problem: str) -> None:
    """Raise :class:`Damage` unless the condition holds."""
    if not condition:
        raise Damage(problem)


@contextmanager
def decoding(what: str, *passing: type[Exception]) -> Iterator[None]:
    """Report any error as damage, except those ``passing``.

    The parsers of pandas, NumPy and Python raise errors of every class on malformed input.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, (Damage, *passing)):
            raise
        raise Damage(f"{what} is damaged: {type(error).__name__}: {error!s:.200}") from error


@dataclass(frozen=True)
class Fields:
    """The JSON values and the arrays of a file, or of its section ``prefix``.

    ``arrays`` has those of the whole file, by their full names.
    """

    values: dict[str, Any]
    arrays: Mapping[str, np.ndarray]
    prefix: str = ""

    def section(self, name: str) -> Fields:
        """Return the object ``name`` with the arrays in the folder of that name."""
        return Fields(self.value(name, dict), self.arrays, f"{self.prefix}{name}/")

    def value(self, name: str, *kinds: type, optional: bool = False) -> Any:
        """Return a value of exactly one of these types, or None if it is ``optional``."""
        require(name in self.values, f"{self.prefix}{name} is missing")
        value = self.values[name]
        self._check(name, type(value) in kinds or (optional and value is None))
        return value

    def number(self, name: str, optional: bool = False) -> Any:
        """Return a finite float."""
        value = self.value(name, int, float, optional=optional)
        self._check(name, value is None or abs(value) <= sys.float_info.max)
        return None if value is None else float(value)

    def count(self, name: str, least: int = 0, most: float = math.inf) -> int:
        """Return a whole number within the bounds."""
        value = self.value(name, int)
        self._check(name, least <= value <= most)
        return value

    def one_of(self, name: str, allowed: Sequence[Any]) -> Any:
        """Return one of the ``allowed`` values."""
        value = self.value(name, *map(type, allowed))
        self._check(name, value in allowed)
        return value

    def array(self, name: str, kind: str, length: int | None = None, ndim: int = 1) -> np.ndarray:
        """Return an array of this NumPy kind and length."""
        what = f"the array {self.prefix}{name}"
        array = self.arrays.get(self.prefix + name)
        if array is None:
            raise Damage(f"{what} is missing")
        shaped = array.dtype.kind == kind and array.ndim == ndim
        require(shaped, f"{what} has the wrong type or shape")
        require(length in (None, len(array)), f"{what} has {len(array)} values, not {length}")
        return array

    def finite(self, name: str, length: int | None = None) -> np.ndarray:
        """Return a vector of floats, none of them NaN or infinite."""
        array = self.array(name, "f", length)
        require(np.isfinite(array).all(), f"the array {self.prefix}{name} is not finite")
        return array

    def _check(self, name: str, condition: bool) -> None:
        if not condition:
            raise Damage(f"{self.prefix}{name} cannot be {self.values[name]!r:.60}")
