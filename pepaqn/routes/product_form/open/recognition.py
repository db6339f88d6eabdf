"""Decide whether an unbounded block is an open or mixed product-form network.

A stream's pool is a station that emits jobs at a constant rate. So with a huge number of jobs, the block is a closed
network, and taking the pools out of it leaves the open one (Gordon and Newell, "Closed Queuing Systems with Exponential
Servers", on the limit of a bottleneck).
"""

from dataclasses import replace

import numpy as np

from pepaqn.errors import DataError
from pepaqn.queueing import MixedNetwork
from pepaqn.routes.product_form.description import Place, RecognisedNetwork
from pepaqn.routes.product_form.open.counters import read_open_counters
from pepaqn.routes.product_form.open.description import LEAVES, Entry, OpenNetwork
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.product_form.recognition.spellings import recognise
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block
from pepaqn.system.rates.formula import Form, Value, expanded, linear, substitute
from pepaqn.system.system import System
from pepaqn.system.window import Window

_JOBS = 10**9  # far more than the recogniser tabulates, so it takes only speeds that the expressions show to settle


def recognise_network(block: Block) -> RecognisedNetwork | Refusal:
    """The block as a closed, open or mixed network, or the reason why it is none."""
    return recognise_open(block) if block.system.cuts else recognise(block.system)


def recognise_open(block: Block) -> OpenNetwork | Refusal:
    """The block, which has cuts, as a network, or the reason why it is none."""
    system, window = block.system, block.instance.window
    assert window is not None
    try:
        if all(cut.is_stream for cut in system.cuts):
            return _read_streams(system, window)
        return read_open_counters(system, window)
    except RefusedError as refused:
        return Refusal(str(refused))
    except DataError as error:
        return Refusal(f"its numbers are beyond the network solvers: {error}")


def _read_streams(system: System, window: Window) -> OpenNetwork:
    for action in window.tabulated.intersection(channel.action for channel in system.channels):
        raise RefusedError(f"the speed of {action} is not known to settle")
    pools = {cut.name for cut in system.cuts}
    large = {
        n: [replace(part, copies=_JOBS) if part.name in pools else part] for n, part in enumerate(system.components)
    }
    closed = recognise(system.rebuilt(large))
    if isinstance(closed, Refusal):
        raise RefusedError(closed.reason.replace(f" up to {_JOBS:,}, too many to tabulate", ""))
    if not isinstance(closed, RecognisedNetwork) or closed.tallies:
        raise RefusedError("it has both streams and components that count jobs")
    sources = {place.job_class: place for place in closed.places if place.name in pools}
    for name in pools.difference(place.name for place in sources.values()):
        raise RefusedError(f"some jobs of {name} never reach Stop")
    for source in sources.values():
        beside = [place for place in closed.places if place.station == source.station]
        if source.station is None or len(beside) > 1 or len(closed.stations[source.station].speeds) > 1:
            raise RefusedError(f"the rate of arrival of {source.name} depends on the jobs that have come")
    return _without_sources(closed, sources, pools)


def _without_sources(closed: RecognisedNetwork, sources: dict[int, Place], pools: set[str]) -> OpenNetwork:
    """`sources` has each open class's pool."""
    old = closed.network
    arrivals, per_arrival = np.zeros(len(closed.classes)), np.ones(len(closed.classes))
    for r, source in sources.items():
        arrivals[r] = source.visits / source.demand * closed.stations[source.station or 0].speeds[0]
        per_arrival[r] = 1 / source.visits
    queues = [k for k in range(len(closed.stations)) if all(source.station != k for source in sources.values())]
    kept = [number for number, place in enumerate(closed.places) if place.name not in pools]
    numbers, stations = {old: new for new, old in enumerate(kept)}, {old: new for new, old in enumerate(queues)}
    places = tuple(
        replace(
            place,
            station=None if place.station is None else stations[place.station],
            visits=place.visits * per_arrival[place.job_class],
            demand=place.demand * per_arrival[place.job_class],
            routes=tuple(way._replace(target=numbers.get(way.target, LEAVES)) for way in place.routes),
        )
        for place in map(closed.places.__getitem__, kept)
    )
    entries = tuple(
        Entry(way.action, numbers.get(way.target, LEAVES), arrivals[r] * way.probability)
        for r, source in sources.items()
        for way in source.routes
    )

    def renumbered(form: Form) -> Value:
        if any(int(place) not in numbers for place, _ in form):
            raise RefusedError("a rate counts the jobs that have not come")
        return linear(0.0, ((str(numbers[int(place)]), weight) for place, weight in form))

    for label, rate in closed.rewards:
        if expanded(rate).others:
            raise RefusedError(f"the rate of {label} is no multiple of the numbers of jobs")
    classes = [
        replace(
            job,
            population=0,
            name=places[next(e.place for e in entries if e.place >= 0 and places[e.place].job_class == r)].name,
        )
        if r in sources
        else job
        for r, job in enumerate(closed.classes)
    ]
    network = MixedNetwork(
        old.demands[queues] * per_arrival,
        arrivals,
        [job.population for job in classes],
        old.think * per_arrival,
        [old.speeds[k] for k in queues],
        queue_names=[old.queue_names[k] for k in queues],
        class_names=[job.name for job in classes],
    )
    return OpenNetwork(
        network,
        closed.visits[queues] * per_arrival,
        tuple(closed.stations[k] for k in queues),
        tuple(classes),
        places,
        (),
        {name: mean for name, mean in closed.constants.items() if name not in pools},
        tuple((label, substitute(rate, renumbered)) for label, rate in closed.rewards),
        entries,
    )
