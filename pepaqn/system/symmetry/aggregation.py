"""Aggregate identical components into counts, however they are written.

See Gilmore, Hillston and Ribaudo, "An Efficient Algorithm for Aggregating PEPA Models".
"""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import replace

from pepaqn.limits import Limits
from pepaqn.system.automaton import Automaton
from pepaqn.system.symmetry.alphabet import Alphabet, union
from pepaqn.system.symmetry.composite import composite_automaton
from pepaqn.system.tree import Component, Cooperation, Hiding, Named, Node, Replication, fold, leaves, with_children


def aggregate_identical(root: Node, limits: Limits) -> Node:
    """The same behaviour with every set of identical siblings as one `Component`, and no arrays or names.

    Raises:
        LimitError: The copies of a composite that is too large to aggregate are too many to spell out.
    """
    automata: dict[Node, Automaton | None] = {}

    def count(node: Node, parts: list[Node]) -> Node:
        if not isinstance(node, Replication):
            return with_children(node, parts)
        part = parts[0]
        if isinstance(part, Component) and part.copies == 1:
            return replace(part, copies=node.copies, shared=node.shared)
        if node.part not in automata:
            automata[node.part] = composite_automaton(part)
        if (automaton := automata[node.part]) is not None:
            return Component(automaton, node.copies, node.shared)
        if node.copies * len(leaves(part)) > limits.components:
            raise limits.exceeded("components", f"{node.copies:,} copies of a composite too large to aggregate")
        return Cooperation((part,) * node.copies, node.shared)

    return fold(normalised(root), count)


def normalised(root: Node) -> Node:
    """The same behaviour without names, and with identical siblings as one `Replication`."""
    return fold(root, _Normaliser().combine)


class _Normaliser:
    """Rewrites a tree so that equal subtrees are one object, and equal siblings are one `Replication`."""

    def __init__(self) -> None:
        self.interned: dict[Hashable, Node] = {}
        self.alphabet: dict[Node, Alphabet] = {}

    def combine(self, node: Node, parts: list[Node]) -> Node:
        if isinstance(node, Component):
            return self.intern((node.automaton, node.marked), node, lambda: Alphabet(node.automaton.offers))
        if isinstance(node, Named):
            return parts[0]
        if isinstance(node, Hiding):
            return self.hide(parts[0], node.hidden)
        copies = node.copies if isinstance(node, Replication) else 1
        return self.cooperate([(part, copies) for part in parts], node.shared)

    def intern(self, key: Hashable, node: Node, alphabet: Callable[[], Alphabet]) -> Node:
        if key not in self.interned:
            self.interned[key] = node
            self.alphabet[node] = alphabet()
        return self.interned[key]

    def hide(self, part: Node, hidden: frozenset[str]) -> Node:
        hidden = self.alphabet[part].among(hidden)
        if not hidden:
            return part
        visible = (action for action in self.alphabet[part] if action not in hidden)
        return self.intern(("hide", part, hidden), Hiding(part, hidden), lambda: Alphabet(visible))

    def cooperate(self, parts: list[tuple[Node, int]], shared: frozenset[str]) -> Node:
        # Cooperation on one set is associative and commutative, apparent rates included.
        counted: Counter[Node] = Counter()
        pending = parts[::-1]
        while pending:
            part, copies = pending.pop()
            if isinstance(part, Replication) and part.shared == self.alphabet[part].among(shared):
                pending.append((part.part, copies * part.copies))
            elif isinstance(part, Cooperation) and part.parts and part.shared == self.alphabet[part].among(shared):
                pending += [(inner, copies) for inner in reversed(part.parts)]
            else:
                counted[part] += copies
        joined = tuple(self.replicate(part, copies, shared) for part, copies in counted.items())
        if len(joined) == 1:
            return joined[0]
        alphabet = union([self.alphabet[part] for part in joined])
        shared = alphabet.among(shared)
        return self.intern((frozenset(Counter(joined).items()), shared), Cooperation(joined, shared), lambda: alphabet)

    def replicate(self, part: Node, copies: int, shared: frozenset[str]) -> Node:
        if copies == 1:
            return part
        shared = self.alphabet[part].among(shared)
        if isinstance(part, Hiding):
            return self.hide(self.cooperate([(part.part, copies)], shared), part.hidden)
        return self.intern((part, copies, shared), Replication(part, copies, shared), lambda: self.alphabet[part])
