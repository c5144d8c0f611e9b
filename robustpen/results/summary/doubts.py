"""The words in which a fit's warnings and its summary say that it may have rejected wrongly."""

from __future__ import annotations

from robustpen.data.messages import listing
from robustpen.fitting.observed import Doubts
from robustpen.fitting.records import Description


def doubt_notes(about: Description, doubts: Doubts | None) -> list[str]:
    """Return a sentence or two for each doubt, naming the rows or the levels."""
    if doubts is None:
        return []
    notes, names = [], about.encoder.names
    if len(rows := about.index[doubts.disputed_rows]):
        notes.append(
            f"Two quite different fits explain the data, and only one of them rejects the rows "
            f"{listing(rows)}. Check whether those rows are wrong or a true subgroup; "
            "outlier_table() shows how this fit treats them."
        )
    levels = [
        f"the {kind} {listing(names[columns])}"
        for kind, columns in (
            ("level of", doubts.lost_levels),
            ("baseline level beside", doubts.lost_baselines),
        )
        if len(columns)
    ]
    if levels:
        notes.append(
            f"The fit rejects most rows in {', and in '.join(levels)}. If those rows are right, "
            "it does not describe them: they may need slopes or a variance of their own."
        )
    return notes
