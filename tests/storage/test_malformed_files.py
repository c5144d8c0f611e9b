"""Whatever a file holds, it gives results that work or else a ValueError. The fuzzing is seeded."""

import copy
import io
import random
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from saved_files import load_edited, to_bytes, unpack
from saved_formulas import CASES, NEW, grants

import robustpen as rp
from robustpen.formula.expressions import Expression
from robustpen.formula.formula_data import FormulaData
from robustpen.storage.fields import Fields
from robustpen.storage.loaded_formula.confined import ConfinedExpression
from robustpen.storage.loaded_formula.grants import describe

RESULTS = Path(__file__).parents[1] / "results"
SEEDS = [0]

ENDLESS = {"kind": "range", "range": [0, 10**15, 1], "names": [None]}
DATES = {"kind": "dates", "ticks": [0], "unit": "s", "zone": None, "regular": False, "names": [0]}
BAD_VALUES = [
    {"float": "one"},
    {"float": []},
    {"tuple": "ab"},
    {"dict": [[[], 1]]},
    {"decimal": "1e999999999"},
    {"uuid": 5},
    {"timedelta": "soon"},
    {"timestamp": ["2020-01-01T00:00:00+00:00", "dateutil/UTC"]},
    {"period": [10**30, "D"]},
    {"interval": [2, 1, "left"]},
    {"array": ["V9", [1], [0]]},
    {"array": ["int8", [1], [999]]},
    {"array": ["float64", [0, 10**15], []]},
    {"array": ["str", [5001], ["a" * 5000] + [""] * 5000]},
    {"series": [[1], ENDLESS]},
    {"index": ENDLESS},
    {"index": {**DATES, "unit": "9999Y"}},
    {"index": {**DATES, "ticks": [0.5]}},
    {"index": {"kind": "multi", "levels": [ENDLESS], "codes": [[0]], "names": [None]}},
    {"index": {"kind": "values", "dtype": "object", "values": [[]], "names": [None]}},
    {"na": None, "nat": None},
    {"unknown": 1},
]
JUNK = [None, True, -1, 0, 2**31 - 1, 10**400, 0.5, float("nan"), "", "text", "\0", [], [[]], {}]
JUNK += [ENDLESS, *BAD_VALUES]


def released(name):
    return unpack((RESULTS / "version1_formulas" / f"{name}.rpz").read_bytes())


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [npy(np.ones(2, dtype)) for dtype in ("f4", ">f8", "U3", "O", "M8[s]", "c16")] + [b"", b"text"],
    ids=range(8),
)
def test_unknown_members_are_ignored_whatever_they_hold(content):
    document, members = released("tensor")
    more = dict.fromkeys(["more.npy", "fit/more.npy", "design/more.npy", "notes.txt"], content)
    expected = load_edited(document, members).predict(NEW)
    assert load_edited(document, members | more).predict(NEW).equals(expected)
    with pytest.raises(ValueError, match="damaged"):
        load_edited(document, members | {"fit/alpha.npy": content})


@pytest.mark.parametrize("value", BAD_VALUES, ids=lambda value: next(iter(value)))
def test_a_malformed_value_is_refused(value):
    document, members = released("map")
    document["design"]["factors"][0]["values"]["M"]["value"] = value
    with pytest.raises(ValueError, match=r"damaged|too large"):
        load_edited(document, members, grants("map"))


@pytest.mark.parametrize(
    "change",
    [
        {"name": 3},
        {"width": 2**31 - 1},
        {"levels": "ab"},
        {"code": 3},
        {"code": "g.map("},
        {"code": "g\0"},
        {"code": "-" * 100_000 + "g"},
        {"code": "g" + " " * 2_000_000},
        {"columns": "g"},
        {"columns": ["g", []]},
        {"values": {"M": {"from": "elsewhere"}}},
        {"learned": {}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_malformed_factor_is_damage(change):
    document, members = released("map")
    document["design"]["factors"][0].update(change)
    with pytest.raises(ValueError, match=r"damaged|null bytes"):
        load_edited(document, members, grants("map"))


def places(node):
    for key in node if isinstance(node, dict) else range(min(len(node), 3)):
        yield node, key
        if isinstance(node[key], (dict, list)):
            yield from places(node[key])


@pytest.fixture(scope="module")
def samples():
    """The parts of files of each kind, with their grants and some new data."""
    names = ("splines", "tensor", "centred", "contrasts", "dates", "lookups", "own")
    found = [(*released(name), grants(CASES[name][1]), NEW) for name in names]
    frame = pd.DataFrame({key: NEW[key] for key in "xzk"})
    frame.index = pd.MultiIndex.from_arrays([NEW["cat"], NEW["d"].tz_localize("UTC")])
    model = rp.HuberLasso(NEW["y"], frame, delta=1)
    for results in (
        model.fit(n_alphas=4),
        model.fit("bic", n_alphas=4),
        model.fit_path(n_alphas=4),
    ):
        found.append((*unpack(to_bytes(results)), {}, frame))
    return found


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", SEEDS)
def test_fuzzed_fields_and_arrays(samples, seed):
    rng, opened, refused = random.Random(seed), 0, 0
    for _ in range(500):
        document, members, namespace, new = rng.choice(samples)
        document, members = copy.deepcopy(document), dict(members)
        spots = list(places(document))
        (node, key), (other, other_key) = rng.choice(spots), rng.choice(spots)
        action = rng.random()
        if action < 0.6:
            node[key] = rng.choice(JUNK)
        elif action < 0.75:
            node[key] = copy.deepcopy(other[other_key])
        elif action < 0.85:
            del node[key]
        else:
            name = rng.choice(sorted(members))
            content = bytearray(members[name])
            content[-1 - rng.randrange(rng.choice([16, len(content)]))] = rng.randrange(256)
            members[name] = bytes(content)
        try:
            results = load_edited(document, members, namespace)
        except ValueError as error:
            assert any(word in str(error) for word in ("damaged", "not allowed", "robustpen"))
            refused += 1
            continue
        opened += 1
        assert results.loss.title in str(results.summary())
        assert to_bytes(results)
        try:
            assert len(results.predict(new)) == 12
        except ValueError as error:
            assert str(error)
    assert opened > 25 and refused > 250


LEAVES = ["x", "k", "g", "W", "flag", "0", "2", "-1.5", "10**9", "'a'", "'%9s'", "None", "cells"]
SHAPES = [f"({{}} {op} {{}})" for op in "+ - * / // % ** << @ & == < in and or".split()]  # noqa: SIM905
SHAPES += ["(-{})", "(not {})", "[{}, {}]", "({}, *{})", "{{{}: {}}}", "({} if {} else {})"]
SHAPES += ["({})[{}]", "({})[:, None]", "({})[{}:]", "abs({})", "I({})", "np.sqrt({})"]
SHAPES += ["np.multiply({}, {})", "np.maximum({}, {})", "np.where({}, {}, {})", "np.sum({})"]


def random_code(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(LEAVES)
    shape = rng.choice(SHAPES)
    return shape.format(*(random_code(rng, depth - 1) for _ in range(shape.count("{}"))))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", SEEDS)
def test_fuzzed_code_is_refused_or_means_what_python_does(seed):
    rng, data, agreed = random.Random(seed), FormulaData(NEW, "data"), 0
    values = {f"np.{n}": getattr(np, n) for n in ("sqrt", "multiply", "maximum", "where", "sum")}
    values |= {"abs": abs, "cells": np.array([2, "a"] * 6, dtype=object)}
    values["I"] = patsy.builtins.I
    saved = {"columns": LEAVES[:5], "values": {k: describe(v) for k, v in values.items()}}
    for _ in range(1000):
        code = random_code(rng, 3)
        try:
            fields = Fields({**saved, "code": code, "learned": [], "width": 1}, {})
            result = ConfinedExpression(fields, {"np": np}).evaluate(data)
        except ValueError:
            continue
        expected = Expression.restore(code, LEAVES[:5], values, []).evaluate(data)
        if "np.sum" not in code:
            assert repr(result) == repr(expected), code
            agreed += 1
    assert agreed > 200


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize(
    "name",
    [f"{part}/{array}" for part in ("fit", "path", "folds") for array in ("slopes", "intercept")]
    + ["rows/fitted"],
)
def test_a_coefficient_or_fitted_value_that_is_not_finite_is_damage(name, value):
    X, y, _ = rp.datasets.make_regression(30, 2, coef=[3, -2])
    document, members = unpack(to_bytes(rp.LeastSquaresLasso(y, X).fit_cv(n_alphas=3)))
    array = np.load(io.BytesIO(members[f"{name}.npy"]))
    array[-1] = value
    with pytest.raises(ValueError, match="not finite"):
        load_edited(document, members | {f"{name}.npy": npy(array)})
