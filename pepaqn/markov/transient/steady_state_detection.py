"""Recognising that the rest of a chain's course is known in closed form."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import SolveError
from pepaqn.markov.absorption import absorb
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.long_run import SteadyState, long_run
from pepaqn.markov.transient.uniformisation import Uniformised

_SETTLED = 2e-9
_IGNORED = 1e-30  # the probability at which a dying state counts as settled


@dataclass(frozen=True, eq=False)
class Ending:
    """The distribution moves from `first` to `last` at an exponential time of mean `lifetime`."""

    name: str
    first: Floats
    last: Floats
    lifetime: float
    error: float

    def after(self, span: float) -> Floats:
        return math.exp(-span / self.lifetime) * self.first - math.expm1(-span / self.lifetime) * self.last


class SteadyStateDetection:
    """A distribution that barely moves may be on a plateau, so it is compared with a solution of the whole chain."""

    def __init__(self, generator: Generator, chain: Uniformised, initial: Floats) -> None:
        self._generator, self._chain, self._initial = generator, chain, initial

    def ending(self, distribution: Floats) -> Ending | None:
        following = self._chain.step(distribution)
        with suppress(SolveError):
            return self._steady(distribution, following) or self._draining(distribution, following)
        return None

    def _steady(self, distribution: Floats, following: Floats) -> Ending | None:
        """The distance from the long-run distribution can only shrink."""
        if np.abs(following - distribution).sum() > _SETTLED or self._long_run is None:
            return None
        limit = self._long_run.probability
        if not _alike(distribution, limit):
            return None
        error = float(np.abs(distribution - limit).sum()) + 2 * self._long_run.error_estimate
        return Ending("steady state", limit, limit, math.inf, error)

    def _draining(self, distribution: Floats, following: Floats) -> Ending | None:
        """If the time still to be spent in transient states is shaped like their probability, they drain evenly.

        Where the two agree to a relative e, each state's rate of decay is within e of one over the mean time.
        """
        if (passing := self._passing) is None:
            return None
        shape, next_shape = distribution * passing, following * passing
        mass = float(shape.sum())
        if next_shape.sum() == 0 or np.abs(shape / mass - next_shape / next_shape.sum()).sum() > _SETTLED:
            return None
        rest = absorb(self._generator, passing, shape / mass)
        if not _alike(shape / mass, rest.time_share):
            return None
        distance = np.abs(shape / mass - rest.time_share) / (rest.time_share + _IGNORED / _SETTLED)
        error = 2 * mass * (float(distance.max()) + rest.solved.error_estimate)
        absorbed = distribution - shape
        first, last = absorbed + mass * rest.time_share, absorbed + mass * rest.entry
        return Ending("exponential tail", first, last, rest.mean_time, error)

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


def _alike(distribution: Floats, limit: Floats) -> bool:
    return bool((np.abs(distribution - limit) <= _SETTLED * limit + _IGNORED).all())
