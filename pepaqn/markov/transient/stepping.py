"""A chain's course, by whichever method is cheapest for each stretch of time."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError
from pepaqn.markov.steady.multifrontal import plan_elimination
from pepaqn.markov.transient.chebyshev import Chebyshev
from pepaqn.markov.transient.implicit import Implicit
from pepaqn.markov.transient.moment import Deviation, Moment
from pepaqn.markov.transient.projection import Projection
from pepaqn.markov.transient.squaring import Squares
from pepaqn.markov.transient.steady_state_detection import Ending, SteadyStateDetection
from pepaqn.markov.transient.uniformisation import Uniformised

# Nominal seconds.
_CHEAP = 0.2
_ALWAYS_SQUARED = 5.0
_SECONDS_FOR_TAILS = 30.0  # of uniformisation, sooner than let unlikely states lose their accuracy
_MOST_SECONDS = 1800.0
_SECONDS_TO_SETTLE = 60.0  # for work that cannot finish unless the chain settles or the steps grow

# Times, in events of the uniformised chain.
_FEW_EVENTS = 500
_EVENTS_IN_A_PASS = 20_000  # between its first and last results
_EVENTS_BEFORE_IMPLICIT = 2e5  # explicit steps lose a few roundings to each event, and implicit ones do not
_MOST_EXPLICIT_EVENTS = 1e8
_MOST_EVENTS = 1e290

_LAST_LEAP = 8  # a stretch doubles the time, or multiplies it by up to this if that ends it
_RESULTS_IN_A_PASS, _NUMBERS_IN_A_PASS = 32, 1 << 24
_LEAST_PROJECTED = 5000


class TimeStepper:
    """Follows a chain from `initial`. With `integral`, each moment also has the time spent in each state so far.

    A `window` of a larger chain is not projected again, and is not expected to settle.
    """

    def __init__(self, chain: Uniformised, initial: Floats, *, integral: bool = False, window: bool = False) -> None:
        self.start = Moment(0.0, initial, np.zeros_like(initial) if integral else None, Deviation())
        self.solvers = {"uniformisation": True}
        self._chain = chain
        self._horizon = self._seconds = 0.0
        self._chebyshev = Chebyshev(chain)
        self._projection = None if window or chain.size < _LEAST_PROJECTED else Projection(chain)
        self._settling = SteadyStateDetection(chain, initial)
        self._next_look = math.inf if window else _FEW_EVENTS / (chain.rate or 1)
        self._ending: Ending | None = None

    def expect(self, horizon: float) -> None:
        """Say about how far the chain will be followed, which guides the choice of methods."""
        if horizon > self._horizon:
            self._horizon = horizon
            for method in ("_squares", "_implicit"):
                if vars(self).get(method) is None:
                    vars(self).pop(method, None)

    def moments(self, moment: Moment, times: Sequence[float]) -> Iterator[Moment]:
        """The moments at `times`, which are in order and not before `moment`.

        Raises:
            LimitError: The last time would take too long to reach.
        """
        chain = self._chain
        if chain.rate * times[-1] > _MOST_EVENTS:
            raise LimitError(f"time {times[-1]:g} is too long for a chain with rates up to {chain.rate:.3g}")
        together = min(max(_NUMBERS_IN_A_PASS // chain.size, 1), _RESULTS_IN_A_PASS)
        ahead: list[Moment] = []
        for index, time in enumerate(times):
            while moment.time < time:
                if ahead:
                    moment = ahead.pop(0)
                else:
                    ahead = self._stretch(moment, sorted(set(times[index : index + together])))
            yield moment

    def _stretch(self, moment: Moment, goals: list[float]) -> list[Moment]:
        """Go part of the way, stopping at each goal passed. A method that fails returns nothing, and adapts."""
        chain, now, goal = self._chain, moment.time, goals[0]
        if chain.rate == 0:
            return [moment.then(goal, moment.distribution, (goal - now) * moment.distribution, Deviation())]
        self._look_for_ending(moment)
        if self._ending is not None and goal >= self._ending.since.time:
            return self._credited(self._ending.name, [self._ending.at(goal)])
        if (squares := self._squares) is not None and not self._chebyshev_outruns(squares, now):
            if chain.rate * (goal - now) > _FEW_EVENTS:
                return self._credited("squaring", [squares.advance(moment, goal)])
            return chain.advance(moment, self._stops(goals, now + 2 * _FEW_EVENTS / chain.rate))

        costly, events = chain.seconds(self._horizon) > _CHEAP, chain.rate * now
        explicit = events < _EVENTS_BEFORE_IMPLICIT or self._implicit is None
        if costly and explicit and events < _MOST_EXPLICIT_EVENTS:
            if moments := self._projected(moment, goals):
                return moments
            span = self._reach(now, goals) - now
            if now > 0 and events >= _FEW_EVENTS / 2 and (stride := self._chebyshev.stride(now, span)):
                stops = self._stops(goals, now + stride)
                if self._chebyshev.stride(now, stops[-1] - now):
                    self._spend(self._chebyshev.seconds(stops[-1] - now), now, goal)
                    return self._credited("chebyshev", self._chebyshev.advance(moment, stops))
        if events >= _FEW_EVENTS and (implicit := self._implicit) is not None:
            end = min(goal, now + implicit.stride(now))
            if implicit.step_seconds < chain.rate * (end - now) * chain.step_seconds:
                self._spend(implicit.step_seconds, now, goal)
                strict = chain.seconds(self._horizon) < _SECONDS_FOR_TAILS
                return self._credited("implicit", implicit.advance(moment, end, strict=strict))
            goals = self._stops(goals, 2 * now)
        stops = self._stops(goals, self._reach(now, goals))
        self._spend(chain.seconds(stops[-1] - now), now, goal)
        return chain.advance(moment, stops)

    def _chebyshev_outruns(self, squares: Squares, now: float) -> bool:
        """Whether the matrices still to be squared are costly, and Chebyshev steps promise to cost less."""
        seconds = squares.seconds(self._horizon)
        if seconds < _CHEAP or self._chain.rate * max(now, self._horizon) > _EVENTS_BEFORE_IMPLICIT:
            return False
        return self._explicit_seconds(now, self._horizon) < seconds

    def _explicit_seconds(self, now: float, goal: float) -> float:
        """The nominal cost of reaching `goal` by Chebyshev steps as long as they now are, or by uniformisation."""
        span = abs(goal - now)
        stride = self._chebyshev.stride(now, span) if self._chain.rate * goal <= _MOST_EXPLICIT_EVENTS else 0
        return self._chebyshev.seconds(stride) * span / stride if stride else self._chain.seconds(span)

    def _reach(self, now: float, goals: list[float], least_events: float = _FEW_EVENTS) -> float:
        """The end of the next explicit stretch. Each has an overhead, but between them the methods can change."""
        end = max(2 * now, now + least_events / self._chain.rate)
        return goals[-1] if goals[-1] <= max(_LAST_LEAP * now, 1.5 * end) else end

    def _stops(self, goals: list[float], end: float) -> list[float]:
        """The goals up to `end` that one pass can serve, or `end` itself if there are none."""
        last = min(end, goals[0] + _EVENTS_IN_A_PASS / self._chain.rate)
        return [goal for goal in goals if goal <= last] or [end]

    def _projected(self, moment: Moment, goals: list[float]) -> list[Moment]:
        def follow(chain: Uniformised, initial: Floats, spans: list[float]) -> list[Moment]:
            inner = TimeStepper(chain, initial, integral=moment.occupancy is not None, window=True)
            inner.expect(spans[-1])
            moments = list(inner.moments(inner.start, spans))
            self.solvers |= inner.solvers
            self._spend(inner._seconds, moment.time, goals[0])
            return moments

        if self._projection is None:
            return []
        stops = self._stops(goals, self._reach(moment.time, goals, _LAST_LEAP * _FEW_EVENTS))
        return self._credited("projection", self._projection.advance(moment, stops, follow))

    def _credited(self, solver: str, moments: list[Moment]) -> list[Moment]:
        if moments:
            self.solvers[solver] = True
        return moments

    def _spend(self, seconds: float, now: float, goal: float) -> None:
        """Count work, and give up if it is too much. A goal that is out of reach gets less."""
        self._seconds += seconds
        if self._seconds <= _SECONDS_TO_SETTLE:
            return
        chain, rest = self._chain, self._explicit_seconds(now, goal)
        if self._seconds > _MOST_SECONDS or (now > 0 and rest > _MOST_SECONDS and self._implicit is None):
            raise LimitError(
                f"reaching time {goal:g} would take too long: the chain has {chain.size:,} states and "
                f"rates up to {chain.rate:.3g}, and has not settled by time {now:.3g}. "
                "Try earlier times, a smaller model, or rates that lie closer together"
            )

    @cached_property
    def _squares(self) -> Squares | None:
        plain_seconds = self._chain.seconds(self._horizon)
        if plain_seconds < _CHEAP / 10:
            return None
        squares = Squares(self._chain)
        seconds = squares.seconds(self._horizon)
        if seconds > min(plain_seconds, _MOST_SECONDS):
            return None
        if seconds > _ALWAYS_SQUARED and self._implicit is not None and seconds > 500 * self._implicit.step_seconds:
            return None
        return squares

    @cached_property
    def _implicit(self) -> Implicit | None:
        seconds = min(self._chain.seconds(self._horizon), _MOST_SECONDS) / 30  # it takes about so many eliminations
        plan = plan_elimination(self._chain.generator, seconds, dissect=True)
        return None if plan is None else Implicit(self._chain.generator, plan, self._chain.negligible)

    def _look_for_ending(self, moment: Moment) -> None:
        """Look each time that the time has doubled, while enough work remains to repay it."""
        chain = self._chain
        if moment.time < self._next_look or chain.seconds(abs(self._horizon - moment.time)) < _CHEAP:
            return
        self._next_look = 2 * moment.time
        if self._squares is None and (ending := self._settling.ending(moment)) is not None:
            self._ending, self._next_look = ending, math.inf
