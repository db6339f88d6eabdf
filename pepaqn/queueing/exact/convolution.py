"""The convolution algorithm (Buzen, "Computational Algorithms for Closed Queueing Networks with Exponential
Servers"; for several classes, Reiser and Kobayashi, "Queuing Networks with Multiple Closed Chains: Theory and
Computational Algorithms"), for every kind of queue, in arithmetic that neither overflows nor underflows.

Queue k holds the vector m with probability F_k(m) G^{−k}(N − m) / G(N), where G^{−k} leaves the queue out.
"""

import math
from collections.abc import Iterator

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.extended_range import ExtendedArray
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.exact.queue_operators import (
    QueueOperator,
    add_all,
    complements,
    operators_of,
    or_empty,
    repeated,
    table_cost,
    think_table,
)
from pepaqn.queueing.lattice import along
from pepaqn.runtime import progress


def solve(core: Core) -> CoreMeans:
    queue_length = np.zeros(core.demands.shape)
    for k, weights, rest in each_queue(core):
        terms = weights * rest.flipped()
        queue_length[k] = mean_jobs(terms.shares())
    constant = terms.sum()
    fewer = [along(r, slice(-1)) for r in range(core.classes)]
    throughput = [((weights[part] * rest[part].flipped()).sum() / constant).floats() for part in fewer]
    return CoreMeans(constant.log(), np.array(throughput), queue_length)


def log_constant(core: Core) -> float:
    *others, costliest = sorted(operators_of(core.written_out()), key=QueueOperator.steps)
    rest = or_empty(add_all(think_table(core.shape, core.think), others), core.shape)
    return (costliest.weights() * rest.flipped()).sum().log()


def cost(core: Core) -> Cost:
    return table_cost(core, math.log2(core.queues) + 1 - core.queues / core.all_queues, core.queues + core.classes / 2)


def each_queue(core: Core) -> Iterator[tuple[int, ExtendedArray, ExtendedArray]]:
    """Each queue's index and weights, and the table of the network without one copy of it."""
    stations = operators_of(core)
    base = add_all(think_table(core.shape, core.think), repeated(stations, core.copies - 1))
    for done, (station, rest) in enumerate(complements(base, stations), 1):
        yield stations.index(station), station.weights(), or_empty(rest, core.shape)
        progress.report("convolution", done, core.queues)


def mean_jobs(probability: Floats) -> Floats:
    """The mean vector of a distribution on the lattice."""
    axes = range(probability.ndim)
    sums = [probability.sum(axis=tuple(other for other in axes if other != r)) for r in axes]
    return np.array([(each * np.arange(len(each))).sum() for each in sums])
