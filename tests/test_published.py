import numpy as np
import pytest

import robustpen as rp
from benchmarks import published


def cells(table):
    return [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]


def test_kenney():
    assert max(float(row[-1]) for row in cells(published.kenney(None))) < 1e-7


def test_mai_reports_the_mean_squared_error_of_a_scaled_response():
    df = rp.datasets.load_trim32().iloc[:, :20]
    [row] = cells(published.mai(df, 84, {"squared": (0.5, 0.1)}, 2))
    y, X = (df.trim32 - df.trim32.mean()) / df.trim32.std(), df.drop(columns="trim32")
    errors = [
        np.mean((y[b] - rp.LeastSquaresLasso(y[a], X.loc[a]).fit().predict(X.loc[b])) ** 2)
        for a, b in published.random_splits(120, 84, 2)
    ]
    assert float(row[2].split()[0]) == pytest.approx(np.mean(errors), abs=5e-4)
