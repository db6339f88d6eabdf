"""Flow-equivalent aggregation: a subnetwork, short-circuited and solved for every population (Chandy, Herzog and
Woo, "Parametric Analysis of Queuing Networks"). Its throughput with the vector n is G(n − 1_r) / G(n).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.extended_range import ExtendedArray
from pepaqn.queueing.canonical_form import Core, canonicalise
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.distributions import checked_indices
from pepaqn.queueing.exact.queue_operators import (
    add_all,
    complements,
    delay_weights,
    moved_on,
    operators_of,
    or_empty,
    repeated,
    table_cost,
    think_table,
)
from pepaqn.queueing.inputs import read_only
from pepaqn.queueing.lattice import along, on_axis
from pepaqn.queueing.network import ClosedNetwork, queue_fields


@dataclass(frozen=True, eq=False)
class FlowEquivalent:
    """A subnetwork's results when it holds n_r jobs of each class r.

    `throughput[n_0, n_1, ..., r]` is infinite for a class that has jobs and takes no time there.
    `queue_length[n_0, n_1, ..., i, r]`, for the subnetwork's i-th queue, is there if it was asked for.
    """

    throughput: Floats
    queue_length: Floats | None = None


def flow_equivalent(
    network: ClosedNetwork, queues: Sequence[int] | None = None, *, queue_lengths: bool = False
) -> FlowEquivalent:
    """Solve a short-circuited subnetwork at every population, by convolution.

    Args:
        network: A closed network.
        queues: The subnetwork. By default it is the whole network, with its think times.
        queue_lengths: Give the subnetwork's queue lengths too.

    Returns:
        The throughputs, and perhaps the queue lengths, by population vector.

    Raises:
        UsageError: The network is not closed, or a queue does not exist.
        LimitError: The work would take too long, or too much memory.

    Examples:
        >>> flow_equivalent(ClosedNetwork([[1], [1], [5]], population=[3]), [0, 1]).throughput[1:, 0].round(3)
        array([0.5  , 0.667, 0.75 ])
    """
    _require_closed(network)
    rows = list(range(len(network.demands))) if queues is None else _chosen(network, queues)
    think = network.think if queues is None else np.zeros_like(network.think)
    absent = ~network.demands[rows].any(axis=0) & (think == 0)
    canonical = canonicalise(
        ClosedNetwork(population=network.population * ~absent, think=think, **queue_fields(network, rows))
    )
    shape, classes = tuple((network.population + 1).tolist()), len(think)
    reported = len(rows) if queue_lengths else 0
    outputs = classes * (1 + reported)
    Cost(0.0, 24.0 * outputs * float(np.prod(shape, dtype=float))).require("the flow-equivalent server")

    throughput, lengths = np.zeros((*shape, classes)), np.zeros((*shape, reported, classes))
    for r in canonical.thinkers:
        throughput[..., r] = (np.arange(shape[r]) / think[r]).reshape(on_axis(r, classes))
    for r in np.flatnonzero(absent).tolist():
        throughput[..., r][along(r, slice(1, None))] = np.inf
    if canonical.core.queues:
        rates, means = _at_every_population(canonical.core, queue_lengths)
        layout = [size if r in canonical.classes else 1 for r, size in enumerate(shape)]
        order = np.argsort(canonical.classes)
        for i, r in enumerate(canonical.classes):
            throughput[..., r] = np.ldexp(rates[i], -canonical.unit_exponents[i]).transpose(order).reshape(layout)
            for k, by_class in means.items():
                lengths[..., canonical.queues[k], r] = by_class[i].transpose(order).reshape(layout)
    return FlowEquivalent(read_only(throughput), read_only(lengths) if queue_lengths else None)


def log_constants(network: ClosedNetwork) -> Floats:
    """log G at every population up to the network's."""
    canonical, shape = canonicalise(network), tuple((network.population + 1).tolist())
    Cost(0.0, 48.0 * float(np.prod(shape, dtype=float))).require("the table of normalizing constants")
    thinking = [size if r in canonical.thinkers else 1 for r, size in enumerate(shape)]
    table = delay_weights(tuple(thinking), network.think)
    if (core := canonical.core).queues:
        table_cost(core, 1, 1).require("the table of normalizing constants")
        own = or_empty(
            add_all(think_table(core.shape, core.think), repeated(operators_of(core), core.copies)), core.shape
        )
        jobs = np.indices(core.shape, sparse=True)
        exponent = own.exponent + sum(int(unit) * n for unit, n in zip(canonical.unit_exponents, jobs, strict=True))
        layout = [size if r in canonical.classes else 1 for r, size in enumerate(shape)]
        order = np.argsort(canonical.classes)
        own = ExtendedArray(own.mantissa.transpose(order), exponent.transpose(order)).reshape(*layout)
        table = ExtendedArray(table.mantissa * own.mantissa, table.exponent + own.exponent)
    return table.logs()


def aggregate(network: ClosedNetwork, queues: Sequence[int]) -> ClosedNetwork:
    """The network with `queues` replaced by one load-dependent queue, which comes last.

    The throughputs, G and the other queues' results stay exactly the same. Only one class may visit the subnetwork:
    with more, the server's rates depend on the whole vector of jobs, and `flow_equivalent` gives them.

    Args:
        network: A closed network.
        queues: The subnetwork to replace.

    Raises:
        UsageError: The network is not closed, or a queue does not exist.
        NotApplicableError: Several classes visit the subnetwork.

    Examples:
        >>> aggregate(ClosedNetwork([[1], [1], [5]], population=[3]), [0, 1]).speeds[-1].round(3)
        array([1.   , 1.333, 1.5  ])
    """
    _require_closed(network)
    rows = _chosen(network, queues)
    visitors = np.flatnonzero(network.demands[rows].any(axis=0) & (network.population > 0))
    if len(visitors) > 1:
        names = ", ".join(network.class_names[r] for r in visitors)
        raise NotApplicableError(f"one queue cannot stand for a subnetwork that several classes visit ({names})")
    demands, speeds = np.zeros(len(network.population)), np.ones(1)
    for r in visitors:
        alone = network.population * (np.arange(len(demands)) == r)
        rates = (
            flow_equivalent(ClosedNetwork(population=alone, **queue_fields(network, rows)))
            .throughput[..., r]
            .ravel()[1:]
        )
        demands[r], speeds = 1 / rates[0], rates / rates[0]
    name = " + ".join(network.queue_names[k] for k in rows)
    server = {"demands": demands, "speeds": speeds, "class_speeds": None, "copies": 1, "queue_names": name}
    outer = queue_fields(network, [k for k in range(len(network.demands)) if k not in rows])
    fields: dict = {field: [*values, server[field]] for field, values in outer.items()}
    return ClosedNetwork(population=network.population, think=network.think, class_names=network.class_names, **fields)


def _require_closed(network: ClosedNetwork) -> None:
    if not isinstance(network, ClosedNetwork):
        raise UsageError(f"expected a ClosedNetwork, but got a {type(network).__name__}")


def _chosen(network: ClosedNetwork, queues: Sequence[int]) -> list[int]:
    if not len(queues):
        raise UsageError("a subnetwork needs at least one queue")
    return checked_indices(queues, "queue", [1] * len(network.demands))


def _at_every_population(core: Core, queue_lengths: bool) -> tuple[list[Floats], dict[int, list[Floats]]]:
    additions, tables = (3 + core.queues.bit_length(), 1 + core.queues) if queue_lengths else (1, 1)
    table_cost(core, additions, core.classes * tables).require("the flow-equivalent server")
    stations = operators_of(core)
    base = add_all(think_table(core.shape, core.think), repeated(stations, core.copies - 1))
    constants = or_empty(add_all(base, stations), core.shape)
    lengths = {}
    if queue_lengths:
        for station, rest in complements(base, stations):
            lengths[stations.index(station)] = [(moment / constants).floats() for moment in station.moments(rest)]
    return [(moved_on(constants, r) / constants).floats() for r in range(core.classes)], lengths
