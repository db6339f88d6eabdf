"""A parsed model with its parameters and limits, compiled when first needed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pepaqn.diagnostics import Source, listing
from pepaqn.errors import ModelError, NotApplicableError
from pepaqn.language import ModelTree
from pepaqn.limits import Limits
from pepaqn.system.automaton import TAU
from pepaqn.system.expansion.compiler import compile_model
from pepaqn.system.expansion.pruning import assemble
from pepaqn.system.names import split_name
from pepaqn.system.rates.formula import Value
from pepaqn.system.specification import Specification
from pepaqn.system.system import System
from pepaqn.system.tree import Component, Hiding, Node, fold
from pepaqn.system.window import NEGLIGIBLE, Window

ParameterValue = float | Sequence[float] | str


@dataclass(frozen=True, eq=False)
class Instance:
    source: Source
    tree: ModelTree
    overrides: Mapping[str, ParameterValue]
    limits: Limits
    levels: Mapping[str, int] = field(default_factory=dict)  # the least at which to cut what is unbounded

    @cached_property
    def specification(self) -> Specification:
        return compile_model(self.tree, self.overrides, self.limits, self.levels)

    @property
    def window(self) -> Window | None:
        """None if the model is finite."""
        return self.specification.window

    def widened(self, levels: Mapping[str, int]) -> Self:
        """The same model, in a window whose cuts are at least at these levels, by their names."""
        present = {cut.name: cut.level for cut in self.window.cuts} if self.window else {}
        raised = {name: level for name, level in levels.items() if level > present[name]}
        return replace(self, levels=present | raised) if raised else self

    def covering(self, values: Iterable[Value]) -> Self:
        """The same model, in a window that reaches past every change in these formulas."""
        return self.widened(self.window.levels_needed(values, self.limits.local_states)) if self.window else self

    def lifted(self, value: Value, narrower: "Instance") -> Value:
        """A formula of the same model in a narrower window, as one of this instance."""
        return self.window.lifted(value, narrower.window) if self.window and narrower.window else value

    @cached_property
    def system(self) -> System:
        return assemble(self.specification, self.limits)

    @cached_property
    def local_states(self) -> list[str]:
        """Every local state that the components are written to reach, in the order in which they are met."""
        automata = self.specification.automata
        pools = {cut.name for cut in self.window.streams} if self.window else set()
        return list(dict.fromkeys(name for automaton in automata for name in automaton.states if name not in pools))

    def reported_states(self, population: Mapping[str, Any]) -> list[str]:
        """The local states whose means are shown. Those of an unbounded family must not be negligible."""
        if self.window is None or not self.window.indices:
            return self.local_states
        beyond = [name for name in population if name not in self.window.states and name not in self.window.series]
        optional = set(beyond).union(*(index.states for index in self.window.indices))
        names = [name for name in self.local_states if name not in optional]
        names += sorted(optional, key=lambda name: split_name(name) or (name, ()))
        return [name for name in names if name not in optional or np.max(population.get(name, 0.0)) >= NEGLIGIBLE]

    @cached_property
    def actions(self) -> list[str]:
        """The actions that are visible at the top, whether or not they can fire."""

        def visible(node: Node, parts: list[dict[str, Any]]) -> dict[str, Any]:
            if isinstance(node, Component):
                return dict.fromkeys(node.automaton.offers)
            if isinstance(node, Hiding):
                return dict.fromkeys(TAU if action in node.hidden else action for action in parts[0])
            for part in parts[1:]:
                parts[0] |= part
            return parts[0] if parts else {}

        return list(fold(self.specification.root, visible))

    def require_finite(self, what: str) -> None:
        """Raise `NotApplicableError` if the model is unbounded. `what` is the thing that needs it not to be."""
        if self.system.cuts:
            names = listing((cut.name for cut in self.system.cuts), 4)
            raise NotApplicableError(
                f"{what} needs a finite model, but there is no bound on {names}",
                "  hint: give each queue a capacity, as in `[j < cap]`, and each class of jobs a population",
            )

    @contextmanager
    def blaming_warnings(self) -> Iterator[None]:
        """Add the static warnings to a fault found in the block: one of them is often its cause."""
        warnings = self.specification.warnings
        try:
            yield
        except ModelError as error:
            raise ModelError(*error.args, *warnings) from None
