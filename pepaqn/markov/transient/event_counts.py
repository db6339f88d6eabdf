"""A hitting time by the number of uniformised events that it takes.

With a_k the chance of having ended within k events, F(t) = Σ_k Poisson(k; rate t) a_k (Melamed and Yadin,
"Randomization Procedures in the Computation of Cumulative-Time Distributions over Discrete State Markov Processes").
So one pass over a large chain serves every time, quantile and outcome: a chain that only counts the events, and ends
with the same chances, has the same distribution.
"""

import math

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.markov.generator import Generator, row_starts
from pepaqn.markov.transient.uniformisation import Uniformised, poisson_weights

ERROR = 1e-12  # of a probability, at a time that has been reached
_DEVIATIONS, _SPARE_EVENTS = 7.5, 25  # beyond its mean, a Poisson count has less than a tenth of that
_NOTHING_LEFT = 1e-13


class EventCounts:
    """Follows a chain whose last `ends` states absorb, only as far as it is asked to."""

    def __init__(self, generator: Generator, start: Floats, ends: int) -> None:
        self._chain, self._ends, self._vector = Uniformised(generator, 0.0), ends, start
        self._ended = [start[-ends:].copy()]
        self.rate = self._chain.rate

    @property
    def events(self) -> int:
        """How many have been followed."""
        return len(self._ended) - 1

    def reach(self, time: float, wanted: Bools, level: float) -> None:
        """Go on until the distribution is known up to `time`, and until the `wanted` ends have the chance `level`."""
        while not self._has_reached(time, wanted, level):
            count = int(2 * max(self.rate * time, self.events, 500))
            for first, vectors in self._chain.powers(self._vector, count, 16):
                self._ended += list(vectors[0 if first else 1 :, -self._ends :].copy())
                if self._has_reached(time, wanted, level):
                    break
            self._vector = vectors[-1].copy()

    def _has_reached(self, time: float, wanted: Bools, level: float) -> bool:
        if 1 - self._ended[-1].sum() < _NOTHING_LEFT:
            return True
        mean = (math.sqrt(max(self.events - _SPARE_EVENTS, 0) + _DEVIATIONS**2 / 4) - _DEVIATIONS / 2) ** 2
        if mean < self.rate * time or self._ended[-1][wanted].sum() < level:
            return False
        first, weights = poisson_weights(mean)
        ended = np.array(self._ended[first : first + len(weights)]) @ wanted
        return bool(weights[: len(ended)] @ ended >= level)

    def counter(self) -> tuple[Generator, Floats]:
        """The chain that counts events, with the same last states, and its start. The last count leads to the last."""
        ended = np.array(self._ended)
        running = np.maximum(1 - ended.sum(axis=1), 0.0)
        counts = len(running)
        flows = np.zeros((counts, 1 + self._ends))
        flows[:-1] = np.column_stack([running[1:], np.maximum(np.diff(ended, axis=0), 0.0)])
        flows[~flows.any(axis=1), -1] = 1.0
        rates = self.rate * flows / flows.sum(axis=1, keepdims=True)
        targets = np.column_stack([np.arange(1, counts + 1), np.tile(counts + np.arange(self._ends), (counts, 1))])
        possible = rates > 0
        row_start = row_starts(np.append(possible.sum(axis=1), np.zeros(self._ends, int)))
        generator = Generator(row_start, targets[possible], np.arange(possible.sum()), rates[possible])
        return generator, np.concatenate([running[:1], np.zeros(counts - 1), ended[0]])
