"""The chance that a copy ends up in each closed class of its local states, where no other component can change it.

Others may scale some of a state's moves and not the rest. The odds h stay a martingale all the same if each group of
moves that is scaled as one keeps their mean. Copies that move at once still choose their targets independently, so the
product of their odds is a martingale too: their classes are independent.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic

MOST_TRANSIENT_STATES = 3_000
_ROUNDING = 1e-12


class WeightedMove(NamedTuple):
    """The moves of one state that have the same `scaling` always fire in proportion to their weights."""

    scaling: Hashable
    weight: float
    target: int


class DependentOddsError(Exception):
    """The odds in `state` depend on the other components."""

    def __init__(self, state: int) -> None:
        self.state = state


def absorption_odds(moves: Mapping[int, Sequence[WeightedMove]], classes: Sequence[Sequence[int]]) -> Floats:
    """For each class, the chance of ending there from state 0, given that the copy ends in one.

    `moves` has those of every state outside the classes. Raises `DependentOddsError`.
    """
    first = len(classes)
    place = {state: number for number, states in enumerate(classes) for state in states}
    place |= {state: number for number, state in enumerate(moves, first)}
    jumps = np.zeros((first + len(moves),) * 2)
    for state, row in moves.items():
        for move in row:
            jumps[place[state], place[move.target]] += move.weight
    # State elimination subtracts nothing, so small odds keep their digits.
    for last in reversed(range(first, len(jumps))):
        jumps[last, :last] /= jumps[last, :last].sum()
        sources = jumps[:last, last].nonzero()[0]
        jumps[sources, :last] += jumps[sources, last, None] * jumps[last, :last]
    odds = np.eye(len(jumps), first)
    for state in range(first, len(jumps)):
        odds[state] = jumps[state, :state] @ odds[:state]
    for state, row in moves.items():
        groups: dict[Hashable, list[WeightedMove]] = {}
        for move in row:
            groups.setdefault(move.scaling, []).append(move)
        if len(groups) > 1 and not _keep_their_mean(odds[place[state]], list(groups.values()), odds, place):
            raise DependentOddsError(state)
    start: Floats = odds[place[0]]
    return start


def _keep_their_mean(own: Floats, groups: list[list[WeightedMove]], odds: Floats, place: Mapping[int, int]) -> bool:
    means = (
        np.average(odds[[place[move.target] for move in group]], axis=0, weights=[move.weight for move in group])
        for group in groups
    )
    return all(np.allclose(mean, own, rtol=_ROUNDING, atol=0) for mean in means)


def deadlock(name: str, certain: bool = True) -> Diagnostic:
    outcome = "can reach a state in which nothing can happen" if certain else "can each come to a halt"
    hint = "the long-run results count the time spent there, in which every throughput is 0"
    return Diagnostic("warning", "deadlock", f"deadlock: {name} {outcome}", hint=hint)


def several_closed_classes(name: str, count: str = "several") -> Diagnostic:
    message = f"{name} can end up in {count} closed classes of states, and never leave the one reached"
    hint = "the results weigh each class by the chance of reaching it, so no single run need look like them"
    return Diagnostic("warning", "closed-classes", message, hint=hint)
