"""The distribution of a chain at given times, by whichever method is cheapest for each stretch of time."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError, UsageError
from pepaqn.markov.generator import Generator, checked_distribution
from pepaqn.markov.steady.multifrontal import plan_elimination
from pepaqn.markov.transient.implicit import Implicit
from pepaqn.markov.transient.squaring import Squares
from pepaqn.markov.transient.steady_state_detection import Ending, SteadyStateDetection
from pepaqn.markov.transient.uniformisation import Uniformised
from pepaqn.runtime.progress import report

# Nominal seconds.
_CHEAP = 0.2
_ALWAYS_SQUARED = 5.0
_MOST_SECONDS = 1800.0
_SECONDS_TO_SETTLE = 60.0  # for work that cannot finish unless the chain settles or the steps grow

_FEW_EVENTS = 500
_MOST_EVENTS = 1e290


@dataclass(frozen=True, eq=False)
class Transient:
    """`values[i]` is what was observed at the i-th time.

    `error_bound` is for the sum of the absolute errors in the distribution, at any of the times.
    """

    values: Floats
    error_bound: float
    solver: str


@dataclass(frozen=True, eq=False)
class Moment:
    time: float
    distribution: Floats
    error: float

    @property
    def probability(self) -> Floats:
        """The distribution, in which an implicit step may leave negative rounding errors."""
        return np.maximum(self.distribution, 0)


def evolve(
    generator: Generator, initial: Floats, times: Sequence[float] | Floats, observe: Callable[[Floats], Floats]
) -> Transient:
    """`observe` of the distribution at each of `times`, starting from the distribution `initial`."""
    times = checked_times(times)
    evolution = Evolution(generator, checked_distribution(generator, initial, "the initial distribution"), times[-1])
    return evolution.observed(times, observe)


def checked_times(times: Iterable[float] | float) -> Floats:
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
    """A chain's course from `initial`. `horizon`, about the last time of interest, guides the choice of method."""

    def __init__(self, generator: Generator, initial: Floats, horizon: float) -> None:
        self.start = Moment(0.0, initial, 0.0)
        self._generator, self._horizon = generator, float(horizon)
        self._chain = Uniformised(generator)
        self._solvers = {"uniformisation": True}
        self._seconds = 0.0
        self._settling = SteadyStateDetection(generator, self._chain, initial)
        self._next_look = _FEW_EVENTS / (self._chain.rate or 1)
        self._ending: tuple[Moment, Ending] | None = None

    def observed(self, times: Floats, observe: Callable[[Floats], Floats]) -> Transient:
        moment, values = self.start, []
        for time in times.tolist():
            moment = self.advance(moment, time)
            values.append(np.array(observe(moment.probability), np.float64, ndmin=1))
            report("Following the chain", len(values), len(times))
        return Transient(np.array(values), moment.error, " + ".join(self._solvers))

    def advance(self, moment: Moment, time: float) -> Moment:
        """The moment at `time`, from an earlier one."""
        rate = self._chain.rate
        if rate * time > _MOST_EVENTS:
            raise LimitError(f"time {time:g} is too long for a chain with rates up to {rate:.3g}")
        while rate > 0 and moment.time < time:
            self._look_for_ending(moment)
            if self._ending is not None and time >= self._ending[0].time:
                since, ending = self._ending
                self._solvers[ending.name] = True
                return Moment(time, ending.after(time - since.time), max(moment.error, since.error + ending.error))
            moment = self._stretch(moment, time)
        return Moment(time, moment.distribution, moment.error)

    def _stretch(self, moment: Moment, goal: float) -> Moment:
        """Go part or all of the way to `goal`."""
        chain, now, distribution = self._chain, moment.time, moment.distribution

        def arrive(solver: str, time: float, result: tuple[Floats, float]) -> Moment:
            self._solvers[solver] = True
            return Moment(time, result[0], moment.error + result[1])

        if chain.rate * (goal - now) > _FEW_EVENTS and self._squares is not None:
            return arrive("squaring", goal, self._squares.advance(distribution, goal - now))
        if chain.rate * now >= _FEW_EVENTS and self._squares is None and (implicit := self._implicit) is not None:
            end = min(goal, now + implicit.stride(now))
            if implicit.step_seconds < chain.seconds(end - now):
                self._spend(implicit.step_seconds, now, goal, hopeless=False)
                result = implicit.step(distribution, now, end - now)
                return moment if result is None else arrive("implicit", end, result)
        end = min(goal, max(2 * now, now + _FEW_EVENTS / chain.rate))
        hopeless = chain.seconds(goal - now) > _MOST_SECONDS and self._implicit is None
        self._spend(chain.seconds(end - now), now, goal, hopeless=hopeless)
        return arrive("uniformisation", end, chain.advance(moment.probability, end - now))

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
        return None if plan is None else Implicit(self._generator, plan)

    def _look_for_ending(self, moment: Moment) -> None:
        """Look each time that the time has doubled, while enough work remains to repay it."""
        chain = self._chain
        if moment.time < self._next_look or chain.seconds(abs(self._horizon - moment.time)) < _CHEAP:
            return
        self._next_look = 2 * moment.time
        if self._squares is None and (ending := self._settling.ending(moment.probability)) is not None:
            self._ending, self._next_look = (moment, ending), math.inf
