"""The time by which a chain has entered its last state with a given probability."""

import math

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.transient.evolution import Evolution, Moment

_PRECISION = 1e-11
_MOST_TRIALS = 300
_LONGEST_LEAP = 16


class QuantileSearch:
    """Newton's method on the log-odds against the logarithm of time, which keeps both tails accurate.

    Every trial goes on from the latest moment known to be too early, so levels must be asked for in order.
    """

    def __init__(self, evolution: Evolution, end_rate: Floats, mean: float) -> None:
        self._evolution, self._end_rate, self._mean = evolution, end_rate, mean
        self._early = evolution.start

    def time_at(self, level: float) -> float:
        late, time, stride = math.inf, self._early.time or self._mean / 4, math.inf
        for _ in range(_MOST_TRIALS):
            moment = self._evolution.advance(self._early, time)
            excess, slope = self._log_odds(moment, level)
            if excess <= 0:
                self._early = moment
            else:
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

    def _log_odds(self, moment: Moment, level: float) -> tuple[float, float]:
        """How far the log-odds of having ended exceed the level's, and their slope."""
        probability = moment.probability
        ended, running = float(probability[-1]), float(probability[:-1].sum())
        if ended == 0 or running == 0:
            return math.copysign(math.inf, ended - running), 0.0
        excess = math.log(ended) - math.log(running) - math.log(level) + math.log1p(-level)
        return excess, moment.time * float(probability @ self._end_rate) / (ended * running)
