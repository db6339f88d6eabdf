"""Read a table of service demands, with a row for each station and a column for each class."""

import math
import re
from fractions import Fraction

from pepaqn.diagnostics import listing
from pepaqn.errors import DataError
from pepaqn.importing.network import DELAY, ImportedNetwork, ServiceCentre, Workload
from pepaqn.importing.table_layout import Heading, TableLayout, is_quantity, label_of, resembles_number
from pepaqn.importing.units import split_name, split_unit, unit_of
from pepaqn.spreadsheets.cells import decimal_marks, is_number, number

_NOTHING = ("", "-", "--", "–", "—")
_DELAY = re.compile(r"delay( station| cent(er|re))?|is|inf|infinity|infinite( servers?)?|unbounded|unlimited|∞")
_QUEUE = re.compile(r"queue(ing)?|li|load.independent|ps|processor.sharing|fcfs|fifo|")
_ROWS = (Heading.POPULATION, Heading.ARRIVALS, Heading.THINK)
_COLUMNS = (Heading.SERVERS, Heading.KIND, Heading.UNIT)


class DemandTable:
    """Sorts the rows and columns of a table by their labels. Raises DataError, with the place, for what is unclear."""

    def __init__(self, layout: TableLayout) -> None:
        self.layout, self.cells = layout, layout.cells
        self.headings = self.cells[layout.header]
        self.passed_over: list[str] = []
        self.unit_row: int | None = None
        self.body = self._body()
        self.rows, self.stations = self._sorted_rows()
        self.columns, self.classes = self._sorted_columns()
        self.mark = self._decimal_mark()
        self.table_unit = self._table_unit()
        times = [
            (row, column) for row in self.body for column in self.classes if row != self.rows.get(Heading.POPULATION)
        ]
        self.units = {place: self._unit(*place) for place in times}
        self.stated_units = set(self.units.values()) - {None}

    def network(self) -> ImportedNetwork:
        """The table's network. Think times become a delay station."""
        workloads = tuple(map(self._workload, self.classes))
        centres = [self._centre(row, self._label(row), self._servers(row)) for row in self.stations]
        if Heading.THINK in self.rows:
            centres.insert(0, self._centre(self.rows[Heading.THINK], "think", DELAY))
        notes = ["Times are in seconds."] if self.stated_units else []
        if self.passed_over:
            notes.append(f"Not used from the table: {listing(self.passed_over, 20)}.")
        return ImportedNetwork(self.layout.grid.source, workloads, tuple(centres), tuple(notes))

    def _label(self, row: int) -> str:
        return self.cells[row][self.layout.labels]

    def _body(self) -> list[int]:
        """The rows below the header that hold values."""
        body: list[int] = []
        for row in range(self.layout.header + 1, len(self.cells)):
            line = self.cells[row]
            values = [cell for column, cell in enumerate(line) if column != self.layout.labels]
            if not any(values) or line == self.headings:
                continue
            may_be_units = (
                label_of(self._label(row)) is Heading.UNIT or not self._label(row) or any(map(unit_of, values))
            )
            if not body and self.unit_row is None and may_be_units and not any(map(resembles_number, values)):
                self.unit_row = row
            elif label_of(self._label(row)) is Heading.SUMMARY:
                self.passed_over.append(self._label(row))
            else:
                body.append(row)
        return body

    def _sorted_rows(self) -> tuple[dict[Heading, int], list[int]]:
        labels = {row: label_of(self._label(row)) for row in self.body}
        has_population = Heading.POPULATION in labels.values()
        names = {self._label(row).lower() for row in self.body}
        special: dict[Heading, int] = {}
        stations = []
        for row, label in labels.items():
            where = self.layout.where(row, self.layout.labels)
            # The textbooks' letters may also be the names of stations.
            if self._label(row).lower() in ("z", "lambda") and (self._describes_station(row) or "y" in names):
                label = None
            if label is Heading.JOBS and not has_population and not self._describes_station(row):
                label = Heading.POPULATION
            if not self._label(row):
                raise DataError(f"{where}: these values have no station's name")
            if label is Heading.UNSUPPORTED or (label is Heading.SERVERS and not self._describes_station(row)):
                known = "stations' demands, `population`, `arrival rate` and `think time`, and a column of `servers`"
                raise DataError(f"{where}: this does not seem to be a station; a table holds only {known}")
            if label not in _ROWS:
                stations.append(row)
            elif special.setdefault(label, row) != row:
                raise DataError(f"{where}: {self._label(special[label])!r} has given these values already")
        return special, stations

    def _describes_station(self, row: int) -> bool:
        pairs = zip(self.headings, self.cells[row], strict=True)
        return any(
            cell not in _NOTHING and label_of(heading) in (Heading.SERVERS, Heading.KIND) for heading, cell in pairs
        )

    def _sorted_columns(self) -> tuple[dict[Heading, int], list[int]]:
        special: dict[Heading, int] = {}
        classes = []
        loads = [row for label, row in self.rows.items() if label is not Heading.THINK]
        for column, heading in enumerate(self.headings):
            label = label_of(heading)
            numbered = self._numbered_rows(column, loads)
            is_index = column < self.layout.labels and (label is Heading.INDEX or heading in ("", "#"))
            if column == self.layout.labels or is_index:
                continue
            if label in _COLUMNS and not any(is_quantity(self.cells[row][column]) for row in loads):
                if special.setdefault(label, column) != column:
                    where = self.layout.where(self.layout.header, column)
                    raise DataError(f"{where}: {self.headings[special[label]]!r} has given these values already")
            elif numbered and not heading:
                where = self.layout.where(numbered[0], column)
                raise DataError(f"{where}: this number has no heading; if it is part of a decimal, quote the cell")
            elif numbered and label is not Heading.SUMMARY:
                classes.append(column)
            elif heading:
                self.passed_over.append(heading)
        return special, classes

    def _numbered_rows(self, column: int, loads: list[int]) -> list[int]:
        """The rows in which a column has numbers, even faulty ones, unless it is a column of remarks."""
        filled = [row for row in self.body if self.cells[row][column]]
        rows = [row for row in filled if resembles_number(self.cells[row][column])]
        is_certain = any(row in loads or is_quantity(self.cells[row][column]) for row in rows)
        return rows if is_certain or 2 * len(rows) > len(filled) else []

    def _decimal_mark(self) -> str:
        places = [(row, column) for row in self.body for column in self.classes]
        texts = {place: self._number_text(*place) for place in places}
        marks = decimal_marks(texts.values())
        populations = [text for (row, _), text in texts.items() if row == self.rows.get(Heading.POPULATION)]
        marks = [mark for mark in marks if all(_may_be_whole(text, mark) for text in populations)] or marks
        marked = [place for place, text in texts.items() if is_number(text) and len(decimal_marks([text])) > 1]
        marked = marked or [place for place, text in texts.items() if is_number(text) and "," in text]
        is_plain = self.layout.grid.delimiter in (",", "\t", "|") and not any("," in texts[place] for place in marked)
        if len(marks) > 1 and marked and not is_plain:
            text = texts[marked[0]]
            whole = re.sub("[.,]", "", text)
            raise DataError(
                f"{self.layout.where(*marked[0])}: the decimal mark of {text} is in doubt; "
                f"use one mark throughout, and write {whole} for thousands or {text}0 for a fraction"
            )
        return marks[0]

    def _number_text(self, row: int, column: int) -> str:
        return split_unit(self.cells[row][column], rate=row == self.rows.get(Heading.ARRIVALS))[0]

    def _table_unit(self) -> Fraction | None:
        """The unit in the header's corner, or else in a title."""
        titles = [cell for line in self.cells[: self.layout.header] for cell in line if cell]
        for text in [self.headings[self.layout.labels], *titles]:
            for word in re.findall(r"(?:\bin |[(\[]|units?: ?)(\w+)", text, re.IGNORECASE):
                if unit := unit_of(word):
                    return unit
        return split_unit(self.headings[self.layout.labels])[1]

    def _unit(self, row: int, column: int) -> Fraction | None:
        """The nearest unit that is stated: in the cell, for its row, for its column, or for the table."""
        rate, line = row == self.rows.get(Heading.ARRIVALS), self.cells[row]
        label = split_name(self._label(row)) if row not in self.rows.values() else split_unit(self._label(row), rate)
        units = [split_unit(line[column], rate)[1], label[1]]
        units.append(self._unit_in(row, self.columns.get(Heading.UNIT), rate))
        if not rate:
            units += [split_name(self.headings[column])[1], self._unit_in(self.unit_row, column), self.table_unit]
        return next(filter(None, units), None)

    def _unit_in(self, row: int | None, column: int | None, rate: bool = False) -> Fraction | None:
        """The unit in a cell of the row or the column of units."""
        if row is None or column is None or self.cells[row][column] in _NOTHING:
            return None
        if unit := unit_of(self.cells[row][column], rate):
            return unit
        kind = "rate" if rate else "time"
        raise DataError(f"{self.layout.where(row, column)}: {self.cells[row][column][:40]!r} is not a unit of {kind}")

    def _value(self, row: int | None, column: int) -> float | None:
        """A cell's number, in seconds if the table has units, or None if it is empty."""
        if row is None or self.cells[row][column] in _NOTHING:
            return None
        where, has_unit = self.layout.where(row, column), (row, column) in self.units
        try:
            value = number(self._number_text(row, column) if has_unit else self.cells[row][column], self.mark)
        except ValueError as fault:
            raise DataError(f"{where}: {fault}") from None
        if not 0 <= value < 1e300:
            raise DataError(f"{where}: {self.cells[row][column][:40]} is {'negative' if value < 0 else 'too large'}")
        unit = self.units.get((row, column), 1)
        if unit is None and value and self.stated_units - {1}:
            example = "arrival rate (/s)" if row == self.rows.get(Heading.ARRIVALS) else f"{self._label(row)} (s)"
            raise DataError(f"{where}: other values have units, so this one needs its own, as in `{example}`")
        return float(Fraction(repr(value)) * (unit or 1))

    def _whole(self, row: int, column: int, least: int) -> int:
        value = self._value(row, column) or 0.0
        if value != math.floor(value) or value < least:
            where = self.layout.where(row, column)
            raise DataError(f"{where}: {self.cells[row][column][:40]} is not a whole number of at least {least}")
        return int(value)

    def _workload(self, column: int) -> Workload:
        name, where = split_name(self.headings[column])[0], self.layout.where(self.layout.header, column)
        population = self._value(self.rows.get(Heading.POPULATION), column)
        rate = self._value(self.rows.get(Heading.ARRIVALS), column)
        if population and rate:
            raise DataError(f"{where}: a class has a population or an arrival rate, but not both")
        if rate or (rate is not None and population is None):
            return Workload(name, arrival_rate=rate)
        if population is None:
            raise DataError(
                f"{where}: this has no population or arrival rate; give it one, or delete it if it is no class"
            )
        return Workload(name, self._whole(self.rows[Heading.POPULATION], column, 0))

    def _centre(self, row: int, name: str, servers: float) -> ServiceCentre:
        demands = tuple(self._value(row, column) or 0.0 for column in self.classes)
        return ServiceCentre(split_name(name)[0], demands, (1.0,) * len(demands), servers)

    def _servers(self, row: int) -> float:
        count, kind = (
            self.cells[row][self.columns[label]].lower() if label in self.columns else ""
            for label in (Heading.SERVERS, Heading.KIND)
        )
        if _DELAY.fullmatch(kind) or _DELAY.fullmatch(count):
            return DELAY
        if not _QUEUE.fullmatch(kind):
            where = self.layout.where(row, self.columns[Heading.KIND])
            raise DataError(f"{where}: a station is a `queue` or a `delay`, not {kind[:40]!r}")
        return 1 if count in _NOTHING else self._whole(row, self.columns[Heading.SERVERS], 1)


def _may_be_whole(text: str, mark: str) -> bool:
    try:
        return number(text, mark).is_integer()
    except ValueError:
        return True
