"""Glass and NCI-60 with a response. The digests are those of the ``fetch_*`` loaders' files."""

import hashlib

import numpy as np
import pandas as pd
import pytest

import robustpen as rp
from robustpen.datasets import load_boston, load_glass, load_nci60
from robustpen.datasets.frames import read_bundled
from robustpen.datasets.responses import COMPOUNDS, read_proteins


def digest(values):
    # Adding zero removes the sign of a zero.
    return hashlib.sha256((np.asarray(values, dtype="<f8") + 0.0).tobytes()).hexdigest()[:16]


@pytest.fixture(scope="module")
def keratin():
    return load_nci60("KRT18")


@pytest.fixture(scope="module")
def spectra():
    return load_glass()


def test_every_value_is_read_exactly(keratin):
    assert digest(keratin) == "cc5d5ffebc89ae4f"
    assert digest(read_proteins().T) == "2540ffc5f473c803"
    assert digest(read_bundled("glass_compounds")[list(COMPOUNDS)]) == "64aa7c972f8dcaf8"


def test_a_compound_comes_before_the_channels(spectra):
    df = load_glass("SiO2")
    assert df.columns[0] == "SiO2" and df["SiO2"].between(40, 80).all()
    assert df.iloc[:, 1:].equals(spectra.loc[:, "V15":"V500"])
    assert load_glass("SiO2", all_channels=True).iloc[:, 1:].equals(spectra)


def test_each_protein_has_its_own_name_that_a_formula_can_use(keratin):
    proteins = read_proteins()
    names = proteins.index.get_level_values("protein")
    assert names.nunique() == 162 and all(name.isidentifier() for name in names)
    assert list(proteins.columns) == list(keratin.index)


def test_another_protein_is_screened_by_its_own_correlations():
    # This probe measures the gene of the protein.
    assert "216836_s_at" in load_nci60("ERBB2", n_genes=5)


def test_genes_are_screened_by_correlation(keratin):
    screened = load_nci60("KRT18", n_genes=300)
    z = (keratin - keratin.mean()) / keratin.std()
    strongest = (z["KRT18"] @ z).abs().nlargest(301).index
    assert set(screened.columns) == set(strongest)
    assert screened.equals(keratin[screened.columns])
    assert screened.attrs == {"response": "KRT18"}


@pytest.mark.parametrize(
    ("protein", "n_genes", "message"),
    [(None, 300, "so name one"), ("KRT18", 0, "at least 1"), ("KRT18", 30_000, "at most 22,283")],
)
def test_a_bad_number_of_genes(protein, n_genes, message):
    with pytest.raises(ValueError, match=message):
        load_nci60(protein, n_genes=n_genes)


@pytest.mark.parametrize(
    ("load", "name", "message"),
    [
        (load_glass, "pbo", "no compound 'pbo'; the nearest names are 'PbO'$"),
        (load_glass, "Pb0", "nearest names are 'PbO'"),
        (load_glass, "lead", "the names are 'Na2O', .*'PbO'$"),
        (load_nci60, "KRT81", "nearest names are .*'KRT18'"),
        (load_nci60, "cdh1", "nearest names are 'CDH1_21', 'CDH1_6', 'CDH1_9'$"),
        (load_nci60, "EZR", "nearest names are 'VIL2'$"),
        (load_nci60, "", "the names are 'ACVR2', .*'YWHAG'$"),
    ],
)
def test_an_unknown_response_lists_the_nearest(load, name, message):
    with pytest.raises(ValueError, match=message):
        load(name)


def test_a_response_is_a_name():
    with pytest.raises(TypeError, match="protein must be a name, not 92"):
        load_nci60(92)


def refusal(formula, data):
    with pytest.raises(ValueError) as error:
        rp.HuberLasso.from_formula(formula, data)
    return str(error.value)


@pytest.mark.parametrize("formula", ["PbO ~ .", "np.log(PbO) ~ V20", "Q('PbO') ~ .", "pbo ~ ."])
def test_a_formula_says_how_to_get_a_compound(formula, spectra):
    assert "load_glass('PbO')" in refusal(formula, spectra)


def test_the_advice_survives_a_cut_or_the_loss_of_attrs(spectra):
    for data in (spectra.iloc[:50, 100:110], spectra.to_dict("list"), load_glass("CaO")):
        assert "load_glass('PbO')" in refusal("PbO ~ .", data)


def test_a_formula_says_how_to_get_a_protein(keratin):
    assert "load_nci60('KRT18')" in refusal("KRT18 ~ .", load_nci60())
    assert "load_nci60('CDH1_21'), or another of its 3" in refusal("CDH1 ~ .", keratin)


def test_other_mistakes_get_the_usual_error(spectra):
    own = pd.DataFrame(np.eye(3), columns=["V1", "V2", "V3"])
    for formula, data in [("PbO ~ .", own), ("PbO ~ .", load_boston()), ("KRT18 ~ .", spectra)]:
        assert "load_" not in refusal(formula, data)
    assert "nearest names are 'PbO'" in refusal("pbo ~ .", load_glass("PbO"))
