"""The long run of a quasi-birth-death process with any finite boundary.

Cutting out the excursions above level 0 leaves a finite chain, in which a jump up leads straight back at the rates
Up G. The sparse solvers take that. Above it, level k + 1 has the probabilities of level k times R. See Latouche and
Ramaswami, "Introduction to matrix analytic methods in stochastic modeling", chapters 6 and 8.
"""

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.errors import ConvergenceError, LimitError, UnstableError, UsageError
from pepaqn.markov.classes import closed_classes, reachable_states
from pepaqn.markov.generator import Generator, row_starts
from pepaqn.markov.qbd.blocks import LevelRates
from pepaqn.markov.qbd.logarithmic_reduction import first_passage_down
from pepaqn.markov.qbd.matrix_geometric import MatrixGeometric
from pepaqn.markov.steady.gth import sojourn_times
from pepaqn.markov.steady.long_run import steady_state
from pepaqn.markov.steady.multifrontal import SECONDS_PER_FLOP
from pepaqn.runtime.machine import memory_bytes

_CRITICAL = 1e-13  # a load so close to 1 is 1, but for the rounding of its rates
_ROUNDING_OF_LOAD = 2e-15
_LEAST_ACCURACY = 1e-6
_MATRICES, _PRODUCTS = 24, 120  # about so many are held at once, and formed in all
_MOST_SECONDS = 1800.0


def qbd_seconds(phases: int) -> float:
    """The nominal cost of `solve_qbd` apart from its boundary. It is infinite if the matrices do not fit in memory."""
    if 8 * _MATRICES * phases**2 > memory_bytes() / 2:
        return np.inf
    return 1e-3 + 2 * _PRODUCTS * phases**3 * SECONDS_PER_FLOP


def solve_qbd(boundary: Generator, level_zero: Ints, rates: LevelRates, *, initial: int = 0) -> MatrixGeometric:
    """The long-run distribution of a finite chain with levels 1, 2, ... of repeating transitions above it.

    Phases that cannot be reached are ignored. Transient phases and several closed classes are allowed.

    Args:
        boundary: The finite chain, of any shape. It includes level 0, but not the transitions up from there.
        level_zero: The state of the boundary for each phase of level 0.
        rates: The rates out of each level above 0. Level 0 also has the rates `up`.
        initial: The state of the boundary in which the process starts.

    Raises:
        UnstableError: The level can grow without bound. The error has the `load`.
        NotApplicableError: The level can come to rest for ever at any height.
        ConvergenceError: The load is within about 2e-9 of 1, where the rates' own rounding decides the result.
        LimitError: There are too many phases.
        UsageError: The arguments do not fit together.
    """
    level_zero = np.asarray(level_zero, np.int64)
    distinct = {state for state in level_zero.ravel().tolist() if 0 <= state < boundary.size}
    if level_zero.shape != (rates.phases,) or len(distinct) != rates.phases:
        raise UsageError(f"level 0 must name a different state of the boundary for each of {rates.phases} phases")
    if not 0 <= initial < boundary.size:
        raise UsageError(f"the initial state must be between 0 and {boundary.size - 1}, not {initial}")
    live = _phases_above(boundary, level_zero, rates, initial)
    arrival, ratio, above = np.zeros((3, rates.phases, rates.phases))
    load, doublings = 0.0, 0
    if live.any():
        kept = rates.restricted(live)
        load = _checked_load(kept)
        passage, spent, doublings = first_passage_down(kept)
        arrival[np.ix_(live, live)] = passage
        ratio[:, live] = rates.up[:, live] @ sojourn_times(kept.local + kept.up @ passage, kept.down.sum(axis=1))
        above[:, live] = rates.up[:, live] @ spent

    censored = _extended(boundary, boundary.size, level_zero, rates.up @ arrival)
    found = steady_state(censored, initial=initial)
    # Each closed class keeps its chance, and shares that with the levels above it.
    label = closed_classes(censored)[0] + 1
    with_excursions = found.probability.copy()
    with_excursions[level_zero] *= 1 + above.sum(axis=1)
    chance, weight = np.bincount(label, found.probability), np.bincount(label, with_excursions)
    probability = found.probability * np.divide(chance, weight, out=np.zeros_like(chance), where=weight > 0)[label]
    error = found.error_estimate + _ROUNDING_OF_LOAD * (doublings + 1 / (1 - load))
    return MatrixGeometric(probability, level_zero, ratio, above, load, found.closed_classes, doublings, error)


def _checked_load(rates: LevelRates) -> float:
    if qbd_seconds(rates.phases) > _MOST_SECONDS:
        raise LimitError(f"{rates.phases:,} phases in each level are too many for the matrix-geometric method")
    load = rates.load()
    if load >= 1 - _CRITICAL:
        raise UnstableError(f"the queue is unstable: its load is {load:.6g}, and must be below 1", load=load)
    if _ROUNDING_OF_LOAD / (1 - load) > _LEAST_ACCURACY:
        raise ConvergenceError(f"the load is only {1 - load:.1e} below 1, so rounding would decide the queue's length")
    return load


def _phases_above(boundary: Generator, level_zero: Ints, rates: LevelRates, initial: int) -> Bools:
    """The phases that may be reached above level 0, from a search in which all those levels count as one."""
    states = np.append(level_zero, boundary.size + np.arange(rates.phases))
    links = np.block([[np.zeros_like(rates.up), rates.up], [rates.down, rates.down + rates.local + rates.up]])
    graph = _extended(boundary, boundary.size + rates.phases, states, links)
    return reachable_states(graph, np.arange(graph.size) == initial)[boundary.size :]


def _extended(generator: Generator, size: int, states: Ints, rates: Floats) -> Generator:
    """The chain on `size` states, with further transitions among `states` at a dense matrix of rates."""
    row, column = np.nonzero(rates)
    source = np.append(generator.sources(), states[row])
    order = np.argsort(source, kind="stable")
    return Generator(
        row_starts(np.bincount(source, minlength=size)),
        np.append(generator.target, states[column])[order],
        np.append(generator.rate_index, len(generator.rate_table) + np.arange(len(row)))[order],
        np.append(generator.rate_table, rates[row, column]),
    )
