"""Results survive save and pickle; a file that is not sound gets a clear error."""

import copy
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import robustpen as rp
from robustpen import load
from robustpen.storage.patsy_state import ATTRIBUTES

MODELS = [
    rp.HuberLasso,
    rp.QuantileLasso,
    rp.ExponentialLasso,
    rp.StudentLasso,
    rp.TukeyLasso,
    rp.LeastSquaresLasso,
]
FORMULA = "y ~ g * center(a) + bs(b, df=4) + cr(c, df=3, constraints='center') + np.log(b)"
RELEASED = sorted((Path(__file__).parents[1] / "results").glob("version?/*.rpz"))

rng = np.random.default_rng(0)
DATA = pd.DataFrame(rng.uniform(1, 2, (48, 3)), columns=list("abc")).assign(g=list("uvw") * 16)
DATA["y"] = 3 * DATA.a + (DATA.g == "v") + 0.2 * rng.standard_t(2, 48)
DATA["w"] = np.arange(48) % 4
DATA.index = pd.date_range("2020", periods=48, name="day")
DATA.loc[DATA.index[5], "a"] = np.nan


def to_bytes(results):
    file = io.BytesIO()
    results.save(file)
    return file.getvalue()


def reloaded(results, namespace=None):
    return load(io.BytesIO(to_bytes(results)), namespace)


def assert_same(first, second, new):
    assert type(first) is type(second)
    assert str(first.summary()) == str(second.summary())
    assert (first.loss, first.penalty) == (second.loss, second.penalty)
    assert first.predict(new).equals(second.predict(new))
    for name in ("params", "resid", "fittedvalues", "weights", "cv", "criterion"):
        assert hasattr(first, name) == hasattr(second, name)
        assert not hasattr(first, name) or getattr(first, name).equals(getattr(second, name))
    for name in ("objective", "dual_gap", "kkt_violation", "converged", "n_iter", "n_violations"):
        assert_array_equal(getattr(first, name, 0), getattr(second, name, 0))
    if isinstance(first, rp.FitResults):
        assert first.outliers(1).equals(second.outliers(1))
        assert getattr(first, "alpha_1se", None) == getattr(second, "alpha_1se", None)
    if hasattr(first, "path"):
        assert_same(first.path, second.path, new)


@pytest.fixture(scope="module")
def fit():
    return rp.HuberLasso.from_formula(FORMULA, DATA, weights="w", delta=0.5).fit(n_alphas=8)


@pytest.mark.parametrize("model", MODELS)
def test_every_loss_and_way_of_fitting_round_trips(model):
    built = model.from_formula(FORMULA, DATA, weights="w")
    grid = {"n_alphas": 6, "alpha_min_ratio": 0.05}
    for results in (
        built.fit(0.1),
        built.fit(**grid),
        built.fit("bic", **grid),
        built.fit_path(**grid),
    ):
        assert_same(reloaded(results), results, DATA)
        assert_same(pickle.loads(pickle.dumps(results)), results, DATA)
        assert to_bytes(reloaded(results)) == to_bytes(results)


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "adaptive", "leverage": "mallows"},
        {"penalty": "scad", "concavity": 4, "lla_steps": 3, "standardize": "robust"},
        {"l1_ratio": 0, "fit_intercept": False, "standardize": False},
    ],
)
@pytest.mark.parametrize("make", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_options_and_arrays_round_trip(options, make):
    X, y, _ = rp.datasets.make_regression(30, 4)
    X = make(np.insert(np.asarray(X), 2, 1.0, axis=1))
    results = rp.HuberLasso(y, X, delta=1, **options).fit(n_alphas=5, score=lambda a, b: abs(a - b))
    assert_same(reloaded(results), results, X)


@pytest.mark.parametrize(
    "terms", ["1", "scale(a) + te(cr(b, df=3), cc(c, df=3), constraints='center')", "C(g, Sum)"]
)
def test_other_formulas_round_trip(terms):
    results = rp.HuberLasso.from_formula(f"y ~ {terms}", DATA, delta=1).fit(0.01)
    assert_same(reloaded(results), results, DATA)


def test_the_callers_data_goes_into_the_file():
    knots, means, some = DATA.b.quantile([0.3, 0.6]), DATA[["a", "c"]].mean(), {"u", "w"}  # noqa: F841
    formula = "y ~ bs(b, knots=knots) + I(c - means['c']) + g.isin(some)"
    results = rp.HuberLasso.from_formula(formula, DATA, delta=1).fit(0.01, tol=np.float32(1e-6))
    assert_same(reloaded(results, {"isin": True}), results, DATA)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_all_that_patsy_learns_has_a_name_in_the_file(name):
    worker = getattr(patsy, name).__patsy_stateful_transform__()
    assert set(vars(worker)) - {"_tmp", "_name", "_cyclic"} == set(ATTRIBUTES[name].values())


def test_own_functions_pickle_and_load_once_handed_over():
    @patsy.stateful_transform
    class over_max:
        def memorize_chunk(self, x):
            self.top = x.max()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x / self.top

    results = rp.HuberLasso.from_formula("y ~ over_max(a)", DATA, delta=1).fit(0.01)
    assert_same(reloaded(results, {"over_max": over_max}), results, DATA[:3])
    assert_same(pickle.loads(pickle.dumps(results)), results, DATA[:3])
    with pytest.raises(ValueError, match=r"over_max.*namespace"):
        reloaded(results)


def test_what_needs_the_training_data_says_so(fit):
    with pytest.raises(ValueError, match="training data"):
        reloaded(fit).path.at(0.0123)
    assert pickle.loads(pickle.dumps(fit)).path.at(0.0123).params.equals(fit.path.at(0.0123).params)


@pytest.mark.parametrize("file", RELEASED, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_files_of_earlier_releases_still_open(file):
    """The files and the values beside them were written once; never write them again."""
    expected = json.loads(file.with_suffix(".json").read_text(encoding="utf-8"))
    results = load(file)
    new = pd.DataFrame(expected["new"])
    assert_allclose(results.predict(new), expected["predictions"], rtol=1e-12)
    if "intervals" in expected:
        assert_allclose(results.predict_interval(new), expected["intervals"], rtol=1e-12)
    assert repr(results.loss) == expected["loss"]
    assert results.params.axes[-1].tolist() == expected["names"]
    for attribute, values in expected["attributes"].items():
        assert_array_equal(getattr(results, attribute), values)
    assert results.loss.title in str(results.summary())


@pytest.mark.parametrize("name", ["fit", "größe.npz", "a" * 250])
def test_the_file_has_exactly_the_name_given(fit, tmp_path, name):
    for path in (tmp_path / name, str(tmp_path / name)):
        fit.save(path)
        assert os.listdir(tmp_path) == [name]
        assert load(path).params.equals(fit.params)


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(fit, tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    (tmp_path / "fit").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        fit.save(tmp_path / "fit")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"fit": b"old"}


@pytest.mark.skipif(os.name != "posix", reason="needs links and POSIX modes")
def test_saving_again_keeps_a_link_and_the_mode(fit, tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to(tmp_path / "real")
    fit.save(tmp_path / "link")
    assert (tmp_path / "real").read_bytes() == to_bytes(fit)
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_bad_paths(fit, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.+fit"):
        fit.save(tmp_path / "absent" / "fit")
    with pytest.raises(ValueError, match="directory"):
        fit.save(tmp_path)
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")
    with pytest.raises(TypeError, match="path must be"):
        load(3)
    assert not os.listdir(tmp_path)


def test_every_truncation_is_reported(fit):
    content = to_bytes(fit)
    for size in [*range(60), *range(60, len(content), 37), len(content) - 1]:
        with pytest.raises(ValueError, match="truncated"):
            load(io.BytesIO(content[:size]))


def test_a_flipped_bit_is_reported_or_harmless(fit):
    content, rng = to_bytes(fit), np.random.default_rng(1)
    for place in rng.choice(len(content), 300):
        changed = bytearray(content)
        changed[place] ^= 1 << rng.integers(8)
        try:
            results = load(io.BytesIO(changed))
        except ValueError as error:
            assert "damaged" in str(error) or "not a robustpen file" in str(error)
        else:
            assert to_bytes(results) == content


def test_foreign_files(fit):
    other = io.BytesIO()
    np.savez(other, x=np.ones(3))
    for content in (b"a,b\n1,2\n", pickle.dumps(fit), other.getvalue(), packed([1], {})):
        with pytest.raises(ValueError, match="not a robustpen file"):
            load(io.BytesIO(content))


def parts(results):
    with np.load(io.BytesIO(to_bytes(results)), allow_pickle=False) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("robustpen.json")), arrays


def packed(document, arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("robustpen.json", json.dumps(document))
    return file.getvalue()


def load_parts(document, arrays):
    return load(io.BytesIO(packed(document, arrays)))


def test_a_newer_version_is_refused_but_unknown_fields_are_not(fit):
    document, arrays = parts(fit)
    with pytest.raises(ValueError, match=r"newer.*version 4.*upgrade"):
        load_parts({"format": "robustpen", "version": 4}, {})
    assert_same(load_parts({**document, "note": 1}, {**arrays, "more": np.ones(2)}), fit, DATA)


def test_arrays_that_do_not_agree_are_refused(fit):
    document, arrays = parts(fit)
    cases = [{k: v for k, v in arrays.items() if k != name} for name in arrays]
    for name, array in arrays.items():
        wrong = (array[:-1], array[None], array.astype(object), np.concatenate([array, array]))
        cases += [{**arrays, name: values} for values in wrong]
    for name, change in [
        ("path/columns", lambda a: a + 99),
        ("path/columns", lambda a: a - 99),
        ("path/columns", lambda a: a * 0),
        ("path/n_selected", lambda a: -a),
        ("path/alpha", lambda a: a[::-1]),
        ("fit/alpha", lambda a: a * 2),
        ("rows/weights", lambda a: a * 0),
        ("rows/weights", lambda a: -a),
        ("rows/response", lambda a: a * np.nan),
    ]:
        cases.append({**arrays, name: change(arrays[name])})
    for case in cases:
        with pytest.raises(ValueError, match="damaged"):
            load_parts(document, case)


def places(node, trail=()):
    children = node.items() if isinstance(node, dict) else enumerate(node[:5])
    for key, child in children:
        yield (*trail, key)
        if isinstance(child, (dict, list)):
            yield from places(child, (*trail, key))


def test_any_edited_field_gives_a_value_error_or_results_that_work(fit):
    document, arrays = parts(fit)
    wrong, refused = [None, -1, "text", [], 10**30, {}, 0.5], 0
    for k, (*trail, key) in enumerate(places(document)):
        node = edited = copy.deepcopy(document)
        for step in trail:
            node = node[step]
        node[key] = wrong[k % len(wrong)]
        try:
            results = load_parts(edited, arrays)
            assert len(results.resid) == 47
            assert len(results.predict(DATA[:2])) == 2
        except ValueError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("change", [{"degree": 40}, {"degree": -1}, {"knots": None}])
def test_a_spline_state_is_checked_before_it_is_used(fit, change):
    document, arrays = parts(fit)
    (factor,) = [f for f in document["design"]["factors"] if f["name"].startswith("bs")]
    factor["learned"][0].update(change)
    with pytest.raises(ValueError, match="damaged"):
        load_parts(document, arrays)
