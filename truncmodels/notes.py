"""What a summary or a warning says in words."""

from __future__ import annotations

from typing import NamedTuple


class Note(NamedTuple):
    """A ``finding`` about a fit, and any ``advice`` on what to do about it, in whole sentences.

    The advice is for whoever runs the fit. A table that is exported for a paper leaves it out.
    """

    finding: str
    advice: str = ""

    def __str__(self) -> str:
        return " ".join(" ".join(self).split())
