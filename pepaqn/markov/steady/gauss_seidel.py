"""Gauss-Seidel and successive over-relaxation (SOR).

In turn, each weight becomes x_j + omega (inflow_j / exit_j - x_j). On the generator's own rows, the state then adds
its outflows to the inflows of its targets. That needs no copy of the chain, and a state of negligible weight costs
almost nothing. On diagonals, the same sweep updates a block of states at a time, and is several times as fast.

Stewart, "Introduction to the numerical solution of Markov chains".
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.diagonals import Diagonals, block_inflow, lay_out_diagonals, padded_zeros, unpadded
from pepaqn.markov.generator import Generator, row_slices, totals
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel, kernel_with, run
from pepaqn.runtime.lanes import WIDTH, load, store, where_greater

FLOOR = 1e-200  # iterates stay above this, so that their ratios exist
NEGLIGIBLE = 1e30 * FLOOR  # smaller weights may feel the floor, so their changes do not count
RELIABLE = 1e-100  # the iteration vouches for the relative error of probabilities above this

_SAMPLED_STATES = 300
_LONGEST_SAMPLED_ROW = 200
_LEAST_FILL = 1.3  # the transitions on a mean diagonal, below which the rows are as fast
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float64)


class GaussSeidel:
    """Sweeps over an irreducible chain. Several threads may share one."""

    def __init__(self, generator: Generator) -> None:
        self.generator, self._padded_exit_rate = generator, padded_zeros(1, generator.size)[0]
        self.exit_rate = exit_rates(generator, unpadded(self._padded_exit_rate, generator.size))
        self._slices = row_slices(generator.row_start)

    def sweep(self, weight: Floats, inflow: Floats, count: int, omega: float = 1.0) -> None:
        """Sweep `count` times, in place. `inflow` holds the flow into each state from later ones, before and after."""
        for _ in range(count):
            self._pass(weight, inflow, omega)

    def prime(self, weight: Floats, inflow: Floats) -> None:
        """Fill `inflow` for weights that no sweep has made."""
        self._pass(weight, inflow, 0.0)

    def relax(self, padded: Floats, count: int, omega: float, diagonals: Diagonals | None) -> None:
        """Sweep `count` times from any weights in a padded vector, in place."""
        weight = unpadded(padded, self.generator.size)
        if diagonals is None:
            inflow = np.zeros(len(weight))
            self.prime(weight, inflow)
            self.sweep(weight, inflow, count, omega)
            return
        weight[weight <= FLOOR] = 0
        arguments = *diagonals, self._padded_exit_rate, _LANE_NUMBERS, omega, padded
        for first, last in row_slices(diagonals.start) * count:
            run(_relax_blocks, *arguments, first, last, steps=ALWAYS_COMPILED)
        np.maximum(weight, FLOOR, out=weight)

    def diagonals(self, most_bytes: float = np.inf) -> Diagonals | None:
        """The chain laid out for `relax`, if that is faster and fits."""
        found = lay_out_diagonals(self.generator, self.generator.rate_table, for_sweeps=True, most_bytes=most_bytes)
        return found if found and _LEAST_FILL * found.start[-1] <= len(self.generator.target) else None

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


def exit_rates(generator: Generator, out: Floats | None = None) -> Floats:
    """The rate at which each state is left, which excludes its self-loops."""
    exit_rate = np.empty(generator.size) if out is None else out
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


@kernel_with(_nrt=False)
def _relax_blocks(
    first_state: Ints,
    start: Ints,
    entries: Ints,
    patterns: Floats,
    exit_rate: Floats,
    lane_numbers: Floats,
    omega: float,
    weight: Floats,
    first: int,
    last: int,
) -> None:
    """As `_push`, on padded vectors in which 0 stands for FLOOR."""
    for block in range(first, last):
        state, end = first_state[np.uint64(block)], first_state[np.uint64(block + 1)]
        old, holding_time = load(weight, WIDTH + state), 1 / load(exit_rate, WIDTH + state)
        balanced = block_inflow(start, entries, patterns, weight, block) * holding_time
        excess = where_greater(old, 0.0, old, balanced) - balanced
        new = balanced + (1 - omega) * where_greater(excess, balanced, balanced, excess)
        new = where_greater(FLOOR, new, 0.0, new)
        store(weight, WIDTH + state, where_greater(end - state, load(lane_numbers, 0), new, old))
