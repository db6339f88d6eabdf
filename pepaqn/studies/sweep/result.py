"""The result of a sweep."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import PepaqnError, UsageError
from pepaqn.studies.points import describe_some, gist
from pepaqn.studies.variance.methods import APPROXIMATIONS, ESTIMATE, EXACT, all_methods, label
from pepaqn.tabular import Cell, Table, Tabular, plain

USUAL_VARIANCE_COLUMNS = ("mean", *APPROXIMATIONS, EXACT, *(f"{method}_error" for method in APPROXIMATIONS))

_MOST_COLUMNS = 10


@dataclass(frozen=True, eq=False)
class Sweep(Tabular):
    """Each array has an entry for each point of the grid, and is NaN where there is no value.

    `approximation` gives the method at each point that is not exact, and None at the others. `failures` maps a
    point's place in the arrays to its error. `half_width` is that of 95% intervals, if points were simulated.
    `measure` is set if the values are its mean and variances. `unfinished` counts the points that Ctrl-C cut off.
    """

    parameters: dict[str, Floats] = field(default_factory=dict)
    values: dict[str, Floats] = field(default_factory=dict)
    half_width: dict[str, Floats] = field(default_factory=dict)
    approximation: tuple[str | None, ...] = ()
    failures: dict[int, PepaqnError] = field(default_factory=dict)
    measure: str | None = None
    unfinished: int = 0
    seed: int | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def exact(self) -> bool:
        return not any(self.approximation)

    def setting(self, row: int) -> dict[str, float]:
        """The parameters at one point, as `Model.with_parameters` takes them."""
        return {name: float(values[row]) for name, values in self.parameters.items()}

    def failure_report(self) -> list[str]:
        """Each kind of failure once, with where it happened."""
        rows: dict[str, list[int]] = {}
        for row, error in self.failures.items():
            rows.setdefault(gist(error), []).append(row)
        return [
            f"failed at {describe_some([self.setting(row) for row in alike])}: {self.failures[alike[0]]}"
            for alike in rows.values()
        ]

    def to_dict(self) -> dict[str, Any]:
        failures = [
            {"point": row, "parameters": self.setting(row), "error": str(e)} for row, e in self.failures.items()
        ]
        return dict(plain({"exact": self.exact} | vars(self) | {"failures": failures}))

    def records(self) -> Table:
        columns = [*self._parameter_columns(), *((name, _cells(values)) for name, values in self.values.items())]
        columns += [(f"half_width({name})", _cells(widths)) for name, widths in self.half_width.items()]
        if not self.exact:
            columns.append(("approximation", list(self.approximation)))
        if self.failures:
            columns.append(("error", self._at_failures(lambda error: str(error).partition("\n")[0])))
        return _table("Sweep", columns)

    def sections(self) -> list[Table | str]:
        columns, notes = self._parameter_columns(), list(self.notes)
        if self.measure:
            return [*self._variance_tables(), *notes, *self._interruption()]
        for name, values in list(self.values.items())[:_MOST_COLUMNS]:
            columns += [(name, _cells(values)), *self._width_column(name)]
        if len(self.values) > _MOST_COLUMNS:
            notes.append(f"These are the first {_MOST_COLUMNS} of {len(self.values):,} columns; JSON and CSV have all.")
        if len(set(self.approximation)) > 1 and not self.exact:
            columns.append(("approximation", list(self.approximation)))
        return [_table(self._title(), columns + self._failure_column()), *notes, *self._interruption()]

    def _variance_tables(self) -> list[Table]:
        """The variances, and their errors if there are any."""
        known = {name: _cells(values) for name, values in self.values.items() if not np.isnan(values).all()}
        variances, errors = self._parameter_columns(), []
        for name in (name for name in ("mean", *all_methods()) if name in known):
            variances += [(name, known[name]), *self._width_column(name)]
            if f"{name}_error" in known:
                cells = [None if cell is None else f"{cell:+.2%}".rjust(len(name)) for cell in known[f"{name}_error"]]
                errors.append((name, cells))
        seed = "" if self.seed is None else f", seed {self.seed}"
        title = f"Mean and variance of {self.measure} (each method but `exact` is approximate{seed})"
        tables = [_table(title, variances + self._failure_column())]
        if errors:
            against = [] if self.exact else [("against", [label(method or EXACT) for method in self.approximation])]
            tables.append(_table("Relative error in the variance", self._parameter_columns() + errors + against))
        return tables

    def _width_column(self, name: str) -> list[tuple[str, list[Any]]]:
        if name not in self.half_width:
            return []
        return [("+/- (95%)", [cell and float(f"{cell:.2g}") for cell in _cells(self.half_width[name])])]

    def _failure_column(self) -> list[tuple[str, list[Any]]]:
        return [("", self._at_failures(lambda _: "failed"))] if self.failures else []

    def _interruption(self) -> list[str]:
        return [f"Interrupted with {self.unfinished:,} of the points still to solve."] if self.unfinished else []

    def _title(self) -> str:
        methods = listing(dict.fromkeys(filter(None, self.approximation)))
        seed = f" with seed {self.seed}" if self.half_width else ""
        return "Results, solved exactly" if self.exact else f"Results: APPROXIMATE, by {methods}{seed}"

    def _parameter_columns(self) -> list[tuple[str, list[Any]]]:
        return [(name, values.tolist()) for name, values in self.parameters.items()]

    def _at_failures(self, text: Callable[[PepaqnError], str]) -> list[Cell]:
        return [text(self.failures[row]) if row in self.failures else None for row in range(len(self.approximation))]


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C during a sweep. `finished` has the points that were done."""

    def __init__(self, finished: Sweep) -> None:
        super().__init__()
        self.finished = finished


def _cells(values: Floats) -> list[Any]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _table(title: str, columns: list[tuple[str, list[Any]]]) -> Table:
    return Table(title, [name for name, _ in columns], list(zip(*(cells for _, cells in columns), strict=True)))


def variance_columns() -> list[str]:
    """All that a variance grid may have, in their order."""
    errors = [f"{method}_error" for method in all_methods() if method != EXACT]
    return list(dict.fromkeys([*USUAL_VARIANCE_COLUMNS, *all_methods(), *errors, ESTIMATE]))


def shown_variance_columns(show: Sequence[str]) -> list[str]:
    """Those that `show` names. `errors` stands for all the relative errors."""
    known = variance_columns()
    for name in set(show) - {*known, "errors"}:
        raise UsageError(f"there is no column {name} to show; choose from {listing([*known, 'errors'], 30)}")
    errors = [name for name in known if name.endswith("_error")]
    return [column for name in show for column in (errors if name == "errors" else [name])]
