"""The time by which a chain has entered some absorbing states with a given probability."""

import math

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.transient.moment import Moment
from pepaqn.markov.transient.stepping import TimeStepper

_PRECISION = 1e-11
_MOST_TRIALS = 300
_LONGEST_LEAP = 16
_STOPS = (1, 1 / 4, 1 / 16)


class QuantileSearch:
    """Newton's method on the log-odds against the logarithm of time, which keeps both tails accurate.

    Every trial goes on from the latest moment known to be too early, so levels cost least in increasing order.
    """

    def __init__(self, stepper: TimeStepper, goal: Bools, arrival_rate: Floats, mean: float) -> None:
        self._stepper, self._goal, self._arrival_rate, self._mean = stepper, goal, arrival_rate, mean
        self._early = stepper.start
        self.error_bound = 0.0

    def time_at(self, level: float) -> float:
        """The time at which the goal's probability reaches `level`, which it must pass at some time after 0."""
        if self._log_odds(self._early, level)[0] > 0:
            self._early = self._stepper.start
        late, time, stride = math.inf, self._early.time or self._mean / 4, math.inf
        for _ in range(_MOST_TRIALS):
            time, excess, slope = self._trial(time, min(stride**2, 1), level)
            if excess > 0:
                late = time
            early = self._early.time
            shift = -excess / slope if slope > 0 else math.copysign(math.inf, -excess)
            if abs(shift) <= _PRECISION:
                return time * math.exp(shift)
            if late - early <= _PRECISION * time:
                return time
            # Going too far is costly, and so is creeping through a wide bracket.
            trial = time * math.exp(min(max(shift, -math.log(_LONGEST_LEAP)), math.log(2)))
            if not early < trial < late or (early > 0 and late < math.inf and abs(shift) > stride / 2):
                trial = math.sqrt(early) * math.sqrt(late)
            time, stride = trial, abs(math.log(trial / time))
        raise ConvergenceError(f"the {level:g} quantile was not found; it lies beyond time {self._early.time:g}")

    def _trial(self, time: float, doubt: float, level: float) -> tuple[float, float, float]:
        """Go to `time`, or to a stop shortly before if that is already too late. Give the time and `_log_odds` there.

        `doubt` is about the relative error of `time`. The stops cost little, and spare the next trial most of the way.
        """
        stops = [stop for share in _STOPS if (stop := time * math.exp(-share * doubt)) > self._early.time]
        for moment in self._stepper.moments(self._early, [*stops, time]):
            self.error_bound = max(self.error_bound, moment.error.total)
            excess, slope = self._log_odds(moment, level)
            if excess > 0:
                break
            self._early = moment
        return moment.time, excess, slope

    def _log_odds(self, moment: Moment, level: float) -> tuple[float, float]:
        """How far the log-odds of having ended exceed the level's, and their slope."""
        probability = moment.distribution
        ended, running = float(probability[self._goal].sum()), float(probability[~self._goal].sum())
        if ended == 0 or running == 0:
            return math.copysign(math.inf, ended - running), 0.0
        excess = math.log(ended) - math.log(running) - math.log(level) + math.log1p(-level)
        return excess, moment.time * float(probability @ self._arrival_rate) / (ended * running)
