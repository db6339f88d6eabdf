"""A passage time from a chain that loses some probability.

The chain's paths are paths of the whole, so its distribution function F is at most the true one, and F + lost is at
least that. The true quantile of a level p therefore lies between F's of p - lost and of p.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import LimitError
from pepaqn.markov import Generator, HittingTime, Transient
from pepaqn.markov.transient import event_counts
from pepaqn.markov.transient.evolution import TimePoints, checked_times
from pepaqn.markov.transient.phase_type import PhaseType
from pepaqn.routes.response_time.tagged_chain import PassageChain

_RESOLVED, _WIDEST = 1e-5, 1e-2  # relative widths of a quantile's interval
_STATES_PER_EVENT = 20  # the least for which counting the events pays
_HORIZON = 5  # about the greatest quantile of interest, in means


class BoundedPassage:
    """What the outcomes of one passage share. The arrays have an entry for each of the itinerary's fates.

    Attributes:
        chances: The exact chance of each fate.
        partial_means: The exact mean of the time, counted only where it has the fate.
        intervals: The level and the bounds of each quantile that was less sure than its digits suggest.
    """

    def __init__(self, chain: PassageChain, chances: Floats, partial_means: Floats) -> None:
        self.chain, self.chances, self.partial_means = chain, chances, partial_means
        self.lost = chain.lost + event_counts.ERROR if chain.lost else 0.0
        self.intervals: list[tuple[float, float, float]] = []
        self._counted: tuple[int, PhaseType] | None = None

    def time(self) -> "BoundedTime":
        """The time to any outcome."""
        return BoundedTime(self, np.arange(len(self.chances)) < len(self.chances) - 1)

    @cached_property
    def whole(self) -> PhaseType:
        return self._phase_type(self.chain.generator, self.chain.start)

    def law(self, time: float, wanted: Bools, level: float) -> PhaseType:
        """One that is right up to `time`, and until the `wanted` fates have the chance `level`."""
        counts, size = self._counts, self.chain.generator.size
        if not self.lost or _STATES_PER_EVENT * counts.rate * max(time, _HORIZON * self.partial_means.sum()) > size:
            return self.whole
        counts.reach(time, wanted, level)
        if self._counted is None or self._counted[0] != counts.events:
            self._counted = counts.events, self._phase_type(*counts.counter())
        return self._counted[1]

    @cached_property
    def _counts(self) -> event_counts.EventCounts:
        return event_counts.EventCounts(self.chain.generator, self.chain.start, len(self.chances))

    def _phase_type(self, generator: Generator, start: Floats) -> PhaseType:
        fates = len(self.chances)
        fate = np.maximum(np.arange(generator.size) - (generator.size - fates), -1)
        return PhaseType(generator, start / start.sum(), fate, fates - 1)


class BoundedTime(HittingTime):
    """The time to the `wanted` fates. Its chance and its mean are exact, and the rest is within `error_bound`."""

    def __init__(self, passage: BoundedPassage, wanted: Bools) -> None:
        self._passage, self._wanted, self._error_bound = passage, wanted, 0.0

    def _use(self, law: PhaseType) -> None:
        if vars(self).get("_law") is not law:
            self._law = law
            vars(self).pop("_search", None)

    @cached_property
    def outcomes(self) -> tuple["BoundedTime", ...]:
        return tuple(
            BoundedTime(self._passage, mask) for mask in np.eye(len(self._wanted), dtype=np.bool_)[self._wanted]
        )

    @property
    def certain(self) -> bool:
        return not self.complement

    @property
    def probability(self) -> float:
        return 1.0 if self.certain else float(self._passage.chances[self._wanted].sum())

    @property
    def complement(self) -> float:
        return float(self._passage.chances[~self._wanted].sum())

    @property
    def conditional_mean(self) -> float:
        partial = float(self._passage.partial_means[self._wanted].sum())
        return partial / self.probability if self.probability else math.inf

    @property
    def conditional_variance(self) -> float:
        """That of the chain, which the bound does not cover."""
        self._use(self._passage.whole)
        return super().conditional_variance

    @property
    def error_bound(self) -> float:
        return super().error_bound + self._passage.lost

    def course(self, times: TimePoints) -> Transient:
        checked, lost = checked_times(times), self._passage.lost
        self._use(self._passage.law(float(checked[-1]), self._wanted, 0.0))
        found = super().course(checked)
        values = found.values.copy()
        values[values[:, 1] < lost, 1] = 0  # such a chance of surviving may be no more than what was lost
        return replace(found, values=values, uncertainty=found.uncertainty + lost * np.array([1, 1, 0]))

    def quantile(self, level: float) -> float:
        """Raises `LimitError` if the probability that is lost leaves it open."""
        lost = self._passage.lost
        if not self.certain and level >= self.probability * (1 - 1e-9):
            return math.inf
        if 2 * lost < min(level, self.probability - level):
            self._use(self._passage.law(0.0, self._wanted, level))
            low, high = super().quantile(level - lost), super().quantile(level)
            if _RESOLVED * high < high - low <= _WIDEST * high:
                self._passage.intervals.append((level, low, high))
            if high - low <= _WIDEST * high:
                return (low + high) / 2
        raise LimitError(f"the quantile at {level:.15g} is not resolved: the error bound is {lost:.2g}")
