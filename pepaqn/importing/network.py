"""A queueing network as a file gives it, by service times and visit ratios."""

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum

from pepaqn.errors import DataError

DELAY = math.inf  # the servers of a delay station


@dataclass(frozen=True)
class Workload:
    """A class of jobs: open if it has an `arrival_rate`, and otherwise closed."""

    name: str
    population: int = 0
    arrival_rate: float | None = None


@dataclass(frozen=True)
class ServiceCentre:
    """`times[r]` is the mean time of one of class r's `visits[r]` visits, if it is alone there.

    If the station is load-dependent, `load_times` is one class's time with 1, 2, ... jobs present.
    """

    name: str
    times: tuple[float, ...]
    visits: tuple[float, ...]
    servers: float = 1
    load_times: tuple[float, ...] = ()

    def serves(self, r: int) -> bool:
        """Whether class r spends any time here."""
        return self.times[r] > 0 and self.visits[r] > 0


class Varied(Enum):
    """What a what-if analysis varies, by JMT's name for it."""

    POPULATION = "Customer Numbers"
    ARRIVALS = "Arrival Rates"
    DEMAND = "Service Demands"
    MIX = "Population Mix"


@dataclass(frozen=True)
class WhatIf:
    """The `values` are those of the class `workload`, or if that is None they are factors for all classes."""

    varied: Varied
    values: tuple[float, ...]
    workload: int | None
    centre: int | None


@dataclass(frozen=True)
class ImportedNetwork:
    """`notes` are paragraphs for the head of the model. Raises DataError, which names `source`, if it is unsound."""

    source: str
    workloads: tuple[Workload, ...]
    centres: tuple[ServiceCentre, ...]
    notes: tuple[str, ...] = ()
    what_if: WhatIf | None = None

    def __post_init__(self) -> None:
        for kind, parts in (("classes", self.workloads), ("stations", self.centres)):
            if not parts:
                raise DataError(f"{self.source} has no {kind}")
            name, uses = Counter(part.name for part in parts).most_common(1)[0]
            if uses > 1:
                raise DataError(f"{self.source}: {uses} {kind} are named {name!r}")
        for r, workload in enumerate(self.workloads):
            if not self.route(r):
                raise DataError(f"{self.source}: the class {workload.name!r} has no demand at any station")

    def route(self, r: int) -> list[int]:
        """The stations at which class r spends time, the most visited first."""
        used = (k for k, centre in enumerate(self.centres) if centre.serves(r))
        return sorted(used, key=lambda k: -self.centres[k].visits[r])
