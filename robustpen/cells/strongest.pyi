import numpy as np

def keep_strongest(
    block: np.ndarray,
    top: int,
    left: int,
    sizes: np.ndarray,
    partners: np.ndarray,
    bars: np.ndarray,
) -> None: ...
