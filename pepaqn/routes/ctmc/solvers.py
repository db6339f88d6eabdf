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
from pepaqn.markov import SteadyState
from pepaqn.routes.ctmc.isomorphic import OncePerKind
from pepaqn.routes.decomposition import Submodel
from pepaqn.statespace import Chain, Exploration, build_chain

# A linear function of a chain's distribution, such as the mean of each slot.
Observation = Callable[[Floats], Floats]

_MOST_REMEMBERED_STATES = 5_000_000


class ChainSolver(ABC):
    """Called with submodels, it gives each one's chain, and a solution to pass to `observe` or `joint`."""

    def __init__(self, chains: OncePerKind[Any]) -> None:
        self.chains = chains

    def __call__(self, submodels: Sequence[Submodel]) -> list[tuple[Chain, Any]]:
        return self.chains(submodels)

    @abstractmethod
    def observe(self, requests: Sequence[tuple[Any, Observation]]) -> list[Floats]:
        """Each observation of its solution. Over time, the result gains a last axis for the times."""

    def joint(self, solution: Any, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The rows of values that functions of the state take together, and the rows' probabilities."""
        rows, row_of_state = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        return rows, self.observe([(solution, partial(_marginal, row_of_state.ravel()))])[0]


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
        return built, built.steady_state()
    structure = exploration.structure()
    earlier = reuse.chains.get(structure)
    chain = exploration.rerate(earlier[0]) if earlier else None
    guess = earlier[1].probability if earlier and chain else None
    reuse.hits += chain is not None
    chain = chain or exploration.finish()
    solved = chain, chain.steady_state(guess)
    reuse.remember(structure, solved)
    return solved


class SteadySolver(ChainSolver):
    """Its solutions are `SteadyState`s."""

    def __init__(self, limits: Limits, executor: Executor | None = None, reuse: Reuse | None = None) -> None:
        super().__init__(OncePerKind(partial(_steady, limits=limits, reuse=reuse), None if reuse else executor))
        self.limits = limits

    def observe(self, requests: Sequence[tuple[Any, Observation]]) -> list[Floats]:
        return [observation(steady.probability) for steady, observation in requests]

    def joint(self, solution: Any, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
        """A row for each state, since merging equal rows would only cost time."""
        return np.column_stack(columns), solution.probability

    @contextmanager
    def limited_to(self, states: int | None) -> Iterator[None]:
        """Within the block, refuse chains of more than `states` states."""
        usual, limits = self.chains.task, replace(self.limits, states=states or self.limits.states)
        self.chains.task = partial(_steady, limits=limits, reuse=None) if states else usual
        try:
            yield
        finally:
            self.chains.task = usual


@dataclass(eq=False)
class Course:
    """A chain to be followed from its initial state. `solver` names the methods that have done so."""

    chain: Chain
    solver: str | None = None

    def note(self, solver: str) -> None:
        self.solver = " + ".join(dict.fromkeys(f"{self.solver or solver} + {solver}".split(" + ")))


def built(submodel: Submodel, limits: Limits) -> tuple[Chain, Course]:
    chain = build_chain(submodel.system, limits, submodel.roles)
    return chain, Course(chain)


def at_times(times: Sequence[float], chain: Chain, observation: Observation) -> markov.Transient:
    return markov.evolve(chain.generator, chain.initial, times, observation)


def averaged_until(time: float, chain: Chain, observation: Observation) -> markov.Transient:
    total = markov.accumulate(chain.generator, chain.initial, [time], observation)
    return markov.Transient(total.values / time, total.error_bound, total.solver, total.uncertainty / time)


class TransientSolver(ChainSolver):
    """Its solutions are `Course`s. Each request follows its chain by `evolve`, and keeps only what is observed.

    `uncertainty` is the greatest absolute error of an observed value that is not right in relative terms.
    """

    def __init__(self, chains: OncePerKind[Course], evolve: Callable[[Chain, Observation], markov.Transient]) -> None:
        super().__init__(chains)
        self._evolve = evolve
        self.error_bound = self.uncertainty = 0.0

    def observe(self, requests: Sequence[tuple[Any, Observation]]) -> list[Floats]:
        executor = self.chains.executor
        apply = executor.map if executor is not None and len(requests) > 1 else map
        found = list(apply(self._evolve, [course.chain for course, _ in requests], [each for _, each in requests]))
        for (course, _), transient in zip(requests, found, strict=True):
            course.note(transient.solver)
            self.error_bound = max(self.error_bound, transient.error_bound)
            self.uncertainty = max(self.uncertainty, transient.uncertainty[~transient.resolved].max(initial=0.0))
        return [transient.values.T for transient in found]
