"""Build and solve submodels' chains, each kind once."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Generic, TypeVar

from pepaqn.analysis.parts import Part
from pepaqn.limits import Limits
from pepaqn.markov import SteadyState, steady_state
from pepaqn.routes.decomposition import CanonicalForm, Submodel, describe
from pepaqn.runtime import progress
from pepaqn.statespace import Chain, Exploration
from pepaqn.system.automaton import Automaton

Result = TypeVar("Result")

_MOST_REMEMBERED_STATES = 5_000_000


@dataclass(eq=False)
class Kind:
    """Submodels that differ only in their names. The first is solved for them all."""

    members: list[Submodel]

    @cached_property
    def description(self) -> CanonicalForm:
        return describe(self.members[0])

    def part(self, solver: str | None, states: int) -> Part:
        first = self.members[0]
        own = dict.fromkeys(name for member in self.members for name in member.own)
        environment = tuple(name for name in dict.fromkeys(first.environment) if name not in own)
        alike = sum(member.scale for member in self.members)
        return Part("ctmc", solver, (*own, *environment), states, environment, alike)


class Kinds:
    """Sorts submodels into kinds. One is described in full only if another has the same sizes."""

    def __init__(self) -> None:
        self.all: list[Kind] = []
        self._first_of_size: dict[Hashable, Kind] = {}
        self._by_key: dict[Hashable, Kind] = {}

    def add(self, submodel: Submodel) -> tuple[Kind, CanonicalForm | None]:
        """The description is None for the first of a kind."""
        sizes = tuple(sorted((len(part.automaton.states), part.copies) for part in submodel.system.components))
        kind = Kind([submodel])
        first = self._first_of_size.setdefault(sizes, kind)
        if first is not kind:
            self._by_key.setdefault(first.description.key, first)
            known = self._by_key.setdefault(kind.description.key, kind)
            if known is not kind:
                known.members.append(submodel)
                return known, kind.description
        self.all.append(kind)
        return kind, None


class OncePerKind(Generic[Result]):
    """Applies `task`, which gives a submodel's chain and some result on it, to the first submodel of each kind."""

    def __init__(self, task: Callable[[Submodel], tuple[Chain, Result]], executor: Executor | None = None) -> None:
        self.task, self.executor = task, executor
        self.kinds = Kinds()
        self.done: dict[Kind, tuple[Chain, Result]] = {}

    def __call__(self, submodels: Sequence[Submodel]) -> list[tuple[Chain, Result]]:
        """Each chain comes in its own submodel's names."""
        sorted_out = [self.kinds.add(submodel) for submodel in submodels]
        due = list(dict.fromkeys(kind for kind, _ in sorted_out if kind not in self.done))
        due.sort(key=lambda kind: kind.members[0].system.state_bound())  # a fault in a small part shows at once
        apply = self.executor.map if self.executor is not None and len(due) > 1 else map
        for count, outcome in enumerate(apply(self.task, [kind.members[0] for kind in due])):
            self.done[due[count]] = outcome
            progress.report("Solving submodels", count + 1, len(due))
        results = []
        for kind, description in sorted_out:
            chain, result = self.done[kind]
            results.append((_renamed(chain, kind.description, description) if description else chain, result))
        return results


def _renamed(chain: Chain, old: CanonicalForm, new: CanonicalForm) -> Chain:
    """Rates keep the old names: they have done their work."""
    name, action = dict(zip(old.names, new.names, strict=True)), dict(zip(old.actions, new.actions, strict=True))
    role = dict(zip(old.roles, new.roles, strict=True))

    def renamed(automaton: Automaton) -> Automaton:
        members = automaton.composition and tuple(tuple(name[n] for n in names) for names in automaton.composition)
        return Automaton(tuple(name[state] for state in automaton.states), automaton.activities, members)

    layout, components = chain.layout, chain.layout.system.components
    system = layout.system.rebuilt({n: [replace(c, automaton=renamed(c.automaton))] for n, c in enumerate(components)})
    layout = replace(layout, system=system, roles=[role[old_role] for old_role in layout.roles])  # type: ignore[index]
    return replace(chain, layout=layout, actions=[action[label] for label in chain.actions])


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


class SteadySolver(OncePerKind[SteadyState]):
    def __init__(self, limits: Limits, executor: Executor | None = None, reuse: Reuse | None = None) -> None:
        super().__init__(partial(_steady, limits=limits, reuse=reuse), None if reuse else executor)
        self.limits = limits

    @contextmanager
    def limited_to(self, states: int | None) -> Iterator[None]:
        """Within the block, refuse chains of more than `states` states."""
        usual, limits = self.task, replace(self.limits, states=states or self.limits.states)
        self.task = partial(_steady, limits=limits, reuse=None) if states else usual
        try:
            yield
        finally:
            self.task = usual

    def parts(self) -> tuple[Part, ...]:
        solved = ((kind, *self.done[kind]) for kind in self.kinds.all if kind in self.done)
        return tuple(kind.part(steady.solver, chain.size) for kind, chain, steady in solved)
