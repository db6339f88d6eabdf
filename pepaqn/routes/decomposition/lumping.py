"""The coarsest lumping of an automaton that keeps what others can see of it."""

import re
from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass
from functools import cached_property

from pepaqn.routes.decomposition.apparent_rate_bounds import Need, apparent_rate
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.rates.formula import Form, is_formula

View = tuple[str, Need] | Form  # an action's enabling or apparent rate, or a weighted count


@dataclass(frozen=True, eq=False)
class Lumping:
    """Each state's block. Blocks are numbered by their first states, so the initial state is in block 0."""

    automaton: Automaton
    block: tuple[int, ...]
    size: int

    @classmethod
    def full(cls, automaton: Automaton) -> "Lumping":
        return cls(automaton, tuple(range(len(automaton.states))), len(automaton.states))

    @property
    def is_full(self) -> bool:
        return self.size == len(self.block)

    @cached_property
    def moving(self) -> frozenset[str]:
        """The actions that can change the block."""
        if self.is_full or self.size == 1:
            return self.automaton.moving if self.is_full else frozenset()
        rows = zip(self.block, self.automaton.activities, strict=True)
        return frozenset(step.action for block, row in rows for step in row if self.block[step.target] != block)

    @cached_property
    def blocks(self) -> list[list[int]]:
        blocks: list[list[int]] = [[] for _ in range(self.size)]
        for state, block in enumerate(self.block):
            blocks[block].append(state)
        return blocks

    @cached_property
    def names(self) -> tuple[str, ...]:
        names: dict[str, None] = {}
        for states in self.blocks:
            name = block_name([self.automaton.states[state] for state in states])
            while name in names:
                name += "'"
            names[name] = None
        return tuple(names)

    def quotient(self, actions: Set[str]) -> Automaton:
        """One state for each block, which behaves and counts as the block's first state does, on `actions` alone."""
        automaton = self.automaton
        if self.is_full and len(actions) == len(automaton.offers):
            return automaton
        rows: list[list[Activity]] = [[] for _ in self.blocks]
        for action in sorted(actions):
            offers = automaton.offers[action]
            for row, states in zip(rows, self.blocks, strict=True):
                row += (step._replace(target=self.block[step.target]) for step in offers.get(states[0], ()))
        members = automaton.composition if self.is_full else tuple(automaton.members(s[0]) for s in self.blocks)
        return Automaton(self.names, tuple(map(tuple, rows)), members)


def block_name(names: list[str]) -> str:
    """`Up(2,*)` or `Queue_*` where the names differ only in numbers, and otherwise `{Idle, Busy}`."""
    pieces = [re.split(r"(\d+)", name) for name in names]
    if all(other[::2] == pieces[0][::2] for other in pieces):
        return "".join(column[0] if len(set(column)) == 1 else "*" for column in zip(*pieces, strict=True))
    return "{" + ", ".join(names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} more"]) + "}"


def appearance(automaton: Automaton, view: View) -> list[Hashable]:
    """What the view shows in each state."""
    if not isinstance(view[0], str):
        return automaton.weights(view).tolist()
    shown: list[Hashable] = [None] * len(automaton.states)
    for state, row in automaton.offers[view[0]].items():
        certain = view[1] == Need.ENABLED and not any(is_formula(activity.rate) for activity in row)
        shown[state] = True if certain else tuple(apparent_rate(row, kind) for kind in RateKind)
    return shown


def coarsest_lumping(automaton: Automaton, views: Iterable[View], alone: Set[str]) -> Lumping:
    """Ordinary lumpability, action by action, but with the actions that the component does `alone` pooled.

    Only the predecessors of states that change block are looked at again, and the largest piece of a split block
    stays, so the work is O(m log n).
    """
    numbers: dict[Hashable, int] = {}
    shown = [appearance(automaton, view) for view in views] or [[None] * len(automaton.states)]
    block = [numbers.setdefault(look, len(numbers)) for look in zip(*shown, strict=True)]
    if 1 < len(numbers) < len(block):
        _refine(automaton, block, len(numbers), alone)
    order: dict[int, int] = {}
    return Lumping(automaton, tuple(order.setdefault(number, len(order)) for number in block), len(order))


def _refine(automaton: Automaton, block: list[int], size: int, alone: Set[str]) -> None:
    members: list[set[int]] = [set() for _ in range(size)]
    predecessors: list[list[int]] = [[state] for state in range(len(block))]
    for state, row in enumerate(automaton.activities):
        members[block[state]].add(state)
        for activity in row:
            predecessors[activity.target].append(state)
    settled: dict[int, Hashable] = {}  # the signature of a block's states that are not in doubt
    doubtful = set(range(len(block)))
    while doubtful:
        splits: dict[int, dict[Hashable, set[int]]] = {}
        for state in doubtful:
            signature = _signature(automaton.activities[state], block, block[state], alone)
            splits.setdefault(block[state], {}).setdefault(signature, set()).add(state)
        doubtful = set()
        for number, pieces in splits.items():
            rest = members[number]
            pieces.pop(settled.get(number), None)
            for piece in pieces.values():
                rest -= piece
            pieces |= {settled[number]: rest} if rest else {}
            settled[number] = max(pieces, key=lambda signature: len(pieces[signature]))
            members[number] = pieces.pop(settled[number])
            for signature, piece in pieces.items():
                settled[len(members)] = signature
                for state in piece:
                    block[state] = len(members)
                    doubtful.update(predecessors[state])
                members.append(piece)


def _signature(row: tuple[Activity, ...], block: list[int], own: int, alone: Set[str]) -> Hashable:
    leaving = {activity.action for activity in row if block[activity.target] != own}
    totals: dict[tuple[str | None, int, RateKind], list[Activity]] = {}
    for activity in row:
        # A shared action's moves within the block still matter: they take a part of its apparent rate.
        target, pooled = block[activity.target], activity.action in alone
        if target != own or (activity.action in leaving and not pooled):
            totals.setdefault((None if pooled else activity.action, target, activity.kind), []).append(activity)
    return frozenset((key, apparent_rate(activities, key[2])) for key, activities in totals.items())
