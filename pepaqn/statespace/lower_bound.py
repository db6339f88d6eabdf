"""Prove early that a chain is too large.

From a reachable state, moves that have nothing to do with each other can be combined in every way, so the numbers of
states that they reach multiply. Every bound here is a proof, so a chain that fits is never refused.
"""

import math
from collections.abc import Callable

from pepaqn.arrays import Ints
from pepaqn.statespace.chain import Chain
from pepaqn.system.automaton import Activity
from pepaqn.system.rates.channels import Channel, Party
from pepaqn.system.rates.formula import is_formula, split_factor
from pepaqn.system.system import System, arrangements

_ROUNDS = 200
_CANDIDATES = 40
_WORK_PER_PATIENCE = 100_000  # local states looked at
_MOST_FOLLOWED = 30_000  # local states, from one


class FreeMoves:
    """Copies can spread over all the local states that they reach by moves which nothing can block."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.work = 0
        self._always_served = {
            (number, channel.action) for channel in system.channels for number in _always_served(system, channel)
        }
        self._shares = {split_factor(station.share)[1] for station in system.stations}
        self._reach: dict[tuple[int, int], dict[int, None]] = {}

    def _is_free(self, number: int, step: Activity) -> bool:
        is_positive = not is_formula(step.rate) or split_factor(step.rate)[1] in self._shares
        return is_positive and (number, step.action) in self._always_served

    def reach(self, number: int, local: int) -> dict[int, None]:
        if (number, local) not in self._reach:
            found, pending = {local: None}, [local]
            while pending and len(found) < _MOST_FOLLOWED:
                for step in self.system.components[number].automaton.activities[pending.pop()]:
                    if step.target not in found and self._is_free(number, step):
                        found[step.target] = None
                        pending.append(step.target)
            self._reach[number, local] = found
            self.work += len(found)
        return self._reach[number, local]

    def spread(self, occupied: list[tuple[int, int, int]]) -> int:
        """The ways to spread the (component, local state, copies). Each lot keeps to local states of its own."""
        ways: dict[int, int] = {}
        taken: dict[int, set[int]] = {}
        by_promise = sorted(occupied, key=lambda lot: -arrangements(lot[2], len(self.reach(*lot[:2]))))
        for number, local, copies in by_promise:
            reach = self.reach(number, local)
            if self.system.components[number].copies > 1:
                reach = dict.fromkeys(reach.keys() - taken.setdefault(number, set()))
                taken[number].update(reach)
            ways[number] = ways.get(number, 1) * arrangements(copies, max(1, len(reach)))
            self.work += 4
        # Interchangeable copies that are stored apart are one object, and only one of them may count.
        best: dict[int, int] = {}
        for number, count in ways.items():
            key = id(self.system.components[number])
            best[key] = max(best.get(key, 1), count)
        return math.prod(best.values())


def _always_served(system: System, channel: Channel) -> list[int]:
    """The components that need no partner in the channel but one-state servers with constant rates."""
    components = system.components

    def is_server(number: int, action: str) -> bool:
        automaton = components[number].automaton
        steps = automaton.offers[action].get(0, ())
        return len(automaton.states) == 1 and not any(is_formula(step.rate) for step in steps)

    ready = channel.ready(is_server)
    served: dict[Party | None, bool] = {None: True}
    for party, parent in channel.parties():
        partners = [part for part in parent.parts if part != party] if parent and parent.together else []
        served[party] = served[parent] and all(ready[partner] for partner in partners)
    return [n for n in channel.components() if served[n] and not components[n].moves_together(channel.action)]


def states_at_least(system: System, start: Ints, around: Callable[[Ints], Chain], enough: int, patience: int) -> int:
    """A lower bound on the number of states, from a climb towards a state with many free moves.

    `around` explores a little way from a packed state. The climb ends after `patience` rounds that gain nothing.
    """
    moves, best, in_vain = FreeMoves(system), 0, 0
    for _ in range(_ROUNDS):
        chain, most_work = around(start), _WORK_PER_PATIENCE * patience
        frontier = range(chain.size - 1, chain.size * 3 // 4 - 1, -max(1, chain.size // (4 * _CANDIDATES)))
        here = moves.spread(chain.occupied(0))
        candidates = (state for state in frontier if moves.work < most_work)
        count, state = max(((moves.spread(chain.occupied(state)), state) for state in candidates), default=(0, 0))
        in_vain = 0 if count > max(best, here) else in_vain + 1
        best, start = max(best, here, count), chain.states[state * len(start) : (state + 1) * len(start)]
        if best > enough or in_vain >= patience or moves.work >= most_work:
            break
    return best
