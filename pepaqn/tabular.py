"""Results as tables, from which their text, HTML, CSV and data frames all follow."""

import csv
import html
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import Any

from pepaqn.errors import UsageError

Cell = str | float | int | None

UNCOUNTED = 10**1000  # numbers of states are not worked out beyond this

_MOST_ROWS_SHOWN = 60
_DIGITS = 7
_MOST_DIGITS = 14  # more would show rounding errors as nines


@dataclass(frozen=True)
class Table:
    """If too long to show whole, it keeps the rows that are largest in the column `rank_by`, or else all."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    rank_by: int | None = None

    def shortened(self, most: int = _MOST_ROWS_SHOWN) -> "Table":
        if self.rank_by is None or len(self.rows) <= most:
            return self
        sizes: list[Any] = [row[self.rank_by] for row in self.rows]
        ranked = sorted(range(len(sizes)), key=lambda row: -abs(sizes[row] or 0))
        title = f"{self.title} (the {most} largest of {len(sizes):,}; JSON and CSV have them all)"
        return Table(title, self.columns, [self.rows[row] for row in sorted(ranked[:most])])

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column], str) for row in self.rows)

    def to_text(self) -> str:
        cells = [list(self.columns), *([format_cell(cell) for cell in row] for row in self.rows)]
        for column in range(len(self.columns)):
            width, numeric = max(len(row[column]) for row in cells), self.is_numeric(column)
            for row in cells:
                row[column] = row[column].rjust(width) if numeric else row[column].ljust(width)
        return "\n".join([self.title, *("  " + "  ".join(row).rstrip() for row in cells)])

    def to_html(self) -> str:
        sides = ["right" if self.is_numeric(column) else "left" for column in range(len(self.columns))]

        def line(tag: str, cells: Sequence[Cell]) -> str:
            texts = (html.escape(format_cell(cell)) for cell in cells)
            inner = (f'<{tag} style="text-align:{s}">{text}</{tag}>' for s, text in zip(sides, texts, strict=True))
            return f"<tr>{''.join(inner)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        head = f'<caption style="text-align:left"><b>{html.escape(self.title)}</b></caption>'
        return f"<table>{head}<thead>{line('th', self.columns)}</thead><tbody>{body}</tbody></table>"

    def to_csv(self) -> str:
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(map(_inert, row) for row in (self.columns, *self.rows))
        return stream.getvalue()


def _inert(cell: Cell) -> Cell:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return float(cell) if isinstance(cell, float) else cell


def format_cell(cell: Cell, digits: int = _DIGITS) -> str:
    """A cell as text. A number has so many digits, or just below 1 or 100 enough to show three after its nines."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, int):
        return format_count(cell)
    for whole in (1, 100):
        if 0 < (shortfall := 1 - cell / whole) < 10.0 ** (3 - digits):
            digits = min(math.floor(-math.log10(shortfall)) + 3, _MOST_DIGITS)
    return f"{cell:.{digits}g}"


def format_count(count: int, rounding: str = ROUND_HALF_EVEN) -> str:
    """A whole number in full, or from 10^12 on to two digits, with `rounding` as in `decimal`."""
    if abs(count) < 10**12:
        return f"{count:,}"
    if count >= UNCOUNTED:
        return "1e1000 or more"
    return f"{Context(prec=2, rounding=rounding).create_decimal(count):.1e}".replace("+", "")


def at_most(count: int, words: str = "at most") -> str:
    """An upper bound in words, such as `at most 1.3e20`. One that was capped at `UNCOUNTED` is no bound."""
    return f"{words} {format_count(count, ROUND_CEILING)}" if count < UNCOUNTED else "possibly over 1e1000"


def at_least(count: int) -> str:
    """A lower bound in words, such as `at least 1.2e20`."""
    return f"at least {format_count(count, ROUND_FLOOR)}" if count < UNCOUNTED else "at least 1e1000"


def plain(value: Any) -> Any:
    """Nested data as JSON can hold it: arrays become lists, and a number that is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, int) and abs(value) > 2**53:
        return float(value) if abs(value) < 10**308 else None
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return plain(value.tolist()) if hasattr(value, "tolist") else value


class Tabular:
    """The ways in which every result shows itself."""

    def sections(self) -> list[Table | str]:
        """What a reader sees: tables, and paragraphs of plain text."""
        raise NotImplementedError

    def records(self) -> Table:
        """All the numbers in one table."""
        return next(section for section in self.sections() if isinstance(section, Table))

    def to_csv(self) -> str:
        return self.records().to_csv()

    def to_frame(self) -> Any:
        """The rows of `to_csv` as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise UsageError('to_frame needs pandas: run `pip install "pepaqn[pandas]"`') from None
        table = self.records()
        return pandas.DataFrame(table.rows, columns=list(table.columns))

    def __str__(self) -> str:
        return "\n\n".join(part if isinstance(part, str) else part.shortened().to_text() for part in self.sections())

    def _repr_html_(self) -> str:
        return "".join(
            f'<pre style="white-space:pre-wrap">{html.escape(part)}</pre>'
            if isinstance(part, str)
            else part.shortened().to_html()
            for part in self.sections()
        )
