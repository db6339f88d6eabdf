"""Recognise submodels that differ only in their names.

A submodel is written out with its components and states in an order that does not depend on names, and with each
name replaced by the rank of its first use. Equal descriptions prove two submodels alike. The order is a heuristic:
where it fails, a submodel is merely solved again.
"""

from collections import defaultdict
from collections.abc import Hashable, Set
from dataclasses import dataclass
from typing import Any

from pepaqn.routes.decomposition.submodel import Role, Submodel
from pepaqn.system.automaton import TAU, Activity, Automaton
from pepaqn.system.rates.formula import Apply, Value, forms_in, subformulas
from pepaqn.system.system import formula_rates
from pepaqn.system.tree import Component, Cooperation, Hiding, Node, fold

_ROUNDS = 3
_MOST_STATES_REFINED = 300


@dataclass(frozen=True)
class CanonicalForm:
    """The lists pair the names of two submodels whose `key`s are equal."""

    key: Hashable
    names: list[str]
    actions: list[str]
    roles: list[Role]


class _Ranks(dict[Any, int]):
    def __missing__(self, name: Any) -> int:
        self[name] = len(self)
        return self[name]


def describe(
    submodel: Submodel, fixed_actions: Set[str] = frozenset(), fixed_roles: Set[Role] = frozenset()
) -> CanonicalForm:
    """What is `fixed` keeps its name: it matches nothing else."""
    system = submodel.system
    rates = [rate for component in system.components for rate in formula_rates(component)]
    colours = _Colours(submodel, rates)
    numbers = iter(range(len(system.components)))

    def arrange(node: Node, parts: list[tuple[int, list[Any]]]) -> tuple[int, list[Any]]:
        if isinstance(node, Component):
            number = next(numbers)
            return colours.component[number], [number]
        parts.sort(key=lambda part: part[0])
        return hash(tuple(colour for colour, _ in parts)), [item for _, items in parts for item in items] + [node]

    names, actions, roles, formulas = _Ranks(), _Ranks({TAU: 0}), _Ranks(), _Ranks()
    items = fold(system.root, arrange)[1]
    key: list[Any] = []
    for number in (item for item in items if isinstance(item, int)):
        automaton, role = system.components[number].automaton, submodel.roles[number]
        order, rows = colours.order[number]
        place = {state: rank for rank, state in enumerate(order)}
        fixed = (role, *(automaton.states[state] for state in order)) if role in fixed_roles else None
        key.append((roles[role], role.own, fixed))
        for state, row in zip(order, rows, strict=True):
            key.append((names[automaton.states[state]], *(names[name] for name in automaton.members(state))))
            key.append(
                tuple(
                    (actions[step.action], place[step.target], step.kind, _operand(step.rate, formulas)) for step in row
                )
            )
    for item in items:
        node = system.components[item] if isinstance(item, int) else item
        sets = (node.hidden,) if isinstance(node, Hiding) else (node.shared, getattr(node, "marked", frozenset()))
        size = len(node.parts) if isinstance(node, Cooperation) else getattr(node, "copies", None)
        key.append((type(node), size, *(frozenset(actions[a] for a in actions.keys() & chosen) for chosen in sets)))
    for formula in subformulas(list(formulas)):
        if isinstance(formula, Apply):
            key.append((formulas[formula], formula.operator, *(_operand(x, formulas) for x in formula.operands)))
        else:
            counts = frozenset((names[name], weight) for name, weight in formula.form if name in names)
            key.append((formulas[formula], formula.constant, counts, *((formulas[f], c) for f, c in formula.others)))
    key.append(tuple(action if action in fixed_actions else None for action in actions))
    return CanonicalForm(tuple(key), list(names), list(actions), list(roles))


def _operand(value: Value, formulas: _Ranks) -> Hashable:
    return value if isinstance(value, float | int) else (formulas[value],)


class _Colours:
    """Hashes that do not depend on names, and the order of each component's states and activities by them."""

    def __init__(self, submodel: Submodel, rates: list[Value]) -> None:
        components = submodel.system.components
        offered: dict[str, list[Hashable]] = defaultdict(list)
        for component, role in zip(components, submodel.roles, strict=True):
            for action, offers in component.automaton.offers.items():
                offered[action].append(
                    (role.own, len(component.automaton.states), len(offers), action in component.marked)
                )
        self.action = {action: hash(tuple(sorted(map(hash, parties)))) for action, parties in offered.items()}
        self.weights: dict[str, int] = defaultdict(int)
        for form in forms_in(rates):
            for name, weight in form:
                self.weights[name] += hash((weight, len(form)))
        self.rate: dict[Value, int] = {}
        for formula in subformulas(rates):
            parts = formula.operands if isinstance(formula, Apply) else [x for term in formula.others for x in term]
            self.rate[formula] = hash(tuple(self.rate.get(part) or hash(part) for part in parts)) or 1
        self.order, self.component = [], []
        for component, role in zip(components, submodel.roles, strict=True):
            states = self._states(component.automaton)
            self.order.append(self._breadth_first(component.automaton, states))
            self.component.append(hash((role.own, component.copies, states[0], sum(states))))

    def _step(self, step: Activity, states: list[int]) -> int:
        return hash((self.action[step.action], step.kind, self.rate.get(step.rate, step.rate), states[step.target]))

    def _states(self, automaton: Automaton) -> list[int]:
        size = len(automaton.states)
        states = [sum(self.weights.get(name, 0) for name in automaton.members(state)) for state in range(size)]
        for _ in range(_ROUNDS if size <= _MOST_STATES_REFINED else 0):
            rows = zip(states, automaton.activities, strict=True)
            states = [hash((own, sum(self._step(step, states) for step in row))) for own, row in rows]
        return states

    def _breadth_first(self, automaton: Automaton, states: list[int]) -> tuple[list[int], list[list[Activity]]]:
        order, found, rows = [0], {0}, []
        for state in order:
            rows.append(sorted(automaton.activities[state], key=lambda step: self._step(step, states)))
            for step in rows[-1]:
                if step.target not in found:
                    found.add(step.target)
                    order.append(step.target)
        return order, rows
