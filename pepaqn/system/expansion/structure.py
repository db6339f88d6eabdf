"""Builds the cooperation tree from the system equation."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby

from pepaqn.errors import ModelError
from pepaqn.language import syntax
from pepaqn.language.checks import cycle_fault
from pepaqn.language.faults import quote
from pepaqn.language.syntax import ActionSet, Reference, Term
from pepaqn.system.automaton import Automaton
from pepaqn.system.expansion.action_sets import SetChecker, Written
from pepaqn.system.expansion.evaluator import Indices
from pepaqn.system.expansion.local_states import LocalState
from pepaqn.system.expansion.pieces import EMPTY, Piece, component_piece, joined, latent_actions
from pepaqn.system.expansion.sequential import Sequential
from pepaqn.system.expansion.streams import Streams
from pepaqn.system.expansion.unbounded_indices import derive_states
from pepaqn.system.names import indexed_name
from pepaqn.system.rates.formula import is_formula
from pepaqn.system.tree import Component, Cooperation, Hiding, Named, Replication
from pepaqn.system.window import UnboundedIndex

_NODE_STEPS = 10
_ACTIONS_PER_STEP = 8


class Structure:
    """Each component's automaton is a stand-in, listed in `behaviours`, until the stations have scaled the rates.

    `levels` are the least at which to cut what is unbounded. `indices` and `streams` collect what was cut.
    """

    def __init__(self, sequential: Sequential, levels: Mapping[str, int]) -> None:
        self.sequential, self.levels = sequential, levels
        self.indices: list[UnboundedIndex] = []
        self.streams = Streams(sequential, levels)
        self.evaluator, self.tree = sequential.evaluator, sequential.tree
        self.behaviours: dict[Automaton, list[LocalState]] = {}
        self.checker = SetChecker(sequential)
        self._components: dict[LocalState, Piece] = {}
        self._finite: set[Term] = set()
        self._named: dict[str, Piece] = {}
        self._building: dict[str, None] = {}

    def piece(self, term: Term, indices: Indices) -> Piece:
        """The tree for a term. After an error, it is empty, so that the rest can still be checked."""
        try:
            piece = self._piece(term, indices)
        except ModelError as error:
            self.sequential.faults.add(error)
            return EMPTY
        self.evaluator.spend(_NODE_STEPS + len(piece.alphabet) // _ACTIONS_PER_STEP, term)
        self._check_size(piece.components, term)
        return piece

    def _check_size(self, components: int, term: Term) -> None:
        if components > self.evaluator.limits.components:
            hint = "write identical components as an array, `P[n]`, which counts as one"
            raise self.evaluator.past_limit("components", "the system has too many components", term, hint)

    def _piece(self, term: Term, indices: Indices) -> Piece:
        if isinstance(term, syntax.Parallel):
            return self._chain(term, indices)
        if isinstance(term, syntax.Composition):
            return self._composition(term, indices)
        if isinstance(term, syntax.Array):
            return self._array(term, indices)
        if isinstance(term, syntax.Hide):
            return self._hiding(term, indices)
        if isinstance(term, syntax.Guard) and not self._counts(term, indices):
            holds = self.evaluator.constant(term.condition, indices, "a guard")
            return self.piece(term.body, indices) if holds else self._absent(term.body)
        if isinstance(term, Reference) and term.name in self.tree.composites:
            return self._composite(term, indices)
        if isinstance(term, syntax.OpenStream):
            return self._stream(term, indices)
        state = self.sequential.state(term, indices)
        if state not in self._components:
            self._components[state] = self._component(self._states(state, state.name))
        return self._components[state]

    def _states(self, initial: LocalState, name: str) -> list[LocalState]:
        states, index = derive_states(self.sequential, initial, name, self.levels.get(name, 0), self._finite)
        if index:
            self.indices.append(index)
        return states

    def _component(self, states: list[LocalState]) -> Piece:
        component = Component(Automaton((states[0].name,), ()))
        self.behaviours[component.automaton] = states
        return component_piece(component, states, self.evaluator)

    def _stream(self, term: syntax.OpenStream, indices: Indices) -> Piece:
        pool = self.streams.pool(term, indices)
        if not pool.moves:
            return self._absent(term.body)
        states = self._states(pool, f"a job of {pool.name}")
        piece = self._component(self.streams.add(states))
        return piece.wrapped(Replication(piece.node, self.streams.cuts[-1].level))

    def _counts(self, term: syntax.Guard, indices: Indices) -> bool:
        return term.may_count and is_formula(self.evaluator.condition(term.condition, indices))

    def _absent(self, term: Term) -> Piece:
        return replace(EMPTY, alphabet=latent_actions([term], self.evaluator))

    def _composite(self, term: Reference, indices: Indices) -> Piece:
        values = [self.evaluator.whole(each, indices, "an index") for each in term.arguments]
        name, definition = indexed_name(term.name, values), self.tree.processes[term.name]
        if name in self._building:
            raise cycle_fault(self.tree, term.name, [*self._building, name], self.tree.span(term))
        if len(self._building) >= self.evaluator.limits.nesting:
            what = f"recursion through a cooperation: {quote(term.name)} nests too deeply"
            raise self.evaluator.past_limit("nesting", what, term)
        if name in self._named:
            return self._named[name]
        self._building[name], streams = None, len(self.streams.cuts)
        piece = self.piece(definition.body, dict(zip(definition.parameters, map(float, values), strict=True)))
        del self._building[name]
        piece = piece.wrapped(Named(piece.node, name))
        if len(self.streams.cuts) == streams:  # each use of a stream is a source of its own
            self._named[name] = piece
        return piece

    def _array(self, term: syntax.Array, indices: Indices) -> Piece:
        copies = self.evaluator.whole(term.size, indices, "an array's size")
        if copies < 0:
            raise self.evaluator.fault("negative-size", f"an array's size is negative: {copies}", term.size, indices)
        if not copies:
            return self._absent(term.body)
        streams = len(self.streams.cuts)
        piece = self.piece(term.body, indices)
        written = self._written(term.actions, indices)
        self.checker.check_offered(written, piece, "the copies")
        shared = self._matching(term.actions, written, piece)
        if len(self.streams.cuts) > streams:
            self._check_size(copies, term)
            return self._joined(
                [piece, *self._parts([(term.body, indices)] * (copies - 1), term)], shared, term.actions
            )
        return piece.wrapped(Replication(piece.node, copies, shared))

    def _hiding(self, term: syntax.Hide, indices: Indices) -> Piece:
        piece = self.piece(term.body, indices)
        written = self._written(term.actions, indices)
        self.checker.check_offered(written, piece, "the process")
        hidden = self._matching(term.actions, written, piece)
        self.checker.settle(piece, hidden)
        return piece.wrapped(Hiding(piece.node, hidden)).without(hidden) if hidden else piece

    def _chain(self, term: syntax.Parallel, indices: Indices) -> Piece:
        parts = self._parts([(part, indices) for part in term.parts], term)
        left = parts[0]
        links = [(self._written(each, indices), each, part) for each, part in zip(term.sets, parts[1:], strict=True)]
        for _, run in groupby(links, key=lambda link: (link[0].keys(), link[1].wildcard)):
            written, sets, pieces = zip(*run, strict=True)
            left = self._cooperation([left, *pieces], sets[0], written[0])
        return left

    def _composition(self, term: syntax.Composition, indices: Indices) -> Piece:
        members: list[tuple[Term, Indices]] = []
        for bound in self.evaluator.bindings(term.ranges, indices):
            body = term.body
            while isinstance(body, syntax.Guard) and self.evaluator.constant(body.condition, bound, "a guard"):
                body = body.body
            if not isinstance(body, syntax.Guard):
                members.append((body, bound))
                self._check_size(len(members), term)
        if not members:
            return self._absent(term.body)
        return self._cooperation(self._parts(members, term), term.actions, self._written(term.actions, indices))

    def _parts(self, members: list[tuple[Term, Indices]], whole: Term) -> list[Piece]:
        parts, components = [], 0
        for term, indices in members:
            parts.append(self.piece(term, indices))
            components += parts[-1].components
            self._check_size(components, whole)
        return parts

    def _cooperation(self, parts: list[Piece], actions: ActionSet, written: Written) -> Piece:
        if not actions.wildcard:
            self.checker.check_shared(written, parts)
            return self._joined(parts, self._expanded(written, parts), actions)
        # Each `<*>` has its own set: what its right side has in common with everything to its left.
        sets, alphabet = [], set(parts[0].alphabet)
        for part in parts[1:]:
            sets.append(part.alphabet & alphabet)
            alphabet |= part.alphabet
        left = parts[0]
        for shared, run in groupby(zip(sets, parts[1:], strict=True), key=lambda link: link[0]):
            left = self._joined([left, *(part for _, part in run)], shared, actions)
        return left

    def _joined(self, parts: list[Piece], shared: frozenset[str], actions: ActionSet) -> Piece:
        if len(parts) == 1:
            return parts[0]
        nodes = [part.node for part in parts if not part.is_empty]
        if shared and nodes and len(nodes) < len(parts):
            nodes.append(EMPTY.node)
        piece = joined(parts, nodes[0] if len(nodes) == 1 else Cooperation(tuple(nodes), shared), shared)
        self.evaluator.spend(_NODE_STEPS + len(piece.alphabet) // 16, actions)
        return self.checker.note_unshared(piece, parts, shared, actions)

    def _written(self, actions: ActionSet, indices: Indices) -> Written:
        self.evaluator.spend(len(actions.actions), actions)
        return {self.evaluator.expanded(action, indices): action for action in actions.actions}

    def _matching(self, actions: ActionSet, written: Written, piece: Piece) -> frozenset[str]:
        return piece.alphabet if actions.wildcard else self._expanded(written, [piece])

    def _expanded(self, names: Iterable[str], parts: list[Piece]) -> frozenset[str]:
        """The actions of `parts` that `names` stand for. `tau` is in no alphabet."""
        wanted = set(names)
        for name in wanted & self.sequential.families.keys():
            wanted |= self.sequential.families[name]
        self.evaluator.steps_left -= len(wanted) // _ACTIONS_PER_STEP
        return frozenset().union(*[part.alphabet & wanted for part in parts])
