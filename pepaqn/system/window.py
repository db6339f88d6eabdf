"""The finite window through which an unbounded model is compiled.

An index that grows without bound is cut at a level, and so is the number of jobs of each stream. Every state but those
at the edge has exactly the model's transitions. A window reaches past the last level at which an expression changes its
form, so the model's structure, such as who influences whom, is the window's.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from pepaqn.errors import LimitError, ModelError
from pepaqn.system.automaton import Activity
from pepaqn.system.rates import exact, formula
from pepaqn.system.rates.asymptotics import last_change
from pepaqn.system.rates.formula import Form, Value

MARGIN = 6  # the levels that a window has beyond the last change
NEGLIGIBLE = 1e-12  # the population below which a state of an unbounded family is not reported
REST = "the rest of "  # how the name of a series' pseudo-state starts
UNKNOWN = "\0unknown"  # stands for a sum that depends on the level in a way that is not worked out

_INDEXED = re.compile(r"(.+)\((-?[0-9]+(?:,-?[0-9]+)*)\)")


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

    @property
    def cuts(self) -> tuple[Cut, ...]:
        return *self.streams, *(index.cut for index in self.indices)

    @cached_property
    def processes(self) -> frozenset[str]:
        """Those that may have states beyond the window."""
        return frozenset().union(*(index.processes for index in self.indices))

    def levels_needed(self, values: Iterable[Value], most_states: int) -> dict[str, int]:
        """The cuts that must move, and to where, for the window to reach past every change in the formulas."""
        names = {name for form in formula.forms_in(values) for name, _ in form} - self.states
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
        return self.series[series].term(phase.process, phase.indices, 1.0) if phase.process else 0.0

    def lifted(self, value: Value, narrower: "Window") -> Value:
        """A formula of a narrower window on the same model, as one of this window."""
        if narrower is self or not any(
            name in narrower.series for form in formula.forms_in([value]) for name, _ in form
        ):
            return value
        members = [(name, *found) for name in sorted(self.states - narrower.states) if (found := split_name(name))]

        def extended(form: Form) -> Value:
            terms = [formula.linear(0.0, form)]
            for name, weight in form:
                if series := narrower.series.get(name):
                    self.series.setdefault(name, series)
                    added = (series.term(process, indices, formula.count(state)) for state, process, indices in members)
                    terms.append(exact.apply("*", weight, self.lifted(exact.add(list(added)), series.home)))
            return exact.add(terms)

        return formula.substitute(value, extended)


def split_name(state: str) -> tuple[str, tuple[int, ...]] | None:
    """The process and the indices in a name such as `Queue(1,5)`."""
    match = _INDEXED.fullmatch(state)
    return (match[1], tuple(map(int, match[2].split(",")))) if match else None
