"""Reading format 4, by rewriting it as format 5. It imports nothing that could change."""

from __future__ import annotations

import re
from typing import Any

State = dict[str, Any]

# The notes of format 4 were plain text, and their words can no longer change.
_BETWEEN_SENTENCES = re.compile(r"(?<=[.?]) (?=[A-Z])")
_KEYWORD = re.compile(r"\b[a-z_]+=")


def upgrade(state: State) -> State:
    """The same content, with each note in two parts and the working model's own constants."""
    if fit := state.get("fit"):
        for key in ("warnings", "notes"):
            fit[key] = [_note(text) for text in fit.get(key, ())]
        if model := fit.get("working_model"):
            implied = {"clip": 2.5, "scale_by_regressors": len(model["origin"]) <= 30}
            fit["working_model"] = {"unseen_cov": None, "most_copies": 20.0} | implied | model
    return state


def _note(text: str) -> State:
    """The advice is in the last sentences, as far as they name a keyword and report nothing."""
    sentences = _BETWEEN_SENTENCES.split(text)
    end = len(sentences)
    while end > 1 and _KEYWORD.search(last := sentences[end - 1]) and ": " not in last:
        end -= 1
    return {"finding": " ".join(sentences[:end]), "advice": " ".join(sentences[end:])}
