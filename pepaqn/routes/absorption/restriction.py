"""A system without the local states that every copy leaves for good."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from pepaqn.graphs import closed_sets, reachable, reversed_links
from pepaqn.routes.absorption.progress import Progress, partnered
from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.formula import Form, Value, is_formula, linear, substitute
from pepaqn.system.system import System, constant_counts


class Confinement(NamedTuple):
    """Some copies of a component, and the local states that they keep. They start in the first."""

    states: Sequence[int]
    copies: int


def successors(automaton: Automaton) -> dict[int, list[int]]:
    return {state: [activity.target for activity in row] for state, row in enumerate(automaton.activities)}


def closed_classes(automaton: Automaton) -> list[list[int]]:
    return closed_sets(successors(automaton))


def transient_states(automaton: Automaton) -> list[int]:
    recurrent = {state for states in closed_classes(automaton) for state in states}
    return [state for state in range(len(automaton.states)) if state not in recurrent]


def settled(system: System) -> System:
    """The system in the states that it may keep visiting. Components keep their numbers, but not their starts."""
    while any(transient_states(part.automaton) for part in system.components):
        moves, pieces = Progress(system).sure_moves(set(range(len(system.components)))), {}
        for number, component in enumerate(system.components):
            kept = [state for states in closed_classes(component.automaton) for state in states]
            if len(kept) < len(component.automaton.states) == len(reachable(reversed_links(moves(number)), kept)):
                pieces[number] = [Confinement(kept, component.copies)]
        if not pieces:
            break
        system = restricted(system, pieces)
    return system


def started_at(system: System, starts: Mapping[int, int]) -> System:
    """The system with these components in these local states at first."""
    pieces = {}
    for number, start in starts.items():
        component = system.components[number]
        pieces[number] = [Confinement(reachable(successors(component.automaton), [start]), component.copies)]
    return restricted(system, pieces)


def restricted(system: System, pieces: Mapping[int, Sequence[Confinement]]) -> System:
    """The system with some components replaced by their pieces, and without what can then never fire.

    No activity may lead out of a piece, and the pieces of one component must not cooperate.
    """
    parts = [
        [replace(part, automaton=_within(part.automaton, states), copies=copies) for states, copies in pieces[number]]
        if number in pieces
        else [part]
        for number, part in enumerate(system.components)
    ]
    kept = [part for own in parts for part in own]
    varying = {name for part in kept if len(part.automaton.states) > 1 for name in part.automaton.holders}
    fixed = constant_counts(kept)

    def known(form: Form) -> Value:
        constant = sum(weight * fixed.get(name, 0.0) for name, weight in form if name not in varying)
        return linear(constant, (term for term in form if term[0] in varying))

    @cache
    def folded(rate: Value) -> Value:
        return substitute(rate, known) if is_formula(rate) else rate

    def offers(number: int, action: str) -> bool:
        rows = (row for part in parts[number] for row in part.automaton.offers.get(action, {}).values())
        return any(folded(activity.rate) != 0 for row in rows for activity in row)

    def pruned(automaton: Automaton, live: set[str]) -> Automaton:
        rows = (
            tuple(step._replace(rate=folded(step.rate)) for step in row if step.action in live and folded(step.rate))
            for row in automaton.activities
        )
        return replace(automaton, activities=tuple(rows))

    live = partnered(system, offers)
    return system.rebuilt(
        {n: [replace(part, automaton=pruned(part.automaton, live[n])) for part in own] for n, own in enumerate(parts)}
    )


def _within(automaton: Automaton, states: Sequence[int]) -> Automaton:
    numbers = {state: number for number, state in enumerate(states)}
    rows = (tuple(step._replace(target=numbers[step.target]) for step in automaton.activities[s]) for s in states)
    composition = automaton.composition and tuple(automaton.composition[state] for state in states)
    return Automaton(tuple(automaton.states[state] for state in states), tuple(rows), composition)
