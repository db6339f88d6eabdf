"""The distribution of the time until a chain first reaches a goal."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import LimitError, UsageError
from pepaqn.markov.generator import Generator, row_starts
from pepaqn.markov.transient.evolution import SMALLEST, TimePoints, Transient, checked_times
from pepaqn.markov.transient.phase_type import PhaseType
from pepaqn.markov.transient.quantiles import QuantileSearch

_ROUNDED_SUM = 1e-12  # a start whose sum is so close to 1 has lost nothing
_SMALLEST_ON_RETRY = 1e-120
_HORIZON = 5  # about the greatest quantile of interest, in means


class HittingTime:
    """The time until `goal` first holds. It is infinite if `failure` holds first, or if the goal never does.

    Each member is computed when first asked for: probabilities and moments by linear systems, the distribution by
    following the chain. Any of them may raise a `SolveError`.

    Args:
        generator: The chain.
        start: The chance of starting in each state. The time is 0 from a state in the goal.
        goal: A mask over the states.
        failure: Another. A state in both is in the goal.
        failed: The chance of having failed before the start. By default it is what `start` lacks of 1, if that is
            over 1e-12.

    Raises:
        UsageError: An array has the wrong shape, or the chances are not a distribution.
    """

    def __init__(
        self,
        generator: Generator,
        start: Floats,
        goal: Bools,
        failure: Bools | None = None,
        *,
        failed: float | None = None,
    ) -> None:
        self._attach(_stopped_in(generator, start, [goal], failure, failed), generator.size, np.array([True, False]))

    @classmethod
    def of_states(
        cls,
        generator: Generator,
        start: Floats,
        *goals: Bools,
        failure: Bools | None = None,
        failed: float | None = None,
    ) -> "HittingTime":
        """The time until any of the goals. Each makes one of the `outcomes`, and the first takes shared states."""
        law = _stopped_in(generator, start, goals, failure, failed)
        return cls.__new__(cls)._attach(law, generator.size, np.arange(len(goals) + 1) < len(goals))

    def _attach(self, law: PhaseType, size: int, wanted: Bools) -> "HittingTime":
        self._law, self._size, self._wanted = law, size, wanted
        self._error_bound = 0.0
        return self

    @cached_property
    def outcomes(self) -> tuple["HittingTime", ...]:
        """The time to each outcome, for which the others count as failure. All share their work."""
        masks = np.eye(len(self._wanted), dtype=np.bool_)[self._wanted]
        return tuple(HittingTime.__new__(HittingTime)._attach(self._law, self._size, mask) for mask in masks)

    @property
    def certain(self) -> bool:
        """Whether no path, however unlikely, misses the goal for good."""
        return not self._law.possible[~self._wanted].any()

    @property
    def probability(self) -> float:
        """The chance of ever arriving."""
        return self._chance(self._wanted)

    @property
    def complement(self) -> float:
        """The chance of never arriving, which is right in relative terms however small it is."""
        return self._chance(~self._wanted)

    @property
    def mean(self) -> float:
        """Infinite unless arriving is certain."""
        return self.conditional_mean if self.certain else math.inf

    @property
    def variance(self) -> float:
        """Infinite unless arriving is certain."""
        return self.conditional_variance if self.certain else math.inf

    @property
    def conditional_mean(self) -> float:
        """The mean, given that the goal is reached. Infinite if it never is."""
        if self.probability == 0:
            return math.inf
        return self._law.absorption(0).mean_time * (self._chance(self._wanted, 1) / self.probability)

    @property
    def conditional_variance(self) -> float:
        """The variance, given that the goal is reached. Infinite if it never is."""
        mean = self.conditional_mean
        if mean in (0, math.inf):
            return mean
        residual = self._law.absorption(1).mean_time * self._chance(self._wanted, 2) / self._chance(self._wanted, 1)
        return mean * max(2 * residual - mean, 0)

    @cached_property
    def occupancy(self) -> Floats:
        """The mean time in each state before the goal or failure. It is infinite where the chain may stay for ever."""
        found, occupancy = self._law.absorption(0), np.zeros(self._size)
        occupancy[self._law.states] = found.mean_time * found.time_share[: self._law.phases]
        occupancy[self._law.endless] = math.inf
        return occupancy

    def course(self, times: TimePoints) -> Transient:
        """The columns `cdf`, `survival` and `pdf` at times in increasing order, with the uncertainty of each.

        If the last `cdf`, or a `survival`, is too small to be resolved, the chain is followed again with more care.
        """
        checked = checked_times(times)
        found = self._columns(checked, SMALLEST)
        deep_tail = ~found.resolved[:, 1] & (found.values[:, 1] > _SMALLEST_ON_RETRY)
        if deep_tail.any() or not found.resolved[-1, 0]:
            with suppress(LimitError):
                found = self._columns(checked, _SMALLEST_ON_RETRY)
        self._error_bound = max(self._error_bound, found.error_bound)
        return found.without_noise()

    def _columns(self, times: Floats, smallest: float) -> Transient:
        found, wanted = self._law.course(times, smallest), self._wanted
        nothing = np.zeros_like(wanted)
        columns = np.array([[*wanted, *nothing, 0], [*~wanted, *nothing, 1], [*nothing, *wanted, 0]], np.float64).T
        possible = np.array([*self._law.possible, *self._law.possible, self._law.phases > 0])
        values = found.values @ columns
        values[:, :2] = np.minimum(values[:, :2], 1)
        return Transient(values, found.error_bound, found.solver, (found.uncertainty * possible) @ columns)

    def cdf(self, times: TimePoints) -> Floats:
        """The chance of having arrived by each time."""
        return self.course(times).values[:, 0].copy()

    def survival(self, times: TimePoints) -> Floats:
        """The chance of not having arrived, which is right in relative terms in the tail."""
        return self.course(times).values[:, 1].copy()

    def pdf(self, times: TimePoints) -> Floats:
        """The density, which leaves out the chance of starting in the goal."""
        return self.course(times).values[:, 2].copy()

    def quantile(self, level: float) -> float:
        """The least time at which `cdf` reaches `level`, or infinity. Several cost least in increasing order."""
        if not 0 < level < 1:
            raise UsageError(f"a quantile must lie strictly between 0 and 1, not {level}")
        if level <= self._law.start[self._law.phases :][self._wanted].sum():
            return 0.0
        if not self.certain and level >= self.probability * (1 - 1e-9):
            return math.inf
        time = self._search.time_at(level)
        self._error_bound = max(self._error_bound, self._search.error_bound)
        self._law.solvers |= self._law.stepper.solvers
        return time

    @property
    def error_bound(self) -> float:
        """For the absolute error of the distribution function, at the times and quantiles asked for so far."""
        return self._error_bound

    @property
    def solver(self) -> str:
        """The methods that have taken part so far."""
        return " + ".join(self._law.solvers) or "graph search"

    def _chance(self, outcomes: Bools, order: int = 0) -> float:
        """The chance of these outcomes from the start, or from the time shares of the order before."""
        law = self._law
        if not law.possible[outcomes].any():
            return 0.0
        if not law.possible[~outcomes].any():
            return 1.0
        return min(float(law.absorption(order).entry[law.phases :][outcomes].sum()), 1.0)

    @cached_property
    def _search(self) -> QuantileSearch:
        law, mean = self._law, self.conditional_mean
        law.stepper.expect(_HORIZON * mean)
        goal = np.append(np.zeros(law.phases, np.bool_), self._wanted)
        return QuantileSearch(law.stepper, goal, law.arrival_rates[self._wanted].sum(axis=0), mean)


def _stopped_in(
    generator: Generator, start: Floats, goals: Sequence[Bools], failure: Bools | None, failed: float | None
) -> PhaseType:
    fate = np.full(generator.size + 1, -1, np.int32)
    if failure is not None:
        fate[:-1][_mask(failure, generator.size)] = len(goals)
    for number in reversed(range(len(goals))):
        fate[:-1][_mask(goals[number], generator.size)] = number
    fate[-1] = len(goals)
    lengths = np.diff(generator.row_start)
    kept = np.repeat(fate[:-1] < 0, lengths)
    row_start = row_starts(np.append(lengths * (fate[:-1] < 0), 0))
    stopped = Generator(row_start, generator.target[kept], generator.rate_index[kept], generator.rate_table)
    return PhaseType(stopped, _full_start(generator, start, failed), fate, len(goals))


def _mask(mask: Bools, count: int) -> Bools:
    mask = np.asarray(mask, np.bool_)
    if mask.shape != (count,):
        raise UsageError(f"a mask must mark each of {count} states, not have shape {mask.shape}")
    return mask


def _full_start(generator: Generator, start: Floats, failed: float | None) -> Floats:
    """The distribution over the states, and a last for failure."""
    start = np.asarray(start, np.float64)
    if start.shape != (generator.size,):
        raise UsageError(f"the start must have one entry for each of {generator.size} states, not shape {start.shape}")
    if failed is None:
        failed = 1 - float(start.sum()) if start.sum() < 1 - _ROUNDED_SUM else 0.0
    full = np.append(start, failed)
    if not (full.min() >= 0 and abs(full.sum() - 1) < 1e-6):
        raise UsageError(f"the start is no distribution: its least entry is {full.min()} and its sum {full.sum()}")
    return full / full.sum()
