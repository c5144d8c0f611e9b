"""What the results at one alpha and along a path have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from robustpen.cells.stage import ChangedCells
from robustpen.fitting.fitted_path import TunedModel
from robustpen.fitting.origin import Origin
from robustpen.fitting.records import Contents, Description
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers.registry import credited_solver
from robustpen.solvers.solutions import Solutions
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from robustpen.storage.archive import File


def new_data(new: Any, exog: Any) -> Any:
    """Return the rows to predict, under whichever of their two names they were given."""
    if new is not None and exog is not None:
        raise TypeError("exog is another name for new: give only one of them")
    return exog if new is None else new


class Summarised:
    """Anything that a notebook displays as its summary."""

    def summary(self, *, title: str | None = None) -> Summary:
        """Return a statsmodels ``Summary`` of these results.

        Parameters
        ----------
        title : str, optional
            In place of the usual heading.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The tables, which print as text and convert to HTML, LaTeX and CSV.
        """
        return self._report().titled(title)

    def _report(self) -> Any:
        """Return the ``Report``, whose module imports statsmodels and so must be left until now."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _repr_latex_(self) -> str:
        return self.summary().as_latex()


class Results(Summarised):
    """Coefficients with their description. ``tuned`` is None once the training data is gone."""

    def __init__(
        self,
        about: Description,
        solutions: Solutions,
        tuned: TunedModel | None,
        origin: Origin | None = None,
    ) -> None:
        self._about = about
        self._solutions = solutions
        self._tuned = tuned
        self._origin = origin

    @property
    def model(self) -> Any:
        """The model that was fitted; None for results loaded from a file."""
        return None if self._origin is None else self._origin.model

    @property
    def loss(self) -> Loss:
        """The loss, with its shape as a number."""
        return self._about.loss._given

    @property
    def penalty(self) -> Penalty:
        """The penalty; its ``scale`` is a number wherever ``penalty_scale`` plays a part."""
        return self._about.penalty

    @property
    def nobs(self) -> int:
        """The number of rows with positive weight."""
        return self._about.nobs

    @property
    def solver(self) -> str:
        """The name of the solver that found the coefficients."""
        return credited_solver(self._solutions.solver, self._about.loss, self._solutions.n_iter)

    def cell_table(self) -> pd.DataFrame:
        """List the cells of the training rows that were filled or repaired.

        Returns
        -------
        DataFrame
            A row for each cell: the labels of its ``row`` and ``column``, its ``kind``
            (``"missing"`` or ``"outlier"``), its ``value`` and its ``replacement``. It is empty
            for a model that leaves its cells alone.

        Examples
        --------
        >>> import robustpen as rp
        >>> X, y, _ = rp.datasets.make_regression(100, 4, coef=[3, 0, -2])
        >>> X[7, 1] = float("nan")
        >>> res = rp.HuberLasso(y, X, missing="impute").fit()
        >>> res.cell_table()[["row", "column", "kind"]].values.tolist()
        [[7, 'x2', 'missing']]
        """
        return self._cells().table(self._about.index)

    def plot_cell_map(self, *, n_rows: int = 40, n_columns: int = 40, ax: Any = None) -> Figure:
        """Draw the cells that were filled, and those that were repaired as too low or too high.

        Parameters
        ----------
        n_rows, n_columns : int
            The most to draw. Those with the most wrong cells are chosen, and then the most gaps.
        ax : Axes, optional
            Where to draw; the default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or that of ``ax``.

        References
        ----------
        Rousseeuw and Van den Bossche (2018). Detecting deviating data cells. *Technometrics* 60,
        135-145.
        """
        with keeping_filters():
            from robustpen.results.plots.cell_map import plot_cell_map

        return plot_cell_map(self._cells(), self._about.index, n_rows, n_columns, ax)

    def _cells(self) -> ChangedCells:
        return self._about.cells or ChangedCells.none()

    def save(self, path: File) -> None:
        """Write these results to one file, which :func:`robustpen.load` reads.

        It holds no pickle and no training columns, and replaces ``path`` only once complete.

        Parameters
        ----------
        path : str, path-like or binary file
            Where to write.

        Raises
        ------
        ValueError
            If ``load`` would refuse the formula whatever it was handed. Nothing is written.

        See Also
        --------
        load : Read the file back.
        """
        with keeping_filters():
            from robustpen.storage.sections import write

        write(path, self._contents())

    def _contents(self) -> Contents:
        return Contents(self._about, self._solutions)

    def _title(self) -> str:
        """Return the loss and penalty in a few words."""
        shape = ", ".join(
            f"{name}={value:{'' if isinstance(value, bool) else '.4g'}}"
            for name, value in self._about.loss._shapes.items()
        )
        return f"{self._about.loss._label}({shape}), {self.penalty._label}"

    def _training(self, method: str) -> TunedModel:
        """Return the tuned model with its training data, after checking that it is unchanged."""
        if self._tuned is None:
            raise ValueError(
                f"{method} needs the training data, which a saved file does not hold; "
                "fit the model again"
            )
        self._tuned.sample.check_unchanged()
        return self._tuned
