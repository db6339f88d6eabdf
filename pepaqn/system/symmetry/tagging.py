"""Tagging: mark one copy of a process, and leave the others as they are, to be aggregated.

The passage time of a tagged copy is a job's response time only if the copy is a job, and it stands for all the copies
only if they are interchangeable. `tag_warnings` says where either fails.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache

from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import UsageError
from pepaqn.system.automaton import Activity, Automaton
from pepaqn.system.symmetry.aggregation import normalised
from pepaqn.system.symmetry.grouping import find_groups
from pepaqn.system.system import System
from pepaqn.system.tree import (
    STREAM,
    Component,
    Cooperation,
    Hiding,
    Named,
    Node,
    Replication,
    fold,
    leaves,
    with_children,
)
from pepaqn.wording import option


def tag_warnings(root: Node, name: str, starts: Collection[str], ends: Collection[str]) -> list[Diagnostic]:
    """Why a passage of the tagged `name`, from an action in `starts` to one in `ends`, may not be what was meant."""
    warnings = []
    if sum(_starts_jobs(part, name, starts) for part in leaves(root)) != 1 and not _is_interchangeable(root, name):
        message = f"{name} occurs in places that are not interchangeable; the leftmost is the one tagged"
        warnings.append(Diagnostic("warning", "ambiguous-tag", message, hint="give that copy a name of its own"))
    marked = [component for component in leaves(tag_one_copy(root, name, starts)) if component.marked]
    arrivals = set(starts).difference(ends)
    if counted := [action for part in marked for action in arrivals if _counts(part.automaton, action, ends)]:
        message = (
            f"{name} counts jobs and follows none of them: it can do `{min(counted)}` again before the passage ends, "
            "so this is the time until the next job leaves, not a response time"
        )
        hint = "give each job a component of its own, as in `Job[n]`, and tag that"
        warnings.append(Diagnostic("warning", "tagged-counter", message, hint=hint))
    return warnings


def tag_one_copy(root: Node, name: str, starts: Collection[str] = ()) -> Node:
    """The tree of a `Specification`, with the leftmost copy of `name` marked.

    `name` is a process in the system equation or, failing that, any local state of a component. Raises a `UsageError`
    if it is neither. A stream whose arrival is in `starts` goes before any other copy.
    """
    names: dict[str, None] = {}

    def starts_as(node: Node) -> bool:
        if isinstance(node, Component | Named):
            names[node.name] = None
            return node.name == name
        return False

    def can_become(node: Node) -> bool:
        return isinstance(node, Component) and name in node.automaton.holders

    tagged = _tag_first(root, lambda node: _starts_jobs(node, name, starts))
    tagged = tagged or _tag_first(root, starts_as) or _tag_first(root, can_become)
    if tagged is None:
        known = listing(names, 30)
        raise UsageError(f"{option('tag')}: no component is or can become {name}; the components are {known}")
    return tagged


def _starts_jobs(node: Node, name: str, starts: Collection[str]) -> bool:
    """Whether it is a stream whose jobs arrive by one of the actions, and can become `name`."""
    if not isinstance(node, Component) or not node.automaton.states[0].startswith(STREAM):
        return False
    return name in node.automaton.holders and any(step.action in starts for step in node.automaton.activities[0])


def _counts(automaton: Automaton, arrival: str, departures: Collection[str]) -> bool:
    """Whether `arrival` can lead through three states in a row, with a departure possible in the last two."""
    offers = automaton.offers.get(arrival, {})
    occupied = {state for action in departures for state in automaton.offers.get(action, ())}
    return any(
        len({state, first.target, second.target}) == 3 and {first.target, second.target} <= occupied
        for state, row in offers.items()
        for first in row
        for second in offers.get(first.target, ())
    )


def _is_interchangeable(root: Node, name: str) -> bool:
    """Whether all the copies of `name` have the same partners in every action."""

    @cache
    def stand_in(called: str, actions: frozenset[str]) -> Component:
        return Component(Automaton((called,), (tuple(Activity(action, 0, 1.0) for action in sorted(actions)),)))

    def as_component(node: Node, parts: list[Node]) -> Node:
        if isinstance(node, Named) and node.name == name:
            return stand_in(name, _visible_actions(node))
        return with_children(node, parts)

    def one_copy(node: Node, parts: list[Node]) -> Node:
        # The copies of an array are interchangeable, so it is enough to look inside the first.
        if not isinstance(node, Replication):
            return with_children(node, parts)
        if isinstance(parts[0], Component):
            return replace(parts[0], copies=node.copies, shared=node.shared)
        return Cooperation((parts[0], stand_in("", _visible_actions(node))), node.shared)

    system = System(fold(normalised(fold(root, as_component)), one_copy))
    groups = find_groups(system, [None] * len(system.components)).values()
    return sum(name in group.component.automaton.holders for group in groups) <= 1


def _visible_actions(root: Node) -> frozenset[str]:
    def combine(node: Node, parts: list[frozenset[str]]) -> frozenset[str]:
        if isinstance(node, Component):
            return frozenset(node.automaton.offers)
        return parts[0] - node.hidden if isinstance(node, Hiding) else frozenset().union(*parts)

    return fold(root, combine)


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
