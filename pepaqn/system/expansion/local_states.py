"""Local states while they are being derived, and the automaton that they become."""

from dataclasses import dataclass
from typing import NamedTuple

from pepaqn.diagnostics import Span
from pepaqn.language.syntax import Term
from pepaqn.system.automaton import TAU, Activity, Automaton, RateKind
from pepaqn.system.expansion.evaluator import Indices
from pepaqn.system.rates.formula import Value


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


def build_automaton(states: list[LocalState]) -> Automaton:
    numbers = {state: number for number, state in enumerate(states)}
    activities = [
        tuple(
            [
                Activity(TAU if hidden else action, numbers[target], rate, kind, span)
                for action, target, rate, kind, span, hidden in state.moves or ()
            ]
        )
        for state in states
    ]
    return Automaton(tuple([state.name for state in states]), tuple(activities))
