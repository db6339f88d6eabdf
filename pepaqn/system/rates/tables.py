"""A system as flat arrays for the kernels.

A *slot* is one local state of one component. A *node* is a party to a channel. An *offer* is the activities of
one slot that have the same action and kind of rate.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.system.automaton import Activity, RateKind
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import split_factor
from pepaqn.system.rates.program import Program
from pepaqn.system.system import System, formula_rates

# Kinds of node: a component of which one copy moves or all do, and a junction of which one part moves or all do.
ONE_COPY, ALL_COPIES, ONE_PART, ALL_PARTS = range(4)
ACTIVE, IMMEDIATE, PASSIVE = map(int, RateKind)


class Tables(NamedTuple):
    slot_start: Ints  # by component, with the total at the end, like every `_start`
    offer_start: Ints  # by slot
    offer_node: Ints
    offer_mode: Ints  # its RateKind
    offer_rate: Floats  # the sum of its activities' rates, or -1 if that depends on the state
    activity_start: Ints  # by offer
    activity_target: Ints  # a slot
    activity_factor: Floats  # the rate is this times a register
    activity_register: Ints
    node_kind: Ints
    node_parent: Ints  # -1 at a channel's root
    node_quorum: Ints  # how many parts, or copies, must be able to move
    node_label: Ints  # the action's place in `Tabulation.labels`
    node_marked: Ints
    term_start: Ints  # by slot: what one copy there adds to the registers of forms
    term_register: Ints
    term_coefficient: Floats
    form_count: int
    instructions: Ints
    has_immediates: bool


@dataclass(frozen=True, eq=False)
class Tabulation:
    """The tables, and what their numbers stand for."""

    system: System
    tables: Tables
    registers: Floats  # as they are before any state is evaluated
    labels: list[str]
    nodes: list[tuple[Channel, Party]]
    activities: list[Activity]


def tabulate(system: System) -> Tabulation:
    """The system's tables, with its rate formulas compiled to instructions."""
    components = system.components
    slot_start = [0, *accumulate(len(component.automaton.states) for component in components)]
    labels = {label: number for number, label in enumerate(dict.fromkeys(c.label for c in system.channels))}
    nodes, node_rows = _nodes(system, labels)
    leaf = {(party, channel.action): node for node, (channel, party) in enumerate(nodes) if isinstance(party, int)}
    program = Program(split_factor(rate)[1] or 1.0 for component in components for rate in formula_rates(component))

    offer_start, activity_start = [0], [0]
    offer_node, offer_mode, offer_rate, targets, factors, registers = [], [], [], [], [], []
    activities: list[Activity] = []
    for number, component in enumerate(components):
        for row in component.automaton.activities:
            for (action, rate_kind), offer in _offers(row).items():
                first = len(activities)
                activities += offer
                for activity in offer:
                    factor, formula = split_factor(activity.rate)
                    targets.append(slot_start[number] + activity.target)
                    factors.append(factor)
                    registers.append(program.register[formula] if formula else 0)
                offer_node.append(leaf[number, action])
                offer_mode.append(int(rate_kind))
                offer_rate.append(-1.0 if any(registers[first:]) else sum(factors[first:]))
                activity_start.append(len(activities))
            offer_start.append(len(offer_node))

    terms = sorted(
        (slot_start[number] + state, 1 + form_number, coefficient)
        for form_number, form in enumerate(program.forms)
        for name, coefficient in form
        for number in system.holders.get(name, ())
        for state in components[number].automaton.holders[name]
    )
    kind, parent, quorum, label, marked = np.array(node_rows, dtype=np.int64).reshape(-1, 5).T.copy()
    tables = Tables(
        slot_start=_ints(slot_start),
        offer_start=_ints(offer_start),
        offer_node=_ints(offer_node),
        offer_mode=_ints(offer_mode),
        offer_rate=np.array(offer_rate, dtype=float),
        activity_start=_ints(activity_start),
        activity_target=_ints(targets),
        activity_factor=np.array(factors, dtype=float),
        activity_register=_ints(registers),
        node_kind=kind,
        node_parent=parent,
        node_quorum=quorum,
        node_label=label,
        node_marked=marked,
        term_start=np.searchsorted(_ints([term[0] for term in terms]), np.arange(slot_start[-1] + 1)),
        term_register=_ints([term[1] for term in terms]),
        term_coefficient=np.array([term[2] for term in terms], dtype=float),
        form_count=len(program.forms),
        instructions=program.instructions(),
        has_immediates=IMMEDIATE in offer_mode,
    )
    return Tabulation(system, tables, program.registers(), list(labels), nodes, activities)


def _offers(row: tuple[Activity, ...]) -> dict[tuple[str, RateKind], list[Activity]]:
    """The offers of one action are neighbours, in the order of their kinds."""
    actions: dict[str, dict[RateKind, list[Activity]]] = {}
    for activity in row:
        actions.setdefault(activity.action, {}).setdefault(activity.kind, []).append(activity)
    return {(action, kind): kinds[kind] for action, kinds in actions.items() for kind in sorted(kinds)}


def _ints(values: list[int]) -> Ints:
    return np.array(values, dtype=np.int64)


def _nodes(system: System, labels: dict[str, int]) -> tuple[list[tuple[Channel, Party]], list[tuple[int, ...]]]:
    nodes: list[tuple[Channel, Party]] = []
    rows: list[tuple[int, ...]] = []
    numbers: dict[Junction | None, int] = {None: -1}
    for channel in system.channels:
        for party, parent in channel.parties():
            if isinstance(party, Junction):
                numbers[party] = len(nodes)
                kind, quorum, marked = (ALL_PARTS, len(party.parts), False) if party.together else (ONE_PART, 1, False)
            else:
                component = system.components[party]
                together = component.moves_together(channel.action)
                kind, quorum = (ALL_COPIES, component.copies) if together else (ONE_COPY, 1)
                marked = channel.action in component.marked
            nodes.append((channel, party))
            rows.append((kind, numbers[parent], quorum, labels[channel.label], marked))
    return nodes, rows
