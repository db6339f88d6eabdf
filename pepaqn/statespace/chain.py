"""A system's Markov chain, and what its states and transitions mean."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov import Generator, flow
from pepaqn.runtime.jit import kernel_with, run
from pepaqn.statespace.packing import Layout, Packing, unpack
from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.formula import Form

_UNITS_PER_CALL = 1 << 24


@dataclass(frozen=True, eq=False)
class Chain:
    """State 0 is the initial one, and the rest follow in breadth-first order."""

    generator: Generator
    layout: Layout
    states: Ints  # packed
    actions: list[str]
    rate_action: Ints  # for each entry of the generator's rate table: its place in `actions`
    rate_marked: Bools

    @property
    def size(self) -> int:
        return self.generator.size

    def components(self) -> Iterator[tuple[Any, Automaton, slice]]:
        """The role, automaton and slots of each stored component."""
        layout = self.layout
        for role, component, first in zip(
            layout.roles, layout.system.components, layout.packing.first_slot, strict=True
        ):
            yield role, component.automaton, slice(first, first + len(component.automaton.states))

    def slot_means(self, probability: Floats) -> Floats:
        """The mean number of copies in each slot."""
        means = np.zeros(len(self.layout.packing.slot_word))
        self._over_states(_add_means, np.ascontiguousarray(probability, dtype=float), means)
        return means

    def state_values(self, weights: Callable[[Any, Automaton], Floats | float]) -> Floats:
        """In each state, the sum over all copies of `weights(role, automaton)` at the copy's local state."""
        slot_weights = np.zeros(len(self.layout.packing.slot_word))
        for role, automaton, slots in self.components():
            slot_weights[slots] = weights(role, automaton)
        values = np.zeros(self.size)
        self._over_states(_add_values, slot_weights, values)
        return values

    def form_values(self, form: Form) -> Floats:
        return self.state_values(lambda _, automaton: automaton.weights(form))

    def populations(self, probability: Floats) -> dict[str, float]:
        return self.by_name(self.slot_means(probability).tolist())

    def by_name(self, by_slot: Any, wanted: Callable[[Any], bool] = lambda role: True) -> dict[str, Any]:
        """Add up numbers, or arrays, given for each slot under the names of the wanted roles' local states."""
        totals: dict[str, Any] = {}
        for role, automaton, slots in self.components():
            for state, value in enumerate(by_slot[slots] if wanted(role) else ()):
                for name in automaton.members(state):
                    totals[name] = totals.get(name, 0.0) + value
        return totals

    def action_flows(self, probability: Floats, marked_only: bool = False) -> Floats:
        """The throughput of each of `actions`."""
        flows = flow(self.generator, probability) * (self.rate_marked if marked_only else 1.0)
        return np.bincount(self.rate_action, flows, len(self.actions)).astype(float)

    def throughputs(self, probability: Floats) -> dict[str, float]:
        return dict(zip(self.actions, self.action_flows(probability).tolist(), strict=True))

    def occupied(self, state: int) -> list[tuple[int, int, int]]:
        """The (stored component, local state, copies) that make up a state."""
        packing = self.layout.packing
        slots, counts = self._scratch()
        size = unpack(packing, self.states, state, slots, counts)
        owners = np.searchsorted(packing.first_slot, slots[:size], side="right") - 1
        rows = zip(owners, slots[:size] - packing.first_slot[owners], counts[:size], strict=True)
        return sorted((int(owner), int(local), int(count)) for owner, local, count in rows)

    def state_name(self, state: int) -> str:
        """The occupied local states, as in `Idle[2] | Busy | Server`."""
        copies: Counter[tuple[Hashable, int, str]] = Counter()
        components = self.layout.system.components
        for owner, local, count in self.occupied(state):
            automaton = components[owner].automaton
            copies[self.layout.roles[owner], id(components[owner]), automaton.states[local]] += count
        return " | ".join(name if count == 1 else f"{name}[{count}]" for (_, _, name), count in copies.items())

    def _scratch(self) -> tuple[Ints, Floats]:
        size = len(self.layout.packing.field_word) + len(self.layout.roles) + 1
        return np.zeros(size, dtype=np.int64), np.zeros(size)

    def _over_states(self, kernel: Callable[..., None], given: Floats, result: Floats) -> None:
        slots, counts = self._scratch()
        stride = max(1, _UNITS_PER_CALL // len(slots))
        for first in range(0, self.size, stride):
            end, steps = min(self.size, first + stride), 4 * (self.size - first) * len(slots)
            run(kernel, self.layout.packing, self.states, first, end, slots, counts, given, result, steps=steps)


@kernel_with(_nrt=False)
def _add_means(
    packing: Packing, states: Ints, first: int, end: int, slots: Ints, counts: Floats, chance: Floats, means: Floats
) -> None:
    for state in range(first, end):
        for position in range(unpack(packing, states, state, slots, counts)):
            means[slots[position]] += chance[state] * counts[position]


@kernel_with(_nrt=False)
def _add_values(
    packing: Packing, states: Ints, first: int, end: int, slots: Ints, counts: Floats, weights: Floats, values: Floats
) -> None:
    for state in range(first, end):
        for position in range(unpack(packing, states, state, slots, counts)):
            values[state] += weights[slots[position]] * counts[position]
