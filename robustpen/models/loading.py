"""Reading saved results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from robustpen.results import FitResults, PathResults
from robustpen.warning_filters import keeping_filters

if TYPE_CHECKING:
    from robustpen.storage.archive import File


def load(path: File, namespace: Mapping[str, Any] | None = None) -> FitResults | PathResults:
    """Read the results that ``save`` wrote, in this release or an earlier one.

    The file does not hold the training columns, so what needs them (``inference``, ``refit``,
    ``outlier_table``, and a path's ``at`` and ``select``) raises an error.

    Parameters
    ----------
    path : str, path-like or binary file
        The file to read.
    namespace : dict, optional
        Functions, by the name that the formula gives them, and ``True`` for each method that it
        may use. Without it a loaded formula may use only columns, stored values, operators,
        patsy's transforms and NumPy's ufuncs.

    Returns
    -------
    FitResults or PathResults
        The results, of the class that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not robustpen's, or from a newer release; or if its
        formula uses something that is not allowed, such as a function not in ``namespace``.

    See Also
    --------
    FitResults.save, PathResults.save : Write such a file.

    Examples
    --------
    >>> import io
    >>> import robustpen as rp
    >>> res = rp.HuberLasso.from_formula("medv ~ .", rp.datasets.load_boston(), delta=3).fit(1.0)
    >>> file = io.BytesIO()
    >>> res.save(file)
    >>> rp.load(io.BytesIO(file.getvalue())).selected
    ['rm', 'ptratio', 'lstat']
    """
    with keeping_filters():
        from robustpen.storage.sections import read

    about, solutions, observed, selection, criteria, shift = read(path, namespace)
    if observed is None:
        return PathResults(about, solutions, None)
    chosen = None if selection is None else (PathResults(about, selection[0], None), selection[1])
    return FitResults(about, solutions, observed, None, chosen, criteria=criteria, shift=shift)
