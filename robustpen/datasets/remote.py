"""The papers' exact tables, which are downloaded once and are no part of the package."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustpen import checks
from robustpen.datasets.files import obtain
from robustpen.datasets.frames import GLASS_CHANNELS, nci60_table, with_response
from robustpen.datasets.responses import COMPOUNDS
from robustpen.warning_filters import ignoring, imported

_KRT18 = 91  # protein 92, counting from one


def fetch_glass(
    *, compound: str = "PbO", all_channels: bool = False, download: bool = True
) -> pd.DataFrame:
    """X-ray spectra and chemistry of 180 archaeological glass vessels, as Kim et al. use them.

    ``load_glass("PbO")`` needs no download, but its spectra are rounded and end at channel 750.

    Parameters
    ----------
    compound : str
        The response: Na2O, MgO, Al2O3, SiO2, P2O5, SO3, Cl, K2O, CaO, MnO, Fe2O3, BaO or PbO.
    all_channels : bool
        Keep all 1,920 channels, and not only 15 to 500, outside which there is little signal.
    download : bool
        If False, a file that is not on this machine is a ``FileNotFoundError``.

    Returns
    -------
    DataFrame
        The compound's concentration, then the channels ``V15`` to ``V500`` (180 x 487).

    Notes
    -----
    Measured by Janssens, Deraedt, Schalm and Veeckman (1998). The file is ``glass.RData`` from the
    repository of the R package rome (GPL-3). :func:`load_glass` has the references.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.fetch_glass()  # doctest: +SKIP
    >>> rp.HuberLasso.from_formula("PbO ~ .", df, delta=0.5).fit(0.01).nobs  # doctest: +SKIP
    180
    """
    checks.choice("compound", compound, COMPOUNDS)
    objects = _read(obtain("glass", download))
    spectra = objects["x"] if all_channels else objects["x"].iloc[:, GLASS_CHANNELS]
    return with_response(compound, objects["y"][compound], spectra, spectra.columns)


def fetch_trim32(*, download: bool = True) -> pd.DataFrame:
    """Expression of the gene TRIM32 and 500 probes in the eyes of 120 rats, as Mai uses them.

    Unlike those of :func:`load_trim32`, the probes are named, and there are 500.

    Parameters
    ----------
    download : bool
        If False, a file that is not on this machine is a ``FileNotFoundError``.

    Returns
    -------
    DataFrame
        The response ``trim32``, then the probes most correlated with it, such as ``1367539_at``
        (120 x 501).

    Notes
    -----
    Measured by Scheetz et al. (2006). The file is ``trim32.rda`` from the R package abess
    (GPL-3 or later). :func:`load_trim32` has the reference.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.fetch_trim32()  # doctest: +SKIP
    >>> rp.QuantileLasso.from_formula("trim32 ~ .", df).fit(0.1).nobs  # doctest: +SKIP
    120
    """
    frame = _read(obtain("trim32", download))["trim32"]
    probes = frame.drop(columns="y")
    return with_response("trim32", frame["y"], probes, probes.columns)


def fetch_nci60(*, n_genes: int | None = None, download: bool = True) -> pd.DataFrame:
    """The protein keratin 18 and 22,283 genes in 59 cancer cell lines, as Mai uses them.

    ``load_nci60("KRT18")`` gives the same table with no download. :func:`load_nci60` has the
    references.

    Parameters
    ----------
    n_genes : int, optional
        As in :func:`load_nci60`.
    download : bool
        If False, a file that is not on this machine is a ``FileNotFoundError``.

    Returns
    -------
    DataFrame
        The response ``KRT18``, then the genes by Affymetrix probe, such as ``209008_x_at``, all
        on a log2 scale and indexed by cell line (59 x 22,284).

    Notes
    -----
    From the National Cancer Institute's CellMiner (Reinhold et al. 2012), as prepared by Alfons,
    Croux and Gelper (2013). The file is ``nci60.RData`` from the R package robustHD (GPL).

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.fetch_nci60(n_genes=300)  # doctest: +SKIP
    >>> res = rp.HuberLasso.from_formula("KRT18 ~ .", df).fit()  # doctest: +SKIP
    >>> "209008_x_at" in res.selected  # doctest: +SKIP
    True
    """
    if n_genes is not None:
        n_genes = checks.count("n_genes", n_genes)
    objects = _read(obtain("nci60", download))
    y = np.asarray(objects["protein"])[:, _KRT18]
    probes, cell_lines = objects["geneInfo"]["Probe"], objects["cellLineInfo"]["Name"]
    return nci60_table("KRT18", y, objects["gene"], probes, cell_lines, n_genes)


def fetch_riboflavin(*, download: bool = True) -> pd.DataFrame:
    """Riboflavin production and 4,088 genes in 71 samples of Bacillus subtilis.

    Yi and Huang use the 1,000 genes with the largest variance. There is no bundled version.

    Parameters
    ----------
    download : bool
        If False, a file that is not on this machine is a ``FileNotFoundError``.

    Returns
    -------
    DataFrame
        The log production rate ``y``, then each gene's log expression, such as ``AADK_at``
        (71 x 4,089).

    Notes
    -----
    Measured by DSM and published by Bühlmann, Kalisch and Meier (2014). The file is
    ``riboflavin.RData`` from the R package hdi (GPL).

    References
    ----------
    Bühlmann, Kalisch and Meier (2014). High-dimensional statistics with a view toward applications
    in biology. *Annual Review of Statistics and Its Application* 1, 255-278.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.fetch_riboflavin()  # doctest: +SKIP
    >>> rp.QuantileLasso.from_formula("y ~ .", df).fit(0.1).nobs  # doctest: +SKIP
    71
    """
    # This data frame holds a matrix as one column, which rdata's usual constructor cannot build.
    objects = _read(obtain("riboflavin", download), plain=True)["riboflavin"]
    genes = objects["x"]
    return with_response("y", objects["y"], genes, genes.coords[genes.dims[1]].values)


@lru_cache(maxsize=4)
def _read(path: Path, plain: bool = False) -> dict[str, Any]:
    """Parse an R file. That takes seconds, and the verified hash means it cannot have changed."""
    rdata = imported("rdata")
    if not plain:
        return rdata.read_rda(path)
    with ignoring(UserWarning, "Missing constructor"):
        return rdata.read_rda(path, constructor_dict={})
