"""Populations, throughputs and measures at given times."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pepaqn.analysis.families import StateLayout
from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.long_run import half_widths
from pepaqn.analysis.solution import exactness
from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.questions import AllMeans, Mean, StateFunction, Variance
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part, parts_table
from pepaqn.routes.population.estimate import HalfWidths
from pepaqn.system.instance import Instance
from pepaqn.tabular import Table, Tabular, plain

_MOST_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Trajectory(Tabular):
    """The answers of `transient`. Each value is an array over `times`.

    Attributes:
        exact: False if any part was approximated.
        throughput: The mean, by action.
        population: The mean, by local state.
        measures: The mean of each.
        variances: That of each measure, if it was asked for.
        error_bound: For the error in any probability.
        half_width: Of the 95% confidence intervals, after simulation.
    """

    exact: bool
    times: Floats
    throughput: dict[str, Floats]
    population: dict[str, Floats]
    measures: dict[str, Floats]
    parts: tuple[Part, ...]
    warnings: tuple[Diagnostic, ...] = ()
    error_bound: float | None = None
    half_width: HalfWidths | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    variances: dict[str, Floats] = field(default_factory=dict)
    layout: StateLayout = field(default_factory=StateLayout, repr=False)

    def to_dict(self) -> dict[str, Any]:
        data = {name: value for name, value in vars(self).items() if value is not None and name != "layout"}
        data["measures"] = {name: {"mean": means} for name, means in self.measures.items()}
        for name, variances in data.pop("variances").items():
            data["measures"][name]["variance"] = variances
        return dict(plain(data))

    def series(self) -> dict[str, Floats]:
        """Every curve, under the expression that names it."""
        return by_expression(self.measures, self.population, self.throughput)

    def records(self) -> Table:
        columns = self.series() | {f"variance({name})": values for name, values in self.variances.items()}
        if self.half_width:
            widths = by_expression(self.half_width.measures, self.half_width.population, self.half_width.throughput)
            columns |= {f"half_width({name})": values for name, values in widths.items()}
        return Table("Means over time", ("time", *columns), np.column_stack([self.times, *columns.values()]).tolist())

    def sections(self) -> list[Table | str]:
        groups = {
            "Measures": self.measures,
            "Variances": self.variances,
            "Population": self.population,
            "Throughput": self.throughput,
        }
        sections: list[Table | str] = [self._table(title, values) for title, values in groups.items() if values]
        if self.half_width:
            widest = {kind: max(map(np.max, of.values()), default=0) for kind, of in self.half_width.to_dict().items()}
            spans = ", ".join(f"{kind} +/- {width:.2g}" for kind, width in widest.items() if width)
            sections.append(f"Widest 95% intervals: {spans or 'none'}. JSON and CSV have them all.")
        bound = f", with probabilities within {self.error_bound:.1g}" if self.error_bound else ""
        return [*sections, parts_table(exactness(self.exact) + bound, self.parts)]

    def _table(self, title: str, values: Mapping[str, Floats]) -> Table:
        if len(self.times) <= _MOST_COLUMNS < len(values):
            rows = [(name, *means.tolist()) for name, means in values.items()]
            return Table(title, ("", *(f"t={time:g}" for time in self.times)), rows, rank_by=len(self.times))
        largest = set(sorted(values, key=lambda name: -values[name].max())[:_MOST_COLUMNS])
        if len(values) > _MOST_COLUMNS:
            title += f" (the {_MOST_COLUMNS} largest of {len(values):,}; JSON and CSV have them all)"
        shown = {name: means for name, means in values.items() if name in largest}
        return Table(title, ("time", *shown), np.column_stack([self.times, *shown.values()]).tolist())


def by_expression(
    measures: Mapping[str, Any], population: Mapping[str, Any], throughput: Mapping[str, Any]
) -> dict[str, Any]:
    counts = {f"#{name}": means for name, means in population.items()}
    return {**measures, **counts, **{f"throughput({action})": means for action, means in throughput.items()}}


def transient(instance: Instance, options: Options, times: Floats, variance: bool = False) -> Trajectory:
    grid = tuple(times.tolist())
    all_means = AllMeans(StateFunction(0.0, grid))
    means = {name: Mean(StateFunction(value, grid, name)) for name, value in instance.specification.measures.items()}
    variances = {name: Variance(mean.of) for name, mean in means.items()} if variance else {}
    inquiry = Inquiry(instance, options).ask([all_means, *means.values(), *variances.values()])
    return Trajectory(
        exact=inquiry.exact,
        times=times,
        throughput=inquiry.answers[all_means].throughput,
        population=inquiry.answers[all_means].population,
        measures={name: inquiry.answers[mean] for name, mean in means.items()},
        parts=inquiry.parts,
        warnings=inquiry.warnings,
        error_bound=inquiry.error_bound if inquiry.exact else None,
        half_width=half_widths(inquiry, all_means, means),
        details=inquiry.details,
        layout=StateLayout(instance),
        variances={name: found for name, each in variances.items() if (found := inquiry.answers[each]) is not None},
    )
