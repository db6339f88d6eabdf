"""The level from which a submodel's transitions repeat, worked out from its expressions.

Each activity's firing rate is written as a formula by the rate rule. With the other components in any of their states,
that is a function of the level alone, which must be constant in the end. The rates of the joint moves then are too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.errors import NotApplicableError
from pepaqn.system.automaton import Automaton
from pepaqn.system.rates import formula
from pepaqn.system.rates.asymptotics import LEVEL, Asymptotics, RationalFunction
from pepaqn.system.rates.channels import Channel
from pepaqn.system.rates.formula import Form, Value
from pepaqn.system.rates.rule import ChannelFlows
from pepaqn.system.rates.symbolic import Formulas
from pepaqn.system.system import System
from pepaqn.system.window import Cut, UnboundedIndex, Window

_MOST_COMBINATIONS = 20_000
_SLOT = "\0slot "


@dataclass(frozen=True, eq=False)
class LevelStructure:
    """The levels of an unbounded component: the values of its `index`, or else the numbers of a stream's jobs."""

    window: Window
    cut: Cut
    index: UnboundedIndex | None
    job: str = ""  # the one local state of a stream's jobs

    @property
    def longest_jump(self) -> int:
        phases = self.index.phases if self.index else ()
        return max([1, *(abs(jump) for phase in phases for _, jump in phase.moves)])

    def growth(self, form: Form, phase: int) -> Value:
        """What the component adds to a form at a level beyond the window, as a formula in `LEVEL`."""
        if self.index is None:
            return formula.scale(LEVEL, dict(form).get(self.job, 0.0))
        return self.window.growth(form, self.index.phases[phase])


def levels_of(system: System, window: Window) -> LevelStructure:
    """The system's one unbounded component. Raises `NotApplicableError` unless it has levels and phases."""
    cut, *others = system.cuts
    number, *copies = system.cut_components(cut)
    component = system.components[number]
    if others or copies or (component.copies > 1 and not cut.is_stream):
        names = f"{cut.name} and {others[0].name}" if others else f"the copies of {cut.name}"
        raise NotApplicableError(f"{names} are unbounded, and one of the results depends on them together")
    if component.automaton.composition and any(len(names) != 1 for names in component.automaton.composition):
        raise NotApplicableError(f"{cut.name} is part of a composite")
    if cut.is_stream:
        if len(component.automaton.states) > 2:
            raise NotApplicableError(f"the jobs of {cut.name} have several local states, each without a bound")
        return LevelStructure(window, cut, None, component.automaton.members(1)[0])
    index = next(index for index in window.indices if index.cut.name == cut.name)
    if index.irregularity:
        raise NotApplicableError(f"the transitions of {cut.name} do not repeat: {index.irregularity}")
    if not index.places.keys() <= component.automaton.holders.keys():
        raise NotApplicableError(f"only a part of {cut.name} bears on one of the results")
    for station in system.stations:
        if station.action in component.automaton.offers:
            raise NotApplicableError(f"{cut.name} is itself a job at the station {station.action}")
    return LevelStructure(window, cut, index)


def repeats_from(system: System, levels: LevelStructure) -> int:
    """A level from which all rates are constant. Raises `NotApplicableError` if the expressions do not show one."""
    analysis = _Analysis(system, levels)
    start = levels.window.top(levels.index) + 1 if levels.index else 1
    for channel in system.channels:
        if channel.action in levels.window.tabulated:
            raise NotApplicableError(f"the speed of {channel.action} is not known to settle")
        if analysis.may_vary(channel):
            start = max(start, analysis.start(channel))
    return start


class _Analysis:
    def __init__(self, system: System, levels: LevelStructure) -> None:
        self.levels, (self.number,) = levels, system.cut_components(levels.cut)
        self.phases = range(len(levels.index.phases) if levels.index else 1)
        self.system = system
        if levels.index:
            automaton = _at_high_levels(system.components[self.number].automaton, levels.index)
            self.system = system.with_automata({self.number: automaton})

    def may_vary(self, channel: Channel) -> bool:
        if self.levels.index is None and self.number in channel.components():
            return True
        offers = (self.system.components[n].automaton.offers[channel.action] for n in channel.components())
        forms = formula.forms_in(activity.rate for rows in offers for row in rows.values() for activity in row)
        return any(
            name.startswith("\0") or name == self.levels.job or name in self.levels.window.series
            for form in forms
            for name, _ in form
        )

    def start(self, channel: Channel) -> int:
        start = 0
        for phase in self.phases:
            flows = ChannelFlows(self.system, channel, lambda *slot, p=phase: self._count(p, *slot), Formulas())
            rates = list(dict.fromkeys(firing.rate for firing in flows.firings()))
            forms = formula.forms_in(rates)
            growth = Asymptotics()
            own = [growth.of(self._own_part(form, phase)) for form in forms]
            for offsets in self._other_parts(forms):
                values = (
                    part and part + RationalFunction.of(offset) for part, offset in zip(own, offsets, strict=True)
                )
                asymptotics = Asymptotics(dict(zip(forms, values, strict=True)).get, growth.start)
                if any((found := asymptotics.of(rate)) is None or found.constant is None for rate in rates):
                    raise NotApplicableError(
                        f"the rate of {channel.action} keeps changing as {self.levels.cut.name} grows"
                    )
                start = max(start, asymptotics.start)
        return start

    def _count(self, phase: int, number: int, state: int) -> Value:
        component = self.system.components[number]
        if number == self.number:
            return float(state == phase) if self.levels.index else (1.0, LEVEL)[state]
        return (
            formula.count(f"{_SLOT}{number} {state}")
            if len(component.automaton.states) > 1
            else float(component.copies)
        )

    def _own_part(self, form: Form, phase: int) -> Value:
        """A pool's size cancels in every rate, so it may be taken as 1."""
        weights = dict(form)
        pool = weights.get(self.levels.cut.name, 0.0) if self.levels.index is None else 0.0
        unknown = [term for term in form if term[0].startswith("\0") and not term[0].startswith(_SLOT)]
        return formula.add([self.levels.growth(form, phase), formula.linear(pool, unknown)])

    def _other_parts(self, forms: Sequence[Form]) -> set[tuple[float, ...]]:
        """All the values that the other components could give the forms together."""
        totals = {(0.0,) * len(forms)}
        for steps, copies in self._steps(forms):
            for _ in range(copies if len(steps) > 1 else 1):
                times = copies if len(steps) == 1 else 1
                totals = {
                    tuple(a + times * b for a, b in zip(total, step, strict=True)) for total in totals for step in steps
                }
                if len(totals) > _MOST_COMBINATIONS:
                    raise NotApplicableError(f"the rates of {self.levels.cut.name} depend on too many phases")
        return totals

    def _steps(self, forms: Sequence[Form]) -> Iterator[tuple[set[tuple[float, ...]], int]]:
        for number, component in enumerate(self.system.components):
            if number != self.number and forms:
                slots = [f"{_SLOT}{number} {state}" for state in range(len(component.automaton.states))]
                columns = [
                    component.automaton.weights(form) + [dict(form).get(slot, 0.0) for slot in slots] for form in forms
                ]
                yield set(map(tuple, np.array(columns).T.tolist())), component.copies


def _at_high_levels(automaton: Automaton, index: UnboundedIndex) -> Automaton:
    """A state for each phase. A last one, always empty, keeps the actions of the low levels in their channels."""
    rows = [tuple(move for move, _ in phase.moves if move.action in automaton.offers) for phase in index.phases]
    low = {(step.action, step.kind): step._replace(target=0, rate=1.0) for row in automaton.activities for step in row}
    return Automaton(tuple(map(str, range(len(rows) + 1))), (*rows, tuple(low.values())))
