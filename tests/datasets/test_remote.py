"""The papers' tables, where their files are at hand."""

import numpy as np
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


def test_trim32_has_the_bundled_rats():
    ours = np.sort(datasets.load_trim32()["trim32"])
    np.testing.assert_allclose(np.sort(fetch("trim32")["trim32"]), ours, atol=5e-4, rtol=0)


def test_nci60_screens_by_correlation():
    full, screened = fetch("nci60"), fetch("nci60", n_genes=300)
    z = (full - full.mean()) / full.std()
    strongest = (z["KRT18"] @ z).abs().nlargest(301).index
    assert set(screened.columns) == set(strongest)
    assert "209008_x_at" in strongest[:5]
    assert screened.equals(full[screened.columns])
    with pytest.raises(ValueError, match="at most 22283"):
        fetch("nci60", n_genes=30_000)
