"""Gauss-Seidel and successive over-relaxation (SOR), straight on a generator's rows.

In turn, each weight becomes x_j + omega (inflow_j / exit_j - x_j). The state then adds its outflows to the inflows of
its targets, so no transposed copy of the chain is needed, and a state of negligible weight costs almost nothing.

Stewart, "Introduction to the numerical solution of Markov chains".
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator, row_slices, totals
from pepaqn.runtime.jit import kernel, kernel_with, run

FLOOR = 1e-200  # iterates stay above this, so that their ratios exist
NEGLIGIBLE = 1e30 * FLOOR  # smaller weights may feel the floor, so their changes do not count
RELIABLE = 1e-100  # the iteration vouches for the relative error of probabilities above this
ALWAYS_COMPILED = 1e9  # the steps to declare for a kernel that only large chains reach

_SAMPLED_STATES = 300
_LONGEST_SAMPLED_ROW = 200


class GaussSeidel:
    """Sweeps over an irreducible chain. Several threads may share one."""

    def __init__(self, generator: Generator) -> None:
        self.generator, self.exit_rate = generator, exit_rates(generator)
        self._slices = row_slices(generator.row_start)

    def sweep(self, weight: Floats, inflow: Floats, count: int, omega: float = 1.0) -> None:
        """Sweep `count` times, in place. `inflow` holds the flow into each state from later ones, before and after."""
        for _ in range(count):
            self._pass(weight, inflow, omega)

    def prime(self, weight: Floats, inflow: Floats) -> None:
        """Fill `inflow` for weights that no sweep has made."""
        self._pass(weight, inflow, 0.0)

    def reversibility(self, weight: Floats) -> float:
        """The share of a typical state's outflow that an equal flow in the other direction balances, from a sample."""
        generator = self.generator
        states = np.random.default_rng(0).integers(generator.size, size=_SAMPLED_STATES)
        owner, target, rate = self._sampled_rows(states)
        move, second_target, second_rate = self._sampled_rows(target)
        source = states[owner]
        back = totals(move, second_rate * (second_target == source[move]), len(target)) * weight[target]
        forth = weight[source] * rate * (source != target)
        shares = totals(owner, np.minimum(forth, back), len(states)) / (weight[states] * self.exit_rate[states])
        counted = shares[weight[states] > NEGLIGIBLE]
        return float(counted.mean()) if len(counted) else 0.0

    def _sampled_rows(self, states: Ints) -> tuple[Ints, Ints, Floats]:
        """The transitions of those of the states that have few: the source's place in `states`, target and rate."""
        generator = self.generator
        short = np.flatnonzero(generator.row_start[states + 1] - generator.row_start[states] <= _LONGEST_SAMPLED_ROW)
        starts, transitions = generator.transitions_of(states[short])
        rate = generator.rate_table[generator.rate_index[transitions]]
        return np.repeat(short, np.diff(starts)), generator.target[transitions], rate

    def _pass(self, weight: Floats, inflow: Floats, omega: float) -> None:
        chain = *self.generator.rows, self.generator.rate_table, self.exit_rate
        for first, last in self._slices:
            run(_push, *chain, omega, weight, inflow, first, last, steps=ALWAYS_COMPILED)


def exit_rates(generator: Generator) -> Floats:
    """The rate at which each state is left, which excludes its self-loops."""
    exit_rate = np.empty(generator.size)
    for first, last in row_slices(generator.row_start):
        run(_add_rates, *generator.rows, generator.rate_table, exit_rate, first, last, steps=ALWAYS_COMPILED)
    return exit_rate


@kernel
def _add_rates(
    row_start: Ints, target: Ints, rate_index: Ints, rate_table: Floats, exit_rate: Floats, first: int, last: int
) -> None:
    for i in range(first, last):
        total = 0.0
        for k in range(np.uint64(row_start[i]), np.uint64(row_start[i + 1])):
            if target[k] != i:
                total += rate_table[rate_index[k]]
        exit_rate[i] = total


@kernel_with(fastmath={"contract"})
def _push(
    row_start: Ints,
    target: Ints,
    rate_index: Ints,
    rate_table: Floats,
    exit_rate: Floats,
    omega: float,
    weight: Floats,
    inflow: Floats,
    first: int,
    last: int,
) -> None:
    """Over-relaxation is held back where a weight is far too great, so that it stays positive."""
    row_end = row_start[1:]
    for j in range(np.uint64(first), np.uint64(last)):
        new = weight[j]
        if new <= FLOOR and inflow[j] == 0:
            continue
        if omega > 0:
            balanced = inflow[j] * (1 / exit_rate[j])  # the division need not wait for the state before
            excess = (new if new > FLOOR else balanced) - balanced
            weight[j] = new = max(balanced + (1 - omega) * min(excess, balanced), FLOOR)
        if new > FLOOR:
            for k in range(np.uint64(row_start[j]), np.uint64(row_end[j])):
                inflow[target[k]] += new * rate_table[rate_index[k]]
        inflow[j] = 0.0
