"""The result of a variance study at given times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.studies.variance.methods import label
from pepaqn.studies.variance.result import ByMethod, row_label
from pepaqn.tabular import Table, plain


@dataclass(frozen=True, eq=False, kw_only=True)
class VarianceOverTime(ByMethod[Floats]):
    """Each mean, variance, half-width and error is an array over `times`. An error is NaN where the variance is 0."""

    times: Floats

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self) | {"relative_error": self.relative_error}))

    def records(self) -> Table:
        widths = {f"half_width({method})": values for method, values in self.half_width.items()}
        return self._table("Variance over time", self.found | widths)

    def sections(self) -> list[Table | str]:
        columns = {}
        for method, values in self.found.items():
            columns[label(method)] = values
            if method in self.half_width:
                columns[f"+/- ({label(method)})"] = np.array([float(f"{x:.2g}") for x in self.half_width[method]])
        rows = [(row_label(method), *self._worst(method), self.states[method]) for method in self.found]
        return [
            self._table(f"Mean of {self.measure}, and its variance by each method", columns),
            Table("Methods", ("method", "greatest error", "at time", "largest chain"), rows),
            *self._caveats(),
        ]

    def _table(self, title: str, columns: dict[str, Floats]) -> Table:
        rows = np.column_stack([self.times, self.mean, *columns.values()]).tolist()
        return Table(title, ("time", "mean", *columns), rows)

    def _worst(self, method: str) -> tuple[str | None, float | None]:
        if (errors := self.relative_error.get(method)) is None:
            return None, None
        place = np.nanargmax(abs(errors))
        return f"{errors[place]:+.2%}", float(self.times[place])
