"""The notes of a summary as the readers of a paper see them: without advice about Python."""

from __future__ import annotations

import re
from collections.abc import Collection

# A term of a formula may hold anything within its quotes or brackets.
_OF_A_TERM = re.compile(r"(?<![\w=])'[^']*'|\((?:[^()]|\([^()]*\))*\)")
_CALL = re.compile(r"\b(?:fit|predict|diagnostics|(?:get|compare|plot)_[a-z_]+)\(")
_KEYWORD = re.compile(r"\b[a-z_]+=")
_ADVISES = re.compile(r"\b(?:pass|give|use|try|call|add|put|model|flag|leave out)\b", re.I)
_SENTENCES = re.compile(r"(?<=[.?]) (?=[A-Z'\"]|[a-z_]+[(=])")
_CLAUSES = re.compile(r"(: |; |, so )")


def _is_advice(text: str) -> bool:
    plain = _OF_A_TERM.sub("()", text)
    return bool(_CALL.search(plain) or (_KEYWORD.search(plain) and _ADVISES.search(plain)))


def _finding(sentence: str) -> str:
    """A sentence up to the clause at which it turns to advice."""
    parts = _CLAUSES.split(sentence)
    while parts and _is_advice("".join(parts)):
        del parts[-2:]
    kept = "".join(parts)
    return kept if kept in ("", sentence) else f"{kept}."


def without_advice(notes: list[str], own: Collection[str]) -> list[str]:
    """The notes, with those that are our ``own`` cut down. A warning is never lost."""
    exported = []
    for note in notes:
        if note in own:
            label = "Warning: " if note.startswith("Warning: ") else ""
            sentences = _SENTENCES.split(note.removeprefix(label))
            kept = " ".join(filter(None, map(_finding, sentences)))
            note = label + kept if kept or not label else note
        exported.append(note)
    return list(filter(None, exported))
