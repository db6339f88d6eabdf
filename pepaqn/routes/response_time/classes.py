"""The end-to-end response time of each class of a network."""

from collections.abc import Iterator
from typing import NamedTuple

from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time.itinerary import OUTSIDE, Itinerary, RoutedNetwork, find_itinerary
from pepaqn.routes.response_time.recognition import routed_network
from pepaqn.routes.route import Block
from pepaqn.system.order import Queue, fcfs_queues


class ClassItinerary(NamedTuple):
    """`span` says in words where the time starts and ends. `queues` are the `fcfs` lines that the class joins."""

    name: str
    span: str
    queues: list[Queue]
    itinerary: Itinerary | Refusal


def class_itineraries(block: Block) -> Iterator[ClassItinerary]:
    """One for each class of single jobs that visit a station, if the block is a network."""
    routed = routed_network(block)
    if isinstance(routed, Refusal):
        return
    for job_class in range(len(routed.network.class_names)):
        own = [place for place in routed.places if place.job_class == job_class]
        if all(place.members for place in own) and any(place.station is not None for place in own):
            queues = [queue for queue in fcfs_queues(block.system) if any(p.name == queue.name for p in own)]
            yield _end_to_end(routed, job_class, queues)


def _end_to_end(routed: RoutedNetwork, job_class: int, queues: list[Queue]) -> ClassItinerary:
    """From leaving the outside, or the first place where jobs think, until coming back. Failing both, a cycle."""
    own = [number for number, place in enumerate(routed.places) if place.job_class == job_class]
    home = next((number for number in own if routed.places[number].station is None), own[0])
    is_cycle, name = routed.places[home].station is not None, routed.places[home].name
    span = f"From leaving {name} until {'leaving it again' if is_cycle else 'coming back'}"
    if routed.is_open(job_class):
        home, is_cycle, span = OUTSIDE, False, "From arrival to departure"
    itinerary = find_itinerary(
        routed,
        job_class,
        queues,
        lambda place, _: place == home,
        lambda place, way: 0 if (place if is_cycle else way.target) == home else None,
        outcomes=1,
    )
    return ClassItinerary(routed.network.class_names[job_class], span, queues, itinerary)
