"""Find a table of demands among a sheet's cells: its header, its column of labels, and what each label means."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from itertools import zip_longest

from pepaqn.errors import DataError
from pepaqn.importing.units import split_unit, unit_of
from pepaqn.limits import Limits
from pepaqn.spreadsheets.cells import is_missing, is_number, is_summary
from pepaqn.spreadsheets.grids import CellGrid


class Heading(Enum):
    """What a row or a column holds, unless it is a station or a class."""

    POPULATION = auto()
    JOBS = auto()  # a population, unless another row gives that: then it is a station, such as `Users`
    ARRIVALS = auto()
    THINK = auto()
    SERVERS = auto()
    KIND = auto()
    UNIT = auto()
    NAMES = auto()
    INDEX = auto()
    SUMMARY = auto()
    UNSUPPORTED = auto()


_COUNT = r"(number|num|no|n)( of)? ?"
_JOBS = r"(jobs|customers|users|clients)"
_LABELS = {
    Heading.POPULATION: rf"(closed |class )?populations?( n| size| {_JOBS})?|{_COUNT}{_JOBS}",
    Heading.JOBS: rf"{_JOBS}|pop|n",
    Heading.ARRIVALS: r"(arrival ?rates?|arrivals?)( lambda| λ)?|lambda|λ",
    Heading.THINK: r"(mean )?think(ing)?( ?times?)?( z)?|z",
    Heading.SERVERS: rf"({_COUNT})?(servers|cores)|server count|multiplicity",
    Heading.KIND: r"(station )?(type|kind)|discipline|scheduling",
    Heading.UNIT: r"units?",
    Heading.NAMES: r"(stations?|resources?|devices?|(service )?cent(er|re)s?|queues?|class(es)?)( name| class)?|name"
    r"|(service )?demands?",
    Heading.INDEX: r"id|index|no|nr|row",
    Heading.UNSUPPORTED: r"visits?( ratios?| counts?)?|priorit(y|ies)|throughputs?|utili[sz]ations?|weights?"
    r"|(response|residence|inter ?arrival) times?|(think|arrival) (time|rate)s? .*|populations? .*",
}
_LOADS = (Heading.POPULATION, Heading.JOBS, Heading.ARRIVALS)
_LONGEST_LABEL = 100
_ROUGH_NUMBER = re.compile(r"\W{0,3}\d[\d., ]*[^\d., ]?\D{0,6}|[=#][A-Z(].*")


@lru_cache(maxsize=4096)
def label_of(cell: str) -> Heading | None:
    """What a label or a heading stands for, whatever its unit, letter case and punctuation."""
    if len(cell) > _LONGEST_LABEL or cell[:1].isdigit():
        return None
    text = split_unit(split_unit(cell, rate=True)[0])[0]
    if is_summary(text):
        return Heading.SUMMARY
    words = " ".join(re.findall(r"[^\W_]+", text.lower()))
    return next((label for label, pattern in _LABELS.items() if re.fullmatch(pattern, words)), None)


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return any(is_number(text) for text in (cell, split_unit(cell)[0], split_unit(cell, rate=True)[0]))


def resembles_number(cell: str) -> bool:
    """Whether a cell seems meant as a number, even if it cannot be read as one: `~5`, `5%` or `#DIV/0!`."""
    return bool(cell) and (is_quantity(cell) or bool(_ROUGH_NUMBER.fullmatch(cell)))


def _is_units(cells: Sequence[str]) -> bool:
    """Whether some cells hold units of time and nothing else."""
    return any(cells) and all(unit_of(cell) or not cell for cell in cells)


@dataclass(frozen=True)
class TableLayout:
    """A rectangle of cells with a row for each station. If the file has a column for each, it is `transposed`.

    `labels` is the column that names the rows, and `header` the row that names the columns.
    """

    grid: CellGrid
    cells: list[list[str]]
    transposed: bool
    labels: int
    header: int

    def where(self, row: int, column: int) -> str:
        """A cell's place in the file, for a message."""
        names = self.cells[row][self.labels], self.cells[self.header][column]
        named = ", ".join(repr(name[:40]) for name in dict.fromkeys(names) if name)
        if self.transposed:
            row, column = column, row
        return f"{self.grid.source}: row {row + 1}, column {column + 1}" + (f" ({named})" if named else "")


def find_layout(grids: Sequence[CellGrid], name: str, limits: Limits) -> TableLayout:
    """The first of the grids with numbers beside a label for populations or arrival rates. Raises DataError."""
    for grid in grids:
        if grid.delimiter == " ":  # it cannot show which cells are empty
            continue
        rows = list(grid.rows())
        if not any(label_of(cell) in _LOADS for row in rows for cell in row):
            continue
        width = max(map(len, rows))
        if width * len(rows) > limits.range_length:
            raise limits.exceeded("range_length", f"{grid.source} spans {width * len(rows):,} cells")
        columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
        for transposed, cells in ((False, [list(row) for row in zip(*columns, strict=True)]), (True, columns)):
            for row, column in _load_labels(cells):
                return TableLayout(grid, cells, transposed, column, _header(cells, row, column, grid))
    raise DataError(
        f"{name} is not a table of demands: no row named `population` or `arrival rate` has a number\n"
        "  hint: the table needs a row for each station, a column for each class, and one or both of those rows"
    )


def _load_labels(cells: list[list[str]]) -> Iterator[tuple[int, int]]:
    for wanted in ((Heading.POPULATION, Heading.ARRIVALS), (Heading.JOBS,)):
        for row, line in enumerate(cells):
            if not any(map(resembles_number, line)):
                continue
            for column, cell in enumerate(line):
                if cell and label_of(cell) in wanted and not _heads_a_column(cells, row, column):
                    yield row, column


def _heads_a_column(cells: list[list[str]], row: int, column: int) -> bool:
    below = [line[column] for line in cells[row + 1 :] if line[column]]
    return bool(below) and all(map(is_quantity, below))


def _header(cells: list[list[str]], load_row: int, labels: int, grid: CellGrid) -> int:
    """The row above `load_row` that names the classes. Whatever is above it is a title."""
    numbered = [column for column, cell in enumerate(cells[load_row]) if resembles_number(cell)]
    classes = [column for column in numbered if column > labels] or numbered  # on the left there may be an index
    named: list[int] = []
    for row, line in enumerate(cells[:load_row]):
        headings = [line[column] for column in classes]
        if not all(headings) or (named and _is_units(headings)):
            continue
        if label_of(line[labels]) is Heading.NAMES and not named and not any(map(is_quantity, headings)):
            return row
        if label_of(line[labels]) is Heading.NAMES or not line[labels] or not any(map(_is_value, headings)):
            named.append(row)
    for row in reversed(named):
        if not any(is_quantity(line[column]) for line in cells[:row] for column in classes):
            return row
    raise DataError(f"{grid.source}: the table has no header with a name for each class")


def _is_value(cell: str) -> bool:
    return is_quantity(cell) or is_missing(cell)
