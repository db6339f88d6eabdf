"""One state of a walk, and what can happen in it."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.arrays import Bools, Ints
from pepaqn.errors import LimitError
from pepaqn.statespace import Chain, Exploration
from pepaqn.studies.stepping.blocking import blocked_actions
from pepaqn.system.rates.formula import Value, evaluate

LEVELS = 2_000  # how far a walk can go in an unbounded queue


@dataclass(frozen=True)
class Transition:
    """A way to leave a state. If it is `immediate`, its `rate` is a weight. `change` is such as `Idle -> Busy`."""

    action: str
    rate: float
    immediate: bool
    change: str
    _target: bytes = field(repr=False)


class VisitedState:
    """One state, with all about it worked out when first asked for."""

    def __init__(self, model: Model, exploration: Exploration, packed: bytes) -> None:
        self.model, self.exploration, self.system = model, exploration, exploration.layout.system
        self.words: Ints = np.frombuffer(packed, dtype=np.int64)
        self._outside = {cut.name for cut in self.system.cuts if cut.is_stream}

    @cached_property
    def _search(self) -> tuple[Chain, Bools]:
        search = self.exploration.restarted(self.words, 1)
        return search.unreduced(), search.immediate_labels

    def _counts_of(self, state: int) -> Counter[str]:
        counts: Counter[str] = Counter()
        for number, local, copies in self._search[0].occupied(state):
            for name in self.system.components[number].automaton.members(local):
                counts[name] += copies
        return counts

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter({name: count for name, count in self._counts_of(0).items() if name not in self._outside})

    @cached_property
    def _copies(self) -> list[Counter[int]]:
        copies = [Counter[int]() for _ in self.system.components]
        for number, local, count in self._search[0].occupied(0):
            copies[number][local] += count
        return copies

    @property
    def components(self) -> list[tuple[str, str]]:
        rows = []
        for component, held in zip(self.system.components, self._copies, strict=True):
            states = component.automaton.states
            names = (
                states[s] if n == 1 else f"{states[s]}[{n}]" for s, n in held.items() if states[s] not in self._outside
            )
            rows.append((states[0] if states[0] in self._outside else component.name, ", ".join(names) or "none"))
        return rows

    def _value_of(self, formula: Value) -> float:
        counts = self._counts_of(0)
        return float(evaluate(formula, lambda form: sum(weight * counts[name] for name, weight in form)))

    @cached_property
    def enabled(self) -> tuple[Transition, ...]:
        if any(self._value_of(cut.at_edge) for cut in self.system.cuts):
            raise LimitError(f"a walk can follow an unbounded queue only up to {LEVELS:,}")
        (chain, immediate), rates = self._search, dict[tuple[str, bool, int], float]()
        generator = chain.generator
        for transition in range(generator.row_start[1]):
            label = generator.rate_index[transition]
            key = chain.actions[chain.rate_action[label]], bool(immediate[label]), int(generator.target[transition])
            rates[key] = rates.get(key, 0.0) + float(generator.rate_table[label])
        packed = chain.states.reshape(chain.size, -1)
        return tuple(
            Transition(action, rate, is_immediate, self._change(target), packed[target].tobytes())
            for (action, is_immediate, target), rate in rates.items()
        )

    def _change(self, target: int) -> str:
        before, after = self._counts_of(0), self._counts_of(target)
        sides = (
            " | ".join(name if n == 1 else f"{name}[{n}]" for name, n in side.items() if name not in self._outside)
            for side in (before - after, after - before)
        )
        return " -> ".join(sides).strip() if before != after else "none"

    @cached_property
    def blocked(self) -> dict[str, str]:
        enabled = {transition.action for transition in self.enabled}
        return blocked_actions(self.model, self.system, self._copies, enabled, self._value_of)
