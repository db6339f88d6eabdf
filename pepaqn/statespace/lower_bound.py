"""Prove early that a chain is too large.

From any reachable state, copies can spread over all the local states that they reach unaided, and each way of
spreading is a reachable state. A short climb looks for a state from which there are many.
"""

import math
from collections.abc import Callable
from functools import cache

from pepaqn.arrays import Ints
from pepaqn.statespace.chain import Chain
from pepaqn.system.rates.formula import is_formula
from pepaqn.system.system import System, arrangements

_ROUNDS = 200
_CANDIDATES = 40
_MOST_WORK = 400_000  # occupied local states looked at
_MOST_FOLLOWED = 1_000  # local states


def states_at_least(system: System, start: Ints, around: Callable[[Ints], Chain], enough: int) -> int:
    """A lower bound on the number of states. `around` explores a little way from a packed state."""
    unaided = {
        (channel.root, channel.action)
        for channel in system.channels
        if isinstance(channel.root, int)
        if not system.components[channel.root].moves_together(channel.action)
    }

    @cache
    def reach(number: int, local: int) -> int:
        found, pending = {local}, [local]
        while pending and len(found) < _MOST_FOLLOWED:
            for step in system.components[number].automaton.activities[pending.pop()]:
                free = (number, step.action) in unaided and not step.passive and not is_formula(step.rate)
                if free and step.target not in found:
                    found.add(step.target)
                    pending.append(step.target)
        return len(found)

    def spread(chain: Chain, state: int) -> int:
        # Interchangeable copies that are stored apart are one object, and only one of them may count.
        ways: dict[int, int] = {}
        for number, local, copies in chain.occupied(state):
            key = id(system.components[number])
            ways[key] = max(ways.get(key, 1), arrangements(copies, reach(number, local)))
        return math.prod(ways.values())

    best = 0
    for _ in range(min(_ROUNDS, 1 + _MOST_WORK // (_CANDIDATES * 4 * len(system.components)))):
        chain = around(start)
        frontier = range(chain.size - 1, chain.size * 3 // 4 - 1, -max(1, chain.size // (4 * _CANDIDATES)))
        count, state = max((spread(chain, state), state) for state in (0, *frontier))
        if count <= best or count > enough:
            return max(count, best)
        best, start = count, chain.states[state * len(start) : (state + 1) * len(start)]
    return best
