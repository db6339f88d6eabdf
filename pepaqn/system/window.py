"""The finite window through which an unbounded model is compiled.

An index that grows without bound is cut at a level, and so is the number of jobs of each stream. Every state but those
at the edge has exactly the model's transitions. A window reaches past the last level at which an expression changes its
form, so the model's structure, such as who influences whom, is the window's.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from pepaqn.errors import LimitError, ModelError
from pepaqn.system.automaton import Activity
from pepaqn.system.names import split_name
from pepaqn.system.rates import exact, formula
from pepaqn.system.rates.asymptotics import depends_on_level_alone, last_change
from pepaqn.system.rates.formula import Form, Value

MARGIN = 6  # the levels that a window has beyond the last change
NEGLIGIBLE = 1e-12  # the population below which a state of an unbounded family is not reported
MOST_LEVELS_REPORTED = 10_000
TAIL = 1e-20  # the probability that the distribution of an unbounded count may leave out
REST = "the rest of "  # how the name of a series' pseudo-state starts
UNKNOWN = "\0unknown"  # stands for a sum that depends on the level in a way that is not worked out


@dataclass(frozen=True)
class Cut:
    """Where an unbounded component ends in a window. `name` is the component's first local state.

    A stream is `level` copies of a job, whose first state is the pool of those that are outside. Its edge is an empty
    pool. Otherwise, an index is at most `level` in size, and the local states in `edge` have moves that would leave the
    window, which are self-loops instead.
    """

    name: str
    level: int
    edge: frozenset[str] = frozenset()

    @property
    def is_stream(self) -> bool:
        return not self.edge

    @property
    def at_edge(self) -> Value:
        """Nonzero in the states whose transitions are not the model's."""
        if self.is_stream:
            return formula.apply("==", formula.count(self.name), 0.0)
        return formula.linear(0.0, [(name, 1.0) for name in self.edge])


class Phase(NamedTuple):
    """A local state at every high level, as formulas in `asymptotics.LEVEL`. `process` is None if it has no name.

    Each move has an activity, whose target is a phase, and the change of level. `name` is the state at one level.
    """

    process: str | None
    indices: tuple[Value, ...]
    moves: tuple[tuple[Activity, int], ...]
    name: Callable[[int], str]


@dataclass(frozen=True, eq=False)
class UnboundedIndex:
    """How an automaton goes on beyond its window. `states` are its indexed ones there, and `processes` their names.

    From the level `start` on, its states are `phases`, and `places` has the phase and level of each in the window.
    If that is not so, `irregularity` says why, and `phases` has only some of them, without moves.
    """

    cut: Cut
    states: frozenset[str]
    processes: frozenset[str]
    phases: tuple[Phase, ...]
    start: int
    places: Mapping[str, tuple[int, int]]
    irregularity: str | None = None
    distant_change: int | None = None  # the level of its last change, if no window can reach that


class Series(NamedTuple):
    """A sum over infinitely many local states, such as a `total`.

    `term(process, indices, count)` is what a state adds, as a formula of the window `home`. The indices may be
    formulas in `asymptotics.LEVEL`. It raises `ModelError` if it then needs a constant.
    """

    term: Callable[[str, Sequence[Value], Value], Value]
    home: "Window"


@dataclass(frozen=True, eq=False)
class Window:
    """`states` are all the local states of the model in the window.

    A formula holds a series as its terms in the window, and the count of a pseudo-state for all the rest, which is 0
    there. `series` has those pseudo-states, and gains more as questions are asked. `tabulated` are the stations whose
    speeds are known only as far as the window goes.
    """

    states: frozenset[str]
    indices: tuple[UnboundedIndex, ...] = ()
    streams: tuple[Cut, ...] = ()
    series: dict[str, Series] = field(default_factory=dict)
    tabulated: set[str] = field(default_factory=set)
    _weights: dict[object, Value] = field(default_factory=dict, init=False, repr=False)
    _lifted: dict[object, Value] = field(default_factory=dict, init=False, repr=False)

    @property
    def cuts(self) -> tuple[Cut, ...]:
        return *self.streams, *(index.cut for index in self.indices)

    @cached_property
    def processes(self) -> frozenset[str]:
        """Those that may have states beyond the window."""
        return frozenset().union(*(index.processes for index in self.indices))

    def levels_needed(self, values: Iterable[Value], most_states: int) -> dict[str, int]:
        """The cuts that must move, and to where, for the window to reach past every change in the formulas."""
        names = set(formula.names_counted(values)) - self.states
        beyond = [found for name in names - self.series.keys() if (found := split_name(name))]
        levels = {}
        for index in self.indices:
            needed = [abs(each) for process, indices in beyond if process in index.processes for each in indices]
            for name in names & self.series.keys():
                for phase in index.phases:
                    with suppress(ModelError, LimitError):
                        needed.append(last_change([self.weight(name, phase)], most_states))
            level = max(needed, default=0) + MARGIN
            if level > index.cut.level:
                levels[index.cut.name] = level
        return levels

    def weight(self, series: str, phase: Phase) -> Value:
        """What one component in the phase adds to the series, at a level beyond the window."""
        key = series, phase.process, phase.indices
        if key not in self._weights:
            self._weights[key] = self.series[series].term(phase.process, phase.indices, 1.0) if phase.process else 0.0
        return self._weights[key]

    def growth(self, form: Form, phase: Phase) -> Value:
        """What one component in the phase adds to a form at a level beyond the window, as a formula in the level."""
        try:
            return exact.add(
                [formula.scale(self.weight(name, phase), each) for name, each in form if name in self.series]
            )
        except (ModelError, LimitError):
            return formula.count(UNKNOWN)

    def top(self, index: UnboundedIndex) -> int:
        """The highest level of the index's phases at which the window has a state."""
        sharing = (other for other in self.indices if not other.states.isdisjoint(index.states))
        return max(index.cut.level, *(level for other in sharing for _, level in other.places.values()))

    def series_of(self, cuts: Iterable[Cut]) -> list[str]:
        """The series that these components add to beyond the window."""
        names = {cut.name for cut in cuts}
        phases = [phase for index in self.indices if index.cut.name in names for phase in index.phases]
        return [name for name in list(self.series) if any(self.growth(((name, 1.0),), phase) != 0 for phase in phases)]

    def irregular_series(self, values: Iterable[Value]) -> str | None:
        """Why the terms of some series in the formulas are no function of the level alone, if that is so."""
        for name in self.series.keys() & formula.names_counted(values):
            terms = (self.growth(((name, 1.0),), phase) for index in self.indices for phase in index.phases)
            if not all(map(depends_on_level_alone, terms)):
                return f"the terms of `{name.removeprefix(REST)}` are no formula of the index alone"
        return None

    def lifted(self, value: Value, narrower: "Window") -> Value:
        """A formula of a narrower window on the same model, as one of this window."""
        if narrower is self or narrower.series.keys().isdisjoint(formula.names_counted([value])):
            return value
        return formula.substitute(value, lambda form: self._extended(form, narrower))

    def _extended(self, form: Form, narrower: "Window") -> Value:
        terms = [formula.linear(0.0, form)]
        for name, weight in form:
            if series := narrower.series.get(name):
                self.series.setdefault(name, series)
                terms.append(exact.apply("*", weight, self._further_terms(series, narrower)))
        return exact.add(terms)

    def _further_terms(self, series: Series, narrower: "Window") -> Value:
        """The terms of the states that the narrower window lacks."""
        if (key := (series, narrower)) not in self._lifted:
            members = ((name, found) for name in sorted(self.states - narrower.states) if (found := split_name(name)))
            terms = [series.term(*found, formula.count(name)) for name, found in members]
            self._lifted[key] = self.lifted(exact.add(terms), series.home)
        return self._lifted[key]
