"""The distribution of a chain at given times, and its integral."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import UsageError
from pepaqn.markov.generator import Generator, checked_distribution
from pepaqn.markov.transient.stepping import TimeStepper
from pepaqn.markov.transient.uniformisation import Uniformised
from pepaqn.runtime.progress import report

TimePoints = Sequence[float] | Floats
Observer = Callable[[Floats], Floats]

SMALLEST = 1e-30
_RESOLVED = 1e-6
_MARGIN = 1e-8  # of the probability that a method may neglect, under the smallest that matters
_LEAST_NEGLECTED = 1e-200


@dataclass(frozen=True, eq=False)
class Transient:
    """`values[i]` is what was observed at the i-th time.

    `error_bound` is for the sum of the absolute errors in the distribution, at any of the times. `uncertainty`
    estimates the absolute error of each value that is the mean of a non-negative function of the state.
    """

    values: Floats
    error_bound: float
    solver: str
    uncertainty: Floats

    @property
    def resolved(self) -> Bools:
        """Whether each value is right to 1e-6, relatively. Of another, only its `uncertainty` is known."""
        return self.uncertainty <= _RESOLVED * np.abs(self.values)

    def without_noise(self) -> "Transient":
        """The same, with 0 for each value that is less than its uncertainty."""
        noise = np.where(np.abs(self.values) < self.uncertainty, self.values, 0)
        return replace(self, values=self.values - noise, uncertainty=self.uncertainty + np.abs(noise))


def evolve(
    generator: Generator, initial: Floats, times: TimePoints, observe: Observer, *, smallest: float = SMALLEST
) -> Transient:
    """Observe a chain's distribution at given times.

    Args:
        generator: The chain.
        initial: The distribution at time 0.
        times: Finite times, in increasing order.
        observe: Takes a distribution to the values of interest. It is also called once on the uniform one.
        smallest: The least probability whose relative accuracy is worth extra work.

    Raises:
        UsageError: The times or the distribution are faulty.
        LimitError: The last time would take too long to reach.
    """
    initial = checked_distribution(generator, initial, "the initial distribution")
    return observe_course(follow(generator, initial, smallest), checked_times(times), observe).without_noise()


def accumulate(
    generator: Generator, initial: Floats, times: TimePoints, observe: Observer, *, smallest: float = SMALLEST
) -> Transient:
    """Like `evolve`, for the integral of the distribution from 0 to each time. `observe` must be linear.

    The result's `error_bound` is for that integral divided by the time.
    """
    initial = checked_distribution(generator, initial, "the initial distribution")
    stepper = follow(generator, initial, smallest, integral=True)
    return observe_course(stepper, checked_times(times), observe).without_noise()


def checked_times(times: Iterable[float] | float) -> Floats:
    """The times as an array, or a `UsageError` unless they are finite, not negative and in order."""
    try:
        values = [float(time) for time in (times if isinstance(times, Iterable) else [times])]
    except (TypeError, ValueError):
        raise UsageError(f"times must be numbers, not {times!r}") from None
    if not values:
        raise UsageError("give at least one time")
    for time in values:
        if not 0 <= time < math.inf:
            raise UsageError(f"a time must be finite and not negative, and {time:g} is not")
    for earlier, later in pairwise(values):
        if later < earlier:
            raise UsageError(f"times must be in increasing order, but {later:g} follows {earlier:g}")
    return np.array(values)


def follow(generator: Generator, initial: Floats, smallest: float = SMALLEST, *, integral: bool = False) -> TimeStepper:
    """A stepper for the chain that keeps probabilities above `smallest` right in relative terms."""
    if not 0 <= smallest < 1:
        raise UsageError(f"the smallest probability of interest must be from 0 to below 1, not {smallest}")
    return TimeStepper(Uniformised(generator, max(_MARGIN * smallest, _LEAST_NEGLECTED)), initial, integral=integral)


def observe_course(stepper: TimeStepper, times: Floats, observe: Observer) -> Transient:
    """`observe` of the distribution at each time, or of its integral if the stepper keeps that."""
    stepper.expect(float(times[-1]))
    size = len(stepper.start.distribution)
    greatest = size * np.abs(observe(np.full(size, 1 / size)))  # no state has a greater value
    values, uncertainty, bound = [], [], 0.0
    for moment in stepper.moments(stepper.start, times.tolist()):
        seen = observe(moment.distribution if moment.occupancy is None else moment.occupancy)
        values.append(np.array(seen, np.float64, ndmin=1))
        absolute = moment.error.absolute * (1 if moment.occupancy is None else moment.time)
        uncertainty.append(moment.error.relative * np.abs(values[-1]) + absolute * greatest)
        bound = max(bound, moment.error.total)
        report("Following the chain", len(values), len(times))
    return Transient(np.array(values), bound, " + ".join(stepper.solvers), np.array(uncertainty))
