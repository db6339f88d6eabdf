"""The long-run results of a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.parts import Part, parts_table
from pepaqn.routes.population.estimate import HalfWidths
from pepaqn.statespace import Chain
from pepaqn.system.text import system_text
from pepaqn.tabular import Cell, Table, Tabular, plain
from pepaqn.wording import option


@dataclass(frozen=True)
class Measure:
    """`variance` is None unless it was asked for."""

    mean: float
    variance: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {"mean": self.mean} | ({} if self.variance is None else {"variance": self.variance})


@dataclass(frozen=True, eq=False)
class SolvedSubmodel:
    """A chain that answers for `components`. `probability[i]` is the long-run chance of `states[i]`."""

    components: tuple[str, ...]
    environment: tuple[str, ...]
    probability: Floats = field(repr=False)
    _submodel: Submodel = field(repr=False)
    _chain: Chain = field(repr=False)

    @cached_property
    def states(self) -> list[str]:
        return [self._chain.state_name(state) for state in range(self._chain.size)]

    @property
    def distribution(self) -> dict[str, float]:
        return dict(zip(self.states, self.probability.tolist(), strict=True))

    @property
    def text(self) -> str:
        """The submodel as a model of its own."""
        return system_text(self._submodel.system)


@dataclass(frozen=True, eq=False)
class Solution(Tabular):
    """Populations are summed over all the components that use a local state's name."""

    exact: bool
    throughput: dict[str, float]
    population: dict[str, float]
    measures: dict[str, Measure]
    parts: tuple[Part, ...]
    warnings: tuple[Diagnostic, ...] = ()
    stations: tuple[Any, ...] = ()
    bottlenecks: tuple[str, ...] = ()
    half_width: HalfWidths | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    submodels: tuple[SolvedSubmodel, ...] = field(default=(), repr=False)
    queries: dict[str, float] = field(default_factory=dict)
    _distribution: Callable[[str, int | None], dict[float, float]] | None = field(default=None, repr=False)

    def distribution(self, name: str, max_states: int | None = None) -> dict[float, float]:
        """The long-run probability of each value of a measure, or of the number of components in a local state.

        This may solve a further chain: the smallest that holds all that `name` counts.
        """
        if not self.population and self.queries:
            raise UsageError(f"with {option('show')}, only what is shown is computed")
        if self._distribution is None:
            raise NotApplicableError(f"{option('method', self.parts[0].method)} gives means, not distributions")
        return self._distribution(name, max_states)

    def to_dict(self) -> dict[str, Any]:
        data = {name: getattr(self, name) for name in ("exact", "throughput", "population", "measures", "queries")}
        data |= {"warnings": self.warnings, "parts": self.parts}
        if self.stations:
            data |= {"stations": [vars(station) for station in self.stations], "bottlenecks": self.bottlenecks}
        data |= {"half_width": self.half_width} if self.half_width else {}
        data |= {"details": dict(self.details)} if self.details else {}
        return dict(plain(data))

    def sections(self) -> list[Table | str]:
        means = {name: measure.mean for name, measure in self.measures.items()}
        measures = self._table("Measures", "measure", "mean", means, "measures")
        if any(measure.variance is not None for measure in self.measures.values()):
            rows = [(*row, self.measures[str(row[0])].variance) for row in measures.rows]
            measures = Table(measures.title, (*measures.columns, "variance"), rows)
        title = f"Stations (bottleneck: {', '.join(self.bottlenecks)})" if self.bottlenecks else "Stations"
        stations = [(s.name, s.utilisation, s.throughput, s.queue_length, s.response_time) for s in self.stations]
        tables = [
            self._table("Queries", "query", "value", self.queries, "queries"),
            self._table("Throughput", "action", "per unit time", self.throughput, "throughput"),
            self._table("Population", "local state", "mean", self.population, "population"),
            measures,
            Table(title, ("station", "utilisation", "throughput", "queue length", "response time"), stations),
            parts_table(exactness(self.exact), self.parts),
        ]
        return [table for table in tables if table.rows]

    def _table(self, title: str, kind: str, heading: str, values: Mapping[str, float], group: str) -> Table:
        if self.half_width is None:
            return Table(title, (kind, heading), list(values.items()), rank_by=1)
        widths = getattr(self.half_width, group)
        return Table(title, (kind, heading, "+/- (95%)"), [(n, v, widths.get(n)) for n, v in values.items()], rank_by=1)

    def records(self) -> Table:
        def rows(kind: str, values: Mapping[str, float | None], group: str = "") -> list[tuple[Cell, ...]]:
            widths = getattr(self.half_width, group, {})
            return [(kind, n, v, widths.get(n), str(self.exact).lower()) for n, v in values.items() if v is not None]

        records = rows("throughput", self.throughput, "throughput") + rows("population", self.population, "population")
        records += rows("mean", {name: measure.mean for name, measure in self.measures.items()}, "measures")
        records += rows("query", self.queries, "queries")
        records += rows("variance", {name: measure.variance for name, measure in self.measures.items()})
        for quantity in ("utilisation", "response_time"):
            records += rows(quantity, {station.name: getattr(station, quantity) for station in self.stations})
        return Table("Results", ("quantity", "name", "value", "half_width", "exact"), records)


def exactness(exact: bool) -> str:
    return "Solved exactly" if exact else "APPROXIMATE results"
