"""Warnings about the sets of cooperations and hidings."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.language.faults import did_you_mean, quote
from pepaqn.language.syntax import ActionSet, Reference, Term
from pepaqn.system.automaton import TAU
from pepaqn.system.expansion.local_states import LocalState
from pepaqn.system.expansion.pieces import MOST_WARNINGS, Piece
from pepaqn.system.expansion.sequential import Sequential
from pepaqn.system.expansion.spelling import near_spellings
from pepaqn.system.tree import Component, Named, children

# The names in a set as it is written, with their indices worked out, and the place of each
Written: TypeAlias = dict[str, Reference]


class SetChecker:
    """Keeps one warning for each place in the text."""

    def __init__(self, sequential: Sequential) -> None:
        self.sequential, self.tree = sequential, sequential.tree
        self.warnings: dict[object, Diagnostic] = {}
        self._deliberate = {station.action.name for station in self.tree.stations}  # and the names in any set
        self._suspects: dict[str, tuple[str, Reference]] = {}  # an action, the one that it resembles, and its set

    def check_offered(self, written: Written, piece: Piece, owner: str) -> None:
        """The set of a hiding or an array should name only actions of its one operand."""
        self._deliberate.update(place.name for place in written.values())
        for name, place in written.items():
            if not piece.is_empty and self._is_new(place) and not self._members(name, piece):
                message = f"{quote(name)} is in this set, but is not an action of {owner}"
                hint = did_you_mean(name, self._spellings(piece.alphabet))
                if name in self.tree.numbers and not hint and owner == "the copies":
                    hint = f"for an array of arrays, write `(P[m])[{name}]`"
                self._warn("unknown-action", message, place, hint)

    def check_shared(self, written: Written, parts: list[Piece]) -> None:
        """The set of a cooperation should name only actions that every part offers."""
        self._deliberate.update(place.name for place in written.values())
        if any(part.is_empty for part in parts):
            return
        for name, place in written.items():
            if not self._is_new(place):
                continue
            self.sequential.evaluator.spend(2 * len(parts), place)
            members = [self._members(name, part) for part in parts]
            offered = frozenset().union(*members)
            if name == TAU:
                self._warn("unknown-action", "`tau` never synchronises", place, "remove it from the set")
            elif not offered:
                others = self._spellings(action for part in parts for action in part.alphabet) - written.keys()
                message = f"neither side of this cooperation offers {quote(name)}"
                hint = did_you_mean(name, sorted(others)) or "remove it from the set, or check that it is not hidden"
                self._warn("unknown-action", message, place, hint)
            elif lacking := [(part, offered - own) for part, own in zip(parts, members, strict=True) if own != offered]:
                part, missing = lacking[0]
                names = quote(name) if missing == offered else listing(map(quote, sorted(missing)), 4)
                message = f"only one side of this cooperation offers {names}, which is therefore blocked"
                near = did_you_mean(name, sorted(self._spellings(part.alphabet) - written.keys()))
                hint = f"{_describe(part)} never offers it" + (f"; {near}" if near else "")
                self._warn("one-sided-action", message, place, hint)
            else:
                for other in self._near_spellings.get(place.name, ()):
                    if any(self._members(other, part) for part in parts):
                        self._suspects.setdefault(other, (place.name, place))

    def check_spelling(self, behaviours: Iterable[list[LocalState]]) -> None:
        """Once all sets are known, warn of each action that is in none, beside a shared one of nearly its name."""
        suspects = {action: meant for action, meant in self._suspects.items() if action not in self._deliberate}
        if not suspects:
            return
        for states in behaviours:
            spans = {self.sequential.bare_name(move.action): move.span for s in states for move in s.moves or ()}
            for action in sorted(spans.keys() & suspects.keys()):
                meant, place = suspects[action]
                # One component may well do both `serve` and `served`.
                is_inflection = meant in spans and (action.startswith(meant) or meant.startswith(action))
                if self._is_new(action) and not is_inflection:
                    message = f"{quote(action)} is in no cooperation set, so it happens alone, unlike {quote(meant)}"
                    related = ((f"{quote(meant)} is shared here", self.tree.span(place)),)
                    hint, span = f"did you mean {quote(meant)}?", spans[action]
                    self.warnings[action] = Diagnostic("warning", "misspelt-action", message, span, hint, related)

    @cached_property
    def _near_spellings(self) -> dict[str, set[str]]:
        return near_spellings(self.tree.actions)

    def note_unshared(self, piece: Piece, parts: list[Piece], shared: frozenset[str], actions: ActionSet) -> Piece:
        """Add a doubt for each action that one part offers actively and another passively, outside `shared`."""
        if actions.wildcard:
            self._deliberate.update(map(self.sequential.bare_name, shared))
        passive = frozenset().union(*[part.passive for part in parts if part.passive]) - shared
        unshared = frozenset().union(*[passive & part.active for part in parts]) if passive else passive
        doubts = dict(piece.doubts)
        for action in sorted(unshared)[:MOST_WARNINGS]:
            waiting = next(part for part in parts if action in part.passive)
            message = f"both sides have {quote(action)}, {_describe(waiting)} passively, but do not cooperate on it"
            hint = f"add {quote(self.sequential.bare_name(action))} to the cooperation set"
            doubts[action] = Diagnostic("warning", "unshared-passive", message, self.tree.span(actions), hint)
        return replace(piece, doubts=doubts) if unshared else piece

    def settle(self, piece: Piece, actions: Iterable[str]) -> None:
        """No cooperation further out can take up `actions`, so the doubts about them stand."""
        for action in sorted(piece.doubts.keys() & actions):
            doubt = piece.doubts[action]
            self.warnings.setdefault((doubt.span, self.sequential.bare_name(action)), doubt)

    def _is_new(self, place: object) -> bool:
        return place not in self.warnings and len(self.warnings) < MOST_WARNINGS

    def _warn(self, code: str, message: str, place: Term, hint: str | None) -> None:
        self.warnings[place] = Diagnostic("warning", code, message, self.tree.span(place), hint)

    def _members(self, name: str, piece: Piece) -> frozenset[str]:
        return (piece.alphabet & {name}) | (piece.alphabet & self.sequential.families.get(name, frozenset()))

    def _spellings(self, actions: Iterable[str]) -> set[str]:
        return {self.sequential.bare_name(action) for action in actions}


def _describe(piece: Piece) -> str:
    node = piece.node
    while not isinstance(node, Component | Named):
        node = children(node)[0]
    return quote(node.name) if piece.components == 1 or node is piece.node else f"the side with {quote(node.name)}"
