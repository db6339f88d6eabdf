"""How fast each activity fires when the counts need not be whole, and how fast that changes the counts.

Sums carry their rounding errors along. So whatever leaves one slot reaches another to the last bit, partners move
exactly alike, and the noise of fast activities does not swamp activities that are 10^12 times slower.
"""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import ModelError
from pepaqn.routes.population.summation import add_exactly, rounding_error
from pepaqn.runtime.jit import inner_kernel, kernel_with, run
from pepaqn.system.rates.faults import fault_diagnostic
from pepaqn.system.rates.kernel import Work, activity_rate, find_enabled, new_work, rate_channel
from pepaqn.system.rates.tables import ALL_COPIES, ALL_PARTS, ONE_PART, Tables, Tabulation


class Flows(NamedTuple):
    activity: Floats
    node: Floats
    node_error: Floats
    drift: Floats  # by slot: inflow less outflow
    drift_error: Floats


class FlowMeter:
    """Measures the flows of one system. `flows` and `work` hold those of the last counts measured."""

    def __init__(self, tabulation: Tabulation) -> None:
        self.tabulation = tabulation
        self.tables = tables = tabulation.tables
        self.work = new_work(tabulation)
        slots, nodes, activities = len(tables.offer_start) - 1, len(tables.node_kind), len(tables.activity_target)
        self.flows = Flows(*(np.zeros(size) for size in (activities, nodes, nodes, slots, slots)))
        offer = np.repeat(np.arange(len(tables.offer_node)), np.diff(tables.activity_start))
        self.source: Ints = np.repeat(np.arange(slots), np.diff(tables.offer_start))[offer]
        self.leaf: Ints = tables.offer_node[offer]
        self.mode: Ints = tables.offer_mode[offer]
        self.roots: Ints = np.flatnonzero(tables.node_parent < 0)
        self._steps = 50 + 40 * activities + 30 * nodes + 10 * len(tables.instructions) + 2 * len(tables.term_register)

    def measure(self, counts: Floats) -> int:
        """Fill in `flows`, taking a negative count for none. Returns a fault of the rate rule, or else 0."""
        return run(_measure, self.tables, self.work, self.flows, counts, steps=self._steps)

    def checked(self, counts: Floats) -> Flows:
        if fault := self.measure(counts):
            raise self.error(fault)
        return self.flows

    def error(self, fault: int) -> ModelError:
        return ModelError(fault_diagnostic(self.tabulation, self.work, fault))

    def rates(self) -> Floats:
        """Each activity's own rate, or weight, for one copy."""
        return self.tables.activity_factor * self.work.registers[self.tables.activity_register]


@kernel_with(seconds_to_compile=3.0, _nrt=False)
def _measure(tables: Tables, work: Work, flows: Flows, counts: Floats) -> int:
    occupied = 0
    for slot in range(len(counts)):
        flows.drift[slot] = flows.drift_error[slot] = 0.0
        if counts[slot] > 0:
            work.slots[occupied], work.counts[occupied] = slot, counts[slot]
            occupied += 1
    for activity in range(len(flows.activity)):
        flows.activity[activity] = 0.0
    for node in range(len(flows.node)):
        flows.node[node] = flows.node_error[node] = 0.0
    roots = find_enabled(tables, work, occupied)
    for number in range(roots):
        root = work.roots[number]
        length = rate_channel(tables, work, root)
        if length < 0:
            return length
        flows.node[root] = work.rate[root]
        for place in range(length):
            node = work.order[place]
            if tables.node_kind[node] >= ONE_PART:
                _share_among_parts(tables, work, flows, node)
            else:
                _share_among_activities(tables, work, flows, node)
    for slot in range(len(counts)):
        flows.drift[slot] += flows.drift_error[slot]
    return min(roots, 0)


@inner_kernel
def _share_among_parts(tables: Tables, work: Work, flows: Flows, node: int) -> None:
    rest, error = flows.node[node], flows.node_error[node]
    part = largest = work.first[node]
    while part >= 0:
        if tables.node_kind[node] == ALL_PARTS:
            flows.node[part], flows.node_error[part] = rest, error
        elif work.rate[node] > 0:
            flow = flows.node[node] * (work.rate[part] / work.rate[node])
            flows.node[part] = flow
            error += rounding_error(rest, -flow)
            rest -= flow
            largest = part if flow > flows.node[largest] else largest
        part = work.sibling[part]
    if tables.node_kind[node] == ONE_PART:
        flows.node_error[largest] = rest + error


@inner_kernel
def _share_among_activities(tables: Tables, work: Work, flows: Flows, node: int) -> None:
    rest, error = flows.node[node], flows.node_error[node]
    together = tables.node_kind[node] == ALL_COPIES
    most, largest, largest_source = 0.0, -1, -1
    entry = work.first[node] if work.rate[node] > 0 else -1
    while entry >= 0:
        offer, position = work.entry_offer[entry], work.entry_position[entry]
        source, apparent = work.slots[position], work.entry_rate[entry] if together else work.rate[node]
        for activity in range(tables.activity_start[offer], tables.activity_start[offer + 1]):
            flow = flows.node[node] * (work.counts[position] * activity_rate(tables, work, activity) / apparent)
            flows.activity[activity] = flow
            _transfer(flows, source, tables.activity_target[activity], flow)
            error += rounding_error(rest, -flow)
            rest -= flow
            if flow > most:
                most, largest, largest_source = flow, activity, source
        entry = work.entry_next[entry]
    if largest >= 0 and not together:
        _transfer(flows, largest_source, tables.activity_target[largest], rest + error)


@inner_kernel
def _transfer(flows: Flows, source: int, target: int, flow: float) -> None:
    if source != target:
        add_exactly(flows.drift, flows.drift_error, source, -flow)
        add_exactly(flows.drift, flows.drift_error, target, flow)
