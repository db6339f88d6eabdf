"""Families of jobs that share stations: every way to share them among their strata, and its weight.

Where jobs move between strata, the vector m weighs G(m), the normalizing constant of the network with a class for each
stratum. Where they pick one for good, it is multinomial. One pass of convolution gives G and the means for every m.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.queueing.aggregation import flow_equivalent, log_constants
from pepaqn.routes.product_form.counting import Counts
from pepaqn.routes.product_form.description import RecognisedNetwork
from pepaqn.routes.product_form.distribution import spread
from pepaqn.routes.product_form.means import jobs_at_places
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.routes.product_form.varying.description import JobFamily, VaryingNetwork

_MOST_VECTORS = 10_000_000


class _StationGroup(NamedTuple):
    """Strata that share stations, by their columns, with their places and their own network."""

    columns: list[int]
    places: list[int]
    subnetwork: RecognisedNetwork


class FamilyCluster:
    """`sizes[row, stratum]` lists the vectors that are within the caps, and `levels[row, cap]` what they count."""

    def __init__(self, network: VaryingNetwork, families: Sequence[JobFamily]) -> None:
        self.network, self.families = network, families
        self.strata = [stratum for family in families for stratum in family.strata]
        self.most = [network.most_jobs(family, stratum) for family in families for stratum in family.strata]
        self.places = [place for stratum in self.strata for place in stratum.places]
        self.stratum_levels = np.array([stratum.level for stratum in self.strata], dtype=np.int64)
        self._connected = network.connected([stratum.places for stratum in self.strata])

    @property
    def vectors(self) -> int:
        """A bound on the rows of `sizes`."""
        families = self.families
        return math.prod(self.network.most_jobs(family, each) + 1 for family in families for each in family.strata[:-1])

    @property
    def work(self) -> int:
        """Roughly the numbers in its tables."""
        tables = (math.prod(self.most[column] + 1 for column in columns) * len(columns) for columns in self._connected)
        return self.vectors * len(self.strata) + sum(tables) * len(self.places)

    @cached_property
    def _groups(self) -> list[_StationGroup]:
        groups = []
        for columns in self._connected:
            strata = [self.strata[column] for column in columns]
            subnetwork = self.network.subnetwork(strata, [self.most[column] for column in columns])
            groups.append(_StationGroup(columns, [place for stratum in strata for place in stratum.places], subnetwork))
        return groups

    @cached_property
    def sizes(self) -> Ints:
        sizes = np.zeros((1, 0), dtype=np.int64)
        for family in self.families:
            first = sizes.shape[1]
            for stratum in family.strata[:-1]:
                room, level = self.network.caps - sizes @ self.stratum_levels[: sizes.shape[1]], np.array(stratum.level)
                limits = [family.jobs - sizes[:, first:].sum(axis=1), *(room[:, level > 0] // level[level > 0]).T]
                choices = np.min(limits, axis=0) + 1
                if choices.sum() > _MOST_VECTORS:
                    raise LimitError(f"the jobs can be shared among their classes in over {_MOST_VECTORS:,} ways")
                taken = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
                sizes = np.column_stack([np.repeat(sizes, choices, axis=0), taken])
            sizes = np.column_stack([sizes, family.jobs - sizes[:, first:].sum(axis=1)])
        return sizes

    @cached_property
    def levels(self) -> Ints:
        return self.sizes @ self.stratum_levels

    @cached_property
    def log_weights(self) -> Floats:
        """Of each row of `sizes`, but for a constant."""
        if len(self.network.caps):
            return np.sum([log_constants(each.subnetwork.network)[self._at(each)] for each in self._groups], axis=0)
        log_factorial = np.array([math.lgamma(jobs + 1) for jobs in range(max(self.most) + 1)])
        odds = np.concatenate([[1.0] if family.odds is None else family.odds for family in self.families])
        logs: Floats = self.sizes @ np.log(odds) - log_factorial[self.sizes].sum(axis=1)
        return logs

    def _at(self, group: _StationGroup) -> tuple[Ints, ...]:
        return tuple(self.sizes[:, group.columns].T)

    def conditional_means(self, probability: Floats) -> Iterator[tuple[int, float, Floats]]:
        """Each place with its mean jobs, and with the throughput of its stratum for each row of `sizes`."""
        for group in self._groups:
            table = flow_equivalent(group.subnetwork.network, queue_lengths=True)
            assert table.queue_length is not None
            throughput = table.throughput[self._at(group)]
            queue_length = np.tensordot(probability, table.queue_length[self._at(group)], axes=1)
            jobs = jobs_at_places(group.subnetwork, probability @ throughput, queue_length)
            for number, place, mean in zip(group.places, group.subnetwork.places, jobs.tolist(), strict=True):
                yield number, mean, throughput[:, place.job_class]

    def distribution(self, weights: Floats, besides: Ints, probability: Floats) -> Outcomes:
        """That of counts with these `weights[place, count]`, and then of the columns `besides`, by row of `sizes`."""
        counted = [group for group in self._groups if weights[group.places].any()]
        jobs = self.sizes[:, [column for group in counted for column in group.columns]]
        outcomes = Outcomes(np.hstack([np.zeros((len(jobs), weights.shape[1])), besides, jobs]), probability)
        for group in reversed(counted):
            outcomes = spread(group.subnetwork, Counts(np.zeros(weights.shape[1]), weights[group.places]), outcomes)
        return outcomes
