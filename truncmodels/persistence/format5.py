"""Reading format 5, by rewriting it as format 6. It imports nothing that could change."""

from __future__ import annotations

from typing import Any

State = dict[str, Any]


def upgrade(state: State) -> State:
    """The same content. No end could move, and nothing could be known from outside."""
    state["model"] |= dict.fromkeys(("limit_terms_tried", "curve", "population"))
    state["model"]["errors"] |= {"response_se": False, "limits_on_z": False}
    if fit := state.get("fit"):
        fit["recommended"] = None
    if survival := state["survival"]:
        for part in (survival, *survival["by_group"]):
            part["moving_ends"] = []
    return state
