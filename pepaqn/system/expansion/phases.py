"""An unbounded automaton as levels and phases: one index is the level, and all else about a state is its phase."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from pepaqn.language.faults import quote
from pepaqn.language.syntax import Term
from pepaqn.system.automaton import Activity
from pepaqn.system.expansion.local_states import LocalState
from pepaqn.system.expansion.sequential import Sequential
from pepaqn.system.expansion.symbolic_states import SymbolicMoves, SymbolicState
from pepaqn.system.names import indexed_name
from pepaqn.system.rates import formula
from pepaqn.system.rates.asymptotics import LEVEL, LEVEL_NAME, Asymptotics, last_change
from pepaqn.system.rates.formula import Linear
from pepaqn.system.window import MARGIN, Cut, Phase, UnboundedIndex

_MOST_PHASES = 5_000
_UNIT_FORMS = (((LEVEL_NAME, 1.0),), ((LEVEL_NAME, -1.0),))
_SEVERAL_INDICES = "it has several unbounded indices"


class GrowingIndex(NamedTuple):
    """An index of a process term, and the direction in which it grows."""

    body: Term
    name: str
    sign: int

    def level(self, state: LocalState) -> int:
        return self.sign * int(state.indices[self.name])  # type: ignore[arg-type]

    def phase(self, indices: Mapping[str, object]) -> SymbolicState:
        level = formula.scale(LEVEL, self.sign)
        values = ((name, level if name == self.name else value) for name, value in indices.items())
        return SymbolicState(self.body, tuple(values))  # type: ignore[arg-type]


class Phases:
    """All the phases that follow from some states at high levels. `irregularity` says why there is no such list."""

    def __init__(self, sequential: Sequential, axes: Mapping[GrowingIndex, LocalState]) -> None:
        self.sequential, self.evaluator = sequential, sequential.evaluator
        self._processes = {each.body: name for name, each in sequential.tree.processes.items()}
        self.numbers = {axis.phase(state.indices): place for place, (axis, state) in enumerate(axes.items())}
        self.axes = {axis.body: axis for axis in axes}
        self.irregularity = _SEVERAL_INDICES if len(self.axes) < len(axes) else None
        self.moves: list[list[tuple[Activity, int]]] = []
        self.start = self.reach = 0
        self.distant_change: int | None = None
        self._waiting = list(self.numbers)
        for phase in self._waiting:
            self._derive(phase)
        if self.start * len(self.numbers) > self.evaluator.limits.local_states // 2:
            self.distant_change = self.start
            self.irregularity, self.start = f"it changes as late as at the level {self.start:,}", 0

    def level_needed(self, leaving: list[tuple[LocalState, LocalState]]) -> int:
        """A window must hold the last change, and the targets of moves from outside the phases."""
        entries = [target for state, target in leaving if not self.irregularity and not self._place(state)]
        levels = [place[1] for target in entries if (place := self._place(target))]
        return max([self.start, *levels]) + MARGIN * max(self.reach, 1)

    def describe(
        self, cut: Cut, states: list[LocalState], leaving: list[tuple[LocalState, LocalState]]
    ) -> UnboundedIndex:
        places = {state.name: place for state in states if (place := self._place(state))}
        irregularity = self.irregularity
        for state in (state for state, _ in leaving if state.name not in places):
            irregularity = irregularity or f"{quote(state.name)} leads beyond the levels that repeat"
        processes = frozenset(
            self._processes[each.body] for each in states if each.indices and each.body in self._processes
        )
        phases = (
            Phase(
                self._processes.get(phase.body),
                tuple(value for _, value in phase.indices),
                () if irregularity else tuple(moves),
                partial(self._name, phase),
            )
            for phase, moves in zip(self.numbers, self.moves, strict=True)
        )
        indexed = frozenset(state.name for state in states if state.indices)
        return UnboundedIndex(
            cut, indexed, processes, tuple(phases), self.start, places, irregularity, self.distant_change
        )

    def _place(self, state: LocalState) -> tuple[int, int] | None:
        axis = self.axes.get(state.body)
        if axis is None or state.hidden or axis.level(state) < self.start:
            return None
        number = self.numbers.get(axis.phase(state.indices))
        return None if number is None else (number, axis.level(state))

    def _name(self, phase: SymbolicState, level: int) -> str:
        indices = {
            name: float(formula.evaluate(value, lambda form: form[0][1] * level)) for name, value in phase.indices
        }
        if phase.body in self._processes:
            return indexed_name(self._processes[phase.body], [int(value) for value in indices.values()])
        self.evaluator.renew_steps()
        return self.sequential.labeller.label(phase.body, indices)

    def _derive(self, phase: SymbolicState) -> None:
        derived = SymbolicMoves(self.evaluator, phase)
        self.irregularity = self.irregularity or derived.failure
        furthest = self.evaluator.limits.local_states
        self.start = max(self.start, last_change(derived.expressions, furthest))
        self.moves.append([])
        for move in derived.moves:
            if any(Asymptotics().of(condition) is None for condition in move.conditions):
                self.irregularity = self.irregularity or f"the rate of {quote(move.action)} never settles"
            if found := self._target(move.target, move.action):
                self.moves[-1].append((Activity(move.action, found[0], move.rate, move.kind), found[1]))
                self.reach = max(self.reach, abs(found[1]))

    def _target(self, target: SymbolicState, action: str) -> tuple[int, int] | None:
        """The number of its phase, and the change of level."""
        indices = dict(target.indices)
        varying = [(name, value) for name, value in indices.items() if formula.is_formula(value)]
        name, value = varying[0] if len(varying) == 1 else ("", 0.0)
        if not (isinstance(value, Linear) and not value.others and value.form in _UNIT_FORMS):
            self.irregularity = self.irregularity or f"{quote(action)} does not change the index by a fixed step"
            return None
        axis = GrowingIndex(target.body, name, int(value.form[0][1]))
        if self.axes.setdefault(target.body, axis) != axis:
            self.irregularity = self.irregularity or _SEVERAL_INDICES
        phase = axis.phase(indices)
        if phase not in self.numbers:
            if len(self.numbers) >= _MOST_PHASES:
                self.irregularity = self.irregularity or f"it has over {_MOST_PHASES:,} states at each level"
            if self.irregularity == _SEVERAL_INDICES or len(self.numbers) >= _MOST_PHASES:
                return None
            self.numbers[phase] = len(self.numbers)
            self._waiting.append(phase)
        return self.numbers[phase], axis.sign * int(value.constant)
