"""A tagged job's way through a product-form network, which no other job can change.

The routing alone gives the chance of each outcome, and the mean visits v_p to each place p. A visit takes the mean
time R_p that Little's law gives, whatever the route before and after. So the mean passage time is Σ v_p R_p.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.graphs import reachable
from pepaqn.queueing import ClosedNetwork, MixedNetwork, NetworkResult
from pepaqn.routes.product_form import Place, Routing
from pepaqn.routes.refusal import Refusal
from pepaqn.system.order import Queue
from pepaqn.system.system import System

OUTSIDE = -1  # the target of a job that leaves, and the source of one that arrives


class RoutedNetwork(NamedTuple):
    """A network with its jobs' places. `entries` has the action, place and rate of each arrival from outside."""

    network: ClosedNetwork | MixedNetwork
    places: tuple[Place, ...]
    entries: tuple[tuple[str, int, float], ...] = ()
    unrouted: frozenset[str] = frozenset()  # the actions that can fire without a job's move

    def unrouted_by(self, job_class: int) -> frozenset[str]:
        """Also the actions that a job of the class can do and stay where it is, without a new visit."""
        return self.unrouted | {label for p in self.places if p.job_class == job_class for label, _ in p.loops}

    def is_open(self, job_class: int) -> bool:
        return isinstance(self.network, MixedNetwork) and bool(self.network.arrivals[job_class])


@dataclass(frozen=True, eq=False)
class Itinerary:
    """The places that a passage can visit are its *stages*. Its *fates* are each outcome, and last, never ending.

    Attributes:
        stages: The number of each stage's place.
        start: The chance of starting in each stage, and then in each fate.
        routing: For each stage, the chance of going on to each stage, and then to each fate.
        servers: For each place that serves in order of arrival, the number of jobs that it serves at once.
    """

    routed: RoutedNetwork
    job_class: int
    stages: tuple[int, ...]
    start: Floats
    routing: Floats
    servers: Mapping[int, float]

    @property
    def fates(self) -> int:
        return len(self.start) - len(self.stages)

    @cached_property
    def visits(self) -> Floats:
        """The mean number to each stage."""
        return np.linalg.solve(self._leaving.T, self.start[: len(self.stages)]).astype(np.float64)

    @cached_property
    def chances(self) -> Floats:
        """That of each fate."""
        stages = len(self.stages)
        chances: Floats = self.start[stages:] + self.visits @ self.routing[:, stages:]
        return chances / chances.sum()

    def partial_means(self, means: NetworkResult) -> Floats:
        """For each fate, the mean of the time where it ends so, and of 0 elsewhere. `means` are the network's."""
        times = []
        for place in (self.routed.places[number] for number in self.stages):
            cell = place.station, self.job_class
            stretch = 1.0 if place.station is None else means.response_time[cell] / self.routed.network.demands[cell]
            times.append(float(stretch) / service_rate(place))
        fate_from_stage = np.linalg.solve(self._leaving, self.routing[:, len(self.stages) :])
        partial: Floats = (self.visits * times) @ fate_from_stage
        return partial

    @property
    def _leaving(self) -> Floats:
        return np.eye(len(self.stages)) - self.routing[:, : len(self.stages)]


def service_rate(place: Place) -> float:
    """The rate at which a job leaves the place, or starts on it again, at speed 1."""
    return place.visits / place.demand


def tagged_itinerary(
    routed: RoutedNetwork,
    marked: System,
    queues: Sequence[Queue],
    start: frozenset[str],
    ends: Sequence[frozenset[str]],
) -> Itinerary | Refusal:
    """That of the `marked` copy, which joins the `queues`, from an action in `start` to one in a set of `ends`."""
    job_class = _tagged_class(routed, marked)
    if isinstance(job_class, Refusal):
        return job_class
    if observed := routed.unrouted_by(job_class) & start.union(*ends):
        return Refusal(f"{min(observed)} can occur while no job moves on")

    def outcome(_: int, way: Routing) -> int | None:
        return next((number for number, labels in enumerate(ends) if way.action in labels), None)

    return find_itinerary(routed, job_class, queues, lambda _, way: way.action in start, outcome, len(ends))


def find_itinerary(
    routed: RoutedNetwork,
    job_class: int,
    queues: Sequence[Queue],
    starts: Callable[[int, Routing], bool],
    outcome: Callable[[int, Routing], int | None],
    outcomes: int,
) -> Itinerary | Refusal:
    """That of a job of one class. Given a place, or `OUTSIDE`, and a way from it, the functions say what it means."""
    own = {number: place for number, place in enumerate(routed.places) if place.job_class == job_class}
    lines = {number: queue for queue in queues for number, place in own.items() if place.name == queue.name}
    for number, queue in lines.items():
        if queue.action in routed.unrouted_by(job_class) or any(w.action != queue.action for w in own[number].routes):
            return Refusal(f"the line in {queue.name} does not move by {queue.action} alone")
    arrivals = [Routing(*entry) for entry in routed.entries if entry[1] in own]
    total = sum(way.probability for way in arrivals)
    flows = [(way.target, way.probability / total) for way in arrivals if starts(OUTSIDE, way)]
    flows += [(way.target, p.visits * way.probability) for n, p in own.items() for way in p.routes if starts(n, way)]
    if not flows:
        return Refusal("the passage never starts in the long run")
    onward = {n: [way.target for way in place.routes if outcome(n, way) is None] for n, place in own.items()}
    stages = [number for number in reachable(onward, [target for target, _ in flows]) if number != OUTSIDE]
    if all(outcome(number, way) is None for number in stages for way in own[number].routes):
        return Refusal("the passage never ends")
    column = {number: stage for stage, number in enumerate(stages)} | {OUTSIDE: len(stages) + outcomes}
    first, routing = np.zeros(column[OUTSIDE] + 1), np.zeros((len(stages), column[OUTSIDE] + 1))
    for target, flow in flows:
        first[column[target]] += flow
    for stage, number in enumerate(stages):
        for way in own[number].routes:
            end = outcome(number, way)
            routing[stage, column[way.target] if end is None else len(stages) + end] += way.probability
    servers = {number: queue.servers for number, queue in lines.items()}
    return Itinerary(routed, job_class, tuple(stages), first / first.sum(), routing, servers)


def _tagged_class(routed: RoutedNetwork, marked: System) -> int | Refusal:
    tagged, *others = (component.automaton for component in marked.components if component.marked)
    states = set(tagged.states)
    strangers = {p.job_class for p in routed.places if p.name not in states or p.members != ((p.name, 1),)}
    classes = {place.job_class for place in routed.places} - strangers
    if others or len(classes) != 1:
        return Refusal("the tagged process is not one job of one class")
    return classes.pop()
