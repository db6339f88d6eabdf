"""A system's Markov chain, and what its states and transitions mean."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov import Generator, SteadyState, flow
from pepaqn.markov.generator import totals
from pepaqn.markov.steady.long_run import long_run
from pepaqn.markov.vanishing import Elimination, SparseEntries
from pepaqn.statespace.counting import slot_means, weighted_counts
from pepaqn.statespace.packing import Layout, unpack
from pepaqn.statespace.stopping import StoppedChain
from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.formula import Form, Value, evaluate, forms_in

_STATES_EVALUATED_TOGETHER = 1 << 15


class Vanishing(NamedTuple):
    """What a chain keeps of its vanishing states. A column of the entries is twice an action's place, plus the mark."""

    unreduced: "Chain"
    mask: Bools  # over the states of that chain
    initial: Floats
    rates: SparseEntries  # by state: the rate at which its timed transitions lead to immediate firings
    at_start: SparseEntries  # the mean number of immediate firings at time 0


@dataclass(frozen=True, eq=False)
class Chain:
    """The tangible states, in breadth-first order. Without immediate actions, state 0 is the initial one.

    A transition has the action of its timed activity, and leads to where the immediate ones that follow come to rest.
    So ask about actions through `action_flows`, `action_rates` and `stopped_at`, which count both.
    """

    generator: Generator
    layout: Layout
    states: Ints  # packed
    actions: list[str]
    rate_action: Ints  # for each entry of the generator's rate table: its place in `actions`
    rate_marked: Bools
    vanishing: Vanishing | None = None

    @property
    def size(self) -> int:
        return self.generator.size

    @property
    def initial(self) -> Floats:
        """The distribution at time 0."""
        return np.eye(1, self.size)[0] if self.vanishing is None else self.vanishing.initial

    @property
    def unreduced(self) -> "Chain":
        """The chain with its vanishing states, whose rates are weights. It shows what can be reached, and how."""
        if self.vanishing is None:
            return self
        return replace(self.vanishing.unreduced, layout=self.layout, actions=self.actions)

    def without(self, vanishing: Bools) -> "Chain":
        """The chain with these states eliminated. It raises what `Elimination` does."""
        counter = (2 * self.rate_action + self.rate_marked)[self.generator.rate_index]
        elimination = Elimination(self.generator, vanishing, counter)
        generator, stems, rates = elimination.reduced()
        initial, at_start = elimination.settle(self.initial)
        states = self.states.reshape(self.size, -1)[elimination.tangible].ravel()
        kept = Vanishing(self, vanishing, initial, rates, at_start)
        return Chain(
            generator, self.layout, states, self.actions, self.rate_action[stems], self.rate_marked[stems], kept
        )

    def steady_state(self, guess: Floats | None = None) -> SteadyState:
        """The long-run distribution from `initial`. `guess` may be that of a chain with similar rates."""
        return long_run(self.generator, self.initial, guess)

    def stopped_at(self, *ends: Collection[str]) -> StoppedChain:
        """The chain that stops at the first marked firing of an action in one of these sets."""
        return StoppedChain(self, ends)

    def components(self) -> Iterator[tuple[Any, Automaton, slice]]:
        """The role, automaton and slots of each stored component."""
        layout = self.layout
        for role, component, first in zip(
            layout.roles, layout.system.components, layout.packing.first_slot, strict=True
        ):
            yield role, component.automaton, slice(first, first + len(component.automaton.states))

    def slot_means(self, probability: Floats) -> Floats:
        """The mean number of copies in each slot."""
        return slot_means(self.layout.packing, self._rows, np.asarray(probability, dtype=float))

    def state_values(self, weights: Callable[[Any, Automaton], Floats | float]) -> Floats:
        """In each state, the sum over all copies of `weights(role, automaton)` at the copy's local state."""
        return weighted_counts(self.layout.packing, self._rows, self._slot_weights(weights))

    def form_values(self, form: Form) -> Floats:
        return self.state_values(_weights_in(form))

    def formula_values(self, formula: Value) -> Floats:
        """A function of the counts, in each state. It goes a slice at a time, as each operation makes an array."""
        weights = {form: self._slot_weights(_weights_in(form)) for form in forms_in([formula])}
        values, packing = np.empty(self.size), self.layout.packing
        for first in range(0, self.size, _STATES_EVALUATED_TOGETHER):
            part = slice(first, first + _STATES_EVALUATED_TOGETHER)
            counts = {form: weighted_counts(packing, self._rows[part], weights[form]) for form in weights}
            values[part] = evaluate(formula, counts.__getitem__)
        return values

    @property
    def _rows(self) -> Ints:
        return self.states.reshape(-1, self.layout.packing.words)

    def _slot_weights(self, weights: Callable[[Any, Automaton], Floats | float]) -> Floats:
        slot_weights = np.zeros(len(self.layout.packing.slot_word))
        for role, automaton, slots in self.components():
            slot_weights[slots] = weights(role, automaton)
        return slot_weights

    def populations(self, probability: Floats) -> dict[str, float]:
        return self.by_name(self.slot_means(probability).tolist())

    def by_name(self, by_slot: Any, wanted: Callable[[Any], bool] = lambda role: True) -> dict[str, Any]:
        """Add up numbers, or arrays, given for each slot under the names of the wanted roles' local states."""
        sums: dict[str, Any] = {}
        for role, automaton, slots in self.components():
            if not wanted(role):
                continue
            for state, value in enumerate(by_slot[slots]):
                for name in automaton.members(state):
                    sums[name] = sums.get(name, 0.0) + value
        return sums

    def action_flows(self, probability: Floats, marked_only: bool = False) -> Floats:
        """The throughput of each of `actions`."""
        flows = flow(self.generator, probability) * (self.rate_marked if marked_only else 1.0)
        by_action = totals(self.rate_action, flows, len(self.actions))
        if self.vanishing is not None:
            state, column, rate = self.vanishing.rates
            immediate = totals(column, probability[state] * rate, 2 * len(self.actions))
            by_action += immediate[1::2] if marked_only else immediate[::2] + immediate[1::2]
        return by_action

    def action_rates(self, labels: Collection[str], marked_only: bool = False) -> Floats:
        """For each state, the rate at which these actions fire in it or, if immediate, as it is left."""
        generator = self.generator
        rates = (generator.rate_table * self.rates_of(labels, marked_only))[generator.rate_index]
        by_state = totals(generator.sources(), rates, self.size)
        if self.vanishing is not None:
            state, column, rate = self.vanishing.rates
            by_state += totals(state, rate * self._columns_of(labels, marked_only)[column], self.size)
        return by_state

    def firings_at_start(self, labels: Collection[str], marked_only: bool = False) -> float:
        """The mean number of times that these actions fire at time 0, before the distribution is `initial`."""
        if self.vanishing is None:
            return 0.0
        _, column, firings = self.vanishing.at_start
        return float(firings @ self._columns_of(labels, marked_only)[column])

    def rates_of(self, labels: Collection[str], marked_only: bool = False) -> Bools:
        """Marks the entries of the generator's table of rates that belong to these actions."""
        return self._columns_of(labels, marked_only)[2 * self.rate_action + self.rate_marked]

    def _columns_of(self, labels: Collection[str], marked_only: bool) -> Bools:
        wanted = np.array([action in labels for action in self.actions], dtype=bool)
        return np.column_stack([wanted & (not marked_only), wanted]).ravel()

    def throughputs(self, probability: Floats) -> dict[str, float]:
        return dict(zip(self.actions, self.action_flows(probability).tolist(), strict=True))

    def occupied(self, state: int) -> list[tuple[int, int, int]]:
        """The (stored component, local state, copies) that make up a state."""
        packing = self.layout.packing
        slots = np.zeros(len(packing.field_word) + len(packing.copies) + 1, np.int64)
        counts = np.zeros(len(slots))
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


def _weights_in(form: Form) -> Callable[[Any, Automaton], Floats]:
    return lambda _, automaton: automaton.weights(form)
