"""Read named columns of numbers from a CSV file, as spreadsheets save it."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import DataError
from pepaqn.files import decode

_DELIMITERS = ",;\t| "
_LINES_BEFORE_HEADER = 200
_NUMBER = {
    mark: re.compile(rf"[+-]?((\d+|[1-9]\d?\d?([{group}'’ ]\d\d\d)+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Sheet:
    """The cells of the columns that were asked for. `rows` numbers them as a spreadsheet would."""

    source: str
    header_row: int | None
    headings: list[str]
    cells: dict[str, list[str]]
    rows: list[int]

    def where(self, position: int, column: str | None = None) -> str:
        return f"{self.source}: row {self.rows[position]}" + (f", column {column}" if column else "")

    def decimal_marks(self) -> list[str]:
        """The marks that are worth trying, the likelier first. `1,250` alone does not tell which is meant."""
        texts = [text for column in self.cells.values() for text in column if "," in text or "." in text]
        read = {mark: sum(bool(_NUMBER[mark].fullmatch(text)) for text in texts) for mark in ".,"}
        marks = ".," if any("." in text for text in texts) else ",."
        return [mark for mark in marks if read[mark] == max(read.values())] if texts else ["."]

    def numbers(self, column: str, mark: str) -> Floats:
        values = np.zeros(len(self.rows))
        for position, text in enumerate(self.cells[column]):
            if not _NUMBER[mark].fullmatch(text):
                fault = f"{text[:40]!r} is not a number" if text else "the cell is empty"
                other = any(pattern.fullmatch(text) for pattern in _NUMBER.values())
                hint = f" with the decimal mark {mark!r} that the other cells use" if other else ""
                raise DataError(f"{self.where(position, column)}: {fault}{hint}")
            values[position] = float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        return values


def read_sheet(data: str | os.PathLike[str] | Mapping[str, Any], wanted: Collection[str]) -> Sheet:
    """Whichever of the `wanted` columns a file, or a mapping from heading to values, has."""
    names = _Names(wanted)
    if not isinstance(data, str | os.PathLike):
        return _from_mapping(data, names)
    try:
        text = decode(Path(data).read_bytes())
    except OSError as error:
        raise DataError(f"cannot read {data}: {error.strerror}") from None
    if "\0" in text:
        raise DataError(f"{data} is not a text file: save the sheet as CSV")
    _, delimiter, header_row, headings = max(
        (_best_header(text, delimiter, names) for delimiter in _DELIMITERS), key=lambda found: found[0]
    )
    columns = names.columns(headings, f"{data}: row {header_row}")
    cells: dict[str, list[str]] = {name: [] for name in columns}
    rows = []
    try:
        for row, line in enumerate(_records(text, delimiter), 1):
            if row <= header_row or not columns or _rejoined(line, delimiter) == headings:
                continue
            own = [line[column] if column < len(line) else "" for column in columns.values()]
            if not any(own):
                continue
            if any(line[len(headings) :]):
                raise DataError(f"{data}: row {row} has {len(line)} cells, but the header has {len(headings)}")
            rows.append(row)
            for name, cell in zip(columns, own, strict=True):
                cells[name].append(cell)
    except csv.Error as error:
        raise DataError(f"{data} is not a CSV file: {error}") from None
    return Sheet(str(data), header_row, headings, cells, rows)


def _from_mapping(data: Mapping[str, Any], names: "_Names") -> Sheet:
    if not hasattr(data, "items"):
        raise DataError(f"the data must be a path, or a mapping from column name to values, not {type(data).__name__}")
    given = list(data.items())
    headings = [str(heading) for heading, _ in given]
    cells = {
        name: [_trimmed(str(value)) for value in np.asarray(given[column][1], dtype=object).ravel()]
        for name, column in names.columns(headings, "the data").items()
    }
    lengths = {len(column): name for name, column in cells.items()}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {length}" for length, name in lengths.items())
        raise DataError(f"the data's columns differ in length: {sizes}")
    return Sheet("the data", None, headings, cells, list(range(1, max(lengths, default=0) + 1)))


class _Names:
    """Matches headings to names, whatever their spaces, and whatever their letter case if that leaves no doubt."""

    def __init__(self, names: Collection[str]) -> None:
        self.exact = {self._key(name): name for name in names}
        self.folded: dict[str, str | None] = {}
        for key, name in self.exact.items():
            self.folded[key.casefold()] = None if key.casefold() in self.folded else name

    @staticmethod
    def _key(heading: str) -> str:
        return "".join(_trimmed(heading).split()).lstrip("#").replace("’", "'").replace(";", ",").strip('"')

    def match(self, heading: str) -> str | None:
        key = self._key(heading)
        return self.exact.get(key) or self.folded.get(key.casefold())

    def columns(self, headings: list[str], where: str) -> dict[str, int]:
        columns: dict[str, int] = {}
        for column, heading in enumerate(headings):
            name = self.match(heading)
            if name and columns.setdefault(name, column) != column:
                raise DataError(f"{where}: columns {columns[name] + 1} and {column + 1} are both named {name}")
        return columns


def _trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).translate(_PLAIN).strip()


_PLAIN = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "−": "-"} | dict.fromkeys("\ufeff\u200b\x1a", ""))
_PLAIN |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms


def _records(text: str, delimiter: str) -> Iterable[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    return ([_trimmed(cell) for cell in line] for line in reader)


def _rejoined(line: list[str], delimiter: str) -> list[str]:
    """Mend a heading such as Queue(1,0) that was written without quotes."""
    cells: list[str] = []
    for cell in line:
        if cells and re.fullmatch(r"[^()]+\([-\d,; ]+", cells[-1]) and re.fullmatch(r"-?\d+,?\)?", cell):
            cells[-1] += delimiter + cell
        else:
            cells.append(cell)
    return cells


def _best_header(text: str, delimiter: str, names: _Names) -> tuple[tuple[int, int], str, int, list[str]]:
    """The first line that names the most wanted columns, or else the widest, after its score."""
    best: tuple[tuple[int, int], str, int, list[str]] = ((0, 0), delimiter, 1, [])
    try:
        for row, line in zip(range(1, _LINES_BEFORE_HEADER), _records(text, delimiter), strict=False):
            headings = _rejoined(line, delimiter)
            matches = len({names.match(heading) for heading in headings} - {None})
            score = matches, 0 if matches or delimiter == " " else len(headings)
            if score > best[0]:
                best = score, delimiter, row, headings
    except csv.Error:
        pass
    return best
