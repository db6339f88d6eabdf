"""Submodels that are isomorphic, which is to say identical but for their names, are built and solved once."""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

from pepaqn.routes.decomposition import CanonicalForm, Submodel, describe
from pepaqn.routes.parts import Part
from pepaqn.runtime import progress
from pepaqn.statespace import Chain
from pepaqn.system.automaton import Automaton

Result = TypeVar("Result")


@dataclass(eq=False)
class Kind:
    """An isomorphism class of submodels. The first member is solved for them all."""

    members: list[Submodel]

    @cached_property
    def description(self) -> CanonicalForm:
        return describe(self.members[0])

    def part(self, solver: str | None, states: int) -> Part:
        first = self.members[0]
        own = dict.fromkeys(name for member in self.members for name in member.own)
        environment = tuple(name for name in dict.fromkeys(first.environment) if name not in own)
        # Several questions may each bring a submodel of the same components.
        alike = sum(
            {(member.origin, tuple(member.focus), member.environment): member.scale for member in self.members}.values()
        )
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
        self._places: dict[Submodel, tuple[Kind, CanonicalForm | None]] = {}
        self._attempted: set[Kind] = set()  # one that failed is tried again only when it is asked for

    def expect(self, submodels: Sequence[Submodel]) -> None:
        """Have the next call work on these too, so that an executor gets them all at once."""
        for submodel in submodels:
            if submodel not in self._places:
                self._places[submodel] = self.kinds.add(submodel)

    def __call__(self, submodels: Sequence[Submodel]) -> list[tuple[Chain, Result]]:
        """Each chain comes in its own submodel's names."""
        self.expect(submodels)
        due = [kind for kind in self.kinds.all if kind not in self.done and kind not in self._attempted]
        due += [kind for kind in self._attempted & {self._places[s][0] for s in submodels} if kind not in self.done]
        self._attempted.update(due)
        due.sort(key=lambda kind: kind.members[0].system.state_bound())  # a fault in a small part shows at once
        apply = self.executor.map if self.executor is not None and len(due) > 1 else map
        for count, outcome in enumerate(apply(self.task, [kind.members[0] for kind in due])):
            self.done[due[count]] = outcome
            progress.report("Solving submodels", count + 1, len(due))
        results = []
        for kind, description in map(self._places.__getitem__, submodels):
            chain, result = self.done[kind]
            results.append((_renamed(chain, kind.description, description) if description else chain, result))
        return results

    def parts(self) -> list[Part]:
        """The chains so far, if each result names its `solver`."""
        solved: Any = ((kind, *self.done[kind]) for kind in self.kinds.all if kind in self.done)
        return [kind.part(result.solver, chain.size) for kind, chain, result in solved]


def _renamed(chain: Chain, old: CanonicalForm, new: CanonicalForm) -> Chain:
    """Rates keep the old names: they have done their work."""
    name, action = dict(zip(old.names, new.names, strict=True)), dict(zip(old.actions, new.actions, strict=True))
    role = dict(zip(old.roles, new.roles, strict=True))

    def rename(state: str) -> str:
        return name.get(state, state)  # a description leaves out the states that cannot be reached

    def renamed(automaton: Automaton) -> Automaton:
        members = automaton.composition and tuple(tuple(map(rename, names)) for names in automaton.composition)
        return Automaton(tuple(map(rename, automaton.states)), automaton.activities, members)

    layout, components = chain.layout, chain.layout.system.components
    system = layout.system.with_automata({number: renamed(part.automaton) for number, part in enumerate(components)})
    layout = replace(layout, system=system, roles=[role[old_role] for old_role in layout.roles])  # type: ignore[index]
    return replace(chain, layout=layout, actions=[action[label] for label in chain.actions])
