"""Linking the first use of each technical word on a page to its line in the glossary."""

from __future__ import annotations

import html
import re
from pathlib import Path

PAGE = Path(__file__).parent.parent / "glossary.md"
#: Text inside these elements is never linked.
_UNLINKED = re.compile(r"<(/?)(a|code|pre|math|h[1-6]|th|style|samp)\b")


def terms() -> dict[str, str]:
    """Each term, and its meaning. A line of the glossary may have several, with commas."""
    lines = re.findall(r"^\| (.*?) \| (.*) \|$", PAGE.read_text(encoding="utf-8"), re.M)[2:]
    return {term: meaning for names, meaning in lines for term in names.split(", ")}


def with_anchors(content: str) -> str:
    """The glossary's own HTML, with an anchor for each term."""
    return re.sub(
        r"<tr>\s*<td>([^<]*)",
        lambda m: (
            "<tr><td>"
            + "".join(f'<span id="{_anchor(term)}"></span>' for term in m[1].split(", "))
            + m[1]
        ),
        content,
    )


def with_links(content: str, address: str) -> str:
    """A page's HTML, linked to the glossary at ``address``.

    A term in italics is being explained there, so it gets no link, then or later.
    """
    known = {term.lower(): meaning for term, meaning in terms().items()}
    longest_first = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    word = re.compile(rf"(?<![\w-])({longest_first})s?(?![\w-])", re.I)
    parts, depth, explained = re.split(r"(<[^>]*>)", content), 0, set()

    def link(match: re.Match[str], is_italic: bool) -> str:
        meaning = known[match[1].lower()]
        is_new = meaning not in explained
        explained.add(meaning)
        if is_italic or not is_new:
            return match[0]
        target, title = (
            f"{address}#{_anchor(match[1])}",
            html.escape(re.sub("[*`]", "", meaning)),
        )
        return f'<a class="term" href="{target}" title="{title}">{match[0]}</a>'

    for i, part in enumerate(parts):
        if tag := _UNLINKED.match(part):
            depth += -1 if tag[1] else 1
        elif not depth and not part.startswith("<"):
            parts[i] = word.sub(lambda m, i=i: link(m, parts[i - 1] == "<em>"), part)
    return "".join(parts)


def _anchor(term: str) -> str:
    return re.sub(r"\W+", "-", term.lower())
