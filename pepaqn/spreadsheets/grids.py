"""The ways to read a file as rows of cells. The caller knows what it looks for, and so picks one."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from pepaqn.errors import DataError
from pepaqn.files import decode
from pepaqn.limits import Limits
from pepaqn.spreadsheets.cells import trimmed
from pepaqn.spreadsheets.workbook import is_workbook, worksheets

_DELIMITERS = ",;\t| "
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class CellGrid:
    """`source` names it in messages. `rows()` yields trimmed cells from row 1 on. A worksheet has no `delimiter`."""

    source: str
    rows: Callable[[], Iterator[list[str]]]
    delimiter: str | None = None


def grids(data: bytes, name: str, limits: Limits) -> list[CellGrid]:
    """A workbook's sheets, the active one first, or a text split at each usual delimiter.

    Raises DataError if the file is neither, and LimitError if a workbook is too large.
    """
    if is_workbook(data):
        return [CellGrid(f"{name}, sheet {title}", rows.__iter__) for title, rows in worksheets(data, name, limits)]
    if data.startswith(_OLD_EXCEL):
        raise DataError(f"{name} is an xls workbook, or has a password: save it as xlsx without one, or as CSV")
    text = decode(data).rstrip("\0")
    if "\0" in text:
        raise DataError(f"{name} is not a text file: save the sheet as CSV or xlsx")
    if not text.strip():
        raise DataError(f"{name} is empty")
    return [CellGrid(name, partial(_records, text, name, delimiter), delimiter) for delimiter in _DELIMITERS]


def _records(text: str, name: str, delimiter: str) -> Iterator[list[str]]:
    try:
        for line in csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True):
            yield [trimmed(cell) for cell in line]
    except csv.Error as error:
        raise DataError(f"{name} is not a CSV file: {error}") from None
