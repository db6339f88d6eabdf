"""Counters rewritten as the jobs that they count, so that they can lie in a subnetwork.

A counter qualifies if it takes each job in passively, and passes each on actively to passive partners. Those with the
most room become the local states of one array of jobs, which wait in a further state while they are elsewhere.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.decomposition import Dependencies
from pepaqn.routes.law import Law
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.routes.product_form.recognition.levels import Line, line_of
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.rates.formula import Form, Value, apply, count, names_counted
from pepaqn.system.system import System
from pepaqn.system.tree import Component, Cooperation

ELSEWHERE = "(elsewhere)"


@dataclass(frozen=True, eq=False)
class CountedJobs:
    """`lines` has each counter under the name of its jobs' local state.

    If jobs come from elsewhere, the array has one more than a counter can hold. So `system` behaves as the model does
    for as long as one of them stays `ELSEWHERE`.
    """

    system: System
    lines: dict[str, Line]
    is_entered: bool


def as_jobs(dependencies: Dependencies) -> CountedJobs | None:
    """None unless there are two such counters."""
    system = dependencies.system
    channels = Counter(channel.action for channel in system.channels)
    counted = set(names_counted(system.formula_rates))
    lines = {
        number: line
        for number, part in enumerate(system.components)
        if counted.isdisjoint(part.automaton.holders) and all(channels[action] == 1 for action in part.automaton.offers)
        if (line := _plain_counter(dependencies, number))
    }
    room = max((len(line.states) - 1 for line in lines.values()), default=0)
    lines = {number: line for number, line in lines.items() if len(line.states) - 1 == room}
    taken = [(action, n) for n, line in lines.items() for action in line.automaton.offers if line.is_passive(action)]
    receivers, names = dict(taken), [f"{line.name}(*)" for line in lines.values()]
    starts = [line.level[0] for line in lines.values()]
    if len(lines) < 2 or len(receivers) < len(taken) or sum(starts) > room:
        return None
    names = [name if names.count(name) == 1 else f"{name} #{place}" for place, name in enumerate(names, 1)]
    name_of = dict(zip(lines, names, strict=True))

    rows: dict[str, list[tuple[str, str, Value, RateKind]]] = {name: [] for name in (*names, ELSEWHERE)}
    for number, line in lines.items():
        for action in (action for action in line.automaton.offers if not line.is_passive(action)):
            target = name_of[receivers.pop(action)] if action in receivers else ELSEWHERE
            rate = _for_one_job(line.rates(action, range(1, room + 1), -1), name_of[number])
            rows[name_of[number]].append((action, target, rate, RateKind.ACTIVE))
    rows[ELSEWHERE] = [(action, name_of[number], 1.0, RateKind.PASSIVE) for action, number in receivers.items()]

    def starting_in(first: str, copies: int) -> Component:
        states = tuple(dict.fromkeys([first, *rows]))
        activities = (tuple(Activity(a, states.index(to), *rest) for a, to, *rest in rows[state]) for state in states)  # type: ignore[arg-type]
        return Component(Automaton(states, tuple(activities)), copies)

    starts.append(room + 1 - sum(starts) if receivers else 0)
    jobs = Cooperation(tuple(starting_in(name, n) for name, n in zip(rows, starts, strict=True) if n))
    others = system.restricted(number for number in range(len(system.components)) if number not in lines)
    shared = {channel.action for channel in others.channels} & {way[0] for row in rows.values() for way in row}
    rewritten = replace(system, root=Cooperation((others.root, jobs), frozenset(shared)))
    return (
        CountedJobs(rewritten, dict(zip(names, lines.values(), strict=True)), bool(receivers)) if jobs.parts else None
    )


def _plain_counter(dependencies: Dependencies, number: int) -> Line | None:
    component = dependencies.system.components[number]
    room = len(component.automaton.states) - 1
    if component.copies > 1 or room < 2:
        return None
    try:
        line = line_of(component.automaton)
        first = next(iter(component.automaton.offers))
        line = line if (line.direction(first) > 0) == line.is_passive(first) else line.flipped()
        for action, bounds in dependencies.channel_of[number].items():
            parent, takes = bounds.parent[number], line.is_passive(action)
            if parent is None or parent is not bounds.channel.root or bounds.channel.hidden or bounds.suspect:
                return None
            if not takes and any(RateKind.ACTIVE in bounds.bounds[part] for part in parent.parts if part != number):
                return None
            rates = line.rates(action, range(room + 1), 1 if takes else -1)
            if np.count_nonzero(rates) < room:
                return None
    except RefusedError:
        return None
    return line


def _for_one_job(rates: Floats, state: str) -> Value:
    """From the counter's rates with 1, 2, ... jobs."""
    first = float(rates[0])
    if np.allclose(rates, first * np.arange(1, len(rates) + 1), rtol=1e-12, atol=0):
        return first
    speed = (
        1.0
        if rates.min() == rates.max()
        else apply("lookup", count(state), *(np.append(rates, rates[-1]) / first).tolist())
    )
    return apply("*", first, apply("/", speed, count(state)))


class CounterLaw(Law):
    """The law of the counters, from that of their jobs."""

    def __init__(self, counted: CountedJobs, of_jobs: Law) -> None:
        self._lines, self._of_jobs, self.throughput = counted.lines, of_jobs, of_jobs.throughput

    @cached_property
    def population(self) -> dict[str, float]:  # type: ignore[override]
        own = {*self._lines, ELSEWHERE}
        population = {name: mean for name, mean in self._of_jobs.population.items() if name not in own}
        for state, line in self._lines.items():
            jobs, probability = self._of_jobs.distribution([((state, 1.0),)])
            chances = np.bincount(jobs[:, 0].astype(int), probability).tolist()
            for names, chance in zip(line.members(len(chances)), chances, strict=False):
                population |= {name: population.get(name, 0.0) + chance for name in names}
        return population

    def distribution(self, forms: Sequence[Form]) -> Outcomes:
        """A counter that the forms count in proportion to its jobs needs no column of its own."""
        terms, constant, tables = [list(form) for form in forms], np.zeros(len(forms)), {}
        for state, line in self._lines.items():
            table = np.column_stack([line.automaton.weights(form) for form in forms])[list(line.states)]
            if np.diff(table, 2, axis=0).any():
                tables[state] = table
                continue
            constant += table[0]
            for own, slope in zip(terms, (table[1] - table[0]).tolist(), strict=True):
                own.append((state, slope))
        values, probability = self._of_jobs.distribution([*map(tuple, terms), *(((state, 1.0),) for state in tables)])
        jobs = values[:, len(forms) :].astype(int).T
        looked_up = (table.take(held, axis=0, mode="clip") for table, held in zip(tables.values(), jobs, strict=True))
        return Outcomes(sum(looked_up, values[:, : len(forms)] + constant), probability)

    def variance(self, form: Form) -> float:
        return self.distribution([form]).variance()

    def joint_size(self, forms: Sequence[Form]) -> int:
        return 1
