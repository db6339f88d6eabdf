"""A recognised network: the numbers for the solvers, and all that is needed to name their results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pepaqn.arrays import Floats
from pepaqn.queueing import ClosedNetwork
from pepaqn.system.rates.formula import Form, Value

_SPEEDS_SHOWN = 8


class Routing(NamedTuple):
    """On leaving a place, a job does `action` and goes to `places[target]` with this probability."""

    action: str
    target: int
    probability: float


@dataclass(frozen=True)
class Place:
    """A local state of a job, or a counter. `station` is None where jobs think and do not queue.

    `visits` and `demand`, the time needed at speed 1, are for one visit to the first place of the class.
    `members` is what a job here adds to each name's count. `loops` has the rates of unshared self-loops.
    """

    name: str
    job_class: int
    station: int | None
    visits: float
    demand: float
    routes: tuple[Routing, ...]
    members: Form = ()
    loops: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True, eq=False)
class QueueingStation:
    """`speeds` is for 1, 2, ... jobs, and its last entry holds from there on. `peak` is its full capacity."""

    name: str
    speeds: Floats
    peak: float

    def describe_speeds(self) -> str:
        """The speeds in a few words, such as `4 servers`."""
        if len(self.speeds) == 1 and self.peak == self.speeds[0]:
            return "1 server" if self.peak == 1 else f"speed {self.peak:g}"
        if self.peak.is_integer() and all(speed == min(n, self.peak) for n, speed in enumerate(self.speeds, 1)):
            return f"{self.peak:.0f} servers"
        shown = [f"{speed:.4g}" for speed in self.speeds[:_SPEEDS_SHOWN]]
        if len(self.speeds) > _SPEEDS_SHOWN:
            shown[-2:] = ["...", f"{self.speeds[-1]:.4g}"]
        return f"speeds {', '.join(shown)}"


@dataclass(frozen=True)
class JobClass:
    name: str
    population: int


class Tally(NamedTuple):
    """A component that is in the local states `members[n]` while `places` hold n jobs.

    A place that is listed several times counts so many times.
    """

    places: tuple[int, ...]
    members: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, eq=False)
class RecognisedNetwork:
    """`stations` and `classes` are in the order of `network`'s queues and classes. `visits[k][r]` is a visit ratio.

    `constants` has a term for every name of the system: what it counts besides `places` and `tallies`.
    `rewards` has the total rates of the remaining self-loops, as formulas that count places by their numbers.
    """

    network: ClosedNetwork
    visits: Floats
    stations: tuple[QueueingStation, ...]
    classes: tuple[JobClass, ...]
    places: tuple[Place, ...]
    tallies: tuple[Tally, ...]
    constants: Mapping[str, float]
    rewards: tuple[tuple[str, Value], ...]

    def to_dict(self) -> dict[str, Any]:
        """Stations, classes and routing, ready for JSON."""
        names = [job_class.name for job_class in self.classes]

        def by_class(row: Floats) -> dict[str, float]:
            return {name: float(value) for name, value in zip(names, row, strict=True) if value}

        return {
            "classes": [
                {"name": job_class.name, "population": job_class.population, "think_time": float(think)}
                for job_class, think in zip(self.classes, self.network.think, strict=True)
            ],
            "stations": [
                {
                    "name": station.name,
                    "speeds": station.describe_speeds(),
                    "visits": by_class(visits),
                    "demands": by_class(demands),
                }
                for station, visits, demands in zip(self.stations, self.visits, self.network.demands, strict=True)
            ],
            "places": [
                {
                    "name": place.name,
                    "class": names[place.job_class],
                    "station": None if place.station is None else self.stations[place.station].name,
                    "visits": place.visits,
                    "demand": place.demand,
                    "routes": [route._asdict() for route in place.routes],
                }
                for place in self.places
            ],
        }
