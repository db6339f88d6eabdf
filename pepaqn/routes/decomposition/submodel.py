"""A closure as a system of its own."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pepaqn.routes.decomposition.closure import Closure
from pepaqn.system.automaton import TAU, Automaton
from pepaqn.system.rates.formula import Form
from pepaqn.system.symmetry.grouping import find_groups
from pepaqn.system.system import System
from pepaqn.system.tree import Component

# Below this size a submodel keeps every component under its own name, which is easier to read.
_COUNT_ENVIRONMENT_FROM = 5_000


class Role(NamedTuple):
    """Whether a submodel answers for a component or only needs it, and its number if it must be told apart."""

    own: bool
    number: int | None = None


@dataclass(frozen=True, eq=False)
class Submodel:
    """Each `own` copy stands for `scale` copies of the whole, and so does a marked firing not in `factors`."""

    system: System
    roles: tuple[Role, ...]
    own: tuple[str, ...]
    environment: tuple[str, ...] = ()
    scale: int = 1
    factors: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    focus: Mapping[int, int] = field(default_factory=dict)
    origin: System | None = None  # the system whose components `focus` numbers
    is_whole: bool = False

    @classmethod
    def whole(cls, system: System) -> "Submodel":
        parts = system.components
        marked = system.rebuilt({n: [replace(c, marked=frozenset(c.automaton.offers))] for n, c in enumerate(parts)})
        focus = {number: part.copies for number, part in enumerate(parts)}
        return cls(
            marked,
            (Role(True),) * len(parts),
            tuple(part.name for part in parts),
            focus=focus,
            origin=system,
            is_whole=True,
        )


def extract(
    closure: Closure,
    observed: Mapping[int, Set[str]] | None = None,
    own: Set[int] | None = None,
    own_apart: bool = False,
    environment_apart: bool = False,
) -> Submodel:
    """`observed` marks the actions whose throughput the submodel gives. `own` is the focus unless stated."""
    dependencies, observed = closure.dependencies, observed or {}
    own = closure.focus.keys() if own is None else own
    pieces: list[tuple[int, Role, Component]] = []
    for number in sorted(closure.focus.keys() | closure.seen.keys()):
        component = closure.components[number]
        if number in closure.focus:
            automaton = dependencies.lumping(number, None).quotient(closure.actions[number, True])
            piece = Component(automaton, closure.focus[number], component.shared, frozenset(observed.get(number, ())))
            apart = own_apart if number in own else environment_apart
            pieces.append((number, Role(number in own, number if apart else None), piece))
        if number in closure.seen:
            automaton = closure.seen[number].quotient(closure.actions[number, False])
            role = Role(False, number if environment_apart else None)
            pieces.append((number, role, Component(automaton, closure.others(number), component.shared)))

    replacements: dict[int, list[Component]] = {}
    for number, _, piece in pieces:
        replacements.setdefault(number, []).append(piece)
    submodel = Submodel(
        dependencies.system.rebuilt(replacements),
        tuple(role for _, role, _ in pieces),
        tuple(closure.components[number].name for number in sorted(own)),
        tuple(piece.name for _, role, piece in pieces if not role.own),
        focus=dict(closure.focus),
        origin=dependencies.system,
    )
    if environment_apart or closure.state_bound() < _COUNT_ENVIRONMENT_FROM:
        return submodel
    return _count_environment(submodel, closure, [number for number, _, _ in pieces])


def _count_environment(submodel: Submodel, closure: Closure, origins: list[int]) -> Submodel:
    """Count parts of the environment that differ only in names that this submodel cannot tell apart."""
    system, alone = submodel.system, closure.dependencies.alone
    forms_of: dict[int, list[tuple[int, Form]]] = {}
    for place, form in enumerate(closure.forms):
        for origin, share in closure.dependencies.shares(form).items():
            forms_of.setdefault(origin, []).append((place, share))
    first: dict[Hashable, Automaton] = {}
    renamed: dict[int, list[Component]] = {}
    stands_for: dict[Automaton, list[str]] = {}
    for number, (component, role, origin) in enumerate(zip(system.components, submodel.roles, origins, strict=True)):
        automaton = component.automaton
        if not role.own and not component.marked:
            hidden = alone[origin]
            rows = tuple(
                tuple(step._replace(action=TAU) if step.action in hidden else step for step in row)
                for row in automaton.activities
            )
            weights = tuple((place, automaton.weights(share).tobytes()) for place, share in forms_of.get(origin, ()))
            signature = weights, tuple(tuple(step[:4] for step in row) for row in rows)
            automaton = first.setdefault(signature, replace(automaton, activities=rows))
            stands_for.setdefault(automaton, []).append(component.automaton.states[0])
        renamed[number] = [replace(component, automaton=automaton)]
    if all(len(names) == 1 for names in stands_for.values()):
        return submodel
    system = system.rebuilt(renamed)
    kinds = [
        n if role.own else part.automaton
        for n, (part, role) in enumerate(zip(system.components, submodel.roles, strict=True))
    ]
    groups = find_groups(system, kinds)
    return replace(
        submodel,
        system=system.rebuilt({number: [group.component] for number, group in groups.items()}),
        roles=tuple(submodel.roles[number] for number in groups),
        notes=tuple(
            f"{', '.join(names)} are identical as seen from here, and are aggregated as copies of {names[0]}"
            for names in stands_for.values()
            if len(names) > 1
        ),
    )
