"""The whole Markov chain of a model, for use with other tools."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.statespace import Chain


@dataclass(frozen=True, eq=False, repr=False)
class MarkovChain:
    """The reachable states, with identical components counted. State 0 is the initial one.

    With immediate actions, the states are those in which time passes, the start is the distribution `initial`, and a
    transition has the action of its timed activity.
    """

    _chain: Chain

    def __len__(self) -> int:
        return self._chain.size

    def __repr__(self) -> str:
        return f"<MarkovChain with {len(self):,} states>"

    @cached_property
    def generator(self) -> Any:
        """The generator matrix as a SciPy CSR array. Each row sums to 0."""
        return self._chain.generator.to_scipy()

    @property
    def initial(self) -> Floats:
        """The probability of each state at time 0."""
        return self._chain.initial

    @cached_property
    def probabilities(self) -> Floats:
        """The long-run probability of each state."""
        return self._chain.steady_state().probability

    @cached_property
    def states(self) -> list[str]:
        """A distinct name for each state, as in `{Idle[2], Busy} | Server`, where braces hold counted copies."""
        columns = [self._component_names(number) for number in range(len(self._chain.layout.roles))]
        names = [" | ".join(parts) for parts in zip(*columns, strict=True)] or ["Stop"]
        if len(set(names)) < len(names):  # quoted names may hold the separators
            uses = Counter(names)
            names = [f'{name} "{state}"' if uses[name] > 1 else name for state, name in enumerate(names)]
        return names

    def transitions(self) -> Iterator[tuple[int, int, str, float]]:
        """Each source, target, action and rate, self-loops included. Equal activities are added up."""
        chain, generator = self._chain, self._chain.generator
        actions = [chain.actions[action] for action in chain.rate_action]
        rates = generator.rate_table.tolist()
        for source in range(chain.size):
            row = slice(*generator.row_start[source : source + 2])
            totals: dict[tuple[int, str], float] = {}
            for target, label in zip(generator.target[row].tolist(), generator.rate_index[row].tolist(), strict=True):
                totals[target, actions[label]] = totals.get((target, actions[label]), 0.0) + rates[label]
            for (target, action), rate in sorted(totals.items()):
                yield source, target, action, rate

    def to_networkx(self) -> Any:
        """The derivation graph as a `MultiDiGraph` on the states' names. Each edge has an `action` and a `rate`."""
        import networkx

        graph, names = networkx.MultiDiGraph(), self.states
        graph.add_nodes_from((name, {"index": state}) for state, name in enumerate(names))
        for source, target, action, rate in self.transitions():
            graph.add_edge(names[source], names[target], key=action, action=action, rate=rate)
        return graph

    def _component_names(self, number: int) -> list[str]:
        """What one stored component looks like in each state."""
        packing, component = self._chain.layout.packing, self._chain.layout.system.components[number]
        own = slice(*packing.field_start[number : number + 2])
        words = self._chain.states.reshape(len(self), packing.words)
        fields: Ints = (words[:, packing.field_word[own]] >> packing.field_shift[own]) & packing.field_mask[own]
        local = component.automaton.states
        if component.copies == 1:
            return [local[state] for state in fields[:, 0].tolist()]
        counts = np.column_stack([component.copies - fields.sum(axis=1), fields])
        distinct, places = np.unique(counts, axis=0, return_inverse=True)
        names = []
        for row in distinct.tolist():
            held = (name if count == 1 else f"{name}[{count}]" for name, count in zip(local, row, strict=True) if count)
            names.append("{" + ", ".join(held) + "}")
        return [names[place] for place in places.ravel().tolist()]
