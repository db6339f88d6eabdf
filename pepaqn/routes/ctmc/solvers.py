"""The distributions of submodels' chains, in the long run or at given times."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pepaqn import markov
from pepaqn.arrays import Floats, Ints
from pepaqn.limits import Limits
from pepaqn.markov import SteadyState, steady_state
from pepaqn.routes.ctmc.isomorphic import OncePerKind
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.parts import Part
from pepaqn.statespace import Chain, Exploration, build_chain

# A linear function of a chain's distribution, such as the mean of each slot.
Observation = Callable[[Floats], Floats]

_MOST_REMEMBERED_STATES = 5_000_000


class ChainSolver(OncePerKind[Any], ABC):
    """Called with submodels, it gives each one's chain, and a solution to pass to `observe` or `joint`."""

    error_bound = 0.0

    @abstractmethod
    def observe(self, requests: Sequence[tuple[Any, Observation]]) -> list[Floats]:
        """Each observation of its solution. Over time, the result gains a last axis for the times."""

    def joint(self, solution: Any, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The rows of values that functions of the state take together, and the rows' probabilities."""
        rows, row_of_state = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        return rows, self.observe([(solution, partial(_marginal, row_of_state.ravel()))])[0]

    def parts(self) -> tuple[Part, ...]:
        solved = ((kind, *self.done[kind]) for kind in self.kinds.all if kind in self.done)
        return tuple(kind.part(solution.solver, chain.size) for kind, chain, solution in solved)


def _marginal(row_of_state: Ints, probability: Floats) -> Floats:
    return np.bincount(row_of_state, probability).astype(float)


@dataclass
class Reuse:
    """Carries state spaces and solutions from one solve to the next, where only rates may have changed."""

    chains: dict[bytes, tuple[Chain, SteadyState]] = field(default_factory=dict)
    hits: int = 0

    def remember(self, structure: bytes, solved: tuple[Chain, SteadyState]) -> None:
        self.chains.pop(structure, None)
        self.chains[structure] = solved
        while len(self.chains) > 64 or sum(chain.size for chain, _ in self.chains.values()) > _MOST_REMEMBERED_STATES:
            del self.chains[next(iter(self.chains))]


def _steady(submodel: Submodel, limits: Limits, reuse: Reuse | None) -> tuple[Chain, SteadyState]:
    exploration = Exploration(submodel.system, limits, submodel.roles)
    if reuse is None:
        built = exploration.finish()
        del exploration  # and its index, before the solver needs the memory
        return built, steady_state(built.generator)
    structure = exploration.structure()
    earlier = reuse.chains.get(structure)
    chain = exploration.rerate(earlier[0]) if earlier else None
    guess = earlier[1].probability if earlier and chain else None
    reuse.hits += chain is not None
    chain = chain or exploration.finish()
    solved = chain, steady_state(chain.generator, guess=guess)
    reuse.remember(structure, solved)
    return solved


class SteadySolver(ChainSolver):
    """Its solutions are `SteadyState`s."""

    def __init__(self, limits: Limits, executor: Executor | None = None, reuse: Reuse | None = None) -> None:
        super().__init__(partial(_steady, limits=limits, reuse=reuse), None if reuse else executor)
        self.limits = limits

    def observe(self, requests: Sequence[tuple[Any, Observation]]) -> list[Floats]:
        return [observation(steady.probability) for steady, observation in requests]

    def joint(self, solution: Any, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
        """A row for each state, since merging equal rows would only cost time."""
        return np.column_stack(columns), solution.probability

    @contextmanager
    def limited_to(self, states: int | None) -> Iterator[None]:
        """Within the block, refuse chains of more than `states` states."""
        usual, limits = self.task, replace(self.limits, states=states or self.limits.states)
        self.task = partial(_steady, limits=limits, reuse=None) if states else usual
        try:
            yield
        finally:
            self.task = usual


@dataclass(eq=False)
class Course:
    """A chain to be followed from its initial state. `solver` names the methods that have done so."""

    chain: Chain
    solver: str | None = None


def _built(submodel: Submodel, limits: Limits) -> tuple[Chain, Course]:
    chain = build_chain(submodel.system, limits, submodel.roles)
    return chain, Course(chain)


def _evolved(times: Floats, course: Course, observation: Observation) -> markov.Transient:
    initial = np.zeros(course.chain.size)
    initial[0] = 1
    return markov.evolve(course.chain.generator, initial, times, observation)


class TransientSolver(ChainSolver):
    """Each request evolves its chain, and keeps only what is observed."""

    def __init__(self, limits: Limits, times: Sequence[float], executor: Executor | None = None) -> None:
        super().__init__(partial(_built, limits=limits), executor)
        self._evolve = partial(_evolved, np.array(times))

    def observe(self, requests: Sequence[tuple[Any, Observation]]) -> list[Floats]:
        apply = self.executor.map if self.executor is not None and len(requests) > 1 else map
        found = list(apply(self._evolve, *zip(*requests, strict=True))) if requests else []
        for (course, _), transient in zip(requests, found, strict=True):
            course.solver, self.error_bound = transient.solver, max(self.error_bound, transient.error_bound)
        return [transient.values.T for transient in found]
