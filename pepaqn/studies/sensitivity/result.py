"""The result of a sensitivity analysis."""

import math
from dataclasses import dataclass, field
from typing import Any

from pepaqn.diagnostics import Diagnostic
from pepaqn.tabular import Cell, Table, Tabular, format_cell, plain

ByParameter = dict[str, dict[str, float]]


@dataclass(frozen=True, eq=False)
class Sensitivity(Tabular):
    """How each expression responds to each parameter. A number that is not defined is NaN.

    Attributes:
        value: Each expression's, by its text.
        parameters: Each parameter's value.
        derivative: By expression and then by parameter, in the order of `elasticity`.
        elasticity: The derivative times the parameter over the value: the per cent by which the value moves for one
            per cent of the parameter. The parameters are ranked by its size.
        method: How each derivative was found: `adjoint`, `differences`, or `whole`, which is the change for one more.
            At a `kink` it is the mean of the two slopes, and at a `jump` there is none.
        half_width: Of the derivatives' 95% intervals, if they were simulated.
        approximation: The approximate method, if any was used.
    """

    value: dict[str, float]
    parameters: dict[str, float]
    derivative: ByParameter
    elasticity: ByParameter
    method: dict[str, dict[str, str]]
    half_width: ByParameter = field(default_factory=dict)
    approximation: str | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def exact(self) -> bool:
        return self.approximation is None

    def to_dict(self) -> dict[str, Any]:
        return dict(plain({**vars(self), "exact": self.exact}))

    def _rows(self, text: str) -> list[list[Cell]]:
        widths = self.half_width.get(text, {})
        return [
            [
                name,
                self.parameters[name],
                elasticity,
                self.derivative[text][name],
                widths.get(name),
                self.method[text][name],
            ]
            for name, elasticity in self.elasticity[text].items()
        ]

    def records(self) -> Table:
        columns = "expression", "parameter", "at", "elasticity", "derivative", "half_width", "method"
        return Table("Sensitivity", columns, [[text, *row] for text in self.value for row in self._rows(text)])

    def sections(self) -> list[Table | str]:
        remarks = {"whole": "for one more", "kink": "at a kink", "jump": "at a jump", "failed": "no value nearby"}
        sections: list[Table | str] = []
        for text, value in self.value.items():
            rows = [
                [name, at, _short(elasticity), _short(slope), _short(width), remarks.get(str(method))]
                for name, at, elasticity, slope, width, method in self._rows(text)
            ]
            headings = "parameter", "at", "elasticity", "derivative", "+/- (95%)", ""
            kept = [column for column in range(len(headings)) if any(row[column] is not None for row in rows)]
            shown = [[row[column] for column in kept] for row in rows]
            sections.append(Table(f"{text} = {format_cell(value)}", [headings[column] for column in kept], shown))
        sections.append("An elasticity of 2 means that the value rises by 2% for each 1% of the parameter.")
        return sections if self.exact else [*sections, f"APPROXIMATE results, by {self.approximation}"]


def _short(number: Any) -> float | None:
    return float(f"{number:.4g}") if number is not None and math.isfinite(number) else None
