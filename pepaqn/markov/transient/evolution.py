"""The distribution of a chain at given times, by whichever method is cheapest for each stretch of time."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import LimitError, UsageError
from pepaqn.markov.generator import Generator, checked_distribution
from pepaqn.markov.steady.multifrontal import plan_elimination
from pepaqn.markov.transient.implicit import Implicit
from pepaqn.markov.transient.moment import Deviation, Moment
from pepaqn.markov.transient.squaring import Squares
from pepaqn.markov.transient.steady_state_detection import Ending, SteadyStateDetection
from pepaqn.markov.transient.uniformisation import Uniformised
from pepaqn.runtime.progress import report

Times = Sequence[float] | Floats
Observer = Callable[[Floats], Floats]

# Nominal seconds.
_CHEAP = 0.2
_ALWAYS_SQUARED = 5.0
_MOST_SECONDS = 1800.0
_SECONDS_TO_SETTLE = 60.0  # for work that cannot finish unless the chain settles or the steps grow

_FEW_EVENTS = 500
_MOST_EVENTS = 1e290

SMALLEST = 1e-30
_RESOLVED = 1e-6
_MARGIN = 1e-8  # of the probability that a method may neglect, under the smallest that matters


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


def evolve(
    generator: Generator, initial: Floats, times: Times, observe: Observer, *, smallest: float = SMALLEST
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
    return Evolution(generator, initial, smallest).observed(checked_times(times), observe)


def accumulate(
    generator: Generator, initial: Floats, times: Times, observe: Observer, *, smallest: float = SMALLEST
) -> Transient:
    """Like `evolve`, for the integral of the distribution from 0 to each time. `observe` must be linear.

    The result's `error_bound` is for that integral divided by the time.
    """
    initial = checked_distribution(generator, initial, "the initial distribution")
    return Evolution(generator, initial, smallest, integral=True).observed(checked_times(times), observe)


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


class Evolution:
    """A chain's course from `initial`. With `integral`, it keeps and observes the time spent in each state."""

    def __init__(
        self, generator: Generator, initial: Floats, smallest: float = SMALLEST, *, integral: bool = False
    ) -> None:
        self.start = Moment(0.0, initial, np.zeros_like(initial) if integral else None, Deviation())
        self._generator, self._negligible = generator, _MARGIN * smallest
        self._chain = Uniformised(generator)
        self._solvers = {"uniformisation": True}
        self._horizon = self._seconds = 0.0
        self._settling = SteadyStateDetection(generator, self._chain, initial, self._negligible)
        self._next_look = _FEW_EVENTS / (self._chain.rate or 1)
        self._ending: Ending | None = None

    @property
    def solver(self) -> str:
        """The methods that have taken part so far."""
        return " + ".join(self._solvers)

    def expect(self, horizon: float) -> None:
        """Say about how far the chain will be followed, which guides the choice of methods."""
        if horizon > self._horizon:
            self._horizon = horizon
            for method in ("_squares", "_implicit"):
                if vars(self).get(method) is None:
                    vars(self).pop(method, None)

    def observed(self, times: Floats, observe: Observer) -> Transient:
        """`observe` of the distribution, or of its integral, at each time."""
        self.expect(float(times[-1]))
        moment, size = self.start, self._generator.size
        greatest = size * np.abs(observe(np.full(size, 1 / size)))  # no state has a greater value
        values, uncertainty, bound = [], [], 0.0
        for time in times.tolist():
            moment = self.advance(moment, time)
            seen = observe(moment.distribution if moment.occupancy is None else moment.occupancy)
            values.append(np.array(seen, np.float64, ndmin=1))
            absolute = moment.error.absolute * (1 if moment.occupancy is None else time)
            uncertainty.append(moment.error.relative * np.abs(values[-1]) + absolute * greatest)
            bound = max(bound, moment.error.total)
            report("Following the chain", len(values), len(times))
        return Transient(np.array(values), bound, self.solver, np.array(uncertainty))

    def advance(self, moment: Moment, time: float) -> Moment:
        """The moment at `time`, from an earlier one."""
        rate = self._chain.rate
        if rate * time > _MOST_EVENTS:
            raise LimitError(f"time {time:g} is too long for a chain with rates up to {rate:.3g}")
        if rate == 0:
            return moment.then(time, moment.distribution, (time - moment.time) * moment.distribution, Deviation())
        while moment.time < time:
            self._look_for_ending(moment)
            if self._ending is not None and time >= self._ending.since.time:
                self._solvers[self._ending.name] = True
                return self._ending.at(time)
            moment = self._stretch(moment, time)
        return moment

    def _stretch(self, moment: Moment, goal: float) -> Moment:
        """Go part or all of the way to `goal`."""
        chain, now = self._chain, moment.time
        if chain.rate * (goal - now) > _FEW_EVENTS and self._squares is not None:
            self._solvers["squaring"] = True
            return self._squares.advance(moment, goal)
        if chain.rate * now >= _FEW_EVENTS and self._squares is None and (implicit := self._implicit) is not None:
            end = min(goal, now + implicit.stride(now))
            if implicit.step_seconds < chain.seconds(end - now):
                self._spend(implicit.step_seconds, now, goal, hopeless=False)
                later = implicit.advance(moment, end)
                if later is not moment:
                    self._solvers["implicit"] = True
                return later
        end = min(goal, max(2 * now, now + _FEW_EVENTS / chain.rate))
        hopeless = chain.seconds(goal - now) > _MOST_SECONDS and self._implicit is None
        self._spend(chain.seconds(end - now), now, goal, hopeless=hopeless)
        return chain.advance(moment, end)

    def _spend(self, seconds: float, now: float, goal: float, *, hopeless: bool) -> None:
        self._seconds += seconds
        if self._seconds > (_SECONDS_TO_SETTLE if hopeless and now > 0 else _MOST_SECONDS):
            raise LimitError(
                f"reaching time {goal:g} would take too long: the chain has {self._generator.size:,} states and "
                f"rates up to {self._chain.rate:.3g}, and has not settled by time {now:.3g}. "
                "Try earlier times, a smaller model, or rates that lie closer together"
            )

    @cached_property
    def _squares(self) -> Squares | None:
        plain_seconds = self._chain.seconds(self._horizon)
        if plain_seconds < _CHEAP / 10:
            return None
        squares = Squares(self._chain, self._generator.size)
        seconds = squares.seconds(self._horizon)
        if seconds > min(plain_seconds, _MOST_SECONDS):
            return None
        if seconds > _ALWAYS_SQUARED and self._implicit is not None and seconds > 500 * self._implicit.step_seconds:
            return None
        return squares

    @cached_property
    def _implicit(self) -> Implicit | None:
        seconds = min(self._chain.seconds(self._horizon), _MOST_SECONDS) / 30  # it takes about so many eliminations
        plan = plan_elimination(self._generator, seconds, dissect=True)
        return None if plan is None else Implicit(self._generator, plan, self._negligible)

    def _look_for_ending(self, moment: Moment) -> None:
        """Look each time that the time has doubled, while enough work remains to repay it."""
        chain = self._chain
        if moment.time < self._next_look or chain.seconds(abs(self._horizon - moment.time)) < _CHEAP:
            return
        self._next_look = 2 * moment.time
        if self._squares is None and (ending := self._settling.ending(moment)) is not None:
            self._ending, self._next_look = ending, math.inf
