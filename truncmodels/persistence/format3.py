"""Reading format 3, by rewriting it as format 4. It imports nothing that could change."""

from __future__ import annotations

from typing import Any

State = dict[str, Any]


def upgrade(state: State) -> State:
    """The same content, with the keys that format 4 requires."""
    model = state["model"]
    model |= {"variant": _variant(model), "endogenous": None}
    if state.get("fit"):
        state["fit"]["smearing"] = None
    return state


def _variant(model: State) -> str:
    """Format 3 did not say, but each model had only one kind of group effect."""
    if model.get("known_survival_probability") is not None:
        return "survival_probability"
    if not model.get("absorbed_groups"):
        return ""
    return {"TruncatedOLS": "absorb"}.get(model["class"], "random_effects")
