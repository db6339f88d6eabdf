"""How a state is reached, for messages."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.statespace.chain import Chain
from pepaqn.system.automaton import RateKind

_MOST_STEPS_SHOWN = 40
_WIDEST_STATE = 400


def shortest_trace(chain: Chain, state: int) -> list[str]:
    """The actions on a shortest path from the initial state."""
    if chain.vanishing is not None:
        state, chain = int(np.flatnonzero(~chain.vanishing.mask)[state]), chain.unreduced
    return [action for action, _ in shortest_path(chain, state)]


def shortest_path(chain: Chain, state: int) -> list[tuple[str, int]]:
    """Each action, and the state that it leads to, from state 0 of a chain that is as it was explored."""
    generator = chain.generator
    # States are numbered as they are found, so a state is first met where the running maximum reaches it.
    highest = np.maximum.accumulate(generator.target[: generator.row_start[state]])
    steps = []
    while state:
        transition = highest.searchsorted(highest.dtype.type(state))
        steps.append((chain.actions[chain.rate_action[generator.rate_index[transition]]], state))
        state = int(generator.row_start.searchsorted(transition, side="right")) - 1
    return steps[::-1]


def describe_actions(trace: Sequence[str]) -> str:
    """Repeats are counted, and the middle of a long trace is left out."""
    runs = [(action, len(list(repeats))) for action, repeats in groupby(trace)]
    steps = [action if repeats == 1 else f"{action} ({repeats:,} times)" for action, repeats in runs]
    if len(steps) > _MOST_STEPS_SHOWN:
        half = _MOST_STEPS_SHOWN // 2
        steps[half:-half] = [f"... ({sum(repeats for _, repeats in runs[half:-half]):,} more)"]
    return ", ".join(steps)


def describe_path(chain: Chain, state: int) -> tuple[str, ...]:
    """Two lines for a diagnostic: the shortest trace to a state, and the state."""
    steps, name = describe_actions(shortest_trace(chain, state)), chain.state_name(state)
    return (
        f"shortest trace: {steps}" if steps else "this is the initial state",
        f"state: {name if len(name) <= _WIDEST_STATE else name[:_WIDEST_STATE] + '...'}",
    )


def timeless_trap(chain: Chain, states: Ints) -> Diagnostic:
    """The error for vanishing states of an unreduced chain that lead only to each other."""
    generator, components, first = chain.generator, chain.layout.system.components, int(states[0])
    moves = generator.rate_index[generator.transitions_of(states)[1]]
    actions = [chain.actions[action] for action in np.unique(chain.rate_action[moves])]
    rows = (components[number].automaton.activities[local] for number, local, _ in chain.occupied(first))
    offered = [activity for row in rows for activity in row if activity.kind is RateKind.IMMEDIATE]
    span = min(offered, key=lambda activity: activity.action not in actions).span
    message = f"timeless trap: {listing(f'`{action}`' for action in actions)} can go on for ever without time passing"
    hint = "every cycle of immediate actions needs a way out: give one of them a rate"
    return Diagnostic("error", "timeless-trap", message, span, hint, details=describe_path(chain, first))
