"""Local states while they are being derived, and the automaton that they become."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pepaqn.diagnostics import Span
from pepaqn.language.syntax import Choice, Term
from pepaqn.system.automaton import TAU, Activity, Automaton, RateKind
from pepaqn.system.expansion.evaluator import Indices
from pepaqn.system.rates.formula import Value

NOTHING = Choice(0, 0, [])  # the body of `Stop`


class Move(NamedTuple):
    """An activity of a local state. A `hidden` one keeps its action, which its station needs."""

    action: str
    target: "LocalState"
    rate: Value
    kind: RateKind
    span: Span
    hidden: bool = False

    @property
    def passive(self) -> bool:
        return self.kind is RateKind.PASSIVE


@dataclass(slots=True, eq=False)
class LocalState:
    """`body` with `indices` filled in and the actions in `hidden` hidden. `disabled` are its activities of rate 0."""

    name: str
    body: Term
    indices: Indices
    hidden: frozenset[str] = frozenset()
    moves: list[Move] | None = None
    disabled: tuple[tuple[str, Term], ...] = ()


def build_automaton(states: list[LocalState], finished: Iterable[LocalState] = ()) -> Automaton:
    """A move to a state in `finished` leads to the first, and one to any other that is not listed is a self-loop."""
    numbers = {state: number for number, state in enumerate(states)} | dict.fromkeys(finished, 0)
    activities = [
        tuple(
            [
                Activity(TAU if hidden else action, numbers.get(target, number), rate, kind, span)
                for action, target, rate, kind, span, hidden in state.moves or ()
            ]
        )
        for number, state in enumerate(states)
    ]
    return Automaton(tuple([state.name for state in states]), tuple(activities))
