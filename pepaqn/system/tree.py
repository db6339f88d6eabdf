"""The cooperation tree. It can be thousands of levels deep, so walk it with `fold`, not by recursion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

from pepaqn.system.automaton import Automaton

Folded = TypeVar("Folded")

STREAM = "open("  # how the name of a stream starts


@dataclass(frozen=True, eq=False)
class Component:
    """`copies` of an automaton, which cooperate with each other on `shared`.

    A transition of the system is marked if a component takes part in it with an action in its `marked`.
    """

    automaton: Automaton
    copies: int = 1
    shared: frozenset[str] = frozenset()
    marked: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        initial = self.automaton.states[0]
        return initial if self.copies == 1 or initial.startswith(STREAM) else f"{initial}[{self.copies}]"

    def moves_together(self, action: str) -> bool:
        """Whether there are several copies, and all of them take part whenever one performs `action`."""
        return self.copies > 1 and action in self.shared


@dataclass(frozen=True, eq=False)
class Cooperation:
    """All the parts perform an action in `shared` together. Without parts, it does nothing."""

    parts: tuple["Node", ...]
    shared: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Hiding:
    part: "Node"
    hidden: frozenset[str]


@dataclass(frozen=True, eq=False)
class Replication:
    """An array as written, of at least one copy. Only a `Specification` has these."""

    part: "Node"
    copies: int
    shared: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Named:
    """A composite process used by its name. Only a `Specification` has these."""

    part: "Node"
    name: str


Node: TypeAlias = Component | Cooperation | Hiding | Replication | Named


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Component):
        return ()
    return node.parts if isinstance(node, Cooperation) else (node.part,)


def with_children(node: Node, parts: list[Node]) -> Node:
    if isinstance(node, Component):
        return node
    return replace(node, parts=tuple(parts)) if isinstance(node, Cooperation) else replace(node, part=parts[0])


def fold(root: Node, combine: Callable[[Node, list[Folded]], Folded]) -> Folded:
    """Call `combine(node, results for its children)` bottom-up, from left to right."""
    results: list[Folded] = []
    stack = [(root, False)]
    while stack:
        node, expanded = stack.pop()
        parts = children(node)
        if parts and not expanded:
            stack += [(node, True), *((part, False) for part in reversed(parts))]
            continue
        first = len(results) - len(parts)
        results[first:] = [combine(node, results[first:])]
    return results[0]


def leaves(root: Node) -> list[Component]:
    found: list[Component] = []
    fold(root, lambda node, _: found.append(node) if isinstance(node, Component) else None)
    return found
