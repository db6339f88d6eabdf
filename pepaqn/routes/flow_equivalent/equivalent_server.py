"""A subnetwork solved for every population, and its inner results given the distribution of that population."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.queueing import flow_equivalent
from pepaqn.routes.flow_equivalent.inner_states import InnerFlow, InnerStates, lookup
from pepaqn.routes.flow_equivalent.short_circuit import Subnetwork, Traversal
from pepaqn.routes.product_form import means
from pepaqn.routes.product_form.counting import counts_of_states
from pepaqn.routes.product_form.distribution import spread
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.system.rates.formula import Form, Value


class InnerMeans(NamedTuple):
    """`departures` has the rate at which each passage ends, if nothing holds it up."""

    population: dict[str, float]
    throughput: dict[str, float]
    stations: tuple[means.StationResult, ...]
    departures: Floats


class EquivalentServer:
    """`most` has the most jobs that can be in each passage. `forms` count them in the outer model."""

    def __init__(self, subnetwork: Subnetwork, most: Ints) -> None:
        self.passages, self.recognised = subnetwork.passages, subnetwork.recognised
        self._axes = tuple(passage.name for passage in self.passages)
        self.forms: list[Form] = [((name, 1.0),) for name in self._axes]
        self.has_releases = any(way.release for passage in self.passages for way in passage.exits)
        self._per_cycle = np.array([passage.per_cycle for passage in self.passages])
        self._tables = flow_equivalent(replace(self.recognised.network, population=most), queue_lengths=True)

    def rates(self) -> dict[Traversal, Value]:
        """The rate at which one job ends each passage, as a formula of the jobs in all of them."""
        jobs = np.indices(self._tables.throughput.shape[:-1], sparse=True)
        rates: dict[Traversal, Value] = {}
        for r, passage in enumerate(self.passages):
            shares = self._tables.throughput[..., r] * passage.per_cycle / np.maximum(jobs[r], 1)
            rates[passage] = lookup(self._axes, shares) if passage.exits else 0.0
        return rates

    def inner_states(self, passage: Traversal) -> InnerStates:
        assert self._tables.queue_length is not None
        r, demands = passage.job_class, self.recognised.network.demands
        cycles, queues = self._tables.throughput[..., r], self._tables.queue_length[..., r]
        places = {place.name: place for place in self.recognised.places if place.job_class == r}
        jobs: dict[str, Floats] = {}
        flows = [InnerFlow(source, action, target, share * cycles) for source, action, target, share in passage.steps]
        for place in (places[name] for name in dict.fromkeys(source for source, *_ in passage.steps)):
            per_demand = cycles if place.station is None else queues[..., place.station] / demands[place.station, r]
            jobs[place.name] = place.demand * per_demand
            flows += [InnerFlow(place.name, label, place.name, rate * jobs[place.name]) for label, rate in place.loops]
        return InnerStates(passage.name, self._axes, jobs, flows)

    def means(self, sizes: Outcomes) -> InnerMeans:
        """`sizes` is the distribution of `forms`."""
        assert self._tables.queue_length is not None
        points = tuple(sizes.values.astype(np.int64).T)
        throughput = sizes.probability @ self._tables.throughput[points]
        queue_length = np.tensordot(sizes.probability, self._tables.queue_length[points], 1)
        jobs = means.jobs_at_places(self.recognised, throughput, queue_length)
        return InnerMeans(
            means.populations(self.recognised, jobs),
            means.throughputs(self.recognised, throughput, jobs, sizes),
            means.station_results(self.recognised, throughput, queue_length),
            throughput * self._per_cycle,
        )

    def add_inner(self, forms: Sequence[Form], outcomes: Outcomes) -> Outcomes:
        """Add the subnetwork's part of `forms` to the first columns. The last columns, for `self.forms`, go."""
        return spread(self.recognised, counts_of_states(self.recognised, forms), outcomes)
