"""What the results at one alpha and along a path have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from robustpen.fitting.fitted_path import TunedModel
from robustpen.fitting.origin import Origin
from robustpen.fitting.records import Contents, Description
from robustpen.losses import Loss
from robustpen.penalties import Penalty
from robustpen.solvers.registry import credited_solver
from robustpen.solvers.solutions import Solutions

if TYPE_CHECKING:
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
        return f"{type(self.loss).__name__}({shape}), {self.penalty._label}"

    def _training(self, method: str) -> TunedModel:
        """Return the tuned model with its training data, after checking that it is unchanged."""
        if self._tuned is None:
            raise ValueError(
                f"{method} needs the training data, which a saved file does not hold; "
                "fit the model again"
            )
        self._tuned.sample.check_unchanged()
        return self._tuned
