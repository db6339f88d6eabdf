"""Remove activities that no partner ever offers, and the local states that only they lead to."""

from dataclasses import replace
from functools import cache

from pepaqn.limits import Limits
from pepaqn.system.automaton import Automaton
from pepaqn.system.order import fcfs_queues
from pepaqn.system.rates.channels import find_channels
from pepaqn.system.specification import Specification
from pepaqn.system.symmetry.aggregation import aggregate_identical
from pepaqn.system.system import System


def assemble(specification: Specification, limits: Limits) -> System:
    """The counted and pruned system of a specification."""
    cuts = specification.window.cuts if specification.window else ()
    root = aggregate_identical(specification.root, limits)
    system = pruned(System(root, specification.stations, cuts, specification.fcfs))
    fcfs_queues(system)  # refuses an order of service that would change the counts
    return system


def pruned(system: System) -> System:
    restrict = cache(_restricted)
    while True:
        live: list[set[str]] = [set() for _ in system.components]
        for channel in find_channels(system.root, blocking=True):
            for number in channel.components():
                live[number].add(channel.action)
        paired = list(zip(system.components, live, strict=True))
        if all(len(actions) == len(component.automaton.offers) for component, actions in paired):
            return system
        system = system.rebuilt(
            {
                number: [replace(component, automaton=restrict(component.automaton, frozenset(actions)))]
                for number, (component, actions) in enumerate(paired)
            }
        )


def _restricted(automaton: Automaton, actions: frozenset[str]) -> Automaton:
    if len(actions) == len(automaton.offers):
        return automaton
    order, numbers, rows = [0], {0: 0}, []
    for state in order:
        kept = [activity for activity in automaton.activities[state] if activity.action in actions]
        for activity in kept:
            if numbers.setdefault(activity.target, len(order)) == len(order):
                order.append(activity.target)
        rows.append(tuple(activity._replace(target=numbers[activity.target]) for activity in kept))
    composition = automaton.composition and tuple(automaton.composition[state] for state in order)
    return Automaton(tuple(automaton.states[state] for state in order), tuple(rows), composition)
