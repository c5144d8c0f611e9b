"""The layout that a bundled table shares with the paper's own file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustpen import checks

# Kim et al. keep channels 15 to 500 of the glass spectra; there is little signal outside them.
GLASS_CHANNELS = slice(14, 500)


def read_bundled(name: str, index: str | list[str] | None = None) -> pd.DataFrame:
    """Read one of the files that come with the package."""
    path = Path(__file__).with_name("data") / f"{name}.csv.gz"
    # The parser keeps each column apart; the copy joins them, which wide tables need for speed.
    return pd.read_csv(path, index_col=index).copy()


def with_response(response: str, y: Any, X: Any, names: Any) -> pd.DataFrame:
    """Put the response before the columns, in a copy that shares nothing with the arguments."""
    values = np.column_stack([np.asarray(y, dtype=float), np.asarray(X, dtype=float)])
    frame = pd.DataFrame(values, columns=[response, *map(str, names)])
    frame.attrs["response"] = response
    return frame


def nci60_table(
    protein: str, y: Any, genes: Any, probes: Any, cell_lines: Any, n_genes: int | None
) -> pd.DataFrame:
    """A protein beside all genes, or beside the ``n_genes`` that are most correlated with it."""
    # One memory order gives one rounding, so tied genes are screened alike from either source.
    y, genes, probes = np.array(y), np.asfortranarray(genes), np.asarray(probes)
    if n_genes is not None:
        keep = _most_correlated(genes, y, checks.count("n_genes", n_genes, 1, probes.size))
        genes, probes = genes[:, keep], probes[keep]
    frame = with_response(protein, y, genes, probes)
    frame.index = pd.Index(map(str, cell_lines), name="cell_line")
    return frame


def _most_correlated(X: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    spread = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    strength = np.abs((y - y.mean()) @ X) / spread
    return np.sort(np.argsort(-strength, kind="stable")[:size])
