"""`total(Queue(k, j): j)` as a weighted count: Σ over the derived local states s that match of body(s) × #s.

Rates may use totals while the local states are still being derived. A total is then a stand-in, a count that could
have any value, and the compiler derives the states again once it knows them.
"""

import re
from collections.abc import Collection
from typing import TypeAlias

from pepaqn.language import syntax
from pepaqn.language.syntax import Reference, Term
from pepaqn.system.expansion.arithmetic import Passive, Quantity
from pepaqn.system.expansion.evaluator import Evaluator, Indices
from pepaqn.system.rates import formula

Member: TypeAlias = tuple[str, tuple[int, ...]]  # a local state's name, and its indices

_INDEXED = re.compile(r"(.+)\((-?[0-9]+(?:,-?[0-9]+)*)\)")
_MEMBER_STEPS = 4
_SCANNED_PER_STEP = 8


class Totals:
    """Evaluates totals for `evaluator`. `evaluated` says how many, so far."""

    def __init__(self, evaluator: Evaluator, local_states: Collection[str] | None) -> None:
        self.evaluator = evaluator
        self.evaluated = 0
        self.resolve_against(local_states)

    def resolve_against(self, local_states: Collection[str] | None) -> None:
        """Set the names of the derived local states, or None if they are not known yet."""
        self.local_states = local_states
        self._groups: dict[tuple[str, tuple[int, ...]], dict[tuple[int, ...], list[Member]]] = {}

    def value(self, term: syntax.Total, indices: Indices) -> Quantity:
        """The total as a formula. `indices` are those of the enclosing definition and sums."""
        evaluator, pattern = self.evaluator, term.pattern
        self.evaluated += 1
        bound = syntax.bound_by(pattern, indices)
        fixed: dict[int, int] = {}
        dependent: dict[int, Term] = {}  # such as the last two of `Queue(k, k, k + 1)`
        for position, index in enumerate(pattern.arguments):
            if position in bound.values() or self._is_wildcard(index):
                continue
            if bound.keys().isdisjoint(syntax.names_in(index)):
                fixed[position] = evaluator.whole(index, indices, "an index")
            else:
                dependent[position] = index
        if self.local_states is None:
            return formula.count(f"\0total {self.evaluated}")

        parts: list[Quantity] = []
        for state, values in self._members(pattern, fixed, self.local_states):
            evaluator.spend(_MEMBER_STEPS, term)
            inner = {**indices, **{name: float(values[position]) for name, position in bound.items()}}
            wanted = [evaluator.whole(index, inner, "an index") for index in dependent.values()]
            if wanted == [values[position] for position in dependent]:
                parts.append(self._weighted(state, term.body, inner))
        return evaluator.add(parts, term)

    def _is_wildcard(self, index: Term) -> bool:
        return isinstance(index, syntax.Top) and self.evaluator.span(index).text == "_"

    def _weighted(self, state: str, body: Term, indices: Indices) -> Quantity:
        weight = self.evaluator.value(body, indices)
        if isinstance(weight, Passive):
            self.evaluator.as_constant(weight, body, "the term of a total")
        if isinstance(weight, float):
            # The sum interns the whole, so its terms need not be.
            return formula.Linear(0.0, ((state, weight),), ())
        return self.evaluator.calculate("*", [weight, formula.count(state)], body)

    def _members(self, pattern: Reference, fixed: dict[int, int], states: Collection[str]) -> list[Member]:
        """The states of the pattern's process that have the `fixed` value at each of those positions."""
        key = (pattern.name, tuple(fixed))
        if key not in self._groups:
            groups = self._groups[key] = {}
            self.evaluator.spend(len(states) // _SCANNED_PER_STEP, pattern)
            for state in states:
                if (values := self._indices_of(state, pattern)) is not None:
                    groups.setdefault(tuple(values[position] for position in fixed), []).append((state, values))
        return self._groups[key].get(tuple(fixed.values()), [])

    def _indices_of(self, state: str, pattern: Reference) -> tuple[int, ...] | None:
        if not pattern.arguments:
            return () if state == pattern.name else None
        match = _INDEXED.fullmatch(state) if state.startswith(pattern.name) else None
        # A quoted name such as "Queue(1)" is a process of its own.
        if not match or match[1] != pattern.name or state in self.evaluator.tree.processes:
            return None
        return tuple(map(int, match[2].split(",")))
