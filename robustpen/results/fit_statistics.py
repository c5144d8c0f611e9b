"""What a statsmodels user asks of a fit: measures of it, and where its errors are to be had."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from robustpen.caching import cached_property
from robustpen.fitting.observed import Observed
from robustpen.fitting.r_squared import r_squared
from robustpen.results.common import Results
from robustpen.solvers.solutions import LazyMatrix, Solutions

# The pilot fit that finds a scale takes well under a second on this many entries.
_QUICK_PILOT = 1_000_000

_ERRORS = (
    "penalised coefficients are shrunk and selected, so they have no valid standard errors; "
    "use inference().{name}, which allows for both"
)
_TESTS = "use inference() for tests of columns, and its group_tests() for joint ones"


class _Elsewhere:
    """An attribute of statsmodels' results that a penalised fit lacks, and what to use instead."""

    def __init__(self, advice: str) -> None:
        self._advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: Any, owner: type | None = None) -> Any:
        advice = self._advice.format(name=self._name)
        raise AttributeError(f"a penalised fit has no {self._name}: {advice}")


class FitStatistics(Results):
    """The part of :class:`FitResults` that carries statsmodels' names."""

    _observed: Observed
    #: AIC and BIC, once they are known.
    _criteria: dict[str, float] | None

    bse, tvalues = _Elsewhere(_ERRORS), _Elsewhere(_ERRORS)
    pvalues, conf_int = _Elsewhere(_ERRORS), _Elsewhere(_ERRORS)
    cov_params, t_test = _Elsewhere(_TESTS), _Elsewhere(_TESTS)
    f_test, wald_test = _Elsewhere(_TESTS), _Elsewhere(_TESTS)
    get_prediction = _Elsewhere("use predict_interval(new), which holds after selection")

    @property
    def df_model(self) -> int:
        """The number of selected columns; the intercept is not counted."""
        return int(self._solutions.n_selected[0])

    @property
    def df_resid(self) -> int:
        """The number of rows, less the selected columns and the intercept."""
        return self.nobs - self.df_model - self._about.fit_intercept

    @cached_property
    def rsquared(self) -> float:
        """One less the fit's loss over that of the intercept alone, at the same shape.

        It is the usual R² for least squares, and Koenker and Machado's for a quantile. Least
        trimmed squares counts only the rows that it keeps. It is NaN for a constant response.
        A fit without an intercept is held to the same standard, and can be below 0.
        """
        return r_squared(self._observed, self._about.loss)

    @property
    def aic(self) -> float:
        """The criterion that ``fit("aic")`` minimises; it compares fits of one model only."""
        return self._known_criteria("aic")["aic"]

    @property
    def bic(self) -> float:
        """The criterion that ``fit("bic")`` minimises; it compares fits of one model only."""
        return self._known_criteria("bic")["bic"]

    def _known_criteria(self, asked: str) -> dict[str, float]:
        if self._criteria is None:
            self._criteria = self._training(asked).criteria_at(*self._judged_path())
        return self._criteria

    def _criteria_to_save(self) -> dict[str, float] | None:
        """Return them if they are known or cheap: saving must not set off a long fit."""
        tuned = self._tuned
        if tuned is not None and not isinstance(tuned.sample.X, LazyMatrix):
            # Saving asks for neither unchanged data nor enough rows to estimate a scale.
            with suppress(ValueError):
                if tuned.scale or self._is_small:
                    self._known_criteria("aic")
        known = self._criteria
        return known if known and all(map(math.isfinite, known.values())) else None

    @property
    def _is_small(self) -> bool:
        """Whether the training data is at hand, and a few more fits to it take no time."""
        if self._tuned is None or isinstance(X := self._tuned.sample.X, LazyMatrix):
            return False
        return math.prod(X.shape) <= _QUICK_PILOT

    def _judged_path(self) -> tuple[Solutions, int]:
        """Return the fits that a criterion was evaluated on together, and this one's place."""
        return self._solutions, 0
