"""Cells of text as a laboratory or a spreadsheet writes them, such as "<0.5" and "ND"."""

from __future__ import annotations

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array

_SIDES = {**dict.fromkeys("<\u2264\u2a7d", -1), **dict.fromkeys(">\u2265\u2a7e", 1)}
_CELL = re.compile(rf"=?(?P<sign>[{''.join(_SIDES)}])?=?(?P<rest>.*)")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
# A comma here may separate thousands, or be a decimal one.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_POINTED_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_SUPERSCRIPTS = re.compile("[\u207a\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_POWER_OF_TEN = re.compile(r"(?:([-+]?[\d.,]+)[x*\u00d7\u00b7\u22c5])?10(?:\^|\*\*)([-+]?\d+)")
_LIMIT = "(l?lo[dqr]|u?lo[ql]|m?dl|[mp]?[rq]l|(detection|reporting|quantification)?limit)"
_BELOW = re.compile(rf"nd|bdl|blq|bql|b(elow)?{_LIMIT}|no[nt]detect(ed)?|undetect(ed|able)")
_ABOVE = re.compile(rf"alq|aql|tntc|a(bove)?{_LIMIT}")


class Cells(NamedTuple):
    """A column of text, read.

    Attributes
    ----------
    numbers : ndarray
        The number in each cell; NaN for a word or a blank.
    sides : ndarray
        -1 where a cell says that the value is below a limit, 1 above, and otherwise 0.
    """

    numbers: Array
    sides: Array


def _split(cell: Any) -> tuple[int, str]:
    """The side that a cell is censored on, and the rest of it; nothing if that is a word."""
    # Normalising makes a raised or a lowered digit an ordinary one, so mark those first.
    text = re.sub("[\u2080-\u2089]", "?", _SUPERSCRIPTS.sub(r"^\g<0>", str(cell)))
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").strip()
    parts: Any = _CELL.fullmatch(re.sub(r"(?<!\d)\s+|\s+(?!\d)|\n", "", text))
    side, word = _SIDES.get(parts["sign"], 0), re.sub(r"[-./_]", "", parts["rest"])
    if side and re.fullmatch(_LIMIT, word):
        return side, ""
    if not side and (_BELOW.fullmatch(word) or _ABOVE.fullmatch(word)):
        return -1 if _BELOW.fullmatch(word) else 1, ""
    if power := _POWER_OF_TEN.fullmatch(parts["rest"]):
        return side, f"{power[1] or 1}e{power[2]}"
    return side, parts["rest"] or ("?" if side else "")


def is_censored(cell: Any) -> bool:
    """Whether a cell says that its value is beyond a limit."""
    return bool(_split(cell)[0])


def _may_have_pointed_thousands(sides: tuple[int, ...], texts: tuple[str, ...]) -> bool:
    """Whether all points stand before three digits, beside whole numbers in the hundreds."""
    pointed = [text for text in texts if "." in text]
    if not (pointed and all(map(_POINTED_THOUSANDS.fullmatch, pointed))):
        return False
    usual = np.median([float(text) for text in pointed])
    whole = [(side, int(text)) for side, text in zip(sides, texts) if text.isdecimal()]
    return any(number > (usual if side else 99) for side, number in whole if side <= 0)


def read_cells(column: pd.Series, name: Any, rows: Array) -> Cells | None:
    """A column at some ``rows``, and blank at the others. None unless it is measurements."""
    if column.dtype.kind not in "OSUT":
        return None
    codes, cells = pd.factorize(column.iloc[rows].astype(object))
    sides, texts = zip(*map(_split, cells), (0, ""))  # The last is for the code of a blank.
    if not any(sides):
        return None
    commas = [text for text in texts if "," in text and _NUMBER.fullmatch(text)]
    decimal_comma = not any("." in text for text in texts) and not all(
        map(_THOUSANDS.fullmatch, commas)
    )
    if _may_have_pointed_thousands(sides, texts):
        j = next(j for j, text in enumerate(texts) if "." in text)
        messages.refuse_rows(
            codes == j,
            column.index[rows],
            f"{name!r} has the cell {cells[j]!r}, whose point seems to separate thousands,",
            "Remove the points with .str.replace('.', ''). If they are decimal ones, write "
            "every number with one.",
        )
    for j, text in enumerate(texts):
        if text and not (_NUMBER.fullmatch(text) and (decimal_comma or "," not in text)):
            remedy = (
                "Write a number, '<' or '>' and a limit, or a word such as 'ND'. Leave it "
                "blank only if nothing was measured."
            )
            if _NUMBER.fullmatch(text):
                remedy = (
                    "Its comma may be a decimal one, or separate thousands. Remove the commas, "
                    "or make them points, with .str.replace."
                )
            rule = f"{name!r} has the cell {cells[j]!r}, which cannot be read,"
            messages.refuse_rows(codes == j, column.index[rows], rule, remedy)
    read = Cells(np.full(len(column), np.nan), np.zeros(len(column), dtype=np.int8))
    read.numbers[rows] = np.array([float(t.replace(",", ".") or "nan") for t in texts])[codes]
    read.sides[rows] = np.array(sides)[codes]
    return read
