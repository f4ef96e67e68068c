"""Reading format 5, by rewriting it as format 6. It imports nothing that could change."""

from __future__ import annotations

from typing import Any

State = dict[str, Any]


def upgrade(state: State) -> State:
    """The same content. No end could move, so none was looked for or found."""
    state["model"]["limit_terms_tried"] = None
    if survival := state["survival"]:
        for part in (survival, *survival["by_group"]):
            part["moving_ends"] = []
    return state
