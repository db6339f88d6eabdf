"""Covariances of the populations at the queues and the think stage, by convolution."""

import math

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.extended_range import ExtendedArray
from pepaqn.queueing.canonical_form import Core
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.exact import convolution
from pepaqn.queueing.exact.queue_operators import (
    add_all,
    complements,
    delay_weights,
    moved_on,
    operators_of,
    repeated,
    table_cost,
    think_table,
)


def lattice_cost(core: Core) -> Cost:
    passes = core.queues * core.classes * (1 + math.log2(core.all_queues)) / 2 + 3
    tables = table_cost(core, passes, core.queues * (core.queues + 2) * core.classes)
    return Cost(tables.seconds, tables.memory + 40 * core.classes * core.points)


def by_convolution(core: Core) -> Floats:
    """Each covariance is Σ_m P(m) (m − mean)(E[other | m] − mean) over the vectors m at one of the two places.

    Centring before multiplying keeps a small variance accurate beside a large mean.
    """
    stations, think = operators_of(core), think_table(core.shape, core.think)
    covariance = np.zeros((core.queues + 1, core.classes) * 2)
    further_copies = repeated(stations, core.copies - 1)
    if think is not None:
        queues_only = add_all(None, stations + further_copies)
        assert queues_only is not None
        covariance[-1, :, -1] = _PlaceDistribution(delay_weights(core.shape, core.think), queues_only).own_covariance()
    base = add_all(think, further_copies)
    places = {k: _PlaceDistribution(weights, rest) for k, weights, rest in convolution.each_queue(core)}
    for k, place in places.items():
        covariance[k, :, k] = place.own_covariance()
        for s in np.flatnonzero(core.think).tolist():
            thinking = moved_on(place.rest, s) * ExtendedArray.of(core.think[s])
            covariance[k, :, -1, s] = covariance[-1, s, k] = place.covariance_with(thinking)
    for other in range(1, core.queues):
        moments = stations[other].moments(add_all(base, stations[other + 1 :]))
        for s in np.flatnonzero(core.demands[other]).tolist():
            for station, moment in complements(moments[s], stations[:other]):
                k = stations.index(station)
                assert moment is not None
                covariance[k, :, other, s] = covariance[other, s, k] = places[k].covariance_with(moment)
    return covariance


class _PlaceDistribution:
    """The distribution of the vector at one place, from its weights and the table of the rest of the network."""

    def __init__(self, weights: ExtendedArray, rest: ExtendedArray) -> None:
        self.rest = rest
        self.probability = (weights * rest.flipped()).shares()
        self.mode = np.unravel_index(np.argmax(self.probability), rest.shape)
        jobs = np.indices(rest.shape, dtype=float, sparse=True)
        self.deviations = [self._centred(each - mode) for each, mode in zip(jobs, self.mode, strict=True)]

    def own_covariance(self) -> Floats:
        return np.array([self._with(deviation) for deviation in self.deviations])

    def covariance_with(self, moment: ExtendedArray) -> Floats:
        """The covariances with a population in the rest, whose mean there is moment / rest."""
        safe = ExtendedArray(np.where(self.rest.mantissa > 0, self.rest.mantissa, 1.0), self.rest.exponent)
        conditional = np.flip((moment / safe).floats())
        return self._with(self._centred(conditional - conditional[self.mode]))

    def _centred(self, values: Floats) -> Floats:
        return values - (self.probability * values).sum()

    def _with(self, deviation: Floats) -> Floats:
        weighted = self.probability * deviation
        return np.array([(weighted * own).sum() for own in self.deviations])
