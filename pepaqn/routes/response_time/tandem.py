"""The closed form for first-come-first-served stations in a row, on which no job overtakes another.

A job that finds n others at c servers of rate μ waits for max(n - c + 1, 0) departures at rate cμ, and is then served
at rate μ. Along the row, its time is the sum of such times, as if each station kept the n that it has when the job
starts. That holds if all but the first and the last station have one server (Schassberger and Daduna, "Sojourn Times
in Queuing Networks with Multiserver Modes").
"""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov import Generator
from pepaqn.markov.generator import row_starts, totals
from pepaqn.queueing import solve
from pepaqn.routes.response_time.itinerary import Itinerary, service_rate
from pepaqn.routes.response_time.other_jobs import LikelyStates, OtherJobs
from pepaqn.routes.response_time.tagged_chain import PassageChain


def is_tandem(itinerary: Itinerary) -> bool:
    """Whether the closed form holds."""
    stages, routed = len(itinerary.stages), itinerary.routed
    routing = itinerary.routing > 0
    if not np.array_equal(routing[:, :stages], np.eye(stages, k=1)) or routing[:-1, stages:].any():
        return False
    if itinerary.start[1:].any():
        return False
    for stage, number in enumerate(itinerary.stages):
        station, servers = routed.places[number].station, itinerary.servers.get(number)
        if station is None or servers is None or (servers > 1 and 0 < stage < stages - 1):
            return False
        if sum(place.station == station for place in routed.places) > 1:
            return False
        speeds = routed.network.speeds[station]
        most = np.inf if routed.is_open(itinerary.job_class) else routed.network.population[itinerary.job_class]
        expected = speeds[0] * np.minimum(np.arange(1, len(speeds) + 1), servers)
        if len(speeds) < min(servers, most) or not np.allclose(speeds, expected, rtol=1e-14, atol=0):
            return False
    return True


def has_independent_stations(itinerary: Itinerary) -> bool:
    """Whether the marginal distributions of a tandem's stations are enough."""
    return len(itinerary.stages) == 1 or itinerary.routed.is_open(itinerary.job_class)


class _Branches(NamedTuple):
    """The states that follow each of some `groups` of states, and their chances."""

    groups: Ints
    targets: Ints
    chances: Floats


class _Stages:
    """Adds the stages from the last to the first. The fates are its first states, until it is finished."""

    def __init__(self, itinerary: Itinerary) -> None:
        self.itinerary, self.size = itinerary, itinerary.fates
        self._transitions: list[tuple[Ints, Ints, Floats]] = []

    def ends(self) -> _Branches:
        chances = self.itinerary.routing[-1, len(self.itinerary.stages) :]
        return _Branches(np.zeros(len(chances), np.int64), np.arange(len(chances)), chances)

    def add(self, stage: int, group: Ints, found: Ints, onward: _Branches) -> Ints:
        """Give each group a row of waits and a service. Returns the state for each pair of a group and jobs found."""
        routed, number = self.itinerary.routed, self.itinerary.stages[stage]
        place, servers = routed.places[number], self.itinerary.servers[number]
        rate = service_rate(place) * routed.network.speeds[place.station or 0][0]
        waits = np.maximum(found - servers + 1, 0).astype(np.int64)
        longest = np.zeros(group.max() + 1, np.int64)
        np.maximum.at(longest, group, waits)
        first = self.size + row_starts(longest + 1)
        waiting = np.setdiff1d(np.arange(first[0], first[-1]), first, assume_unique=True)
        self._transitions.append((waiting, waiting - 1, np.full(len(waiting), servers * rate)))
        self._transitions.append((first[onward.groups], onward.targets, rate * onward.chances))
        self.size = int(first[-1])
        states: Ints = first[group] + waits
        return states

    def finish(self, states: Ints, chances: Floats, lost: float) -> PassageChain:
        fates = self.itinerary.fates
        source, target, rate = (np.concatenate(each) for each in zip(*self._transitions, strict=True))
        order = np.flatnonzero(rate)[np.argsort(source[rate > 0], kind="stable")]
        row_start = row_starts(np.bincount(source[order] - fates, minlength=self.size))
        generator = Generator(row_start, (target[order] - fates) % self.size, np.arange(len(order)), rate[order])
        start = totals(states - fates, chances, self.size)
        start[-1] += max(1 - start.sum(), 0.0) if lost else 0.0
        return PassageChain(generator, start, lost)


def from_marginals(itinerary: Itinerary, others: OtherJobs, tail: float) -> PassageChain:
    """The chain of a tandem with independent stations, each of which leaves out at most `tail`."""
    marginals = solve(others.network, marginals=True, tail=tail).marginals
    assert marginals is not None
    builder = _Stages(itinerary)
    onward = builder.ends()
    for stage in reversed(range(len(itinerary.stages))):
        chances = marginals[itinerary.routed.places[itinerary.stages[stage]].station or 0]
        found = np.flatnonzero(chances)
        group = np.zeros(len(found), np.int64)
        onward = _Branches(group, builder.add(stage, group, found, onward), chances[found])
    is_open = itinerary.routed.is_open(itinerary.job_class)
    return builder.finish(onward.targets, onward.chances, len(itinerary.stages) * tail if is_open else 0.0)


def from_states(itinerary: Itinerary, others: OtherJobs, states: LikelyStates) -> PassageChain:
    """The chain of any tandem. A state remembers what the job will find at the later stations."""
    builder = _Stages(itinerary)
    onward, group = builder.ends(), np.zeros(len(states.codes), np.int64)
    for stage in reversed(range(len(itinerary.stages))):
        entered = builder.add(stage, group, states.counts[others.column[itinerary.stages[stage]]], onward)
        targets, group = np.unique(entered, return_inverse=True)
        onward = _Branches(np.arange(len(targets)), targets, np.ones(len(targets)))
    return builder.finish(entered, states.probability, states.missing)
