"""The activities of a local state whose indices are formulas in a level, for all high levels at once."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from pepaqn.errors import LimitError, ModelError
from pepaqn.language import syntax
from pepaqn.language.faults import quote
from pepaqn.language.syntax import Reference, Term
from pepaqn.system.automaton import RateKind
from pepaqn.system.expansion.evaluator import Evaluator, Indices
from pepaqn.system.expansion.local_states import NOTHING
from pepaqn.system.rates import formula
from pepaqn.system.rates.asymptotics import LEVEL, ZERO, Asymptotics, depends_on_level_alone
from pepaqn.system.rates.formula import Apply, Linear, Value

_DEEPEST = 50  # names followed without an activity


class SymbolicState(NamedTuple):
    """A process term, and the value of each of its indices."""

    body: Term
    indices: tuple[tuple[str, Value], ...]


class SymbolicMove(NamedTuple):
    """`conditions` depend on the level alone. At a level where they are all positive, the activity exists."""

    action: str
    rate: Value
    kind: RateKind
    target: SymbolicState
    conditions: tuple[Value, ...]


class SymbolicMoves:
    """The moves of a state that exist at all high levels, or may. `failure` says why some could not be derived.

    `expressions` has every guard, rate and index that was met.
    """

    def __init__(self, evaluator: Evaluator, state: SymbolicState) -> None:
        self.evaluator, self.asymptotics = evaluator, Asymptotics()
        self.failure: str | None = None
        self.expressions: list[Value] = []
        with evaluator.symbolic_indices():
            self.moves = list(self._derive(state.body, dict(state.indices), (), 0))

    def _derive(self, term: Term, indices: Indices, guards: tuple[Value, ...], depth: int) -> Iterator[SymbolicMove]:
        evaluator = self.evaluator
        with suppress(ModelError, LimitError):
            if isinstance(term, syntax.Prefix):
                yield from self._activity(term, indices, guards)
            elif isinstance(term, syntax.Choice):
                for option in term.options:
                    yield from self._derive(option, indices, guards, depth)
            elif isinstance(term, syntax.Guard):
                self.expressions.append(condition := evaluator.condition(term.condition, indices))
                if self.asymptotics.of(condition) != ZERO:
                    yield from self._derive(term.body, indices, (*guards, condition), depth)
            elif isinstance(term, syntax.Summation):
                for bound in evaluator.bindings(term.ranges, indices):
                    yield from self._derive(term.body, bound, guards, depth)
            elif isinstance(term, Reference) and depth < _DEEPEST:
                other = self._state(term, indices)
                yield from self._derive(other.body, dict(other.indices), guards, depth + 1)
            else:
                raise ModelError
            return
        self.failure = f"{quote(evaluator.span(term).text)} has no one form for all values of the index"

    def _activity(self, term: syntax.Prefix, indices: Indices, guards: tuple[Value, ...]) -> Iterator[SymbolicMove]:
        rate, kind = self.evaluator.rate(term, indices)
        self.expressions.append(rate)
        conditions = (*(_support(formula.apply("!=", guard, 0.0)) for guard in guards), _support(rate))
        if self.asymptotics.of(conditions[-1]) == ZERO:
            return
        for guard in guards:
            rate = formula.apply("if", guard, rate, 0.0)
        action = self.evaluator.expanded(term.action, indices)
        yield SymbolicMove(action, rate, kind, self._state(term.then, indices), conditions)

    def _state(self, term: Term, indices: Indices) -> SymbolicState:
        if isinstance(term, syntax.Hide):
            self.failure = "it hides actions as it goes"
            return self._state(term.body, indices)
        if not isinstance(term, Reference):
            return SymbolicState(term, tuple(indices.items()))  # type: ignore[arg-type]
        definition = self.evaluator.tree.processes.get(term.name)
        if definition is None:
            return SymbolicState(NOTHING, ())
        values = [self.evaluator.condition(argument, indices) for argument in term.arguments]
        self.expressions += values
        return SymbolicState(definition.body, tuple(zip(definition.parameters, map(_settled, values), strict=True)))


def _support(rate: Value) -> Value:
    """A formula of the level that is 0 where the rate is 0 whatever the counts are, which removes its activity."""
    if depends_on_level_alone(rate):
        return rate
    if isinstance(rate, Linear) and not rate.form and not rate.constant:
        return formula.add([_support(other) for other, _ in rate.others])
    if isinstance(rate, Apply):
        first, *others = rate.operands
        if rate.operator == "*":
            return formula.apply("*", _support(first), _support(others[0]))
        if rate.operator == "/":
            return _support(first)
        if rate.operator == "if" and depends_on_level_alone(first):
            return formula.apply("if", first, *map(_support, others))
    return 1.0


def _settled(index: Value) -> Value:
    """An index such as `max(j - 3, 0)` as it is at high levels."""
    function = Asymptotics().of(index) if formula.is_formula(index) else None
    if function is None or not function.is_polynomial or len(function.above) > 2:
        return index
    constant, slope, *_ = (*map(float, function.above), 0.0, 0.0)
    return formula.add([constant, formula.scale(LEVEL, slope)])
