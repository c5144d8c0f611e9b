"""The papers' tables, where their files are at hand."""

import numpy as np
import pandas as pd
import pytest

from robustpen import datasets


def fetch(name, **options):
    try:
        return getattr(datasets, f"fetch_{name}")(download=False, **options)
    except FileNotFoundError:
        pytest.skip(f"the file of fetch_{name} is not at hand: set ROBUSTPEN_DATA")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("glass", (180, 487), ["PbO", "V15"]),
        ("trim32", (120, 501), ["trim32", "1367539_at"]),
        ("nci60", (59, 22284), ["KRT18", "1007_s_at"]),
        ("riboflavin", (71, 4089), ["y", "AADK_at"]),
    ],
)
def test_default_table(name, shape, first):
    df = fetch(name)
    assert df.shape == shape
    assert list(df.columns[:2]) == first
    assert df.attrs["response"] == first[0]
    assert df.columns.is_unique
    assert np.isfinite(df.to_numpy()).all()
    df.iloc[0, :2] = np.nan
    assert np.isfinite(fetch(name).iloc[0, :2]).all()


def test_glass_agrees_with_the_bundled_spectra():
    df = fetch("glass", compound="SiO2", all_channels=True)
    assert df.shape == (180, 1921)
    assert df["SiO2"].between(40, 80).all()
    np.testing.assert_allclose(df.iloc[:, 1:751], datasets.load_glass(), atol=0.051, rtol=0)


@pytest.mark.parametrize("compound", ["Na2O", "PbO"])
def test_the_bundled_glass_is_the_papers_up_to_rounding(compound):
    ours, theirs = datasets.load_glass(compound), fetch("glass", compound=compound)
    pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=0.05 + 1e-9)
    assert ours[compound].equals(theirs[compound]) and ours.attrs == theirs.attrs


def test_trim32_has_the_bundled_rats():
    ours = np.sort(datasets.load_trim32()["trim32"])
    np.testing.assert_allclose(np.sort(fetch("trim32")["trim32"]), ours, atol=5e-4, rtol=0)


@pytest.mark.parametrize("n_genes", [None, 300])
def test_the_bundled_nci60_is_the_papers(n_genes):
    theirs, ours = fetch("nci60", n_genes=n_genes), datasets.load_nci60("KRT18", n_genes=n_genes)
    assert ours.equals(theirs) and ours.attrs == theirs.attrs
    pd.testing.assert_index_equal(ours.index, theirs.index)
    pd.testing.assert_index_equal(ours.columns, theirs.columns)
