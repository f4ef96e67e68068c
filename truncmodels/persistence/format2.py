"""Reading format 2, by rewriting it as format 3. It imports nothing that could change.

Files of format 2 were written by several releases, and the earlier ones have fewer keys.
"""

from __future__ import annotations

import math
from typing import Any

State = dict[str, Any]


def upgrade(state: State) -> State:
    """The same content, with soft ends as stretches."""
    model = state["model"]
    # Soft limits stood apart from the given set, which is where they now are.
    for side, limit in model["learn"].pop("soft_limits", ()):
        if model["data"]:
            model["data"]["given_set"][(0, 0) if side < 0 else (-1, 1)] = limit
    return state | {"survival": state["survival"] and _survival(state["survival"])}


def _survival(old: State) -> State:
    soft, bounds = old.pop("soft_ends", ()), old.pop("soft_end_bounds", ())
    doubt = old.pop("doubt", None)
    is_softer = doubt and len(doubt.get("soft_ends", ())) > len(soft)
    return old | {
        "stretches": list(map(_stretch, soft, bounds)),
        "by_group": list(map(_survival, old.get("by_group", ()))),
        "rivals": [{"survival_set": None, "edges": "soft"}] if is_softer else [],
    }


def _stretch(end: State, bounds: State) -> State:
    own, other = ("upper", "lower") if end["side"] < 0 else ("lower", "upper")
    return {
        "side": end["side"],
        own: end["position"],
        other: end["side"] * math.inf,
        "width": end["width"],
        "leak": end["leak"],
        "estimated": tuple(own if name == "position" else name for name in end["estimated"]),
        "margin": bounds["margin"],
        "evidence": bounds["evidence"],
    }
