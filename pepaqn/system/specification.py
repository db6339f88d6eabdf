"""A model with its parameters filled in, in the shape in which it was written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pepaqn.diagnostics import Diagnostic
from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.formula import Value
from pepaqn.system.tree import Node, leaves
from pepaqn.system.window import Window


@dataclass(frozen=True)
class Station:
    """A declared station. Its activities' rates are already multiplied by `share`.

    `load` counts the components that offer the action. With m = max(load, 1), `share` is speed(m) / m.
    """

    action: str
    load: Value
    share: Value
    servers: float = 1.0  # also 1 if it is declared by its speed


@dataclass(frozen=True, eq=False)
class Specification:
    """Every `Component` under `root` is one copy of a sequential process. Action sets hold expanded names."""

    root: Node
    measures: Mapping[str, Value] = field(default_factory=dict)
    stations: tuple[Station, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    local_states: tuple[str, ...] = ()  # all that were derived, over which a `total` ranges
    window: Window | None = None  # if the model is unbounded
    fcfs: Mapping[str, float] = field(default_factory=dict)  # the actions that serve in order, with their servers

    @cached_property
    def automata(self) -> tuple[Automaton, ...]:
        """Each distinct one, from left to right."""
        return tuple(dict.fromkeys(component.automaton for component in leaves(self.root)))
