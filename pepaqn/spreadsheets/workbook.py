"""The cells of an xlsx workbook, by openpyxl, which refuses XML entities when defusedxml is installed."""

import io
import warnings
from typing import Any

from pepaqn.errors import DataError, LimitError
from pepaqn.limits import Limits
from pepaqn.spreadsheets.cells import StoredNumber, trimmed

_BYTES_PER_CELL = 10  # one cell far from the others makes millions of empty ones, so these count too

Rows = list[list[str]]


def is_workbook(data: bytes) -> bool:
    """Whether the data starts as a zip archive does."""
    return data.startswith(b"PK\x03\x04")


def worksheets(data: bytes, name: str, limits: Limits) -> list[tuple[str, Rows]]:
    """The title and the rows of each visible sheet, the active one first.

    Raises DataError if the file is no sound workbook, and LimitError if it unpacks to more than `limits.file_size`.
    """
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # which never unpacks more than a member declares
            size = sum(member.file_size for member in archive.infolist())
        if size > limits.file_size:
            raise limits.exceeded("file_size", f"{name} unpacks to {size:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            return _read(data, name, limits)
    except (LimitError, MemoryError):
        raise
    except Exception as error:  # a damaged part raises whatever its parser meets
        from defusedxml import DefusedXmlException

        if isinstance(error.__cause__ or error, DefusedXmlException):
            raise DataError(f"{name} declares XML entities, which no spreadsheet writes, so it is not read") from None
        raise DataError(f"{name} is not an xlsx workbook, or is damaged: save the sheet as xlsx or CSV") from None


def _read(data: bytes, name: str, limits: Limits) -> list[tuple[str, Rows]]:
    from openpyxl import load_workbook

    # A formula that was never calculated looks empty among the values, so the formulas are read beside them.
    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=saved, keep_links=False) for saved in (True, False)
    )
    visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"] or [values.worksheets[0]]
    cells_left, found = limits.file_size // _BYTES_PER_CELL, []
    for sheet in sorted(visible, key=lambda sheet: sheet is not values.active):
        twin, rows = formulas[sheet.title], []
        sheet.reset_dimensions()  # the declared ones are often wrong
        twin.reset_dimensions()
        for row, written in zip(sheet.iter_rows(), twin.iter_rows(values_only=True), strict=True):
            cells_left -= len(row) + 1
            if cells_left < 0:
                raise limits.exceeded("file_size", f"{name} spans too many cells; delete its unused rows and columns")
            rows.append([_text(cell, formula) for cell, formula in zip(row, written, strict=True)])
        found.append((trimmed(sheet.title), rows))
    return found


def _text(cell: Any, formula: Any) -> str:
    if cell.value is None:
        never_calculated = formula is not None and cell.data_type == "n"
        return str(getattr(formula, "text", formula)) if never_calculated else ""
    if type(cell.value) in (int, float):
        return StoredNumber(repr(cell.value))
    return trimmed(str(cell.value))
