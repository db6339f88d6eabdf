"""A parsed model with its parameters and limits, compiled when first needed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pepaqn.diagnostics import Source
from pepaqn.errors import ModelError
from pepaqn.language import ModelTree
from pepaqn.limits import Limits
from pepaqn.system.automaton import TAU
from pepaqn.system.expansion.compiler import compile_model
from pepaqn.system.expansion.pruning import assemble
from pepaqn.system.specification import Specification
from pepaqn.system.system import System
from pepaqn.system.tree import Component, Hiding, Node, fold, leaves

Override = float | Sequence[float] | str


@dataclass(frozen=True, eq=False)
class Instance:
    source: Source
    tree: ModelTree
    overrides: Mapping[str, Override]
    limits: Limits

    @cached_property
    def specification(self) -> Specification:
        return compile_model(self.tree, self.overrides, self.limits)

    @cached_property
    def system(self) -> System:
        return assemble(self.specification, self.limits)

    @cached_property
    def local_states(self) -> list[str]:
        """Every local state that the components are written to reach, in the order in which they are met."""
        automata = dict.fromkeys(component.automaton for component in leaves(self.specification.root))
        return list(dict.fromkeys(name for automaton in automata for name in automaton.states))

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

    @contextmanager
    def blaming_warnings(self) -> Iterator[None]:
        """Add the static warnings to a fault found in the block: one of them is often its cause."""
        warnings = self.specification.warnings
        try:
            yield
        except ModelError as error:
            raise ModelError(*error.args, *warnings) from None
