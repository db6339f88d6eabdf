"""A system's state as one vector of counts, by slot, and the sums that are reported from it."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.system.automaton import Activity
from pepaqn.system.rates.channels import Party
from pepaqn.system.rates.formula import Form, Value, evaluate, forms_in
from pepaqn.system.system import System


class Slots:
    def __init__(self, system: System) -> None:
        self.system = system
        self.start = [0, *accumulate(len(component.automaton.states) for component in system.components)]
        self.size = self.start[-1]
        self.owner = np.repeat(np.arange(len(system.components)), np.diff(self.start))
        self.copies = np.array([float(component.copies) for component in system.components])[self.owner]
        self.initial = np.zeros(self.size)
        self.initial[self.start[:-1]] = self.copies[self.start[:-1]]
        self.states = [state for component in system.components for state in component.automaton.states]
        self.names = list(system.holders)
        self._populations = self.matrix([((name, 1.0),) for name in self.names])

    def matrix(self, forms: Sequence[Form]) -> Any:
        """The sparse matrix that takes counts to the values of `forms`."""
        components = self.system.components
        terms = [
            (row, self.start[number] + state, coefficient)
            for row, form in enumerate(forms)
            for name, coefficient in form
            for number in self.system.holders.get(name, ())
            for state in components[number].automaton.holders[name]
        ]
        rows, columns, coefficients = np.array(terms).reshape(-1, 3).T
        return sparse_matrix(rows, columns, coefficients, (len(forms), self.size))

    def weights(self, form: Form) -> Floats:
        """What one copy in each slot adds to `form`."""
        weights, components = np.zeros(self.size), self.system.components
        for number in self.system.counted_in(form):
            weights[self.start[number] : self.start[number + 1]] = components[number].automaton.weights(form)
        return weights

    def bounds(self, form: Form) -> tuple[float, float]:
        """The least and the most that `form` can be, if each copy can be in any of its local states."""
        weights, starts = self.weights(form) * self.copies, self.start[:-1]
        return float(np.minimum.reduceat(weights, starts).sum()), float(np.maximum.reduceat(weights, starts).sum())

    def jumps(self, form: Form, enabled: Callable[[int, Activity], bool] = lambda slot, activity: True) -> set[int]:
        """0, and the changes that one firing of `enabled` activities can make to a form with whole weights."""
        system, found = self.system, {0}
        weights = self.weights(form).astype(int).tolist()
        for channel in system.channels:
            jumps: dict[Party, set[int]] = {}
            for party, _ in reversed(list(channel.parties())):
                if isinstance(party, int):
                    first, offers = self.start[party], system.components[party].automaton.offers[channel.action]
                    moves = ((first + state, one) for state, row in offers.items() for one in row)
                    jumps[party] = {weights[first + one.target] - weights[n] for n, one in moves if enabled(n, one)}
                elif party.together:
                    jumps[party] = {0}
                    for part in party.parts:
                        jumps[party] = {jump + other for jump in jumps[party] for other in jumps[part]}
                else:
                    jumps[party] = set().union(*(jumps[part] for part in party.parts))
            found |= jumps[channel.root]
        return found

    def stride(self, form: Form) -> int:
        """What a form with whole weights always differs from its initial value by a multiple of. 0 if it is fixed."""
        return math.gcd(*self.jumps(form))

    def evaluated(self, formulas: Sequence[Value], counts: Floats, extra: float = 0.0) -> Floats:
        """The formulas, along the last axis in place of the slots. `extra` is added to each weighted count in them."""
        forms = forms_in(formulas)
        known = dict(zip(forms, along_last_axis(self.matrix(forms), counts).T + extra, strict=True))
        values = np.zeros((*counts.shape[:-1], len(formulas)))
        for column, formula in enumerate(formulas):
            values[..., column] = evaluate(formula, known.__getitem__)
        return values

    def populations(self, counts: Floats) -> Floats:
        """The population of each of `names`. The last axis of `counts` is the slots."""
        return along_last_axis(self._populations, counts)

    def capacities(self) -> Floats:
        """The most that each population can be."""
        components, holders = self.system.components, self.system.holders
        return np.array([float(sum(components[number].copies for number in holders[name])) for name in self.names])


def sparse_matrix(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Any:
    """Entries in the same place add up."""
    from scipy.sparse import csr_array

    places = (np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64))
    return csr_array((np.broadcast_to(values, places[0].shape).astype(float), places), shape=shape)


def along_last_axis(matrix: Any, vectors: Floats) -> Floats:
    leading = vectors.shape[:-1]
    flat = vectors.reshape(int(np.prod(leading)), vectors.shape[-1])
    product: Floats = (matrix @ flat.T).T
    return product.reshape(*leading, matrix.shape[0])


def throughputs(system: System, channel_rates: Floats) -> Floats:
    """Add up the last axis, which is the channels, by the system's `labels`."""
    numbers = {label: number for number, label in enumerate(system.labels)}
    rows = [numbers[channel.label] for channel in system.channels]
    return along_last_axis(sparse_matrix(rows, range(len(rows)), 1.0, (len(numbers), len(rows))), channel_rates)
