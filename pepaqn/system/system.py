"""What every route solves: counted components in a cooperation tree."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from pepaqn.diagnostics import listing
from pepaqn.system.automaton import Activity, Automaton
from pepaqn.system.rates.channels import Channel, find_channels
from pepaqn.system.rates.formula import Form, Value, is_formula
from pepaqn.system.specification import Station
from pepaqn.system.tree import Component, Cooperation, Node, fold, leaves, with_children
from pepaqn.system.window import Cut
from pepaqn.tabular import UNCOUNTED


@dataclass(frozen=True, eq=False)
class System:
    """A tree of components, cooperations and hidings in which no activity is blocked for good.

    So a cooperation joins just those of its parts that have the action, and removing a component blocks nothing.
    Components are numbered from left to right. A state's name says nothing of which component holds it:
    several may, and a count adds them all up.
    """

    root: Node
    stations: tuple[Station, ...] = ()
    model_cuts: tuple[Cut, ...] = ()  # also those of components that are not in this system
    fcfs: Mapping[str, float] = field(default_factory=dict)  # as in a `Specification`

    @cached_property
    def components(self) -> list[Component]:
        return leaves(self.root)

    @cached_property
    def channels(self) -> list[Channel]:
        return find_channels(self.root)

    @cached_property
    def labels(self) -> list[str]:
        """The actions as they show at the top, where a hidden one is `tau`."""
        return list(dict.fromkeys(channel.label for channel in self.channels))

    @cached_property
    def holders(self) -> dict[str, list[int]]:
        """For each local state's name, the components that can count towards it."""
        holders: dict[str, list[int]] = {}
        for number, component in enumerate(self.components):
            for name in component.automaton.holders:
                holders.setdefault(name, []).append(number)
        return holders

    @cached_property
    def changing(self) -> tuple[int, ...]:
        """The components that have more than one local state."""
        return tuple(number for number, part in enumerate(self.components) if len(part.automaton.states) > 1)

    @cached_property
    def formula_rates(self) -> tuple[Value, ...]:
        """The distinct state-dependent rates."""
        return tuple(dict.fromkeys(rate for component in self.components for rate in formula_rates(component)))

    @cached_property
    def immediate_actions(self) -> list[str]:
        """The actions that some component offers at an immediate rate."""
        return list(dict.fromkeys(action for part in self.components for action in part.automaton.immediate))

    @cached_property
    def cuts(self) -> list[Cut]:
        """Where its unbounded components end. It is a finite system, and not a window, if there are none."""
        return [cut for cut in self.model_cuts if self.cut_components(cut)]

    def cut_components(self, cut: Cut) -> list[int]:
        """The components that can reach the cut's edge."""
        numbers = {number for name in cut.edge or [cut.name] for number in self.holders.get(name, ())}
        others = {other.name for other in self.model_cuts if other.name != cut.name}  # which may use the same names
        states = {number: self.components[number].automaton.states for number in numbers}
        return sorted(number for number, own in states.items() if len(own) > 1 and own[0] not in others)

    def counted_in(self, form: Form) -> list[int]:
        """The components that hold a state named in `form`."""
        return sorted({number for name, _ in form for number in self.holders.get(name, ())})

    def slot_weights(self, form: Form) -> dict[tuple[int, int], float]:
        """What one copy adds to `form`, for each component and local state that the form names."""
        weights: dict[tuple[int, int], float] = {}
        for name, coefficient in form:
            for number in self.holders.get(name, ()):
                for state in self.components[number].automaton.holders[name]:
                    weights[number, state] = weights.get((number, state), 0.0) + coefficient
        return weights

    def state_bound(self) -> int:
        """The number of counted states if every combination of local states were reachable."""
        return math.prod(arrangements(part.copies, len(part.automaton.states)) for part in self.components)

    def rebuilt(self, replacements: Mapping[int, Iterable[Component]]) -> "System":
        """The system with the listed components replaced and all others removed.

        Several replacements of one component cooperate on the first one's `shared`.
        """
        nodes, parents, places = self._postorder
        kept: dict[int, list[Node]] = {}
        for number, replacement in replacements.items():
            pieces: list[Node] = list(replacement)
            place = places[number] if pieces else -1
            while place >= 0 and place not in kept:
                kept[place], pieces, place = pieces, [], parents[place]
        root: Node = Cooperation(())
        for place in sorted(kept):
            node, parts = nodes[place], kept[place]
            if isinstance(node, Component) and isinstance(parts[0], Component):
                node = Cooperation((), parts[0].shared)
            root = parts[0] if len(parts) == 1 and isinstance(node, Cooperation) else with_children(node, parts)
            if parents[place] >= 0:
                kept[parents[place]].append(root)
        return replace(self, root=root)

    def with_automata(self, automata: Mapping[int, Automaton]) -> "System":
        """The system in which some components, by their numbers, run other automata."""
        parts = enumerate(self.components)
        return self.rebuilt({n: [replace(part, automaton=automata.get(n, part.automaton))] for n, part in parts})

    def with_activities(self, change: Callable[[int, Iterable[Activity]], Iterable[Activity]]) -> "System":
        """The system with `change(component's number, a state's activities)` in place of each state's activities."""
        automata = {}
        for number, component in enumerate(self.components):
            activities = tuple(tuple(change(number, row)) for row in component.automaton.activities)
            automata[number] = replace(component.automaton, activities=activities)
        return self.with_automata(automata)

    def structure(self) -> Hashable:
        """A key that systems share if they are the same tree of the same automata, as copies of a composite are."""
        nodes, parents, _ = self._postorder
        fields = (tuple(value for name, value in vars(node).items() if name not in ("part", "parts")) for node in nodes)
        return tuple(zip(map(type, nodes), fields, parents, strict=True))

    def parent(self, number: int) -> int:
        """A number that components have in common if they are parts of the same node."""
        _, parents, places = self._postorder
        return parents[places[number]]

    @cached_property
    def _postorder(self) -> tuple[list[Node], list[int], list[int]]:
        """The nodes, the place of each one's parent, and the place of each component."""
        nodes: list[Node] = []
        parents: list[int] = []

        def visit(node: Node, parts: list[int]) -> int:
            for part in parts:
                parents[part] = len(nodes)
            nodes.append(node)
            parents.append(-1)
            return len(nodes) - 1

        fold(self.root, visit)
        return nodes, parents, [place for place, node in enumerate(nodes) if isinstance(node, Component)]

    def restricted(self, numbers: Iterable[int]) -> "System":
        return self.rebuilt({number: [self.components[number]] for number in numbers})


def no_immediates(system: System) -> str | None:
    """Why a method for timed activities alone cannot take the system, if it has immediate ones."""
    if not system.immediate_actions:
        return None
    return f"it takes only timed activities, and {listing(system.immediate_actions, 4)} can be immediate"


def no_windows(system: System) -> str | None:
    """Why a method for finite models cannot take the system, if it is unbounded."""
    names = [cut.name for cut in system.cuts]
    return f"it needs a finite model, but there is no bound on {listing(names, 4)}" if names else None


def constant_counts(components: Iterable[Component]) -> dict[str, float]:
    """What the components with one local state add to each name's count."""
    counts: dict[str, float] = {}
    for component in components:
        if len(component.automaton.states) == 1:
            for name in component.automaton.members(0):
                counts[name] = counts.get(name, 0.0) + component.copies
    return counts


def arrangements(copies: int, states: int) -> int:
    """The ways to spread identical copies over local states. `UNCOUNTED` stands for a number that is larger still."""
    fewer = min(copies, states - 1)
    return math.comb(copies + states - 1, fewer) if fewer <= 2000 else UNCOUNTED


def formula_rates(component: Component) -> list[Value]:
    """The distinct state-dependent rates of a component."""
    rates = (activity.rate for activities in component.automaton.activities for activity in activities)
    return list(dict.fromkeys(filter(is_formula, rates)))
