"""Parts of a cooperation tree, with what must be known of them to put them together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

from pepaqn.diagnostics import Diagnostic
from pepaqn.language import syntax
from pepaqn.language.syntax import Reference, Term
from pepaqn.system.automaton import TAU
from pepaqn.system.expansion.evaluator import Evaluator
from pepaqn.system.expansion.local_states import LocalState
from pepaqn.system.tree import Component, Cooperation, Node

MOST_WARNINGS = 20


@dataclass(frozen=True, eq=False)
class Piece:
    """A tree with its visible `alphabet`, of which some actions are only ever `active` and some only `passive`.

    `components` and `nodes` count the tree as it is spelled out. `doubts` are warnings about actions, which are
    withdrawn if a cooperation further out takes up the action.
    """

    node: Node
    alphabet: frozenset[str] = frozenset()
    active: frozenset[str] = frozenset()
    passive: frozenset[str] = frozenset()
    components: int = 0
    nodes: int = 0
    doubts: Mapping[str, Diagnostic] = field(default_factory=dict)

    @property
    def is_empty(self) -> bool:
        return not self.components

    def wrapped(self, node: Node) -> "Piece":
        return self if self.is_empty else replace(self, node=node, nodes=self.nodes + 1)

    def without(self, hidden: frozenset[str]) -> "Piece":
        return replace(
            self, alphabet=self.alphabet - hidden, active=self.active - hidden, passive=self.passive - hidden
        )


EMPTY = Piece(Cooperation(()))


def component_piece(component: Component, states: list[LocalState], evaluator: Evaluator) -> Piece:
    """A rate of 0 leaves the alphabet as it is, so that `<*>` means the same as with a tiny rate."""
    modes = {(move.action, move.passive) for state in states for move in state.moves or () if not move.hidden}
    active, passive = (frozenset(action for action, mode in modes if mode is each) - {TAU} for each in (False, True))
    alphabet = active | passive
    if disabled := {activity for state in states for activity in state.disabled}:
        alphabet |= {action for action, _ in disabled} - {TAU}
        alphabet |= latent_actions([then for _, then in disabled], evaluator)
    return Piece(component, alphabet, active - passive, passive - active, components=1, nodes=1)


def joined(parts: list[Piece], node: Node, shared: frozenset[str]) -> Piece:
    alphabet = parts[0].alphabet.union(*[part.alphabet for part in parts[1:]])
    active = parts[0].active.union(*[part.active for part in parts[1:]])
    passive = parts[0].passive.union(*[part.passive for part in parts[1:]])
    if both := active & passive:
        active, passive = active - (both - shared), passive - both
    doubts = dict(
        islice((doubt for part in parts for doubt in part.doubts.items() if doubt[0] not in shared), MOST_WARNINGS)
    )
    components = sum(part.components for part in parts)
    nodes = sum(part.nodes for part in parts) + 1
    return Piece(node if components else EMPTY.node, alphabet, active, passive, components, nodes, doubts)


def latent_actions(terms: Iterable[Term], evaluator: Evaluator) -> frozenset[str]:
    """The visible actions that terms which are never reached would have, as far as that needs no evaluation."""
    actions: set[str] = set()
    waiting: list[tuple[Term, frozenset[str]]] = [(term, frozenset([TAU])) for term in terms]
    seen = set(waiting)
    while waiting:
        term, hidden = waiting.pop()
        evaluator.spend(3 + len(hidden) // 8, term)
        inner: list[Term] = []
        if isinstance(term, syntax.Prefix):
            inner = [term.then]
            if not term.action.arguments and term.action.name not in hidden:
                actions.add(term.action.name)
        elif isinstance(term, Reference) and term.name in evaluator.tree.processes:
            inner = [evaluator.tree.processes[term.name].body]
        elif isinstance(term, syntax.Choice | syntax.Parallel):
            inner = term.options if isinstance(term, syntax.Choice) else term.parts
        elif isinstance(term, syntax.Array):
            inner = [term.body]
        elif isinstance(term, syntax.Hide) and not term.actions.wildcard:
            inner, hidden = [term.body], hidden | {action.name for action in term.actions.actions}
        fresh = {(each, hidden) for each in inner} - seen
        seen |= fresh
        waiting += fresh
    return frozenset(actions)
