"""The cell stage and its record as JSON values and numeric arrays, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robustpen.cells.detector import CellDetector
from robustpen.cells.imputer import CellImputer
from robustpen.cells.margins import Margins
from robustpen.cells.neighbours import Neighbourhoods
from robustpen.cells.stage import CellStage, ChangedCells
from robustpen.storage.archive import Arrays
from robustpen.storage.fields import Fields, require
from robustpen.storage.labels import decode_labels, decode_value, encode_labels, encode_value


def encode_cells(stage: CellStage, cells: ChangedCells) -> tuple[dict[str, Any], Arrays]:
    """Return the values and the arrays of the section."""
    values = {
        "fill": stage.fill,
        "repair": stage.repair,
        "numbers": encode_labels(stage.numbers),
        "levels": encode_value(dict(stage.levels)),
    }
    arrays = {
        "row": cells.rows,
        "column": cells.columns,
        "value": cells.values,
        "replacement": cells.replacements,
    }
    if (imputer := stage.imputer) is None:
        return values, arrays
    detector, margins = imputer.detector, imputer.detector.margins
    arrays |= {"median": margins.centre, "side_scales": margins.scales, "tails": margins.tails}
    arrays |= {"deviation": margins.deviation, "rates": detector.rates, "blend": imputer.blend}
    arrays |= {"centre": imputer.centre, "scale": imputer.scale, "limits": imputer.limits}
    for name, near in (("score", detector.neighbourhoods), ("linear", imputer.neighbourhoods)):
        arrays |= {f"{name}_members": near.members, f"{name}_means": near.means}
        arrays[f"{name}_precisions"] = near.precisions
    return values, arrays


def decode_cells(saved: Fields, n_rows: int) -> tuple[CellStage, ChangedCells]:
    """Rebuild what :func:`encode_cells` gave."""
    numbers, levels = (
        decode_labels(saved.value("numbers", dict)),
        decode_value(saved.value("levels", dict)),
    )
    listed = isinstance(levels, dict) and all(isinstance(own, tuple) for own in levels.values())
    require(listed and numbers.is_unique, "the variables of the cells are damaged")
    width = len(numbers) + sum(map(len, levels.values()))
    imputer = _imputer(saved, width) if len(numbers) else None
    stage = CellStage(
        saved.value("fill", bool), saved.value("repair", bool), numbers, levels, imputer
    )
    rows, labels = saved.array("row", "i"), pd.Index(stage.labels, tupleize_cols=False)
    columns = saved.array("column", "i", len(rows))
    inside = (rows >= 0) & (rows < n_rows) & (columns >= 0) & (columns < len(labels))
    require(inside.all(), "a changed cell is out of range")
    before, after = (saved.array(name, "f", len(rows)) for name in ("value", "replacement"))
    return stage, ChangedCells(labels, rows, columns, before, after)


def _imputer(saved: Fields, p: int) -> CellImputer:
    scales, tails = _positive(saved, "side_scales", 2, p), _positive(saved, "tails", 2, p)
    margins = Margins(_floats(saved, "median", p), scales, tails, _positive(saved, "deviation", p))
    return CellImputer(
        CellDetector(margins, _neighbourhoods(saved, "score", p), _positive(saved, "rates", p)),
        _floats(saved, "centre", p),
        _positive(saved, "scale", p),
        _neighbourhoods(saved, "linear", p),
        _floats(saved, "limits", 2, p),
        _floats(saved, "blend", p),
    )


def _neighbourhoods(saved: Fields, name: str, p: int) -> Neighbourhoods:
    """The compiled code trusts these shapes and positions."""
    members = saved.array(f"{name}_members", "i", p, ndim=2)
    own = np.array_equal(members[:, :1], np.arange(p)[:, None])
    require(own and ((members >= 0) & (members < p)).all(), "a neighbour is out of range")
    means = _floats(saved, f"{name}_means", *members.shape)
    precisions = _floats(saved, f"{name}_precisions", *members.shape, members.shape[1])
    return Neighbourhoods(np.ascontiguousarray(members, np.intc), means, precisions)


def _floats(saved: Fields, name: str, *shape: int) -> np.ndarray:
    array = saved.array(name, "f", ndim=len(shape))
    require(array.shape == shape, f"the array {saved.prefix}{name} has the wrong shape")
    return np.ascontiguousarray(array, float)


def _positive(saved: Fields, name: str, *shape: int) -> np.ndarray:
    array = _floats(saved, name, *shape)
    require((array > 0).all(), f"the array {saved.prefix}{name} is not positive")
    return array
