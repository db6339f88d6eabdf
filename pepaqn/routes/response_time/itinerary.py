"""A tagged job's way through a product-form network, which no other job can change.

The routing alone gives the chance of each outcome, and the mean visits v_p to each place p. A visit takes the mean
time R_p that Little's law gives, whatever the route before and after. So the mean passage time is Σ v_p R_p.
"""

from collections.abc import Mapping, Sequence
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


def find_itinerary(
    routed: RoutedNetwork,
    marked: System,
    queues: Sequence[Queue],
    start: frozenset[str],
    ends: Sequence[frozenset[str]],
) -> Itinerary | Refusal:
    """That of the `marked` copy, which joins the `queues`, from an action in `start` to one in a set of `ends`."""
    places = routed.places
    job_class = _tagged_class(routed, marked)
    if isinstance(job_class, Refusal):
        return job_class
    own = {number: place for number, place in enumerate(places) if place.job_class == job_class}
    unrouted = routed.unrouted | {label for place in own.values() for label, _ in place.loops}
    if observed := unrouted & start.union(*ends, (queue.action for queue in queues)):
        return Refusal(f"{min(observed)} can occur while no job moves on")
    servers = {number: queue.servers for queue in queues for number in own if own[number].name == queue.name}
    for queue in queues:
        ways = (way.action for place in own.values() if place.name == queue.name for way in place.routes)
        if any(action != queue.action for action in ways):
            return Refusal(f"a job can leave {queue.name} otherwise than by {queue.action}")

    flows = [(way.target, p.visits * way.probability) for p in own.values() for way in p.routes if way.action in start]
    arrivals = [(action, target, rate) for action, target, rate in routed.entries if target in own]
    total = sum(rate for _, _, rate in arrivals)
    flows += [(target, rate / total) for action, target, rate in arrivals if action in start]
    if not flows:
        return Refusal("the passage never starts in the long run")

    def outcome(way: Routing) -> int | None:
        return next((number for number, labels in enumerate(ends) if way.action in labels), None)

    onward = {number: [way.target for way in p.routes if outcome(way) is None] for number, p in own.items()}
    stages = [number for number in reachable(onward, [target for target, _ in flows]) if number != OUTSIDE]
    if not any(outcome(way) is not None for number in stages for way in own[number].routes):
        return Refusal("the passage never ends")
    column = {number: stage for stage, number in enumerate(stages)} | {OUTSIDE: len(stages) + len(ends)}
    first, routing = np.zeros(column[OUTSIDE] + 1), np.zeros((len(stages), column[OUTSIDE] + 1))
    for target, flow in flows:
        first[column[target]] += flow
    for stage, number in enumerate(stages):
        for way in own[number].routes:
            end = outcome(way)
            routing[stage, column[way.target] if end is None else len(stages) + end] += way.probability
    return Itinerary(routed, job_class, tuple(stages), first / first.sum(), routing, servers)


def _tagged_class(routed: RoutedNetwork, marked: System) -> int | Refusal:
    tagged, *others = (component.automaton for component in marked.components if component.marked)
    states = set(tagged.states)
    strangers = {p.job_class for p in routed.places if p.name not in states or p.members != ((p.name, 1),)}
    classes = {place.job_class for place in routed.places} - strangers
    if others or len(classes) != 1:
        return Refusal("the tagged process is not one job of one class")
    return classes.pop()
