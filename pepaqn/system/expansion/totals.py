"""`total(Queue(k, j): j)` as a weighted count: Σ over the derived local states s that match of body(s) × #s.

Rates may use totals while the local states are still being derived. A total is then a stand-in, a count that could
have any value, and the compiler derives the states again once it knows them.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

from pepaqn.language import syntax
from pepaqn.language.syntax import Term
from pepaqn.system.expansion.arithmetic import Passive, Quantity
from pepaqn.system.expansion.evaluator import Evaluator, Indices
from pepaqn.system.expansion.series import UnboundedSum
from pepaqn.system.names import split_name
from pepaqn.system.rates import formula
from pepaqn.system.rates.formula import Value
from pepaqn.system.window import REST, UNKNOWN, Series, Window

Member: TypeAlias = tuple[str, tuple[int, ...]]  # a local state's name, and its indices

_MEMBER_STEPS = 4
_SCANNED_PER_STEP = 8


class Totals:
    """Evaluates totals for `evaluator`. `evaluated` says how many, so far."""

    def __init__(self, evaluator: Evaluator, local_states: Collection[str] | None) -> None:
        self.evaluator = evaluator
        self.evaluated = 0
        self.resolve_against(local_states)

    def resolve_against(self, local_states: Collection[str] | None, window: Window | None = None) -> None:
        """Set the names of the derived local states, or None if they are not known yet, and their window."""
        self.local_states, self.window = local_states, window
        self._groups: dict[tuple[str, tuple[int, ...]], dict[tuple[int, ...], list[Member]]] = {}

    def value(self, term: syntax.Total, indices: Indices) -> Quantity:
        """The total as a formula. `indices` are those of the enclosing definition and sums."""
        evaluator, pattern = self.evaluator, term.pattern
        self.evaluated += 1
        if self._is_symbolic(term, indices):
            return formula.count(UNKNOWN)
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

        def of_state(process: str, values: Sequence[Value], count: Value) -> Value:
            if process != pattern.name or any(
                isinstance(values[at], float) and values[at] != fixed[at] for at in fixed
            ):
                return 0.0
            inner = {**indices, **{name: values[position] for name, position in bound.items()}}
            wanted: dict[int, Value] = {at: float(index) for at, index in fixed.items()}
            wanted |= {at: evaluator.condition(index, inner) for at, index in dependent.items()}
            tests = [formula.apply("==", values[at], index) for at, index in wanted.items()]
            value = 0.0 if 0.0 in tests else self._weighted(count, term.body, inner)
            for test in tests:
                value = formula.apply("if", test, value, 0.0)
            return value

        parts: list[Quantity] = []
        for state, values in self._members(pattern.name, fixed, term):
            evaluator.spend(_MEMBER_STEPS, term)
            inner = {**indices, **{name: float(values[position]) for name, position in bound.items()}}
            wanted = [evaluator.whole(index, inner, "an index") for index in dependent.values()]
            if wanted == [values[position] for position in dependent]:
                parts.append(self._weighted(formula.Linear(0.0, ((state, 1.0),), ()), term.body, inner))
        return evaluator.add([*parts, self._rest(term, indices, {pattern.name}, of_state)], term)

    def unbounded_sum(self, term: syntax.Summation, indices: Indices) -> Quantity:
        """A sum over a range that has no end, as a formula."""
        self.evaluated += 1
        if self._is_symbolic(term, indices):
            return formula.count(UNKNOWN)
        series = UnboundedSum(self.evaluator, term, indices)
        if self.local_states is None:
            return formula.count(f"\0total {self.evaluated}")
        parts: list[Quantity] = []
        for process in sorted(series.processes):
            for state, values in self._members(process, {}, term):
                self.evaluator.spend(4 * _MEMBER_STEPS, term)
                parts.append(series.term(process, list(map(float, values)), formula.count(state)))
        return self.evaluator.add([*parts, self._rest(term, indices, series.processes, series.term)], term)

    def _is_symbolic(self, term: Term, indices: Indices) -> bool:
        if not self.evaluator.is_symbolic:
            return False
        return any(not isinstance(indices[name], float) for name in syntax.names_in(term) & indices.keys())

    def _rest(self, term: Term, indices: Indices, processes: set[str], of_state: Callable[..., Value]) -> Value:
        """The count of a pseudo-state that stands for the terms beyond the window, if there are any."""
        evaluator, window, source = self.evaluator, self.window, self.evaluator.source
        if window is None or window.processes.isdisjoint(processes):
            return 0.0

        def later(process: str, values: Sequence[Value], count: Value) -> Value:
            outer, evaluator.source = evaluator.source, source
            evaluator.renew_steps()
            try:
                with evaluator.symbolic_indices():
                    return of_state(process, [float(each) if isinstance(each, int) else each for each in values], count)
            finally:
                evaluator.source = outer

        used = syntax.names_in(term)
        where = "".join(f", {name} = {value!r}" for name, value in indices.items() if name in used)
        name = f"{REST}{evaluator.span(term).text}{where}"
        window.series.setdefault(name, Series(later, window))
        return formula.count(name)

    def _is_wildcard(self, index: Term) -> bool:
        return isinstance(index, syntax.Top) and self.evaluator.span(index).text == "_"

    def _weighted(self, count: Value, body: Term, indices: Indices) -> Value:
        weight: Any = self.evaluator.value(body, indices)
        if isinstance(weight, Passive):
            self.evaluator.as_constant(weight, body, "the term of a total")
        if not isinstance(count, formula.Linear):
            return self.evaluator.settled(weight)
        if isinstance(weight, float):
            # The sum interns the whole, so its terms need not be.
            return formula.Linear(0.0, ((count.form[0][0], weight),), ())
        product: Any = self.evaluator.calculate("*", [weight, formula.count(count.form[0][0])], body)
        return product

    def _members(self, process: str, fixed: dict[int, int], place: Term) -> list[Member]:
        """The states of the process that have the `fixed` value at each of those positions."""
        key, states = (process, tuple(fixed)), self.local_states or ()
        if key not in self._groups:
            groups = self._groups[key] = {}
            self.evaluator.spend(len(states) // _SCANNED_PER_STEP, place)
            for state in states:
                if (values := self._indices_of(state, process)) is not None:
                    groups.setdefault(tuple(values[position] for position in fixed), []).append((state, values))
        return self._groups[key].get(tuple(fixed.values()), [])

    def _indices_of(self, state: str, process: str) -> tuple[int, ...] | None:
        if state == process:
            return ()
        found = split_name(state) if state.startswith(process) else None
        # A quoted name such as "Queue(1)" is a process of its own.
        if not found or found[0] != process or state in self.evaluator.tree.processes:
            return None
        return found[1]
