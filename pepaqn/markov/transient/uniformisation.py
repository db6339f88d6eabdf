"""Uniformisation: the chain as a discrete one that steps at the events of a Poisson process."""

from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.generator import Generator, totals
from pepaqn.markov.transient.moment import ROUNDING, Deviation, Moment
from pepaqn.runtime.progress import report

_DENSE_SIZE = 200
_NEGLIGIBLE_TERM = 1e-15
_LEAST_WEIGHT = 1e-300
_STEPS_PER_CHECK = 4


class Uniformised:
    """The discrete chain I + Q / `rate`."""

    def __init__(self, generator: Generator) -> None:
        size = generator.size
        source = generator.sources()
        chance = generator.rate_table[generator.rate_index]
        chance[source == generator.target] = 0
        exit_rate = totals(source, chance, size)
        self.rate = 1.02 * float(exit_rate.max())  # the margin keeps the chance of staying free of cancellation
        self.step_seconds = 1e-5 + 1e-9 * len(chance) + 4e-9 * size
        chance /= self.rate or 1
        self._stay = 1 - exit_rate / (self.rate or 1)
        self._arrivals: Any
        if size <= _DENSE_SIZE:
            self._arrivals = totals(generator.target * size + source, chance, size * size).reshape(size, size)
        else:
            from scipy.sparse import csc_array

            starts = generator.row_start.astype(np.int32) if len(chance) < 1 << 31 else generator.row_start
            self._arrivals = csc_array((chance, generator.target, starts), shape=(size, size))

    def step(self, distribution: Floats) -> Floats:
        """One step of a distribution, or of a matrix with one in each column."""
        moved = self._arrivals @ distribution
        moved += (distribution.T * self._stay).T
        return moved

    def seconds(self, span: float) -> float:
        """The nominal cost of `advance`."""
        events = self.rate * span
        return (events + 8 * events**0.5 + 12) * self.step_seconds

    def advance(self, moment: Moment, time: float) -> Moment:
        """The moment at a later time. The series stops when its terms no longer matter to any state."""
        distribution, events = moment.distribution, self.rate * (time - moment.time)
        first, weights = poisson_weights(events)
        beyond = np.append(np.cumsum(weights[:0:-1])[::-1], 0)
        total = np.zeros_like(distribution)
        spent = None if moment.occupancy is None else np.zeros_like(distribution)
        for steps in range(first + len(weights)):
            if steps:
                distribution = self.step(distribution)
            if steps % _STEPS_PER_CHECK == 0 and events * self.step_seconds > 0.5:
                report("Uniformising", min(steps, events), events)
            left = 1.0 if steps < first else float(beyond[steps - first])
            if spent is not None:
                spent += left / self.rate * distribution
            if steps >= first:
                term = weights[steps - first] * distribution
                total += term
                checking = steps % _STEPS_PER_CHECK == 0 and left < 1e-14
                if checking and (term <= _NEGLIGIBLE_TERM * total + _LEAST_WEIGHT).all():
                    break
        rounding = 4 * ROUNDING * (steps + 1)
        error = Deviation(2 * left + rounding, rounding, _LEAST_WEIGHT * len(total))
        return moment.then(time, total / total.sum(), spent, error)


def poisson_weights(mean: float) -> tuple[int, Floats]:
    """The first count that has a probability above 1e-300, and the probabilities from there to the last such."""
    mode, reach = int(mean), int(40 * mean**0.5) + 200
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / (mean or 1))
    below, above = below[below > _LEAST_WEIGHT], above[above > _LEAST_WEIGHT]
    weights = np.concatenate([below[::-1], [1], above])
    return mode - len(below), weights / weights.sum()
