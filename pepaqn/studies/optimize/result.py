"""The result of an optimisation."""

from dataclasses import dataclass
from typing import Any

from pepaqn.diagnostics import Diagnostic, counted
from pepaqn.tabular import Cell, Table, Tabular, plain


@dataclass(frozen=True)
class Constraint:
    """One comparison, with the values of its two sides. It is `binding` if they are about equal."""

    text: str
    left: float
    right: float
    binding: bool

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True, eq=False)
class Optimum(Tabular):
    """`parameters` suits `Model.with_parameters`, and holds an `int` for each parameter that was kept whole.

    `at_bound` maps a parameter that sits on an end of its range to `low` or `high`. If not `exhaustive`, this is
    the best of several local searches. `approximation` names the method if the model was not solved exactly, and
    `half_width` is that of the objective's 95% interval if it was simulated.
    """

    goal: str
    expression: str
    objective: float
    parameters: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    at_bound: dict[str, str]
    constraints: tuple[Constraint, ...]
    evaluations: int
    exhaustive: bool
    approximation: str | None = None
    half_width: float | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def exact(self) -> bool:
        return self.approximation is None

    def to_dict(self) -> dict[str, Any]:
        return dict(plain({"exact": self.exact} | vars(self)))

    def records(self) -> Table:
        rows = [("objective", self.expression, self.objective)]
        rows += [("parameter", name, value) for name, value in self.parameters.items()]
        rows += [("constraint", each.text, each.left) for each in self.constraints]
        flag = str(self.exact).lower()
        return Table("Optimum", ("quantity", "name", "value", "exact"), [(*row, flag) for row in rows])

    def sections(self) -> list[Table | str]:
        rows: list[tuple[Cell, ...]] = []
        for name, value in self.parameters.items():
            notes = ["whole number"] if isinstance(value, int) else []
            if name in self.at_bound:
                notes.append(f"at the {self.at_bound[name]} end of its range")
            rows.append((name, value, "{:g} to {:g}".format(*self.bounds[name]), ", ".join(notes)))
        spread = "" if self.half_width is None else f" +/- {self.half_width:.2g}"
        title = f"{'Least' if self.goal == 'minimize' else 'Greatest'} {self.expression}: {self.objective:.7g}{spread}"
        sections: list[Table | str] = [Table(title, ("parameter", "value", "range", ""), rows)]
        if self.constraints:
            sides = [(each.text, each.left, each.right, "binding" if each.binding else "") for each in self.constraints]
            sections.append(Table("Constraints", ("constraint", "left", "right", ""), sides))
        solved = "solved exactly" if self.exact else f"APPROXIMATE, by {self.approximation}"
        reach = "No other combination is better." if self.exhaustive else "This is the best local optimum found."
        return [*sections, f"{counted(self.evaluations, 'point')}, {solved}. {reach}"]
