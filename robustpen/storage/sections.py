"""The sections of a saved file, written and read, as ``docs/developers/file-format.md`` defines.

Every name in a file is spelt out here, so that renaming a field of a class cannot change it.
"""

from __future__ import annotations

import io
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robustpen._version import __version__
from robustpen.data.arrays import ArrayEncoder
from robustpen.data.per_column.penalty_groups import PenaltyGroups
from robustpen.fitting.fitted_path import AlphaChoice
from robustpen.fitting.fold_fits import FoldFits
from robustpen.fitting.observed import Doubts, Observed
from robustpen.fitting.records import Contents, Description
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.selection.criteria import CRITERIA
from robustpen.selection.curve import RULES, UNPAIRED, CVCurve
from robustpen.solvers.solutions import Solutions, SparseRows
from robustpen.storage import archive
from robustpen.storage.archive import Arrays, File
from robustpen.storage.cell_arrays import decode_cells, encode_cells
from robustpen.storage.encoders import decode_encoder, encode_encoder, full_namespace, least_version
from robustpen.storage.fields import Damage, Fields, require
from robustpen.storage.labels import decode_labels, encode_labels
from robustpen.storage.losses import decode_loss, encode_loss, loss_version

#: A section's JSON values, and its arrays.
Section = tuple[dict[str, Any], Arrays]

#: The arrays with a value for each alpha: name in the file, field of ``Solutions``, NumPy kind.
_PER_ALPHA = (
    ("alpha", "alphas", "f"),
    ("intercept", "intercepts", "f"),
    ("objective", "objective", "f"),
    ("dual_gap", "dual_gap", "f"),
    ("kkt_violation", "kkt_violation", "f"),
    ("converged", "converged", "b"),
    ("n_iter", "n_iter", "i"),
    ("n_violations", "n_violations", "i"),
)


def write(path: File, contents: Contents) -> None:
    """Write to exactly ``path``, which is replaced only once the new file is complete."""
    about, solutions, observed, selection, criteria, shift = contents
    kind = "path" if observed is None else "fit"
    sections = {
        "model": _model_section(about),
        "design": encode_encoder(about.encoder),
        "data": (_data_section(about), {}),
        kind: _solutions_section(solutions),
    }
    if about.groups is not None:
        sections["groups"] = {"names": encode_labels(about.groups.names)}, {"ids": about.groups.ids}
    if about.positive is not None:
        sections["signs"] = {}, {"positive": about.positive}
    if about.encoder.stage is not None and about.cells is not None:
        sections["cells"] = encode_cells(about.encoder.stage, about.cells)
    if observed is not None:
        sections["rows"] = _rows_section(observed)
    if selection is not None:
        sections["path"] = _solutions_section(selection[0])
        sections["selection"] = _selection_section(selection[1])
        if selection[1].folds is not None:
            sections["folds"] = _folds_section(selection[1].folds, about)
    if criteria is not None:
        sections["criteria"] = criteria, {}
    if shift is not None:
        sections["calibration"] = {"shift": shift}, {}
    document: dict[str, Any] = {"written_by": __version__, "kind": kind}
    arrays: Arrays = {}
    for name, (values, own) in sections.items():
        document[name] = values
        arrays.update({f"{name}/{key}": array for key, array in own.items()})
    content = archive.packed(document, arrays, _version(contents))
    try:
        # Now is the time to learn that a file cannot be opened, while the results still exist.
        read(io.BytesIO(content), full_namespace(about.encoder))
    except ValueError as error:
        raise ValueError(
            f"cannot save results that load would refuse, so use pickle instead: {error}"
        ) from error
    archive.write(path, content)


def _version(contents: Contents) -> int:
    """Return the oldest format whose readers would not take these results for others."""
    about, selection = contents.about, contents.selection
    options = about.groups, about.positive, about.var_weights_mean
    newer = any(option is not None for option in options) or (
        selection is not None and selection[1].method == UNPAIRED
    )
    return max(least_version(about.encoder), loss_version(about.loss), 2 if newer else 1)


def read(path: File, namespace: Mapping[str, Any] | None) -> Contents:
    """Read what :func:`write` wrote, in this release or an earlier one."""
    if namespace is not None and not isinstance(namespace, Mapping):
        raise TypeError("namespace must be a dict of functions by name")
    with archive.opened(path) as file:
        return _contents(file, namespace)


def _contents(file: Fields, namespace: Mapping[str, Any] | None) -> Contents:
    kind = file.one_of("kind", ("fit", "path"))
    about = _description(file, namespace)
    solutions = _solutions(file.section(kind), about)
    if kind == "path":
        return Contents(about, solutions)
    require(len(solutions) == 1, "the fit has more than one alpha")
    observed, selection, criteria = _observed(file.section("rows"), about), None, None
    if "selection" in file.values:
        path = _solutions(file.section("path"), about)
        choice = _choice(file.section("selection"), len(path))
        require(path.alphas[choice.position] == solutions.alphas[0], "the fit is not on its path")
        if "folds" in file.values:
            choice = replace(choice, folds=_folds(file.section("folds"), about, observed))
        selection = path, choice
    if "criteria" in file.values:
        criteria = {name: file.section("criteria").number(name) for name in ("aic", "bic")}
    shift = file.section("calibration").number("shift") if "calibration" in file.values else None
    return Contents(about, solutions, observed, selection, criteria, shift)


def _model_section(about: Description) -> Section:
    penalty, (loss, arrays) = about.penalty, encode_loss(about.loss)
    values = {
        **loss,
        "penalty": penalty.name,
        "l1_ratio": penalty.l1_ratio,
        "concavity": penalty.concavity,
        "penalty_scale": penalty.scale,
        "lla_steps": penalty.lla_steps,
        "tuned": list(about.tuned),
        "tuning_scale": None if about.tuning_scale is None else float(about.tuning_scale),
        "fit_intercept": about.fit_intercept,
        "standardize": about.standardize,
        "leverage": about.leverage,
    }
    return values, arrays


def _data_section(about: Description) -> dict[str, Any]:
    mean = about.var_weights_mean
    return {
        "response": about.response,
        "formula": about.formula,
        "index": encode_labels(about.index),
        "nobs": int(about.nobs),
        "n_dropped": int(about.n_dropped),
        "weighted": about.weighted,
        **({} if mean is None else {"var_weights_mean": mean}),
    }


def _description(file: Fields, namespace: Mapping[str, Any] | None) -> Description:
    model, data, design = file.section("model"), file.section("data"), file.section("design")
    loss, penalty = _loss_and_penalty(model)
    index = decode_labels(data.value("index", dict))
    tuned = model.value("tuned", list)
    require(all(type(name) is str for name in tuned), "model/tuned is not a list of names")
    encoder = decode_encoder(design.values, design.arrays, namespace, design.prefix)
    groups = positive = mean = cells = None
    if "cells" in file.values:
        stage, cells = decode_cells(file.section("cells"), len(index))
        matching = not isinstance(encoder, ArrayEncoder) or (
            stage.labels == encoder.names.tolist() and not stage.levels
        )
        require(matching, "the cells do not match the columns")
        encoder.stage = stage
    if "groups" in file.values:
        groups = _groups(file.section("groups"), encoder.n_columns)
    if "signs" in file.values:
        positive = file.section("signs").array("positive", "b", encoder.n_columns)
    if "var_weights_mean" in data.values:
        mean = data.number("var_weights_mean")
        require(mean > 0, "data/var_weights_mean is not positive")
    return Description(
        loss=loss,
        penalty=penalty,
        tuned=tuple(tuned),
        tuning_scale=model.number("tuning_scale", optional=True),
        encoder=encoder,
        index=index,
        response=data.value("response", str),
        formula=data.value("formula", str, optional=True),
        nobs=data.count("nobs", 1, len(index)),
        n_dropped=data.count("n_dropped"),
        fit_intercept=model.value("fit_intercept", bool),
        standardize=model.one_of("standardize", (True, False, "range", "robust")),
        weighted=data.value("weighted", bool),
        leverage=model.one_of("leverage", (None, "mallows")),
        groups=groups,
        positive=positive,
        var_weights_mean=mean,
        cells=cells,
    )


def _groups(saved: Fields, width: int) -> PenaltyGroups:
    names, ids = decode_labels(saved.value("names", dict)), saved.array("ids", "i", width)
    complete = len(names) <= width and np.array_equal(np.unique(ids), np.arange(len(names)))
    require(complete, "the groups do not match their names")
    return PenaltyGroups(ids.astype(np.intp), names)


def _loss_and_penalty(model: Fields) -> tuple[Loss, Penalty]:
    automatic = model.values.get("penalty_scale") == "auto"
    try:
        loss = decode_loss(model)
        penalty = Penalty(
            name=model.value("penalty", str),
            l1_ratio=model.number("l1_ratio"),
            concavity=model.number("concavity", optional=True),
            scale="auto" if automatic else model.number("penalty_scale"),
            lla_steps=model.count("lla_steps"),
        )
    except ValueError as error:
        raise Damage(str(error)) from error
    require(not (automatic and penalty._needs_scale(loss)), "penalty_scale is not a number")
    return loss, penalty


def _solutions_section(fits: Solutions) -> Section:
    arrays = {name: getattr(fits, field) for name, field, _ in _PER_ALPHA}
    arrays |= _slope_arrays(fits.slopes)
    return {"solver": fits.solver, "tol": float(fits.tol), "n_columns": int(fits.n_columns)}, arrays


def _solutions(saved: Fields, about: Description) -> Solutions:
    alphas, width = saved.array("alpha", "f"), about.encoder.n_columns
    ordered = len(alphas) and np.isfinite(alphas).all() and (np.diff(alphas, append=0) <= 0).all()
    require(ordered, "the alphas are not decreasing numbers of at least 0")
    figures: dict[str, Any] = {
        field: saved.array(name, kind, len(alphas)) for name, field, kind in _PER_ALPHA
    }
    saved.finite("intercept")
    return Solutions(
        **figures,
        slopes=_slopes(saved, len(alphas), width),
        n_columns=saved.count("n_columns", width, width),
        solver=saved.value("solver", str),
        tol=saved.number("tol"),
    )


def _slope_arrays(slopes: SparseRows) -> Arrays:
    return {"n_selected": slopes.counts(), "columns": slopes.indices, "slopes": slopes.values}


def _slopes(saved: Fields, n_alphas: int, width: int) -> SparseRows:
    counts = saved.array("n_selected", "i", n_alphas)
    require(((counts >= 0) & (counts <= width)).all(), "n_selected is out of range")
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
    columns = saved.array("columns", "i", offsets[-1])
    require(((columns >= 0) & (columns < width)).all(), "a slope's column is out of range")
    slopes = SparseRows(offsets, columns.astype(np.intc), saved.finite("slopes", offsets[-1]))
    places = np.sort(slopes.row_of_entry() * np.int64(width) + columns)
    require(np.diff(places).all(), "a column has two slopes at one alpha")
    return slopes


def _rows_section(observed: Observed) -> Section:
    arrays = {"response": observed.y, "fitted": observed.fitted}
    values: dict[str, Any] = {}
    if observed.kept is not None:
        arrays["kept"], values["scale"] = observed.kept, observed.known_scale
    if observed.doubts is not None and any(map(len, observed.doubts)):
        arrays |= {name: each.astype(np.int64) for name, each in observed.doubts._asdict().items()}
        values["doubts"] = True
    if observed.var_weights is not None:
        arrays["var_weights"] = observed.var_weights
    return values, arrays if observed.weights is None else {**arrays, "weights": observed.weights}


def _observed(saved: Fields, about: Description) -> Observed:
    n = len(about.index)
    y, weights = saved.finite("response", n), None
    if about.weighted:
        weights = saved.finite("weights", n)
        require((weights >= 0).all(), "a weight is out of range")
    used = n if weights is None else np.count_nonzero(weights)
    require(used == about.nobs, "nobs is not the number of rows with positive weight")
    # A row without weight may hold values whose prediction overflows.
    fitted = saved.array("fitted", "f", n)
    counted = fitted if weights is None else fitted[weights > 0]
    require(np.isfinite(counted).all(), "a fitted value is not finite")
    kept = scale = var_weights = None
    if about.var_weights_mean is not None:
        var_weights = saved.finite("var_weights", n)
        require((var_weights > 0).all(), "a variance weight is out of range")
    if about.loss.high_breakdown:
        kept, scale = saved.array("kept", "f", n), saved.number("scale")
        require(((kept >= 0) & (kept <= 1)).all() and scale >= 0, "kept or scale is out of range")
    doubts = _doubts(saved, about) if "doubts" in saved.values else None
    return Observed(y, fitted, weights, kept, scale, var_weights, doubts)


def _doubts(saved: Fields, about: Description) -> Doubts:
    doubts = Doubts(*(saved.array(name, "i") for name in Doubts._fields))
    ends = len(about.index), about.encoder.n_columns, about.encoder.n_columns
    for positions, end in zip(doubts, ends, strict=True):
        require(((positions >= 0) & (positions < end)).all(), "a doubt is out of range")
    return doubts


def _selection_section(choice: AlphaChoice) -> Section:
    values, curve = {"method": choice.method, "position": int(choice.position)}, choice.curve
    if curve is None:
        return values, {"criterion": np.asarray(choice.values)}
    values |= {"score": curve.score, "n_folds": int(curve.n_folds)}
    values["offset"] = min(curve.offset, sys.float_info.max)
    return values, {"mean": curve.mean, "se": curve.se}


def _choice(saved: Fields, n_alphas: int) -> AlphaChoice:
    method = saved.one_of("method", (*RULES, *CRITERIA))
    position = saved.count("position", 0, n_alphas - 1)
    if method in CRITERIA:
        values = saved.array("criterion", "f")
        require(position < len(values) <= n_alphas, "the criterion does not match the path")
        return AlphaChoice(method=method, position=position, values=values)
    curve = CVCurve(
        mean=saved.array("mean", "f", n_alphas),
        se=saved.array("se", "f", n_alphas),
        score=saved.value("score", str),
        n_folds=saved.count("n_folds", 1),
        offset=saved.number("offset") if "offset" in saved.values else 0.0,
        paired=method != UNPAIRED,
    )
    return AlphaChoice(method=method, position=position, curve=curve)


def _folds_section(folds: FoldFits, about: Description) -> Section:
    """A partition is listed by row. Other folds leave that list blank, and have their own."""
    fold, resid = np.full(len(about.index), -1), np.zeros(len(about.index))
    arrays = {"intercept": folds.intercepts, "fold": fold, "resid": resid}
    listed = not len(folds.rows) == len(np.unique(folds.rows)) == about.nobs
    if listed:
        arrays |= {"test_rows": folds.rows, "test_fold": folds.fold, "test_resid": folds.resid}
    else:
        fold[folds.rows], resid[folds.rows] = folds.fold, folds.resid
    return {"n_tests": len(folds.rows)} if listed else {}, arrays | _slope_arrays(folds.slopes)


def _folds(saved: Fields, about: Description, observed: Observed) -> FoldFits:
    intercepts, n = saved.finite("intercept"), len(about.index)
    fold, resid = saved.array("fold", "i", n), saved.array("resid", "f", n)
    rows = np.flatnonzero(fold >= 0)
    complete = not len(rows) or np.array_equal(rows, observed.used)
    fold, resid = fold[rows], resid[rows]
    if "n_tests" in saved.values:
        n = saved.count("n_tests")
        rows, fold = saved.array("test_rows", "i", n), saved.array("test_fold", "i", n)
        resid = saved.array("test_resid", "f", n)
        complete = bool(np.isin(rows, observed.used).all())
    require(
        complete and ((fold >= 0) & (fold < len(intercepts))).all(), "a row's fold is out of range"
    )
    require(not np.isnan(resid).any(), "a held-out residual is not a number")
    slopes = _slopes(saved, len(intercepts), about.encoder.n_columns)
    return FoldFits(intercepts, slopes, rows.astype(np.intp), fold.astype(np.intp), resid)
