"""A passage time from a chain that loses some probability.

The chain's paths are paths of the whole, so its distribution function F is at most the true one, and F + lost is at
least that. The true quantile of a level p therefore lies between F's of p - lost and of p.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError
from pepaqn.markov import HittingTime, Transient
from pepaqn.markov.transient.evolution import Times
from pepaqn.routes.response_time.tagged_chain import PassageChain

_RESOLVED, _WIDEST = 1e-5, 1e-2  # relative widths of a quantile's interval


class BoundedTime(HittingTime):
    """The chance and the mean of each outcome are exact, and the rest is the chain's.

    `intervals` has the level and the bounds of each quantile that was less sure than its digits suggest.
    """

    def __init__(self, time: HittingTime, lost: float, chances: Floats, partial_means: Floats) -> None:
        """The arrays have an entry for each fate of the `time`: each outcome, and last, never ending."""
        self._attach(time._law, time._size, time._wanted)
        self.lost, self._chances, self._partial_means = lost, chances, partial_means
        self.intervals: list[tuple[float, float, float]] = []

    @classmethod
    def of_chain(cls, chain: PassageChain, chances: Floats, partial_means: Floats) -> "BoundedTime":
        size = chain.generator.size
        goals = (np.arange(size) == state for state in range(size - len(chances), size - 1))
        return cls(HittingTime.of_states(chain.generator, chain.start, *goals), chain.lost, chances, partial_means)

    @cached_property
    def outcomes(self) -> tuple["BoundedTime", ...]:
        outcomes = tuple(BoundedTime(each, self.lost, self._chances, self._partial_means) for each in super().outcomes)
        for outcome in outcomes:
            outcome.intervals = self.intervals
        return outcomes

    @property
    def certain(self) -> bool:
        return not self.complement

    @property
    def probability(self) -> float:
        return 1.0 if self.certain else float(self._chances[self._wanted].sum())

    @property
    def complement(self) -> float:
        return float(self._chances[~self._wanted].sum())

    @property
    def conditional_mean(self) -> float:
        return float(self._partial_means[self._wanted].sum()) / self.probability if self.probability else math.inf

    @property
    def error_bound(self) -> float:
        return super().error_bound + self.lost

    def course(self, times: Times) -> Transient:
        found = super().course(times)
        values = found.values.copy()
        values[values[:, 1] < self.lost, 1] = 0  # such a chance of surviving may be no more than what was lost
        return replace(found, values=values, uncertainty=found.uncertainty + self.lost * np.array([1, 1, 0]))

    def quantile(self, level: float) -> float:
        """Raises `LimitError` if the probability that is lost leaves it open."""
        if not self.lost or level >= self.probability * (1 - 1e-9 * (not self.certain)):
            return super().quantile(level)
        if 2 * self.lost < min(level, self.probability - level):
            low, high = super().quantile(level - self.lost), super().quantile(level)
            if _RESOLVED * high < high - low <= _WIDEST * high:
                self.intervals.append((level, low, high))
            if high - low <= _WIDEST * high:
                return (low + high) / 2
        raise LimitError(f"the quantile at {level:.15g} is not resolved: the error bound is {self.lost:.2g}")
