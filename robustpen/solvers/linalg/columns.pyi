from typing import Any

import numpy as np

class Columns:
    n: int
    p: int
    column_cost: float
    has_rows: bool
    has_sketch: bool
    centres: np.ndarray
    norms: np.ndarray
    deviations: np.ndarray
    ranges: np.ndarray
    def products(self, u: np.ndarray) -> np.ndarray: ...
    def fitted(self, coef: np.ndarray) -> np.ndarray: ...
    def cross_products(self, which: np.ndarray, h: np.ndarray) -> np.ndarray: ...
    def moments(self, marks: np.ndarray) -> np.ndarray: ...
    def matrix(self, which: np.ndarray) -> Any: ...
