"""What hover tells of a model once it is expanded: each component's local states, and who shares each action."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pepaqn.system.names import bare_name
from pepaqn.system.specification import Specification
from pepaqn.system.tree import Component, Cooperation, Hiding, Named, Node, Replication, fold, leaves

_MOST_STATES = 12


# For each action with its indices, the components that offer it
_Offerers = dict[str, tuple[str, ...]]


class StateList(NamedTuple):
    """The `first` of a component's local states, starting with its initial one."""

    first: tuple[str, ...]
    size: int
    unbounded: bool


@dataclass
class ModelSurvey:
    """The keys are names without indices.

    `local_states` has an entry for each component that a process is a state of, and `components` lists those of a
    composite. `sharing` has an entry for each cooperation on an action: the components that offer it on each side.
    """

    local_states: dict[str, list[StateList]] = field(default_factory=dict)
    components: dict[str, list[str]] = field(default_factory=dict)
    sharing: dict[str, list[tuple[tuple[str, ...], ...]]] = field(default_factory=dict)


def survey_of(specification: Specification) -> ModelSurvey:
    survey = ModelSurvey()
    window = specification.window
    pools = {cut.name for cut in window.streams} if window else set()
    unbounded = {name for index in window.indices for name in index.states} if window else set()
    for automaton in specification.automata:
        names = [name for name in automaton.states if name not in pools]
        states = StateList(tuple(names[:_MOST_STATES]), len(names), not unbounded.isdisjoint(names))
        for name in dict.fromkeys(map(bare_name, names)):
            survey.local_states.setdefault(name, []).append(states)
        for action in automaton.offers:
            survey.sharing.setdefault(bare_name(action), [])
    fold(specification.root, lambda node, parts: _offers(node, parts, survey))
    survey.sharing = {action: list(dict.fromkeys(groups)) for action, groups in survey.sharing.items()}
    return survey


def _offers(node: Node, parts: list[_Offerers], survey: ModelSurvey) -> _Offerers:
    if isinstance(node, Component):
        return dict.fromkeys(node.automaton.offers, (node.name,))
    if isinstance(node, Hiding):
        return {action: names for action, names in parts[0].items() if action not in node.hidden}
    if isinstance(node, Named) and bare_name(node.name) not in survey.components:
        survey.components[bare_name(node.name)] = [component.name for component in leaves(node)]
    if isinstance(node, Cooperation | Replication):
        is_several = node.copies > 1 if isinstance(node, Replication) else len(parts) > 1
        for action in sorted(node.shared):
            if is_several and all(action in part for part in parts):
                survey.sharing[bare_name(action)].append(tuple(part[action] for part in parts))
    merged: dict[str, dict[str, None]] = {}
    for part in parts:
        for action, names in part.items():
            merged.setdefault(action, {}).update(dict.fromkeys(names))
    return {action: tuple(names) for action, names in merged.items()}
