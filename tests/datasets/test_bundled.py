import io
import pickle
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

from robustpen import datasets

TABLES = [
    (datasets.load_boston, (506, 13), "medv"),
    (datasets.load_barro, (161, 14), "y.net"),
    (datasets.load_trim32, (120, 201), "trim32"),
    (datasets.load_glass, (180, 750), None),
    (datasets.load_nci60, (64, 6830), None),
    (partial(datasets.load_glass, "PbO"), (180, 487), "PbO"),
    (partial(datasets.load_glass, compound="Cl", all_channels=True), (180, 751), "Cl"),
    (partial(datasets.load_nci60, protein="CDH1_6", n_genes=7), (59, 8), "CDH1_6"),
]


@pytest.mark.parametrize(("load", "shape", "response"), TABLES)
def test_table_is_complete_and_numeric(load, shape, response):
    df = load()
    assert df.shape == shape
    assert df.attrs == {"response": response}
    assert response is None or response in df
    assert df.columns.is_unique
    assert np.isfinite(df.to_numpy()).all()


def test_boston_gives_kenneys_least_squares_column():
    df = datasets.load_boston()
    z = (df - df.mean()) / df.std()
    published = [-0.1135281, 0.1190922, 0.0100459, 0.0784314, -0.2363392, 0.2794637]
    published += [0.0110510, -0.3413134, 0.2739906, -0.2323976, -0.2206899, -0.4286134]
    params = sm.OLS(z["medv"], z.drop(columns="medv")).fit().params
    np.testing.assert_allclose(params, published, atol=1e-7)


def test_barro_has_two_periods():
    assert list(datasets.load_barro().index.str[-2:]) == ["75"] * 71 + ["85"] * 90


def test_nci60_is_indexed_by_cancer():
    counts = datasets.load_nci60().index.value_counts()
    assert (counts["RENAL"], counts["MELANOMA"], counts["CNS"]) == (9, 8, 5)


def test_trim32_rows_line_up_with_the_response():
    df = datasets.load_trim32()
    assert df.corrwith(df["trim32"]).abs().min() > 0.5


def test_a_changed_table_does_not_change_the_next():
    df = datasets.load_boston()
    df.loc[0, "medv"] = -1
    assert datasets.load_boston().loc[0, "medv"] == 24


def test_bundled_files_are_small():
    files = Path(datasets.__file__).with_name("data").iterdir()
    assert sum(file.stat().st_size for file in files) < 3.5e6


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "datasets" / "rebuild.py"))


def test_rebuild_unpickles_only_arrays(script):
    with pytest.raises(pickle.UnpicklingError, match="not allowed"):
        script["ArrayUnpickler"](io.BytesIO(pickle.dumps(Path("a")))).load()


def test_rebuild_needs_a_conda_client_and_the_pinned_package(script, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match="put micromamba or conda on the PATH"):
        script["glass_compounds"](tmp_path)
    (tmp_path / "conda").mkdir()
    (tmp_path / "conda" / "r-chemometrics-1.4.4-r43ha770c72_1.conda").write_bytes(b"another")
    with pytest.raises(SystemExit, match="conda is not the pinned file"):
        script["glass_compounds"](tmp_path)
