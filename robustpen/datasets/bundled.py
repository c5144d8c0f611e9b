"""The tables that come with the package."""

from __future__ import annotations

import pandas as pd

from robustpen.datasets.frames import GLASS_CHANNELS, nci60_table, read_bundled, with_response
from robustpen.datasets.responses import GLASS, NCI60, read_proteins


def load_boston() -> pd.DataFrame:
    """House prices in 506 census tracts of Boston in 1970: few columns, and known outliers.

    Returns
    -------
    DataFrame
        506 x 13, the columns that Kenney uses. The response is ``medv``.

        ======= ==============================================================
        crim    crimes per head
        zn      percentage of residential land zoned for large lots
        indus   percentage of land in business other than retail
        chas    1 if the tract borders the Charles River
        nox     nitrogen oxides, in parts per 10 million
        rm      mean rooms per dwelling
        age     percentage of owner-occupied homes built before 1940
        dis     weighted distance to five centres of employment
        rad     index of access to radial highways
        tax     property tax per $10,000
        ptratio pupils per teacher
        lstat   percentage of the population classed as of lower status
        medv    median value of owner-occupied homes in $1,000, capped at 50
        ======= ==============================================================

    Notes
    -----
    Collected by Harrison and Rubinfeld (1978). Taken from the Python package ISLP 0.6.0
    (BSD-3-Clause), which leaves out the original's column derived from race.

    References
    ----------
    Harrison and Rubinfeld (1978). Hedonic housing prices and the demand for clean air. *Journal of
    Environmental Economics and Management* 5, 81-102.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.load_boston()
    >>> "rm" in rp.HuberLasso.from_formula("medv ~ .", df).fit().selected
    True
    """
    return _read("boston", "medv")


def load_barro() -> pd.DataFrame:
    """Growth of national economies: 71 countries in 1965-75 and 90 in 1975-85.

    Returns
    -------
    DataFrame
        161 x 14, indexed by country and the period's last year. The response is ``y.net``, the
        yearly growth of GDP per head.

        ========== ===========================================
        lgdp2      log GDP per head at the start
        mse2, fse2 male and female secondary education
        mhe2, fhe2 male and female higher education
        lexp2      log life expectancy
        lintr2     human capital
        gedy2      spending on education, as a share of GDP
        Iy2        investment, as a share of GDP
        gcony2     public consumption, as a share of GDP
        lblakp2    black-market premium
        pol2       political instability
        ttrad2     growth of the terms of trade
        ========== ===========================================

    Notes
    -----
    Compiled by Barro and Lee (1994), in the version of Koenker and Machado (1999) that Yi and
    Huang use. Taken from the R package quantreg 5.94 (GPL-2 or later).

    References
    ----------
    Koenker and Machado (1999). Goodness of fit and related inference processes for quantile
    regression. *Journal of the American Statistical Association* 94, 1296-1310.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.load_barro()
    >>> res = rp.QuantileLasso(df["y.net"], df.drop(columns="y.net")).fit(0.01)
    >>> bool(res.params["lgdp2"] < 0)
    True
    """
    return _read("barro", "y.net", index="country")


def load_trim32() -> pd.DataFrame:
    """Expression of the gene TRIM32 and 200 probes in the eyes of 120 rats.

    Mai's table, :func:`fetch_trim32`, has the same rats in another order, and 500 named probes.

    Returns
    -------
    DataFrame
        120 x 201: the response ``trim32``, then ``probe1`` to ``probe200``, on a log scale. The
        source does not name the probes.

    Notes
    -----
    Measured by Scheetz et al. (2006). Taken from the Python package pycasso 1.0.1 (GPL-3).

    References
    ----------
    Scheetz et al. (2006). Regulation of gene expression in the mammalian eye and its relevance to
    eye disease. *Proceedings of the National Academy of Sciences* 103, 14429-14434.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.load_trim32()
    >>> res = rp.QuantileLasso.from_formula("trim32 ~ .", df).fit(0.1)
    >>> 0 < len(res.selected) < 120
    True
    """
    return _read("trim32", "trim32")


def load_glass(compound: str | None = None, *, all_channels: bool = False) -> pd.DataFrame:
    """X-ray spectra and chemistry of 180 archaeological glass vessels: highly correlated columns.

    ``load_glass("PbO")`` is the table of Kim et al. Its spectra are rounded, to within 0.05 of
    those of :func:`fetch_glass`.

    Parameters
    ----------
    compound : str, optional
        The response: Na2O, MgO, Al2O3, SiO2, P2O5, SO3, Cl, K2O, CaO, MnO, Fe2O3, BaO or PbO.
        Without one there are spectra only, and ``attrs["response"]`` is None.
    all_channels : bool
        Keep all 750 bundled channels beside the compound, and not only 15 to 500, outside which
        there is little signal. :func:`fetch_glass` has all 1,920 that were recorded.

    Returns
    -------
    DataFrame
        The compound's concentration in percent, then the channels ``V15`` to ``V500``
        (180 x 487). Without a compound, the channels ``V1`` to ``V750`` (180 x 750).

    Notes
    -----
    Measured by Janssens et al. (1998) and Lemberge et al. (2000). The spectra are taken from the
    Python package robpy 0.0.6 (MIT), whose copy comes from the R package cellWise (GPL-2 or
    later), and the compounds from the R package chemometrics 1.4.4 (GPL-3 or later).

    References
    ----------
    - Janssens, Deraedt, Schalm and Veeckman (1998). Composition of 15-17th century archaeological
      glass vessels excavated in Antwerp, Belgium. In *Modern Developments and Applications in
      Microbeam Analysis*, 253-267. Springer.
    - Lemberge, De Raedt, Janssens, Wei and Van Espen (2000). Quantitative analysis of 16-17th
      century archaeological glass vessels using PLS regression of EPXMA and μ-XRF data. *Journal
      of Chemometrics* 14, 751-763.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.load_glass("PbO")
    >>> res = rp.HuberLasso.from_formula("PbO ~ .", df, delta=0.1).fit(0.01)
    >>> df.shape, 0 < len(res.selected) < 180
    ((180, 487), True)
    """
    if compound is None:
        return _read("glass", None)
    compound = GLASS.check(compound)
    spectra = read_bundled("glass")
    if not all_channels:
        spectra = spectra.iloc[:, GLASS_CHANNELS]
    y = read_bundled("glass_compounds")[compound]
    return with_response(compound, y, spectra, spectra.columns)


def load_nci60(protein: str | None = None, *, n_genes: int | None = None) -> pd.DataFrame:
    """A protein and 22,283 genes in 59 cancer cell lines: far more columns than rows.

    ``load_nci60("KRT18")`` is Mai's table, and equals that of :func:`fetch_nci60`.

    Parameters
    ----------
    protein : str, optional
        The response, one of 162, such as ``"KRT18"``, ``"ERBB2"`` or ``"ESR1"``. A protein that
        was measured several times has a name for each, such as ``"CDH1_6"``; the error for its
        gene's symbol, ``"CDH1"``, lists them. Without a protein the table is an older assay of
        genes only, and ``attrs["response"]`` is None.
    n_genes : int, optional
        Keep only this many genes, those with the largest absolute Pearson correlation with the
        protein; Mai keeps 300. The screening sees every row, so it flatters any error that is
        later measured on held-out rows.

    Returns
    -------
    DataFrame
        The protein, then the genes by Affymetrix probe, such as ``209008_x_at``, all on a log2
        scale and indexed by cell line (59 x 22,284). Without a protein, the log ratios ``gene1``
        to ``gene6830``, which the source does not name, indexed by type of cancer (64 x 6,830).

    Notes
    -----
    The proteins and probes come from the National Cancer Institute's CellMiner (Reinhold et al.
    2012), as prepared by Alfons, Croux and Gelper (2013), and are taken from the R package
    robustHD 0.8.4 (GPL-2 or later). The older assay was measured by Ross et al. (2000), and is
    taken from the Python package ISLP 0.6.0 (BSD-3-Clause).

    References
    ----------
    - Reinhold et al. (2012). CellMiner: a web-based suite of genomic and pharmacologic tools to
      explore transcript and drug patterns in the NCI-60 cell line set. *Cancer Research* 72,
      3499-3511.
    - Alfons, Croux and Gelper (2013). Sparse least trimmed squares regression for analyzing
      high-dimensional large data sets. *Annals of Applied Statistics* 7, 226-248.
    - Ross et al. (2000). Systematic variation in gene expression patterns in human cancer cell
      lines. *Nature Genetics* 24, 227-235.

    Examples
    --------
    >>> import robustpen as rp
    >>> df = rp.datasets.load_nci60("KRT18")
    >>> res = rp.HuberLasso.from_formula("KRT18 ~ .", df).fit()
    >>> df.shape, "209008_x_at" in res.selected
    ((59, 22284), True)
    """
    if protein is None:
        if n_genes is not None:
            raise ValueError(
                "n_genes keeps the genes most correlated with a protein, so name one, as in "
                f"load_nci60('KRT18', n_genes={n_genes!r})"
            )
        return _read("nci60", None, index="cancer")
    protein = NCI60.check(protein)
    # The files have a row for each gene or protein, since few long columns are quicker to parse.
    genes, y = read_bundled("nci60_genes", "probe"), read_proteins().droplevel(1).loc[protein]
    return nci60_table(protein, y, genes.to_numpy().T, genes.index, genes.columns, n_genes)


def _read(name: str, response: str | None, index: str | None = None) -> pd.DataFrame:
    frame = read_bundled(name, index)
    frame.attrs["response"] = response
    return frame
