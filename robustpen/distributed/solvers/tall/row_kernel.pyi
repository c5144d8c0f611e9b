from typing import Any

import numpy as np
from numpy.typing import ArrayLike

SUMS: tuple[str, ...]

def uniforms(rows: np.ndarray, stream: int) -> np.ndarray: ...

class NearestRows:
    def found(self) -> tuple[np.ndarray, np.ndarray]: ...

class RowKernel:
    nearest: NearestRows
    sums: ArrayLike
    gram_changes: ArrayLike
    def __init__(self, probe: Any, first_row: int, height: int) -> None: ...
    def add(
        self,
        z: np.ndarray,
        tile: tuple[np.ndarray, ...],
        fitted: np.ndarray,
        judged: np.ndarray,
        base: np.ndarray,
        sets_base: bool,
    ) -> None: ...
