"""A recognised open or mixed network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pepaqn.errors import UnstableError
from pepaqn.queueing import MixedNetwork
from pepaqn.routes.product_form.description import RecognisedNetwork
from pepaqn.system.window import UnboundedIndex

LEAVES = -1  # the target of a route out of the network

_CRITICAL = 1 - 1e-12  # a load of exactly 1 may come out a few rounding errors lower


class Entry(NamedTuple):
    """Jobs come to a place by `action`, at this rate."""

    action: str
    place: int
    rate: float


class Counter(NamedTuple):
    """A component that holds a place's jobs. Its index is at the level `lowest` when there are none."""

    unbounded: UnboundedIndex
    lowest: int


@dataclass(frozen=True, eq=False)
class OpenNetwork(RecognisedNetwork):
    """An open class has the population 0. Its visits and demands are those between an arrival and a departure."""

    network: MixedNetwork  # type: ignore[assignment]
    entries: tuple[Entry, ...] = ()
    counters: Mapping[int, Counter] = field(default_factory=dict)  # by place

    @property
    def unstable(self) -> dict[str, float]:
        """The stations whose load is 1 or more, with that load."""
        loads = zip(self.network.queue_names, self.network.loads.tolist(), strict=True)
        return {name: load for name, load in loads if load >= _CRITICAL}

    def require_stable(self) -> None:
        if self.unstable:
            raise UnstableError.of(self.unstable)

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        for job_class, rate in zip(data["classes"], self.network.arrivals.tolist(), strict=True):
            job_class |= {"population": None, "arrival_rate": rate} if rate else {}
        return data | {"entries": [entry._asdict() for entry in self.entries]}
