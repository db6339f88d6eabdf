"""The cooperation tree as each action sees it.

A *channel* is a tree of *parties*: components at its leaves, and junctions of which one part moves or all do. The
rate rule, in `rule.py`, is a fold over it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from pepaqn.system.automaton import TAU
from pepaqn.system.tree import Component, Cooperation, Hiding, Node, fold


@dataclass(eq=False)
class Junction:
    """Two or more parts, of which all move `together` or else exactly one. An int is a component's number."""

    together: bool
    parts: list["Party"]


Party: TypeAlias = Junction | int


@dataclass(frozen=True, eq=False)
class Channel:
    """One independent source of an action: a lone component, or a junction whose parts move together."""

    action: str
    hidden: bool
    root: Party

    @property
    def label(self) -> str:
        """The action under which the channel's throughput is reported."""
        return TAU if self.hidden else self.action

    def parties(self) -> Iterator[tuple[Party, Junction | None]]:
        """Each party with the junction that holds it, parents before their parts."""
        stack: list[tuple[Party, Junction | None]] = [(self.root, None)]
        while stack:
            party, parent = stack.pop()
            yield party, parent
            if isinstance(party, Junction):
                stack += [(part, party) for part in reversed(party.parts)]

    def ready(self, can_move: Callable[[int, str], bool]) -> dict[Party, bool]:
        """Whether each party can take part, given whether a component, by its number, can do an action."""
        ready: dict[Party, bool] = {}
        for party, _ in reversed(list(self.parties())):
            if isinstance(party, int):
                ready[party] = can_move(party, self.action)
            else:
                ready[party] = (all if party.together else any)(ready[part] for part in party.parts)
        return ready

    def components(self) -> list[int]:
        return [party for party, _ in self.parties() if isinstance(party, int)]


def find_channels(root: Node, blocking: bool = False) -> list[Channel]:
    """The channels of a tree, whose components are numbered from left to right.

    With `blocking`, as in PEPA, a part that never offers a shared action blocks it. Without, it stays out.
    """
    channels: list[Channel] = []
    components = 0

    def close(action: str, party: Party, hidden: bool) -> None:
        roots = party.parts if isinstance(party, Junction) and not party.together else [party]
        channels.extend(Channel(action, hidden, root) for root in roots)

    def combine(node: Node, parts: list[dict[str, Party]]) -> dict[str, Party]:
        nonlocal components
        if isinstance(node, Component):
            components += 1
            return dict.fromkeys(node.automaton.offers, components - 1)
        if isinstance(node, Hiding):
            for action in sorted(node.hidden & parts[0].keys()):
                close(action, parts[0].pop(action), hidden=True)
            return parts[0]
        assert isinstance(node, Cooperation)
        offered = parts[0] if parts else {}
        for part in parts[1:]:
            if blocking:
                for action in [action for action in node.shared if action not in part or action not in offered]:
                    offered.pop(action, None)
                    part.pop(action, None)
            for action, party in part.items():
                offered[action] = _join(offered[action], party, action in node.shared) if action in offered else party
        return offered

    for action, party in fold(root, combine).items():
        close(action, party, hidden=False)
    return channels


def _join(left: Party, right: Party, together: bool) -> Junction:
    joined = left if isinstance(left, Junction) and left.together == together else Junction(together, [left])
    joined.parts += right.parts if isinstance(right, Junction) and right.together == together else [right]
    return joined
