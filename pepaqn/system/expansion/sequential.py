"""Derives the local states of sequential processes and their activities."""

import math
from dataclasses import dataclass, field

from pepaqn.errors import ModelError
from pepaqn.language import syntax
from pepaqn.language.checks import cycle_fault
from pepaqn.language.faults import Faults, quote
from pepaqn.language.syntax import Reference, Term
from pepaqn.system.automaton import RateKind
from pepaqn.system.expansion.arithmetic import show
from pepaqn.system.expansion.evaluator import Evaluator, Indices
from pepaqn.system.expansion.labels import Labeller, shortened
from pepaqn.system.expansion.local_states import NOTHING, LocalState, Move
from pepaqn.system.names import indexed_name
from pepaqn.system.rates.formula import apply

_NO_INDICES: Indices = {}
_STATE_STEPS = 6
_MOVE_STEPS = 4
_EVERY = "*"


@dataclass
class _Derivation:
    moves: list[Move] = field(default_factory=list)
    disabled: list[tuple[str, Term]] = field(default_factory=list)


class Sequential:
    """All the local states met so far. `families` lists the indexed actions met, under their bare names."""

    def __init__(self, evaluator: Evaluator, faults: Faults) -> None:
        self.evaluator, self.faults = evaluator, faults
        self.tree = evaluator.tree
        self.states: dict[str, LocalState] = {}
        self.families: dict[str, set[str]] = {}
        self.labeller = Labeller(evaluator)
        self._deriving: dict[str, None] = {}

    def state(self, term: Term, indices: Indices) -> LocalState:
        """The local state that a term stands for."""
        if type(term) is Reference:
            definition = self.tree.processes.get(term.name)
            body = definition.body if definition else NOTHING
            values = [self.evaluator.whole(each, indices, "an index") for each in term.arguments]
            name = indexed_name(term.name, values) if values else term.name
            if (known := self.states.get(name)) is None:
                bound = (
                    dict(zip(definition.parameters, map(float, values), strict=True)) if definition and values else None
                )
                return self._new(LocalState(name, body, bound or _NO_INDICES), term)
            if known.body is not body:
                message = f"two different states would both be reported as {quote(name)}"
                raise self.evaluator.fault("double-definition", message, term, {}, "rename the quoted one")
            return known
        if isinstance(term, syntax.Hide):
            return self._hiding(self.state(term.body, indices), self._hidden(term, indices), term)
        return self._anonymous(self.labeller.label(term, indices), term, indices)

    def _anonymous(self, name: str, body: Term, indices: Indices, hidden: frozenset[str] = frozenset()) -> LocalState:
        while name in self.tree.processes:
            name = " " + name
        return self.states.get(name) or self._new(LocalState(name, body, indices, hidden), body)

    def moves(self, state: LocalState) -> list[Move]:
        moves = self._moves(state, state.body) if state.moves is None else state.moves
        self.evaluator.spend(2 + _MOVE_STEPS * len(moves), state.body)
        return moves

    def _new(self, state: LocalState, term: Term) -> LocalState:
        if len(self.states) >= self.evaluator.limits.local_states:
            what = f"the model has too many local states; the last one found is {quote(state.name)}"
            hint = "an index may be unbounded if it grows by fixed steps; or else bound it, as in `[j < cap]`"
            raise self.evaluator.past_limit("local_states", what, term, hint)
        self.evaluator.steps_left -= _STATE_STEPS + len(state.name) // 16
        self.states[state.name] = state
        return state

    def _moves(self, state: LocalState, place: Term) -> list[Move]:
        if state.moves is not None:
            return state.moves
        if state.name in self._deriving:
            raise cycle_fault(
                self.tree, getattr(place, "name", ""), [*self._deriving, state.name], self.tree.span(place)
            )
        if len(self._deriving) >= self.evaluator.limits.nesting:
            what = f"unguarded recursion: {quote(state.name)} is reached through too many names without an activity"
            raise self.evaluator.past_limit("nesting", what, place)
        self._deriving[state.name] = None
        found = _Derivation()
        self._derive(state.body, state.indices, found)
        del self._deriving[state.name]
        state.moves = self._hide(found.moves, state.hidden, place) if state.hidden else found.moves
        if found.disabled and not state.hidden:
            state.disabled = tuple(dict.fromkeys(found.disabled))
        return state.moves

    def _derive(self, term: Term, indices: Indices, found: _Derivation) -> None:
        evaluator = self.evaluator
        try:
            if type(term) is syntax.Prefix:
                self._activity(term, indices, found)
            elif type(term) is syntax.Choice:
                for option in term.options:
                    self._derive(option, indices, found)
            elif type(term) is syntax.Guard:
                self._guarded(term, indices, found)
            elif type(term) is syntax.Summation:
                for bound in evaluator.bindings(term.ranges, indices):
                    self._derive(term.body, bound, found)
            elif type(term) is Reference:
                other = self._sequential(term, indices)
                found.moves += self._moves(other, term)
                found.disabled += other.disabled
                evaluator.spend(2 + len(other.moves or ()) + len(other.disabled), term)
            elif type(term) is syntax.Hide:
                inner = _Derivation()
                self._derive(term.body, indices, inner)
                found.moves += self._hide(inner.moves, self._hidden(term, indices), term)
            else:
                raise self._not_static(term)
        except ModelError as error:
            self.faults.add(error)

    def _guarded(self, term: syntax.Guard, indices: Indices, found: _Derivation) -> None:
        condition = self.evaluator.condition(term.condition, indices)
        if type(condition) is float or not term.may_count:
            if self.evaluator.as_constant(condition, term.condition, "a guard"):
                self._derive(term.body, indices, found)
            return
        first = len(found.moves)
        self._derive(term.body, indices, found)
        self.evaluator.spend(3 * _STATE_STEPS * (len(found.moves) - first), term)
        found.moves[first:] = [
            move._replace(rate=apply("if", condition, move.rate, 0.0)) for move in found.moves[first:]
        ]

    def _activity(self, term: syntax.Prefix, indices: Indices, found: _Derivation) -> None:
        evaluator = self.evaluator
        action = term.action.name
        if term.action.arguments:
            action = evaluator.expanded(term.action, indices)
            self.families.setdefault(term.action.name, set()).add(action)
        rate, kind = evaluator.rate(term, indices)
        evaluator.steps_left -= _MOVE_STEPS
        if type(rate) is float and rate <= 0:
            if rate < 0:
                role = "rate" if kind is RateKind.ACTIVE else "weight"
                message = f"the {role} of {quote(action)} is negative: {show(rate)}"
                raise evaluator.fault(
                    "negative-rate", message, term.rate or term, indices, "a rate is positive, or 0 to disable"
                )
            found.disabled.append((action, term.then))
            return
        if rate == math.inf:
            hint = "the passive rate is `infty`"
            raise evaluator.fault(
                "unbounded", f"the rate of {quote(action)} is unbounded", term.rate or term, indices, hint
            )
        found.moves.append(Move(action, self._sequential(term.then, indices), rate, kind, term.span))

    def _sequential(self, term: Term, indices: Indices) -> LocalState:
        """The state for a term under a prefix or in a choice, where there can be no cooperation."""
        if type(term) is Reference and term.name not in self.tree.composites:
            return self.state(term, indices)
        inner, seen = term, set()
        while inner not in seen:
            seen.add(inner)
            if isinstance(inner, syntax.Hide | syntax.Guard):
                inner = inner.body
            elif isinstance(inner, Reference) and inner.name in self.tree.composites:
                inner = self.tree.processes[inner.name].body
        self.evaluator.spend(len(seen), term)
        if isinstance(inner, syntax.Parallel | syntax.Array | syntax.Composition):
            raise self._not_static(term)
        return self.state(term, indices)

    def _not_static(self, term: Term) -> ModelError:
        message = "a cooperation or array cannot follow an activity or be part of a choice"
        if isinstance(term, Reference):
            message = f"{quote(term.name)} is a cooperation or array, so it cannot follow an activity or be in a choice"
        hint = "components are fixed at the start: no recursion through a cooperation. Move it to the system equation"
        return self.evaluator.fault("dynamic-structure", message, term, {}, hint)

    def _hidden(self, term: syntax.Hide, indices: Indices) -> frozenset[str]:
        names = [self.evaluator.expanded(action, indices) for action in term.actions.actions]
        return frozenset([_EVERY] if term.actions.wildcard else names)

    def _hiding(self, state: LocalState, hidden: frozenset[str], term: Term) -> LocalState:
        if hidden <= state.hidden:
            return state
        plain = state.name.removesuffix(_suffix(state.hidden))
        if not state.hidden and (" + " in plain or plain[0] in "(["):
            plain = f"({plain})"
        hidden |= state.hidden
        self.evaluator.spend(len(hidden), term)
        return self._anonymous(plain + _suffix(hidden), state.body, state.indices, hidden)

    def _hide(self, moves: list[Move], hidden: frozenset[str], term: Term) -> list[Move]:
        self.evaluator.spend(2 * _STATE_STEPS * len(moves), term)
        return [
            move._replace(
                target=self._hiding(move.target, hidden, term),
                hidden=move.hidden or not hidden.isdisjoint((_EVERY, move.action, self.bare_name(move.action))),
            )
            for move in moves
        ]

    def bare_name(self, action: str) -> str:
        """`arrive` for `arrive(1)`."""
        name = action.rpartition("(")[0]
        return name if action in self.families.get(name, ()) else action


def _suffix(hidden: frozenset[str]) -> str:
    return shortened(f"/{{{', '.join(sorted(hidden))}}}") if hidden else ""
