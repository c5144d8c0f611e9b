import numpy as np

def inverses(covariances: np.ndarray) -> np.ndarray: ...
def moments(
    columns: np.ndarray,
    members: np.ndarray,
    n_targets: int,
    most_rows: int,
    most_steps: int,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]: ...
def predictions(
    Z: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    members: np.ndarray,
    mean: np.ndarray,
    P: np.ndarray,
) -> np.ndarray: ...
def log_odds(
    Z: np.ndarray,
    suspect: np.ndarray,
    prior: np.ndarray,
    slack: np.ndarray,
    members: np.ndarray,
    mean: np.ndarray,
    P: np.ndarray,
    df: float,
) -> np.ndarray: ...
