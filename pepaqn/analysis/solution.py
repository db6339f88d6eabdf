"""The long-run results of a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pepaqn.analysis.families import StateLayout
from pepaqn.analysis.summary import summary
from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.parts import SCREEN_WIDTH, Part, parts_table
from pepaqn.routes.population.estimate import HalfWidths
from pepaqn.statespace import Chain
from pepaqn.system.text import system_text
from pepaqn.tabular import Cell, Table, Tabular, plain
from pepaqn.wording import option

_NO_JOB = "it has no tag and follows no job, so it need not be a response time"
_MOST_PARTS = 5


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
    """The answers of `solve`. It prints as a summary, and `to_text(all=True)` has every row.

    Attributes:
        exact: False if any part was approximated.
        queries: The value of each query, or of each expression that was to be shown.
        measures: The long-run `mean` of each, and its `variance` if that was asked for.
        throughput: By action.
        population: By local state, summed over all the components that use its name.
        stations: Of networks: each one's `utilisation`, `throughput`, `queue_length` and `response_time`.
        classes: Of networks: each one's `population`, `throughput` and end-to-end `response_time`.
        full: The share of time for which each bounded queue is full, if that is not negligible.
        disciplines: For each passage in the queries, the order of service, or None if it follows no job.
        half_width: Of the 95% confidence intervals, after simulation.
        details: The seed and the run lengths of a simulation.
        bottlenecks: Of networks: the stations with the highest utilisation.
        parts: The chains and networks that were solved.
        submodels: For each chain: its `components`, `environment`, `distribution` and model `text`.
        warnings: Each a `Diagnostic`.
    """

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
    classes: tuple[Any, ...] = ()
    full: dict[str, float] = field(default_factory=dict)
    layout: StateLayout = field(default_factory=StateLayout, repr=False)
    disciplines: dict[str, str | None] = field(default_factory=dict)
    _distribution: Callable[[str, int | None], dict[float, float]] | None = field(default=None, repr=False)

    @property
    def has_distributions(self) -> bool:
        return self._distribution is not None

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
            data["classes"] = [vars(job_class) for job_class in self.classes]
        data["full"] = self.full
        data |= {"disciplines": self.disciplines} if self.disciplines else {}
        data |= {"half_width": self.half_width} if self.half_width else {}
        data |= {"details": dict(self.details)} if self.details else {}
        return dict(plain(data))

    def sections(self, all: bool = False) -> list[Table | str]:
        """The answers first. Without `all`, families and identical members are summarised."""
        groups = {
            "throughput": ("Throughput", "action", "per unit time"),
            "population": ("Population", "local state", "mean"),
        }
        means, is_short = [], False
        for group, (title, kind, heading) in groups.items():
            if all:
                means.append(self._table(title, kind, heading, getattr(self, group), group))
                continue
            families = self.layout.families if group == "population" else ()
            widths = getattr(self.half_width, group, None)
            table, has_more = summary(title, (kind, heading), getattr(self, group), widths, families)
            means.append(table)
            is_short |= has_more
        parts = parts_table(exactness(self.exact), self.parts, width=None if all else SCREEN_WIDTH)
        parts = parts if all else parts.shortened(_MOST_PARTS)
        sections: list[Table | str] = [table for table in (*self._answers(all), *means, parts) if table.rows]
        if self.disciplines:
            orders = (f"{name}: {order or _NO_JOB}" for name, order in self.disciplines.items())
            sections.insert(1, "\n  ".join(["Order of service", *orders]))
        return [*sections, f"This is a summary: {option('all', True)} shows every row."] if is_short else sections

    def to_text(self, *, all: bool = False) -> str:
        """What `print` shows or, with `all`, every action and local state."""
        return (
            str(self)
            if not all
            else "\n\n".join(part if isinstance(part, str) else part.to_text() for part in self.sections(True))
        )

    def _answers(self, all: bool) -> list[Table]:
        means = {name: measure.mean for name, measure in self.measures.items()}
        measures = self._table("Measures", "measure", "mean", means, "measures")
        if any(measure.variance is not None for measure in self.measures.values()):
            rows = [(*row, self.measures[str(row[0])].variance) for row in measures.rows]
            measures = Table(measures.title, (*measures.columns, "variance"), rows)
        title = f"Stations (bottleneck: {', '.join(self.bottlenecks)})" if self.bottlenecks else "Stations"
        stations = [(s.name, s.utilisation, s.throughput, s.queue_length, s.response_time) for s in self.stations]
        classes = [(c.name, c.population, c.throughput, c.response_time, c.reference) for c in self.classes]
        full = "Queues at capacity", "top state", "share of time"
        return [
            self._table("Queries", "query", "value", self.queries, "queries"),
            measures,
            Table(title, ("station", "utilisation", "throughput", "queue length", "response time"), stations),
            Table("Classes", ("class", "jobs", "throughput", "response time", "from and back to"), classes),
            Table(full[0], full[1:], list(self.full.items()))
            if all
            else summary(full[0], full[1:], self.full, None, adds_up=False)[0],
        ]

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
        records += rows("class_response_time", {each.name: each.response_time for each in self.classes})
        records += rows("full", self.full)
        return Table("Results", ("quantity", "name", "value", "half_width", "exact"), records)


def exactness(exact: bool) -> str:
    return "Solved exactly" if exact else "APPROXIMATE results"
