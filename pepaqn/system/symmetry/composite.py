"""A small composite as one automaton, so that its copies can be counted like any other's.

The composite is open: its activities may stay passive and its rates may count states outside it. So the rate
rule is applied here to formulas.
"""

from collections import Counter
from functools import reduce
from typing import NamedTuple

from pepaqn.diagnostics import Span
from pepaqn.system.automaton import TAU, Activity, Automaton, RateKind
from pepaqn.system.rates.formula import Value, add, apply
from pepaqn.system.rates.rule import choice, cooperation, slowdowns
from pepaqn.system.rates.symbolic import Formulas
from pepaqn.system.tree import Component, Cooperation, Hiding, Node, fold, leaves

_MOST_STATES = 3_000
_MOST_MEMBERS = 64

_State = tuple[tuple[int, ...], ...]  # for each component, its copies' local states in order
_Changes = tuple[tuple[int, int, int], ...]  # (component, from, to), sorted


class _JointMove(NamedTuple):
    changes: _Changes
    rate: Value
    kind: RateKind
    span: Span | None


_Moves = dict[str, list[_JointMove]]


class _MixedRatesError(Exception):
    """Whether this is a fault depends on the context, which the chain of the spelled-out copies will know."""


def composite_automaton(root: Node) -> Automaton | None:
    """The automaton on the reachable states. None if the composite is too large, or needs its context."""
    components = leaves(root)
    if not 0 < sum(component.copies for component in components) <= _MOST_MEMBERS:
        return None
    states = [tuple((0,) * component.copies for component in components)]
    numbers = {states[0]: 0}
    activities = []
    for state in states:
        try:
            moves = _moves(root, state)
        except _MixedRatesError:
            return None
        row = []
        for action, alternatives in moves.items():
            for move in alternatives:
                target = _after(state, move.changes)
                if numbers.setdefault(target, len(states)) == len(states):
                    states.append(target)
                row.append(Activity(action, numbers[target], move.rate, move.kind, move.span))
        activities.append(tuple(row))
        if len(states) > _MOST_STATES:
            return None

    def located(state: _State) -> list[tuple[Automaton, int]]:
        return [(part.automaton, local) for part, copies in zip(components, state, strict=True) for local in copies]

    return Automaton(
        tuple(f"({' | '.join(automaton.states[local] for automaton, local in located(state))})" for state in states),
        tuple(activities),
        tuple(tuple(name for part, local in located(state) for name in part.members(local)) for state in states),
    )


def _after(state: _State, changes: _Changes) -> _State:
    moved = [list(copies) for copies in state]
    for component, source, target in changes:
        moved[component].remove(source)
        moved[component].append(target)
    return tuple(tuple(sorted(copies)) for copies in moved)


def _moves(root: Node, state: _State) -> _Moves:
    positions = iter(enumerate(state))

    def combine(node: Node, parts: list[_Moves]) -> _Moves:
        if isinstance(node, Hiding):
            visible: _Moves = {}
            for action, moves in parts[0].items():
                visible.setdefault(TAU if action in node.hidden else action, []).extend(moves)
            return visible
        assert isinstance(node, Component | Cooperation)
        if isinstance(node, Component):
            number, copies = next(positions)
            occupied = [(local, 1) for local in copies] if node.shared else Counter(copies).items()
            parts = [_own_moves(node.automaton, number, *each) for each in occupied]
        return reduce(lambda left, right: _cooperate(left, right, node.shared), parts) if parts else {}

    return fold(root, combine)


def _own_moves(automaton: Automaton, number: int, local: int, copies: int) -> _Moves:
    moves: _Moves = {}
    for action, target, rate, kind, span in automaton.activities[local]:
        changes = ((number, local, target),) if target != local else ()
        moves.setdefault(action, []).append(_JointMove(changes, add([rate] * copies), kind, span))
    return moves


def _cooperate(left: _Moves, right: _Moves, shared: frozenset[str]) -> _Moves:
    joint: _Moves = {}
    for action in left | right:
        if action not in shared:
            joint[action] = _added_up(left.get(action, []) + right.get(action, []))
        elif action in left and action in right:
            joint[action] = _added_up(_synchronise(left[action], right[action]))
    return joint


def _added_up(moves: list[_JointMove]) -> list[_JointMove]:
    equal: dict[tuple[_Changes, RateKind], list[_JointMove]] = {}
    for move in moves:
        equal.setdefault((move.changes, move.kind), []).append(move)
    return [same[0]._replace(rate=add(move.rate for move in same)) for same in equal.values()]


def _synchronise(left: list[_JointMove], right: list[_JointMove]) -> list[_JointMove]:
    formulas = Formulas()
    sides = [choice([{move.kind: move.rate} for move in side], formulas) for side in (left, right)]
    if any(len(side) > 1 for side in sides):
        raise _MixedRatesError
    if left[0].kind > right[0].kind:
        left, right, sides = right, left, sides[::-1]
    kind, apparent = left[0].kind, sides[1][right[0].kind]
    intensity = slowdowns(sides, cooperation(sides, formulas), {kind: formulas.value(1.0)}, formulas)[0][kind]
    shares = [formulas.ratio(move.rate, apparent) for move in right] if len(right) > 1 else [1.0]
    return [
        one._replace(
            changes=tuple(sorted(one.changes + two.changes)), rate=apply("*", one.rate, apply("*", intensity, share))
        )
        for one in left
        for two, share in zip(right, shares, strict=True)
    ]
