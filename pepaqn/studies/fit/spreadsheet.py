"""Read named columns of numbers from a CSV or xlsx file, or from a mapping."""

import math
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import DataError
from pepaqn.limits import Limits
from pepaqn.spreadsheets.cells import decimal_marks, is_missing, is_number, is_summary, number, trimmed
from pepaqn.spreadsheets.grids import CellGrid, grids

_LINES_BEFORE_HEADER = 200
_TOTAL_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Sheet:
    """The cells of the columns that were asked for. `rows` numbers them as a spreadsheet would."""

    source: str
    header_row: int | None
    headings: list[str]
    cells: dict[str, list[str]]
    rows: list[int]

    def where(self, position: int, column: str | None = None) -> str:
        """The place of a row or a cell, for a message."""
        return f"{self.source}: row {self.rows[position]}" + (f", column {column}" if column else "")

    def decimal_marks(self) -> list[str]:
        """The marks that are worth trying, the likelier first."""
        return decimal_marks(cell for column in self.cells.values() for cell in column)

    def numbers(self, column: str, mark: str) -> Floats:
        """A column's values. Raises DataError at a cell that is not a number."""
        values = np.zeros(len(self.rows))
        for position, cell in enumerate(self.cells[column]):
            try:
                values[position] = number(cell, mark)
            except ValueError as fault:
                raise DataError(f"{self.where(position, column)}: {fault}") from None
        return values

    def without(self, positions: Collection[int]) -> "Sheet":
        """The sheet without some of its rows."""
        kept = [position for position in range(len(self.rows)) if position not in positions]
        cells = {name: [column[position] for position in kept] for name, column in self.cells.items()}
        return replace(self, cells=cells, rows=[self.rows[position] for position in kept])


def read_sheet(data: str | os.PathLike[str] | Mapping[str, Any], wanted: Collection[str], limits: Limits) -> Sheet:
    """Whichever of the `wanted` columns a file, or a mapping from heading to values, has.

    Rows of units and of totals are left out. Raises DataError if the data cannot be read as a table.
    """
    names = _Names(wanted)
    if not isinstance(data, str | os.PathLike):
        return _from_mapping(data, names)
    try:
        content = Path(data).read_bytes()
    except OSError as error:
        raise DataError(f"cannot read {data}: {error.strerror}") from None
    headers = [_best_header(grid, names) for grid in grids(content, str(data), limits)]
    return _without_final_sum(_below(max(headers, key=lambda header: header.score), names))


@dataclass(frozen=True)
class _Header:
    grid: CellGrid
    score: tuple[int, int]
    row: int
    headings: list[str]


def _best_header(grid: CellGrid, names: "_Names") -> _Header:
    """The first line that names the most wanted columns, or else the widest."""
    best = _Header(grid, (0, 0), 1, [])
    with suppress(DataError):
        for row, line in zip(range(1, _LINES_BEFORE_HEADER), grid.rows(), strict=False):
            headings = _rejoined(line, grid.delimiter)
            matches = len({names.match(heading) for heading in headings} - {None})
            score = matches, 0 if matches or grid.delimiter == " " else len(headings)
            if score > best.score:
                best = _Header(grid, score, row, headings)
    return best


def _below(header: _Header, names: "_Names") -> Sheet:
    grid, width = header.grid, len(header.headings)
    columns = names.columns(header.headings, f"{grid.source}: row {header.row}")
    found: dict[int, list[str]] = {}
    summaries: dict[int, list[str]] = {}
    for row, line in enumerate(grid.rows(), 1):
        if row <= header.row or _rejoined(line, grid.delimiter) == header.headings:
            continue
        own = [line[column] if column < len(line) else "" for column in columns.values()]
        if not any(own) or (not found and all(map(_is_unit, own))):
            continue
        if grid.delimiter and any(line[width:]):
            raise DataError(f"{grid.source}: row {row} has {len(line)} cells, but the header has {width}")
        label = next(cell for cell in line if cell)
        (summaries if is_summary(label) else found)[row] = own
    found = found or summaries  # a row called "mean" may be all the data
    cells = {name: [own[place] for own in found.values()] for place, name in enumerate(columns)}
    return Sheet(grid.source, header.row, header.headings, cells, list(found))


def _is_unit(cell: str) -> bool:
    return not cell or not (is_missing(cell) or cell.startswith("=") or re.search(r"\d(?!/)", cell))


def _without_final_sum(sheet: Sheet) -> Sheet:
    """A last row that is the sum of several others is their total: as an observation it would have too many jobs."""
    if len(sheet.rows) < 3:
        return sheet
    mark = sheet.decimal_marks()[0]
    try:
        for column in sheet.cells.values():
            total = math.fsum(number(cell, mark) for cell in column[:-1] if is_number(cell))
            if not math.isclose(number(column[-1], mark), total, rel_tol=_TOTAL_TOLERANCE):
                return sheet
    except (ValueError, OverflowError):
        return sheet
    return sheet.without({len(sheet.rows) - 1})


def _from_mapping(data: Mapping[str, Any], names: "_Names") -> Sheet:
    if not hasattr(data, "items"):
        raise DataError(f"the data must be a path, or a mapping from column name to values, not {type(data).__name__}")
    given = list(data.items())
    headings = [str(heading) for heading, _ in given]
    cells = {
        name: [trimmed(str(value)) for value in np.asarray(given[column][1], dtype=object).ravel()]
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
        return "".join(trimmed(heading).split()).lstrip("#").replace("’", "'").replace(";", ",").strip('"')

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


def _rejoined(line: list[str], delimiter: str | None) -> list[str]:
    """Mend a heading such as Queue(1,0) that was written without quotes."""
    if delimiter is None:
        return line
    cells: list[str] = []
    for cell in line:
        if cells and re.fullmatch(r"[^()]+\([-\d,; ]+", cells[-1]) and re.fullmatch(r"-?\d+,?\)?", cell):
            cells[-1] += delimiter + cell
        else:
            cells.append(cell)
    return cells
