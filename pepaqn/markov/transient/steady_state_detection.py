"""Recognising that the rest of a chain's course is known in closed form.

The test against the long-run distribution is that of Sericola, "Availability analysis of repairable computer systems
and stationarity detection", and of Katoen and Zapreev, "Safe on-the-fly steady-state detection for time-bounded
reachability", applied to each state in relative terms.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import SolveError
from pepaqn.markov.absorption import absorb
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.steady.long_run import SteadyState, long_run
from pepaqn.markov.transient.moment import Deviation, Moment, excess
from pepaqn.markov.transient.uniformisation import Uniformised

_SETTLED = 2e-9
_SOLVED_ABOVE = 1e-100  # smaller long-run probabilities may be inexact
_LONGEST_DECAY = 100.0  # lifetimes, after which the error in what is left counts as absolute


@dataclass(frozen=True, eq=False)
class Ending:
    """From `since`, the distribution moves from `first` to `last` at an exponential time of mean `lifetime`."""

    name: str
    since: Moment
    first: Floats
    last: Floats
    lifetime: float
    error: Deviation

    def at(self, time: float) -> Moment:
        """The moment at a time after `since`."""
        span = time - self.since.time
        decay = span / self.lifetime
        distribution = math.exp(-decay) * self.first - math.expm1(-decay) * self.last
        if decay < 1e-4:
            after = decay / 2 * (1 - decay / 3 * (1 - decay / 4))
            before = 1 - after
        else:
            before = -math.expm1(-decay) / decay
            after = 1 - before
        spent = None if self.since.occupancy is None else span * (before * self.first + after * self.last)
        growth = 1 + min(decay, _LONGEST_DECAY)
        left = math.exp(-decay) if decay > _LONGEST_DECAY else 0
        error = Deviation(self.error.total, growth * self.error.relative, growth * self.error.absolute + left)
        return self.since.then(time, distribution, spent, error)


class SteadyStateDetection:
    """A distribution that barely moves may be on a plateau, so it is compared with a solution of the whole chain."""

    def __init__(self, chain: Uniformised, initial: Floats) -> None:
        self._generator, self._chain, self._initial = chain.generator, chain, initial
        self._negligible = max(chain.negligible, _SOLVED_ABOVE)

    def ending(self, moment: Moment) -> Ending | None:
        """The rest of the course, if it is known from this moment on."""
        following = self._chain.step(moment.distribution)
        with suppress(SolveError):
            return self._draining(moment, following) or self._steady(moment, following)
        return None

    def _steady(self, moment: Moment, following: Floats) -> Ending | None:
        """The distance from the long-run distribution can only shrink."""
        distribution = moment.distribution
        if np.abs(following - distribution).sum() > _SETTLED or self._long_run is None:
            return None
        limit, solving = self._long_run.probability, self._long_run.error_estimate
        if (distance := self._distance(distribution, limit)) is None:
            return None
        return Ending("steady state", moment, limit, limit, math.inf, distance + Deviation(2 * solving, 2 * solving))

    def _draining(self, moment: Moment, following: Floats) -> Ending | None:
        """If the time still to be spent in transient states is shaped like their probability, they drain evenly.

        Where the two agree to a relative e, each state's rate of decay is within e of one over the mean time.
        """
        if (passing := self._passing) is None:
            return None
        shape, next_shape = moment.distribution * passing, following * passing
        mass = float(shape.sum())
        if next_shape.sum() == 0 or np.abs(shape / mass - next_shape / next_shape.sum()).sum() > _SETTLED:
            return None
        rest = absorb(self._generator, passing, shape / mass)
        if (distance := self._distance(shape / mass, rest.time_share)) is None:
            return None
        relative = distance.relative + rest.solved.error_estimate
        error = Deviation(2 * mass * (relative + distance.absolute), relative, mass * distance.absolute)
        absorbed = moment.distribution - shape
        first, last = absorbed + mass * rest.time_share, absorbed + mass * rest.entry
        return Ending("exponential tail", moment, first, last, rest.mean_time, error)

    def _distance(self, distribution: Floats, limit: Floats) -> Deviation | None:
        """How far a distribution is from a limit, if each state that is not negligible has settled."""
        apart = np.abs(distribution - limit)
        if not (apart <= _SETTLED * limit + self._negligible).all():
            return None
        relative = float((apart / (limit + self._negligible / _SETTLED)).max())
        return Deviation(float(apart.sum()), relative, excess(apart, limit, 1.001 * relative) + _SOLVED_ABOVE)

    @cached_property
    def _long_run(self) -> SteadyState | None:
        with suppress(SolveError):
            return long_run(self._generator, self._initial)
        return None

    @cached_property
    def _passing(self) -> Bools | None:
        """The transient states, if all others are absorbing."""
        label, count = closed_classes(self._generator)
        return label < 0 if (label >= 0).sum() == count else None
