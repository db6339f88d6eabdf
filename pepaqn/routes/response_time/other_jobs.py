"""The jobs that a tagged one meets, and their likely states.

By the arrival theorem (Lavenberg and Reiser; Sevcik and Mitrani), whenever a job moves, the others have the long-run
distribution of the network without it. That of the counts n_p at the places, with m_k jobs at station k, is

    Π_p (demand_p^n_p / n_p!) Π_k (m_k! / Π_{j≤m_k} speed_k(j)) / G.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.graphs import reachable
from pepaqn.queueing import ClosedNetwork, MixedNetwork, NetworkResult, solve
from pepaqn.routes.response_time.itinerary import OUTSIDE, Itinerary, service_rate
from pepaqn.runtime import progress
from pepaqn.system.system import arrangements

_MOST_JOBS_IN_MEANS, _SPARE_JOBS = 50, 100  # no place is given room for more than so many times its mean, and these
_ROUNDINGS = 4  # of the largest term of a logarithm


class Hop(NamedTuple):
    """One job goes from a column to a column, either of which may be `OUTSIDE`, at this rate at speed 1."""

    source: int
    target: int
    rate: float


class OtherJobs:
    """The network without the tagged job, and without all that cannot affect it. A *column* is one of its places."""

    def __init__(self, itinerary: Itinerary) -> None:
        self.routed = routed = itinerary.routed
        population = routed.network.population.copy()
        population[itinerary.job_class] -= not routed.is_open(itinerary.job_class)
        self.column = {number: column for column, number in enumerate(_influencing(itinerary))}
        self.places = [routed.places[number] for number in self.column]
        demands = np.zeros((len(routed.network.demands) + 1, len(population)))
        for place in self.places:
            demands[-1 if place.station is None else place.station, place.job_class] += place.demand
        present = demands.any(axis=0)
        fields: dict[str, Any] = {"demands": demands[:-1], "think": demands[-1], "population": population * present}
        self.network: ClosedNetwork | MixedNetwork = replace(routed.network, **fields)
        self.closed_classes: dict[int, list[int]] = {}
        self.stations: dict[int, list[int]] = {}
        for column, place in enumerate(self.places):
            if not routed.is_open(place.job_class):
                self.closed_classes.setdefault(place.job_class, []).append(column)
            if place.station is not None:
                self.stations.setdefault(place.station, []).append(column)

    def moves(self) -> Iterator[Hop]:
        """Each pair of columns once, self-loops included."""
        rates: dict[tuple[int, int], float] = {}
        ways = [(OUTSIDE, target, rate) for _, target, rate in self.routed.entries if target in self.column]
        for column, place in enumerate(self.places):
            ways += [(column, way.target, service_rate(place) * way.probability) for way in place.routes]
        for source, target, rate in ways:
            pair = source, self.column.get(target, OUTSIDE)
            rates[pair] = rates.get(pair, 0.0) + rate
        return (Hop(*pair, rate) for pair, rate in rates.items())

    @cached_property
    def means(self) -> NetworkResult:
        return solve(self.network)

    @cached_property
    def mean_jobs(self) -> Floats:
        """In each column."""
        demands, means = self.network.demands, self.means
        per_demand = np.vstack([means.queue_length / np.where(demands > 0, demands, 1), means.throughput])
        return np.array(
            [p.demand * per_demand[-1 if p.station is None else p.station, p.job_class] for p in self.places]
        )

    @cached_property
    def room(self) -> Ints:
        """The most jobs that a column is given."""
        room = (_MOST_JOBS_IN_MEANS * self.mean_jobs).astype(np.int64) + _SPARE_JOBS
        for job_class, columns in self.closed_classes.items():
            jobs = self.network.population[job_class]
            room[columns] = (
                jobs if jobs < 20 * _SPARE_JOBS and len(self.places) < 5 else np.minimum(room[columns], jobs)
            )
        return room

    @cached_property
    def remainders(self) -> dict[int, int]:
        """For each closed class, its fullest column, whose count follows from the others'."""
        return {r: max(columns, key=self.mean_jobs.__getitem__) for r, columns in self.closed_classes.items()}

    @property
    def states(self) -> float:
        """The number of them all."""
        if sum(map(len, self.closed_classes.values())) < len(self.places):
            return math.inf
        jobs = self.network.population.tolist()
        return min(math.prod(arrangements(jobs[r], len(each)) for r, each in self.closed_classes.items()), 1e300)


def _influencing(itinerary: Itinerary) -> list[int]:
    """The places whose jobs can ever change the rates of the tagged one."""
    places = itinerary.routed.places
    causes: dict[int, list[int]] = {number: [] for number in range(len(places))}
    for number, place in enumerate(places):
        for way in place.routes:
            causes.setdefault(way.target, []).append(number)
        if place.station is not None:
            causes[number] += [other for other, each in enumerate(places) if each.station == place.station]
    met = [number for number in itinerary.stages if places[number].station is not None or number in itinerary.servers]
    return sorted(reachable(causes, met))


@dataclass(frozen=True, eq=False)
class LikelyStates:
    """Some states of the other jobs, in the order of their `codes`. Those that are left out have at most `missing`.

    `counts[column]` has the jobs in each state. A job more in a column adds its entry of `strides` to the code.
    """

    counts: Ints
    codes: Ints
    strides: Ints
    probability: Floats
    missing: float

    def after(self, move: Hop) -> Ints:
        """The number of the state that the move leads to from each state, or -1 if that is left out."""
        strides = np.append(self.strides, 0)  # for `OUTSIDE`
        codes = self.codes + (strides[move.target] - strides[move.source])
        found = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        return np.where(self.codes[found] == codes, found, -1)


class StateSearch:
    """Finds the states above a threshold of probability, breadth first from the mean. Raises `LimitError`."""

    def __init__(self, others: OtherJobs) -> None:
        self.others, network = others, others.network
        self._free = [column for column in range(len(others.places)) if column not in others.remainders.values()]
        self._radices = [int(others.room[column]) + 2 for column in self._free]  # so that a job too many has a code
        if math.prod(self._radices) >= 2**62:
            raise LimitError(f"the other jobs are spread over {len(others.places)} places, which is too many")
        self._strides = np.zeros(len(others.places), np.int64)
        self._strides[self._free] = np.cumprod([1, *self._radices])[:-1]
        most = max([0, *others.room.tolist(), *(int(others.room[each].sum()) for each in others.stations.values())])
        self._log_factorial = np.fromiter(map(math.lgamma, range(1, most + 2)), np.float64)
        flows = getattr(network, "arrivals", np.zeros(len(network.population)))
        self._log_demands = np.log([place.demand * (flows[place.job_class] or 1.0) for place in others.places])
        self._log_stations = {k: self._log_factorial - _log_products(network.speeds[k], most) for k in others.stations}
        self._log_constant = others.means.log_constant if others.places else 0.0
        jobs = others.mean_jobs
        largest = abs(self._log_constant) + jobs @ np.abs(self._log_demands) + jobs @ np.log1p(jobs)
        self.rounding = _ROUNDINGS * math.ulp(1.0) * (float(largest) + 100)

    def above(self, threshold: float, most: int) -> LikelyStates:
        """Raises `LimitError` if there are over `most` such states."""
        strides, least = self._strides, math.log(threshold) if threshold else -math.inf
        steps = np.concatenate([strides[self._free], -strides[self._free]])
        layer = np.array([self.others.mean_jobs.astype(np.int64) @ strides])
        layers, before, found = [layer], layer[:0], 1
        while len(layer):
            # A step changes the parity of the jobs, so it leads to the next layer or back to the last.
            codes = np.sort((layer + steps[:, None]).ravel())
            codes = codes[(np.diff(codes, prepend=-1) > 0) & (codes >= 0)]
            if len(before):
                codes = codes[before[np.minimum(before.searchsorted(codes), len(before) - 1)] != codes]
            counts = self._decoded(codes)
            valid = ((counts >= 0) & (counts <= self.others.room[:, None])).all(axis=0) & (strides @ counts == codes)
            before, layer = layer, codes[valid][self._log_probability(counts[:, valid]) >= least]
            layers.append(layer)
            if (found := found + len(layer)) > most:
                raise LimitError(f"over {most:,} states of the other jobs matter")
            progress.report("Finding the likely states", found, None)
        codes = np.sort(np.concatenate(layers))
        counts = self._decoded(codes)
        probability = np.exp(self._log_probability(counts))
        total = float(probability.sum())
        missing = 0.0 if len(codes) == self.others.states else abs(1 - total) + self.rounding
        scale = (1 - missing) / total if total and missing < 1 else 1.0  # so that none is above its true value
        return LikelyStates(counts, codes, strides, probability * scale, missing)

    def _decoded(self, codes: Ints) -> Ints:
        others = self.others
        counts = np.zeros((len(others.places), len(codes)), np.int64)
        for column, radix in zip(self._free, self._radices, strict=True):
            codes, counts[column] = np.divmod(codes, radix)
        for job_class, columns in others.closed_classes.items():
            counts[others.remainders[job_class]] = others.network.population[job_class] - counts[columns].sum(axis=0)
        return counts

    def _log_probability(self, counts: Ints) -> Floats:
        logs: Floats = self._log_demands @ counts - self._log_factorial[counts].sum(axis=0) - self._log_constant
        for station, columns in self.others.stations.items():
            logs += self._log_stations[station][counts[columns].sum(axis=0)]
        return logs


def _log_products(speeds: Floats, most: int) -> Floats:
    """The logarithm of speed(1) ... speed(m), for each m from 0 to `most`."""
    logs, jobs = np.log(speeds), np.arange(most + 1)
    listed = np.minimum(jobs, len(speeds))
    products: Floats = np.cumsum([0, *logs], dtype=np.longdouble).astype(float)[listed] + (jobs - listed) * logs[-1]
    return products
