"""Drive the search: give it room, stop it at the limits, and turn its faults into errors."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Ints
from pepaqn.errors import LimitError, ModelError
from pepaqn.limits import Limits
from pepaqn.markov.generator import Generator
from pepaqn.markov.vanishing import TimelessTrapError
from pepaqn.runtime import machine, progress
from pepaqn.runtime.ahead import compiling_ahead
from pepaqn.runtime.jit import must_compile, run, worth_compiling
from pepaqn.statespace import search
from pepaqn.statespace.chain import Chain
from pepaqn.statespace.lower_bound import states_at_least
from pepaqn.statespace.packing import Layout, lay_out
from pepaqn.statespace.search import EXPANDED, FOUND, LABELLED, Store
from pepaqn.statespace.successors import TOO_MANY_OUTCOMES, new_outcomes
from pepaqn.statespace.traces import describe_path, timeless_trap
from pepaqn.statespace.transition_cache import Keys, find_keys, new_memo
from pepaqn.system.rates.faults import fault_diagnostic
from pepaqn.system.rates.kernel import new_work
from pepaqn.system.rates.tables import IMMEDIATE, tabulate
from pepaqn.system.system import System
from pepaqn.tabular import at_least

_MOST_DIRECT_BITS = 26  # at the start
_DIRECT_OVER_HASHED, _DIRECT_SHARE = 16, 1 / 6  # later: how many times a hash table's size, and how much of the memory
_LEAST_COMPACTED = 1 << 26  # transitions, from which a byte for each label repays compiling the solvers again
_RESERVED_FROM, _RESERVED = 1 << 19, 1 << 23  # transitions
_MOST_STATES = 2**31 - 2
# Memory for a state and for a transition, with what the solvers will need beside the chain.
_USUAL_BYTES = 110, 18
_LEAST_BYTES = 80, 8  # for a user who has raised the limit on states: enough for the long run by sweeps alone
# A lower bound on the size is sought once the search has cost about as much as the bound will.
_LOOKS_AHEAD = ((20_000, 2), (700_000, 10))  # the states expanded, and the patience of the climb
_STATES_SCOUTED = 1_000
_MOST_BUDGET = 2_000_000
_STEPS_PER_UNIT = 40  # interpreted statements for one unit of the kernel's budget


def build_chain(system: System, limits: Limits, roles: Sequence[Hashable] | None = None) -> Chain:
    """The reachable states and transitions. Components are aggregated only if they have the same role.

    Raises:
        ModelError: A reachable state breaks the rate rule, or immediate actions can go on for ever.
        LimitError: The chain has too many states, or does not fit in memory.
    """
    return Exploration(system, limits, roles).finish()


def tangible_chain(chain: Chain, vanishing: Bools) -> Chain:
    """The chain with its vanishing states eliminated.

    Raises:
        ModelError: Immediate actions can go on for ever.
    """
    try:
        return chain.without(vanishing)
    except TimelessTrapError as trap:
        raise ModelError(timeless_trap(chain, trap.states)) from None


class Exploration:
    """A breadth-first search of a system's states, which can be run a part at a time.

    Args:
        system: What to explore.
        limits: The most states, vanishing ones included.
        roles: One for each component. Only components of the same role are aggregated.
        start: For each component, its copies in each local state, if not the initial ones.
    """

    def __init__(
        self,
        system: System,
        limits: Limits,
        roles: Sequence[Hashable] | None = None,
        start: Sequence[Counter[int]] | None = None,
    ) -> None:
        self.limits = limits
        self.layout: Layout = lay_out(system, roles or [None] * len(system.components), start)
        self.tabulation = tabulate(self.layout.system)
        self.bound = system.state_bound()
        self.work = new_work(self.tabulation)
        self.outcomes = new_outcomes(self.tabulation.tables, self.layout.packing, 256)
        self.units_per_state = 2.0 * len(self.layout.roles) + 1
        self._keys: dict[int, Keys] = {}  # by bound, and shared with restarted searches
        self._start(self.layout.initial)

    def _start(self, states: Ints) -> None:
        words, bits = self.layout.packing.words, self.layout.bits
        found = len(states) // words
        capacity = max(found, min(self.bound, self.limits.states, 1024))
        direct = bits <= _MOST_DIRECT_BITS and 1 << bits <= 64 * self.bound
        rates = np.zeros(256)
        self.store = Store(
            direct=direct,
            width=words,
            states=np.concatenate([states, np.zeros((capacity - found) * words, dtype=np.int64)]),
            state_index=np.zeros(1 << bits if direct else _table_size(capacity), dtype=np.int32),
            row_start=np.zeros(capacity + 1, dtype=np.int64),
            target=np.zeros(4096, dtype=np.int32),
            label=np.zeros(4096, dtype=np.int32),
            label_rate=rates,
            label_bits=rates.view(np.int64),
            label_kind=np.zeros(len(rates), dtype=np.int64),
            label_index=np.zeros(_table_size(len(rates)), dtype=np.int32),
            progress=np.array([0, found, 0], dtype=np.int64),
            waiting=np.zeros(256 * words, dtype=np.int64),
            unknown=np.zeros(256, dtype=np.int64),
        )
        self._eliminated = 0
        if self.bound not in self._keys:
            self._keys[self.bound] = find_keys(self.layout, self.tabulation, self.bound)
        self.memo = new_memo(self._keys[self.bound], words)
        self._index(search.index_states, found)

    @property
    def expanded(self) -> int:
        """The number of states that have their transitions. Once `chain` is called, it counts only the chain's."""
        return int(self.store.progress[EXPANDED]) - self._eliminated

    def structure(self) -> bytes:
        """Equal for systems that differ only in their rates."""
        parts = [*self.tabulation.tables, *self.layout.packing, self.layout.initial]
        return b"|".join(np.asarray(part).tobytes() for part in parts if np.asarray(part).dtype.kind == "i")

    def rerate(self, earlier: Chain) -> Chain | None:
        """The chain on the states of one with the same structure, or None if a rate has opened or closed a path."""
        self._start(earlier.unreduced.states)
        try:
            chain = self.finish()
        except (ModelError, LimitError):  # perhaps in a state that is no longer reachable
            chain = None
        old = earlier.unreduced.generator
        if chain is not None:
            new = chain.unreduced.generator
            if np.array_equal(new.row_start, old.row_start) and np.array_equal(new.target, old.target):
                return chain
        self._start(self.layout.initial)
        return None

    def around(self, states: Ints, enough: int) -> Chain:
        """The chain near some packed states, which are its first, with about `enough` states expanded."""
        return self.restarted(states, enough).chain()

    def restarted(self, states: Ints, enough: int, in_order: bool = False) -> "Exploration":
        """A new search from some packed states, advanced by about `enough`.

        With `in_order`, each state's transitions come in the order that they have in the whole chain.
        """
        scout = copy(self)
        scout.bound = self.bound if in_order else enough  # which sizes its arrays, and orders its channels
        scout._start(states)
        scout.advance(enough)
        return scout

    def finish(self) -> Chain:
        """The whole chain, with the errors of `build_chain`. One that is sure to be too large is refused early."""
        most = self.limits.states
        for effort, patience in _LOOKS_AHEAD:
            if self.bound > most > effort and not self.advance(effort) and (least := self._at_least(patience)) > most:
                raise self.limits.exceeded("states", f"the chain has {at_least(least)} states")
        self.advance(None)
        chain = self.chain()
        generator = chain.generator
        if len(generator.target) < _LEAST_COMPACTED or len(generator.rate_table) > 1 << 8:
            return chain
        return replace(chain, generator=replace(generator, rate_index=generator.rate_index.astype(np.uint8)))

    def size(self, effort: int) -> tuple[int, bool]:
        """The number of states if it is below about `effort`, and True. Otherwise a lower bound, and False."""
        try:
            if self.advance(min(effort, self.limits.states)):
                return self.chain().size, True
        except LimitError:
            return int(self.store.progress[FOUND]), False
        return self._at_least(_LOOKS_AHEAD[0][1], enough=self.bound), False

    def _at_least(self, patience: int, enough: int | None = None) -> int:
        found = int(self.store.progress[FOUND])
        if self.tabulation.tables.has_immediates:  # which may keep the chain from the states that are counted on
            return found
        around, enough = partial(self.around, enough=_STATES_SCOUTED), enough or self.limits.states
        return max(found, states_at_least(self.layout.system, self.layout.initial, around, enough, patience))

    def advance(self, enough: int | None) -> bool:
        """Expand states until none is left, which gives True, or until about `enough` are expanded."""
        while True:
            expanded, found = int(self.store.progress[EXPANDED]), int(self.store.progress[FOUND])
            if expanded == found or (enough is not None and expanded >= enough):
                return expanded == found
            # The bound can be far too high, so it counts only as far as the frontier and the search so far bear it out.
            expected = min(self.bound, enough or self.bound, found + 12 * (found - expanded) + 3 * expanded) - expanded
            steps = expected * self.units_per_state * _STEPS_PER_UNIT
            budget = _MOST_BUDGET if worth_compiling(search.expand, steps) else 300
            budget = budget if enough is None else min(budget, int(enough * self.units_per_state))
            self._expand(budget, steps)
            progress.report("Exploring states", found, None)

    def expand_from(self, states: Ints, first: int, end: int) -> None:
        """Start again with these packed states found, and expand those from `first` up to exactly `end`, or all."""
        self._start(states)
        self.store.progress[EXPANDED] = first
        charge = 1 + len(self.layout.packing.copies)  # the least of its budget that the kernel spends on a state
        while (left := end - self.expanded) > 0 and self.expanded < self.store.progress[FOUND]:
            steps = min(left, self.bound) * self.units_per_state * _STEPS_PER_UNIT
            self._expand(min(left * charge, _MOST_BUDGET), steps)

    def _expand(self, budget: int, steps: float) -> None:
        tables, packing = self.tabulation.tables, self.layout.packing
        scratch = self.outcomes, self.memo, self.store
        with compiling_ahead("pepaqn.markov.precompile") if must_compile(search.expand, steps) else nullcontext():
            status = run(search.expand, tables, self.work, packing, *scratch, budget, steps=steps)
        if status != search.PAUSED:
            self._attend_to(status)

    def _attend_to(self, status: int) -> None:
        store = self.store
        if status == search.STATES_FULL:
            self._add_room_for_states()
        elif status == search.TRANSITIONS_FULL:
            self._add_room_for_transitions()
        elif status == search.LABELS_FULL:
            self._check_memory(len(store.label_rate) * 100)
            rates = np.resize(store.label_rate, 2 * len(store.label_rate))
            index = np.zeros(_table_size(len(rates)), dtype=np.int32)
            kinds = np.resize(store.label_kind, len(rates))
            self.store = store._replace(
                label_rate=rates, label_bits=rates.view(np.int64), label_kind=kinds, label_index=index
            )
            self._index(search.index_labels, int(store.progress[LABELLED]))
        elif status == search.STEPS_FULL:
            self._double(self.memo.step_change, self.memo.step_label)
        elif status == search.BATCH_FULL:
            self._double(store.waiting, store.unknown)
        elif status == TOO_MANY_OUTCOMES:
            capacity = 4 * len(self.outcomes.rate)
            self._check_memory(capacity * 32 * (3 + self.layout.packing.words))
            self.outcomes = new_outcomes(self.tabulation.tables, self.layout.packing, capacity)
        else:
            path = describe_path(self.unreduced(), self.expanded)
            raise ModelError(fault_diagnostic(self.tabulation, self.work, status, path))

    def _double(self, *arrays: Ints) -> None:
        self._check_memory(64 * len(arrays[0]))
        for array in arrays:
            array.resize(2 * len(array), refcheck=False)

    def _add_room_for_transitions(self) -> None:
        """A new large array costs nothing until it is written, and then comes in huge pages, unlike a grown one."""
        store, size = self.store, len(self.store.target)
        self._check_memory(0)
        if size < _RESERVED_FROM or size >= _RESERVED:
            for array in (store.target, store.label):
                array.resize(size + (size if size < _RESERVED else size // 4), refcheck=False)
            return
        target, label = np.empty(_RESERVED, np.int32), np.empty(_RESERVED, np.int32)
        target[:size], label[:size] = store.target, store.label
        self.store = store._replace(target=target, label=label)

    def _add_room_for_states(self) -> None:
        store = self.store
        found, most = int(store.progress[FOUND]), min(self.limits.states, _MOST_STATES)
        if found >= most:
            raise self.limits.exceeded("states", f"the chain has more than {found:,} states")
        capacity = min(most, found + max(found // 2, min(3 * found, 1 << 18)))
        self._check_memory((capacity - found) * 8 * store.width)
        store.states.resize(capacity * store.width, refcheck=False)
        store.row_start.resize(capacity + 1, refcheck=False)
        if not store.direct and len(store.state_index) < _table_size(capacity):
            places, hashed = 1 << self.layout.bits, _table_size(capacity)
            direct = places <= _DIRECT_OVER_HASHED * hashed and 4 * places <= _DIRECT_SHARE * machine.memory_bytes()
            index = np.zeros(places if direct else hashed, dtype=np.int32)
            self.store = store._replace(direct=direct, state_index=index)
            self._index(search.index_states, found)

    def _index(self, kernel: Callable[..., Any], end: int) -> None:
        for first in range(0, end, 1 << 22):
            run(kernel, self.store, first, min(end, first + (1 << 22)), steps=10 * (end - first))

    def _check_memory(self, besides: int) -> None:
        found, transitions = int(self.store.progress[FOUND]), int(self.store.row_start[self.expanded])
        state_bytes, transition_bytes = _LEAST_BYTES if self.limits.states > Limits().states else _USUAL_BYTES
        for_states = max(found * state_bytes, self.store.state_index.nbytes) + found * 8 * self.store.width
        needed = besides + for_states + transitions * transition_bytes
        if needed > 1 << 27 and needed > 0.9 * (memory := machine.memory_bytes()):
            raise LimitError(
                f"the chain would not fit in the {memory / 2**30:.1f} GB of memory available: "
                f"it has more than {found:,} states and {transitions:,} transitions"
            )

    def chain(self) -> Chain:
        """What has been found so far, in which states not yet expanded have no transitions. Ends the search.

        Raises:
            ModelError: Immediate actions can go on for ever.
        """
        chain = self.unreduced()
        if not self.tabulation.tables.has_immediates:
            return chain
        vanishing = self.vanishing(chain)
        self._eliminated = int(vanishing.sum())
        return tangible_chain(chain, vanishing)

    def vanishing(self, unreduced: Chain) -> Bools:
        """The states of the unreduced chain that have immediate activities."""
        generator, vanishing = unreduced.generator, np.zeros(unreduced.size, dtype=bool)
        if self.tabulation.tables.has_immediates:
            vanishing[generator.sources()[self.immediate_labels[generator.rate_index]]] = True
        return vanishing

    @property
    def immediate_labels(self) -> Bools:
        """Which entries of the unreduced chain's table of rates are the weights of immediate activities."""
        return self.store.label_kind & IMMEDIATE > 0

    def unreduced(self) -> Chain:
        """As `chain`, but with the vanishing states left in."""
        store = self.store
        expanded, found, labelled = (int(count) for count in store.progress)
        store.row_start[expanded + 1 :] = store.row_start[expanded]
        end = int(store.row_start[expanded])
        for array, size in ((store.row_start, found + 1), (store.states, found * store.width)):
            array.resize(size, refcheck=False)
        for array in (store.target, store.label):
            array.resize(end, refcheck=False)
        rates = store.label_rate[:labelled].copy()
        if not np.isfinite(rates).all():
            raise LimitError(
                "the rates add up to more than a floating-point number can hold: choose a shorter time unit"
            )
        generator = Generator(store.row_start, store.target, store.label, rates)
        kinds = store.label_kind[:labelled]
        return Chain(generator, self.layout, store.states, self.tabulation.labels, kinds // 4, kinds % 2 == 1)


def _table_size(entries: int) -> int:
    return 1 << (3 * entries // 2).bit_length()
