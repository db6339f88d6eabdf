"""Solves submodels of a window. One that is unbounded is read as a boundary with repeating levels above it.

The chain of the window shows the transitions of a band of levels, at least as wide as the longest jump. If they lead to
no phase that the band lacks, then every later band is the same, and the bands are the levels of a quasi-birth-death
process. See Latouche and Ramaswami, "Introduction to matrix analytic methods in stochastic modeling".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError, UnstableError
from pepaqn.limits import Limits
from pepaqn.markov import Generator, LevelRates, MatrixGeometric, qbd_seconds, solve_qbd
from pepaqn.markov.generator import row_starts
from pepaqn.routes.ctmc.isomorphic import OncePerKind
from pepaqn.routes.ctmc.solvers import ChainSolver, Observation
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.matrix_geometric.repetition import LevelStructure, levels_of
from pepaqn.statespace import Chain, build_chain
from pepaqn.system.window import Window

_PERIODS = (1, 2, 3, 4, 5, 6, 8, 12)  # where phases alternate with the level, a band must hold whole periods


class UnsettledPhasesError(LimitError):
    """The phases have not settled by the level at which a cut's band starts. Its argument is the cut's name."""


@dataclass(frozen=True, eq=False)
class FoldedState:
    """`probability` is by state of the window, with that of every later band added to the first one's.

    `boundary` lists the states up to that band, and `band` those in it. Each band is `width` levels high.
    """

    probability: Floats
    solver: str
    solution: MatrixGeometric | None = None
    boundary: Ints | None = None
    band: Ints | None = None
    width: int = 0


class Coordinates(NamedTuple):
    """For each state of a chain. The level is -1 where the unbounded component is in none of its phases."""

    level: Ints
    phase: Ints
    others: Ints  # the packed state of the other components, a row for each


class LevelSolver(ChainSolver):
    """Its solutions are `FoldedState`s. `starts` has the first level of the band for each cut, by its name."""

    def __init__(self, window: Window, starts: Mapping[str, int], limits: Limits) -> None:
        super().__init__(OncePerKind(partial(_solve, window=window, starts=starts, limits=limits)))

    def observe(self, requests: Sequence[tuple[Any, Observation]]) -> list[Floats]:
        return [observation(folded.probability) for folded, observation in requests]


def coordinates(chain: Chain, levels: LevelStructure) -> Coordinates:
    marker = next(iter(levels.cut.edge), levels.cut.name)
    automaton, slots = next(
        (part, own) for _, part, own in chain.components() if marker in part.holders and len(part.states) > 1
    )
    local = chain.state_values(lambda _, part: np.arange(float(len(part.states))) if part is automaton else 0.0).astype(
        np.int64
    )
    packing, others = chain.layout.packing, chain.states.reshape(chain.size, -1).copy()
    word = packing.slot_word[slots.start + 1]
    if levels.index is None:
        others[:, word] -= local * packing.slot_unit[slots.start + 1]
        return Coordinates(local, np.zeros_like(local), others)
    others[:, word] -= packing.slot_unit[slots.start + local]
    places = np.array([levels.index.places.get(automaton.members(s)[0], (0, -1)) for s in range(len(automaton.states))])
    return Coordinates(places[local, 1], places[local, 0], others)


def _solve(submodel: Submodel, window: Window, starts: Mapping[str, int], limits: Limits) -> tuple[Chain, FoldedState]:
    chain = build_chain(submodel.system, limits, submodel.roles)
    if not submodel.system.cuts:
        return chain, _finite(chain)
    levels = levels_of(submodel.system, window)
    place, start, jump = coordinates(chain, levels), starts[levels.cut.name], levels.longest_jump
    if place.level.max() < start:
        return chain, _finite(chain)  # its partners keep it bounded
    for width in (jump * period for period in _PERIODS if start + jump * (period + 1) <= levels.cut.level):
        if found := _band(chain.generator, place, start, width):
            try:
                return chain, _with_band(chain.generator, place.level < start + width, *found, width)
            except UnstableError as error:
                raise UnstableError.of({levels.job or levels.cut.name: error.load or np.inf}) from None
    raise UnsettledPhasesError(levels.cut.name)


def _finite(chain: Chain) -> FoldedState:
    steady = chain.steady_state()
    return FoldedState(steady.probability, steady.solver)


def _band(generator: Generator, place: Coordinates, start: int, width: int) -> tuple[Ints, LevelRates] | None:
    """The states of the band and their rates, or None if they lead to a phase that the band lacks."""
    height, offset = np.divmod(place.level - start, width)
    near = np.flatnonzero((place.level >= 0) & (abs(height) <= 1))
    keys = np.column_stack([offset, place.phase, place.others])[near]
    kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    in_band = height[near] == 0
    band, position = near[in_band], np.full(kinds.max() + 1, -1)
    position[kinds[in_band]] = np.arange(len(band))
    phase = np.full(generator.size, -1)
    phase[near] = position[kinds]
    sources = generator.sources()
    moves = np.flatnonzero((height[sources] == 0) & (place.level[sources] >= 0))
    targets = generator.target[moves]
    if (phase[targets] < 0).any():
        return None
    if qbd_seconds(len(band)) == np.inf:
        raise LimitError(f"{len(band):,} phases in each level are too many for the matrix-geometric method")
    rates = np.zeros((3, len(band), len(band)))
    entries = height[targets] + 1, phase[sources[moves]], phase[targets]
    np.add.at(rates, entries, generator.rate_table[generator.rate_index[moves]])
    return band, LevelRates(*rates)


def _with_band(generator: Generator, is_low: Any, band: Ints, rates: LevelRates, width: int) -> FoldedState:
    boundary, number, sources = np.flatnonzero(is_low), np.cumsum(is_low) - 1, generator.sources()
    kept = is_low[sources] & is_low[generator.target]
    starts = row_starts(np.bincount(number[sources[kept]], minlength=len(boundary)))
    finite = Generator(starts, number[generator.target[kept]], generator.rate_index[kept], generator.rate_table)
    solution = solve_qbd(finite, number[band], rates)
    probability = np.zeros(generator.size)
    probability[boundary] = solution.boundary
    probability[band] += solution.sums()[0]
    return FoldedState(probability, "logarithmic reduction", solution, boundary, band, width)
