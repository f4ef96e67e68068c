"""Reading format 3, by rewriting it as format 4. It imports nothing that could change."""

from __future__ import annotations

from typing import Any

State = dict[str, Any]


def upgrade(state: State) -> State:
    """The same content, with the keys that format 4 requires."""
    if state.get("fit"):
        state["fit"]["smearing"] = None
    return state
