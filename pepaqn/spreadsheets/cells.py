"""The text of a cell, and the number that it shows."""

import re
import unicodedata
from collections.abc import Iterable

_NUMBER = {
    mark: re.compile(rf"[+-]?((\d+|[1-9]\d?\d?([{group}'’ ]\d\d\d)+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}
_PLAIN = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "−": "-"} | dict.fromkeys("\ufeff\u200b\x1a", ""))
_PLAIN |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms
_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nil", "\\n"}
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sums?|summe|gesamt|totale|Σ|averages?|avg|means?)\W*", re.IGNORECASE)


class StoredNumber(str):
    """A workbook's numeric cell, in Python's notation. Unlike text, it leaves no doubt about its decimal mark."""


def trimmed(cell: str) -> str:
    """The cell without the spaces around it, and with plain forms of digits, signs and spaces."""
    return unicodedata.normalize("NFC", cell).translate(_PLAIN).strip()


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for no value."""
    return cell.casefold() in _MISSING


def is_summary(label: str) -> bool:
    """Whether a label is that of a total or an average."""
    return bool(_SUMMARY.fullmatch(label))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def decimal_marks(cells: Iterable[str]) -> list[str]:
    """The marks that read the most cells, the likelier first. `1,250` alone does not tell which is meant."""
    texts = [cell for cell in cells if ("," in cell or "." in cell) and not isinstance(cell, StoredNumber)]
    if not texts:
        return ["."]
    read = {mark: sum(bool(_NUMBER[mark].fullmatch(text)) for text in texts) for mark in ".,"}
    marks = ".," if any("." in text for text in texts) else ",."
    return [mark for mark in marks if read[mark] == max(read.values())]


def number(cell: str, mark: str) -> float:
    """The number in a cell, given the decimal mark. Raises ValueError, with words for the user, if there is none."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    if _NUMBER[mark].fullmatch(cell):
        return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
    if cell.startswith("="):
        raise ValueError(f"the formula {cell[:40]} has no saved value; open the file in a spreadsheet and save it")
    hint = f" with the decimal mark {mark!r} that the other cells use" if is_number(cell) else ""
    raise ValueError(f"{cell[:40]!r} is not a number{hint}")
