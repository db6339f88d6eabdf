"""A mixed network as a closed one (Baskett, Chandy, Muntz and Palacios, "Open, Closed, and Mixed Networks of Queues
with Different Classes of Customers").

Summing out the open jobs leaves the closed classes a closed network with slower queues. By the arrival theorem, an
open job then spends as long at a queue, for each unit of demand, as one further closed job would.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.errors import SolveError
from pepaqn.queueing.mixed.open_queue import OpenQueue
from pepaqn.queueing.network import ClosedNetwork, MixedNetwork, Network
from pepaqn.queueing.result import NetworkResult, result_of

# A load of exactly 1 may come out a few rounding errors lower.
_LEAST_IDLE_SHARE = 1e-12

AnyNetwork = TypeVar("AnyNetwork", bound=Network)


@dataclass(frozen=True, eq=False)
class ClosedEquivalent:
    """`closed` has the queues and classes of `network`, in the same order. Its open classes are empty.

    Given the closed jobs at each queue, the open jobs there are independent of all else, and follow `queues[k]`.
    Each belongs to class r with probability `class_shares[k, r]`.
    """

    network: MixedNetwork
    closed: ClosedNetwork
    queues: tuple[OpenQueue, ...]
    class_shares: Floats

    @property
    def shared(self) -> Bools:
        """The queues that both open and closed jobs visit."""
        return self.class_shares.any(axis=1) & (_closed_visitors(self.network) > 0)

    @property
    def log_factor(self) -> float:
        """What the open classes add to log G."""
        weights = self.network.copies * [queue.log_weight for queue in self.queues]
        return math.fsum([*weights, *(self.network.arrivals * self.network.think)])

    def networks_to_solve(self) -> list[ClosedNetwork]:
        """The closed network and, if its means do not give the open ones, the same with a further job."""
        probed = self._probed()
        return [self.closed, with_one_job(self.closed, probed.astype(float))] if probed.any() else [self.closed]

    def means(self, results: list[NetworkResult]) -> NetworkResult:
        """The means of all classes, from the results of `networks_to_solve`."""
        closed, last, network = results[0], results[-1], self.network
        # At a constant rate the mean number of open jobs is linear in that of the closed ones.
        jobs = np.array([queue.mean_given(0) for queue in self.queues]) * (1 + closed.queue_length.sum(axis=1))
        for k in np.flatnonzero(self._probed()):
            jobs[k] = self.queues[k].work * last.response_time[k, -1]
        return result_of(
            network,
            closed.throughput + network.arrivals,
            closed.queue_length + jobs[:, None] * self.class_shares,
            log_constant=closed.log_constant + self.log_factor,
            exact=closed.exact and last.exact,
            solver=last.solver if closed.exact else closed.solver,
            standard_error=closed.standard_error,
        )

    def _probed(self) -> Bools:
        return self.shared & np.array([len(queue.speeds) > 1 for queue in self.queues], dtype=bool)


def closed_equivalent(network: MixedNetwork) -> ClosedEquivalent:
    """Sum out the open classes. Raises `SolveError` if a queue is unstable."""
    unstable = [
        f"{name} is unstable: its load is {load:.10g}"
        for name, load in zip(network.queue_names, network.loads, strict=True)
        if not load < 1 - _LEAST_IDLE_SHARE
    ]
    if unstable:
        raise SolveError(f"{'; '.join(unstable)}. A queue has a long run only at a load below 1")
    by_class = network.demands * network.arrivals
    work = by_class.sum(axis=1)
    queues = tuple(map(OpenQueue.of, work.tolist(), network.speeds, _closed_visitors(network).tolist()))
    fields = {name: value for name, value in vars(network).items() if name != "arrivals"}
    closed = ClosedNetwork(**fields | {"speeds": [queue.effective_speeds for queue in queues]})
    return ClosedEquivalent(network, closed, queues, by_class / np.where(work > 0, work, 1)[:, None])


def with_one_job(network: AnyNetwork, demands: Floats) -> AnyNetwork:
    """The network with a last class of one job, which has these demands and no think time."""
    class_speeds = [by_class and [*by_class, None] for by_class in network.class_speeds]
    fields: dict = {
        "demands": np.column_stack([network.demands, demands]),
        "population": [*network.population, 1],
        "think": [*network.think, 0.0],
        "class_speeds": class_speeds,
        "class_names": [*network.class_names, "an arriving open job"],
    }
    if isinstance(network, MixedNetwork):
        fields["arrivals"] = [*network.arrivals, 0.0]
    return replace(network, **fields)


def _closed_visitors(network: MixedNetwork) -> Ints:
    return (network.demands > 0) @ network.population
