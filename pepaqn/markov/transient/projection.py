"""Following a large chain on a window of the states that it is likely to visit.

Every transition out of the window leads to one absorbing state, whose probability then bounds the sum of the errors.
See Munsky and Khammash, "The finite state projection algorithm for the solution of the chemical master equation".

The window holds the states to which some path has a surprisal, -log of its chance, within a limit. Each jump's chance
is discounted by the time that it takes, as in Chernoff's bound: once gently, which suits rare events, and once
steeply, which suits a drift. That is only a guess: if too much leaks out, the limit rises.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov.generator import Generator
from pepaqn.markov.transient.moment import Deviation, Moment
from pepaqn.markov.transient.uniformisation import Uniformised
from pepaqn.runtime.jit import kernel, run

_MOST_SHARE = 0.4  # of the states, in all the windows tried for one stretch
_MARGIN = 1.45
_DISCOUNTS = np.array([0.3, 5])  # over the whole span, in units of the surprisal of a negligible state
_WORTH_REVISITING = 1.0  # the least fall in a state's surprisal

Follower = Callable[[Uniformised, Floats, list[float]], list[Moment]]


class Projection:
    """After a stretch for which no window is small enough, it pauses until the time has doubled."""

    def __init__(self, chain: Uniformised) -> None:
        self._chain = chain
        self._surprisal = math.log(chain.size / chain.negligible)
        self._limit = _MARGIN * self._surprisal
        self._paused_until = 0.0

    def advance(self, moment: Moment, times: Sequence[float], follow: Follower) -> list[Moment]:
        """The moments at some later times, or none. `follow` takes a chain from a distribution over some spans."""
        if moment.time < self._paused_until:
            return []
        spans = [time - moment.time for time in times]
        room, negligible = int(_MOST_SHARE * self._chain.size), self._chain.negligible
        while (states := self._window(moment.distribution, spans[-1], room)) is not None:
            outside = moment.distribution.copy()
            outside[states] = 0
            found = follow(self._restricted(states), np.append(moment.distribution[states], outside.sum()), spans)
            lost = float(found[-1].distribution[-1])
            if lost <= negligible:
                return [self._widened(moment, time, states, inner) for time, inner in zip(times, found, strict=True)]
            self._limit *= min(max(1.2 * math.log(negligible) / math.log(lost / 2), 1.3), 4)
            room -= len(states)
        self._limit, self._paused_until = _MARGIN * self._surprisal, 2 * moment.time or times[-1]
        return []

    def _window(self, distribution: Floats, span: float, room: int) -> Ints | None:
        chain = self._chain
        seeds = np.flatnonzero(distribution > math.exp(-self._limit))
        if len(seeds) > room:
            return None
        discounts = _DISCOUNTS * self._surprisal
        surprisal, queue = np.full((chain.size, 2), np.inf), np.empty(room + 1, np.int64)
        surprisal[seeds], queue[: len(seeds)] = -np.log(distribution[seeds, None]) - discounts, seeds
        rates = np.log(chain.generator.rate_table), chain.exit_rate, discounts / span
        search = self._limit, surprisal, surprisal[:, 0] < np.inf, queue, len(seeds)
        fits = run(_spread, *chain.generator.rows, *rates, *search, steps=80 * room)
        return np.flatnonzero(surprisal[:, 0] < np.inf) if fits else None

    def _restricted(self, states: Ints) -> Uniformised:
        """The chain on these states, and a last one for all others."""
        generator = self._chain.generator
        number = np.full(generator.size, len(states), np.int32)
        number[states] = np.arange(len(states))
        row_start, kept = generator.transitions_of(states)
        rates = generator.rate_index[kept], generator.rate_table
        window = Generator(np.append(row_start, len(kept)), number[generator.target[kept]], *rates)
        return Uniformised(window, self._chain.negligible, window_of=self._chain)

    def _widened(self, moment: Moment, time: float, states: Ints, inner: Moment) -> Moment:
        def placed(values: Floats) -> Floats:
            whole = np.zeros(self._chain.size)
            whole[states] = values[:-1]
            return whole

        lost = float(inner.distribution[-1])
        spent = None if inner.occupancy is None else placed(inner.occupancy)
        return moment.then(time, placed(inner.distribution), spent, inner.error + Deviation(lost, 0, lost))


@kernel
def _spread(
    row_start: Ints,
    target: Ints,
    rate_index: Ints,
    log_rates: Floats,
    exit_rate: Floats,
    discounts: Floats,
    limit: float,
    surprisal: Floats,
    waiting: Bools,
    queue: Ints,
    found: int,
) -> bool:
    """Lower the surprisals along paths from the `found` states in the queue. Say whether all that it finds fit."""
    head, tail = 0, found
    while head < tail:
        state = queue[head % len(queue)]
        head += 1
        waiting[state] = False
        gentle = surprisal[state, 0] + math.log(exit_rate[state] + discounts[0])
        steep = surprisal[state, 1] + math.log(exit_rate[state] + discounts[1])
        for k in range(row_start[state], row_start[state + 1]):
            j, first, second = target[k], gentle - log_rates[rate_index[k]], steep - log_rates[rate_index[k]]
            lower = first < surprisal[j, 0] - _WORTH_REVISITING or second < surprisal[j, 1] - _WORTH_REVISITING
            if lower and j != state and max(first, second) <= limit:
                found += surprisal[j, 0] == np.inf
                if found >= len(queue):
                    return False
                surprisal[j, 0], surprisal[j, 1] = min(first, surprisal[j, 0]), min(second, surprisal[j, 1])
                if not waiting[j]:
                    waiting[j], queue[tail % len(queue)] = True, j
                    tail += 1
    return True
