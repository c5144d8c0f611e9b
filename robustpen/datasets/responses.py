"""The names of the responses that the glass and NCI-60 tables have on request."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from robustpen.datasets.frames import read_bundled

COMPOUNDS = (
    "Na2O", "MgO", "Al2O3", "SiO2", "P2O5", "SO3", "Cl", "K2O", "CaO", "MnO", "Fe2O3", "BaO", "PbO"
)  # fmt: skip


class Responses(NamedTuple):
    """What one loader can be asked for, and the columns by which its tables are recognised."""

    loader: str
    argument: str
    synonyms: Callable[[], Mapping[str, str]]  # Each name, with another that a user may try.
    column_pattern: str
    widths: tuple[int, ...]  # The number of such columns in each of the loader's whole tables.

    def check(self, name: object) -> str:
        """Return ``name`` if it is one of the responses, and otherwise say which are nearest."""
        if not isinstance(name, str):
            raise TypeError(f"{self.argument} must be a name, not {name!r}")
        names = {known.casefold(): known for known in self.synonyms()}
        if name in names.values():
            return str(name)
        close = difflib.get_close_matches(name.casefold(), names)
        nearest = self.meant_by(name) or [names[folded] for folded in close]
        listed = ", ".join(map(repr, nearest or names.values()))
        raise ValueError(
            f"{self.loader} has no {self.argument} {name!r}; "
            f"the {'nearest ' if nearest else ''}names are {listed}"
        )

    def meant_by(self, name: str) -> list[str]:
        """The responses that have this name or synonym, in capitals or not."""
        return [
            known
            for known, synonym in self.synonyms().items()
            if name.casefold() in (known.casefold(), synonym.casefold())
        ]

    def recognises(self, frame: pd.DataFrame) -> bool:
        """Whether this is one of the loader's tables: a part that kept its attrs, or the whole."""
        pattern = re.compile(self.column_pattern)
        width = sum(bool(pattern.fullmatch(str(label))) for label in frame.columns.tolist())
        return width > 0 if "response" in frame.attrs else width in self.widths


def read_proteins() -> pd.DataFrame:
    """A row for each protein, indexed by its name and its gene's symbol."""
    return read_bundled("nci60_proteins", ["protein", "symbol"])


GLASS = Responses(
    loader="load_glass",
    argument="compound",
    synonyms=lambda: {name: name for name in COMPOUNDS},
    column_pattern=r"V\d+",
    widths=(486, 750),
)
NCI60 = Responses(
    loader="load_nci60",
    argument="protein",
    synonyms=lambda: dict(read_proteins().index.tolist()),
    column_pattern=r"gene\d+|.+_at",
    widths=(6830, 22_283),
)


def call_that_loads(name: str, frame: pd.DataFrame) -> str | None:
    """The call that gives a response which ``frame`` lacks, if that is a bundled table."""
    for responses in (GLASS, NCI60):
        meant = responses.meant_by(name) if responses.recognises(frame) else []
        if meant and not frame.columns.isin(meant).any():
            others = f", or another of its {len(meant)} measurements" if meant[1:] else ""
            return f"robustpen.datasets.{responses.loader}({meant[0]!r}){others}"
    return None
