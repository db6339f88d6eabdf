"""A network whose jobs are shared at random among *strata*: sets of places of one class.

Given the jobs in each stratum, it is the closed network that has a class for each.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.graphs import reachable
from pepaqn.queueing import ClosedNetwork
from pepaqn.routes.product_form.description import JobClass, RecognisedNetwork


class Stratum(NamedTuple):
    """`level` is what a job here counts towards each cap."""

    places: tuple[int, ...]
    level: tuple[int, ...] = ()


class JobFamily(NamedTuple):
    """Jobs that are shared among some strata, of which the last counts towards no cap.

    With `odds`, each job has picked one for good. Without, they move between them.
    """

    jobs: int
    strata: tuple[Stratum, ...]
    odds: Floats | None = None


@dataclass(frozen=True, eq=False)
class VaryingNetwork:
    """The levels of all jobs add up to at most `caps`. `account` says why the model has this form."""

    recognised: RecognisedNetwork
    families: tuple[JobFamily, ...]
    account: str
    caps: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @cached_property
    def clusters(self) -> list[list[JobFamily]]:
        """The families, in sets that share no station."""
        places = [[place for stratum in family.strata for place in stratum.places] for family in self.families]
        return [[self.families[number] for number in numbers] for numbers in self.connected(places)]

    def connected(self, sets: Sequence[Iterable[int]]) -> list[list[int]]:
        """The numbers of some sets of places, in groups that share no station."""
        links: dict[int, list[int]] = {}
        for number, places in enumerate(sets):
            for station in {self.recognised.places[place].station for place in places}:
                if station is not None:
                    links.setdefault(number, []).append(-1 - station)
                    links.setdefault(-1 - station, []).append(number)
        groups, waiting = [], dict.fromkeys(range(len(sets)))
        while waiting:
            groups.append(sorted(number for number in reachable(links, [next(iter(waiting))]) if number >= 0))
            for number in groups[-1]:
                del waiting[number]
        return groups

    def most_jobs(self, family: JobFamily, stratum: Stratum) -> int:
        room = (cap // level for cap, level in zip(self.caps.tolist(), stratum.level, strict=True) if level)
        return min([family.jobs, *room])

    def subnetwork(self, strata: Sequence[Stratum], jobs: Sequence[int]) -> RecognisedNetwork:
        """The places of these strata in their order, with a class of so many jobs for each stratum."""
        whole = self.recognised
        members = [(whole.places[place], column) for column, stratum in enumerate(strata) for place in stratum.places]
        queues = sorted({place.station for place, _ in members if place.station is not None})
        row_of = {station: row for row, station in enumerate(queues)}
        places = tuple(
            replace(place, job_class=column, station=None if place.station is None else row_of[place.station])
            for place, column in members
        )
        visits, demands = np.zeros((2, len(queues) + 1, len(strata)))
        for place in places:
            cell = -1 if place.station is None else place.station, place.job_class
            visits[cell] += place.visits
            demands[cell] += place.demand
        network = ClosedNetwork(demands[:-1], jobs, demands[-1], [whole.network.speeds[k] for k in queues])
        classes = tuple(JobClass(whole.places[each.places[0]].name, n) for each, n in zip(strata, jobs, strict=True))
        stations = tuple(whole.stations[k] for k in queues)
        return RecognisedNetwork(network, visits[:-1], stations, classes, places, (), {}, ())
