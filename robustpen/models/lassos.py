"""The six models that minimise a loss over all rows."""

from __future__ import annotations

from dataclasses import dataclass

from robustpen import losses
from robustpen.losses import Loss, Shape
from robustpen.models.base import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HuberLasso(Model):
    """Penalised regression with Huber's loss: quadratic up to ``delta``, then linear.

    Parameters
    ----------
    {options}
    delta : float or "auto"
        The threshold, in the units of ``y``: not a multiple of the scale, as it is in ``RLM``.
        ``"auto"`` picks between 0.3 and 1.7 residual scales, to suit the tails of the noise.

    See Also
    --------
    ExponentialLasso : A bounded loss, for many gross outliers.

    References
    ----------
    - Huber (1964). Robust estimation of a location parameter. *Annals of Mathematical Statistics*
      35, 73-101.
    - Kim, Loh and Basu. Exact coordinate descent for high-dimensional regularized Huber regression.
    - Yi and Huang (2017). Semismooth Newton coordinate descent algorithm for elastic-net penalized
      Huber loss regression and quantile regression. *Journal of Computational and Graphical
      Statistics* 26, 547-557.
    - Kenney. HuberReg: Huber and Huber lasso regression via coordinate descent.

    Examples
    --------
    >>> import robustpen as rp
    >>> res = rp.HuberLasso.from_formula("medv ~ .", rp.datasets.load_boston()).fit()
    >>> {"rm", "lstat"} <= set(res.selected)
    True
    """

    delta: Shape = "auto"

    @property
    def loss(self) -> Loss:
        return losses.Huber(self.delta)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileLasso(Model):
    """Penalised quantile regression, with the check loss r (q - [r < 0]).

    Parameters
    ----------
    {options}
    q : float
        The quantile, strictly between 0 and 1.

    See Also
    --------
    quantile_process : Fit several quantiles at once.

    References
    ----------
    - Koenker and Bassett (1978). Regression quantiles. *Econometrica* 46, 33-50.
    - Gu, Fan, Kong, Ma and Zou (2018). ADMM for high-dimensional sparse penalized quantile
      regression. *Technometrics* 60, 319-331.
    - Yi and Huang (2017). Semismooth Newton coordinate descent algorithm for elastic-net penalized
      Huber loss regression and quantile regression. *Journal of Computational and Graphical
      Statistics* 26, 547-557.

    Examples
    --------
    >>> import robustpen as rp
    >>> res = rp.QuantileLasso.from_formula("medv ~ .", rp.datasets.load_boston(), q=0.9).fit(0.01)
    >>> round(float((res.resid < 0).mean()), 1)
    0.9
    """

    q: float = 0.5

    @property
    def loss(self) -> Loss:
        return losses.Quantile(self.q)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExponentialLasso(Model):
    """Penalised regression with Mai's bounded loss, (1 - exp(-tau r² / 2)) / tau.

    Parameters
    ----------
    {options}
    tau : float or "auto"
        In the inverse square of the units of ``y``: not relative to the scale. Near 0 the loss
        is least squares. ``"auto"`` is 0.2245 / s², with s near the residual scale.

    See Also
    --------
    TukeyLasso : A bounded loss whose weights reach exactly 0.

    References
    ----------
    Mai. Exponential Lasso: robust sparse penalization under heavy-tailed noise and outliers with
    exponential-type loss.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(100, 5)
    >>> y[0] = 1e6
    >>> float(rp.ExponentialLasso(y, X).fit().weights[0])
    0.0
    """

    tau: Shape = "auto"

    @property
    def loss(self) -> Loss:
        return losses.Exponential(self.tau)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudentLasso(Model):
    """Penalised regression with Student's loss, (m / 2) log(1 + r² / m) for m = nu scale².

    Parameters
    ----------
    {options}
    nu : float
        The degrees of freedom.
    scale : float or "auto"
        In the units of ``y``. ``"auto"`` is near the residual scale, to suit the tails.

    See Also
    --------
    ExponentialLasso : A bounded loss, for many gross outliers.

    References
    ----------
    - Lange, Little and Taylor (1989). Robust statistical modeling using the t distribution.
      *Journal of the American Statistical Association* 84, 881-896.
    - Mai (2025). Heavy Lasso: sparse penalized regression under heavy-tailed noise via
      data-augmented soft-thresholding. arXiv:2506.07790.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(100, 5, noise="t3")
    >>> rp.StudentLasso(y, X, nu=3, scale=1).fit(0.1).loss
    Student(nu=3.0, scale=1.0)
    """

    nu: float = 5
    scale: Shape = "auto"

    @property
    def loss(self) -> Loss:
        return losses.Student(self.nu, self.scale)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TukeyLasso(Model):
    """Penalised regression with Tukey's bisquare, which ignores residuals beyond ``c``.

    Parameters
    ----------
    {options}
    c : float or "auto"
        The cut-off, in the units of ``y``: not a multiple of the scale, as it is in ``RLM``.
        ``"auto"`` picks between 2.8 and 6.1 residual scales, to suit the tails of the noise.

    See Also
    --------
    ExponentialLasso : A bounded loss whose weights fall smoothly towards 0.

    References
    ----------
    - Beaton and Tukey (1974). The fitting of power series, meaning polynomials, illustrated on
      band-spectroscopic data. *Technometrics* 16, 147-185.
    - Chang, Roberts and Welsh (2018). Robust lasso regression using Tukey's biweight criterion.
      *Technometrics* 60, 36-47.

    Examples
    --------
    >>> import robustpen as rp
    >>> X, y, _ = rp.datasets.make_regression(100, 5, outliers=0.2)
    >>> {"x1", "x3"} <= set(rp.TukeyLasso(y, X, penalty="mcp").fit().selected)
    True
    """

    c: Shape = "auto"

    @property
    def loss(self) -> Loss:
        return losses.Tukey(self.c)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeastSquaresLasso(Model):
    """Penalised least squares, r² / 2: the baseline that is not robust.

    Parameters
    ----------
    {options}

    See Also
    --------
    compare : Score it against the robust losses.

    References
    ----------
    Tibshirani (1996). Regression shrinkage and selection via the lasso. *Journal of the Royal
    Statistical Society, Series B* 58, 267-288.

    Examples
    --------
    >>> import robustpen as rp
    >>> rp.LeastSquaresLasso([1, 3, 5], [0, 1, 2]).fit(0).params.round(6).tolist()
    [1.0, 2.0]
    """

    @property
    def loss(self) -> Loss:
        return losses.Squared()
