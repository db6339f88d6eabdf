"""From a draft to a network: merge the identical classes, and solve each one's traffic equations."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from pepaqn.queueing import ClosedNetwork
from pepaqn.routes.product_form.description import JobClass, Place, QueueingStation, RecognisedNetwork, Routing, Tally
from pepaqn.routes.product_form.recognition.draft import Draft, DraftClass, DraftStation
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.routing import time_shares
from pepaqn.system.rates.formula import Form, Value, add, count, forms_in, scale, substitute


def assemble_network(draft: Draft, names: Iterable[str], needs_station: bool = True) -> RecognisedNetwork:
    """`names` are all the local states of the system."""
    constants = dict.fromkeys(names, 0.0) | draft.constants
    rewards = [(label, rate) for label, rate in draft.rewards if rate != 0.0]
    counts: dict[str, Value] = {}
    classes = []
    tallied = {key for keys, _ in draft.tallies for key in keys} | draft.apart
    for job_class in _merged(draft, tallied):
        (key, place), *others = job_class.places.items()
        if others or place.station is not None or key in tallied:
            classes.append(job_class)
            continue
        counts[key] = float(job_class.population)
        rewards += [(label, rate * job_class.population) for label, rate in place.loops]
        for name, weight in place.members:
            constants[name] += weight * job_class.population

    drafted = [place for job_class in classes for place in job_class.places.values()]
    stations = {station: k for k, station in enumerate(dict.fromkeys(p.station for p in drafted if p.station))}
    if needs_station and not stations and draft.left_queues:
        raise RefusedError(
            f"the jobs leave {listed(draft.left_queues)} for good, and then circulate through no station"
        )
    if needs_station and not stations:
        raise RefusedError(
            "no fixed set of jobs shares a station: each component moves at its own rates, "
            "as a thinking job or a queue with arrivals from outside does"
        )
    places: list[Place] = []
    numbers: dict[str, int] = {}
    for column, job_class in enumerate(classes):
        # A cycle starts where the job thinks, if it ever does.
        keys = list(job_class.places)
        keys.insert(0, keys.pop(next((i for i, key in enumerate(keys) if not job_class.places[key].station), 0)))
        numbers |= {key: len(places) + position for position, key in enumerate(keys)}
        places += _places(job_class, keys, column, numbers, stations)
    counts |= {key: count(str(number)) for key, number in numbers.items()}

    def over_places(form: Form) -> Value:
        return add(scale(counts[key], weight) for key, weight in form if key in counts)

    visits, demands = np.zeros((2, len(stations) + 1, len(classes)))
    for found in places:
        row = -1 if found.station is None else found.station
        visits[row, found.job_class] += found.visits
        demands[row, found.job_class] += found.demand
    queue_names, class_names = _distinct(s.name for s in stations), _distinct(c.name for c in classes)
    return RecognisedNetwork(
        ClosedNetwork(
            demands=demands[:-1],
            population=[job_class.population for job_class in classes],
            think=demands[-1],
            speeds=[station.speed.values for station in stations],
            queue_names=queue_names,
            class_names=class_names,
        ),
        visits[:-1],
        tuple(QueueingStation(n, s.speed.values, s.speed.peak) for n, s in zip(queue_names, stations, strict=True)),
        tuple(JobClass(name, c.population) for name, c in zip(class_names, classes, strict=True)),
        tuple(places),
        tuple(Tally(tuple(numbers[key] for key in keys if key in numbers), members) for keys, members in draft.tallies),
        constants,
        tuple((label, substitute(rate, over_places)) for label, rate in rewards),
    )


def _merged(draft: Draft, tallied: set[str]) -> list[DraftClass]:
    """Jobs that only start apart, or stand apart in the system equation, are one class."""
    singled_out = tallied | {key for form in forms_in(rate for _, rate in draft.rewards) for key, _ in form}
    merged: dict[Hashable, DraftClass] = {}
    for number, job_class in enumerate(draft.classes):
        places = job_class.places
        shape: Hashable = number
        if singled_out.isdisjoint(places) and len({place.name for place in places.values()}) == len(places):
            shape = frozenset(
                (
                    (place.name, place.members, place.station, tuple(sorted(place.loops))),
                    tuple(sorted((label, places[target].name, rate) for label, target, rate in place.moves)),
                )
                for place in places.values()
            )
        first = merged.get(shape)
        merged[shape] = replace(first, population=first.population + job_class.population) if first else job_class
    return list(merged.values())


def _places(
    job_class: DraftClass, keys: list[str], column: int, numbers: dict[str, int], stations: dict[DraftStation, int]
) -> Iterator[Place]:
    rates = np.zeros((len(keys), len(keys)))
    for source, key in enumerate(keys):
        for _, target, rate in job_class.places[key].moves:
            rates[source, numbers[target] - numbers[keys[0]]] += rate
    leaving = rates.sum(axis=1)
    with np.errstate(all="ignore"):
        demands = time_shares(rates) / (leaving[0] or 1.0)
        if not (np.isfinite(demands.sum() + demands @ leaving) and demands.min() > 1e-300):
            raise RefusedError(
                f"the times that {job_class.name} spends in its states span too many orders of magnitude"
            )
    for key, demand, total in zip(keys, demands.tolist(), leaving.tolist(), strict=True):
        place = job_class.places[key]
        ways: dict[tuple[str, int], float] = {}
        for label, target, rate in place.moves:
            ways[label, numbers[target]] = ways.get((label, numbers[target]), 0.0) + rate
        routes = tuple(Routing(label, target, rate / total) for (label, target), rate in ways.items())
        station = stations[place.station] if place.station else None
        yield Place(place.name, column, station, demand * total, demand, routes, place.members, tuple(place.loops))


def _distinct(names: Iterable[str]) -> list[str]:
    """The names, with those that repeat numbered."""
    given = list(names)
    total, seen = Counter(given), Counter[str]()
    for position, name in enumerate(given):
        seen[name] += 1
        given[position] = f"{name} #{seen[name]}" if total[name] > 1 else name
    return given
