"""Mark one copy of a process, and leave the others as they are, to be counted."""

from collections.abc import Callable
from dataclasses import replace

from pepaqn.diagnostics import listing
from pepaqn.errors import UsageError
from pepaqn.limits import Limits
from pepaqn.system.symmetry.aggregation import count_alike
from pepaqn.system.symmetry.grouping import find_groups
from pepaqn.system.system import System
from pepaqn.system.tree import Component, Cooperation, Named, Node, Replication, fold, with_children


def tag_one_copy(root: Node, name: str, limits: Limits) -> tuple[Node, bool]:
    """The tree with the leftmost copy of `name` marked, and whether any other copy would have done as well.

    `name` is a process in the system equation or, failing that, any local state of a component.
    """
    names: dict[str, None] = {}

    def starts_as(node: Node) -> bool:
        own = node.automaton.states[0] if isinstance(node, Component) else node.name if isinstance(node, Named) else ""
        names.update({own: None} if own else {})
        return own == name

    def can_become(node: Node) -> bool:
        return isinstance(node, Component) and name in node.automaton.holders

    tagged = _tag_first(root, starts_as) or _tag_first(root, can_become)
    if tagged is None:
        raise UsageError(f"--tag: no component is or can become {name}; the components are {listing(names, 30)}")
    system = System(count_alike(root, limits))
    groups = find_groups(system, [None] * len(system.components)).values()
    return tagged, sum(name in group.component.automaton.holders for group in groups) <= 1


def _tag_first(root: Node, matches: Callable[[Node], bool]) -> Node | None:
    def combine(node: Node, parts: list[tuple[Node, Node | None]]) -> tuple[Node, Node | None]:
        if matches(node):
            return node, fold(node, _marked)
        for place, (_, tagged) in enumerate(parts):
            if tagged is not None and isinstance(node, Replication):
                rest = (replace(node, copies=node.copies - 1),) if node.copies > 1 else ()
                return node, Cooperation((tagged, *rest), node.shared)
            if tagged is not None:
                return node, with_children(node, [tagged if p == place else old for p, (old, _) in enumerate(parts)])
        return node, None

    return fold(root, combine)[1]


def _marked(node: Node, parts: list[Node]) -> Node:
    if isinstance(node, Component):
        return replace(node, marked=frozenset(node.automaton.offers))
    return with_children(node, parts)
