"""Finds the indices that grow without bound while local states are derived, and cuts them.

A path from `Q(j)` to `Q(j + d)` that can be repeated for ever shows that there are infinitely many states, as in the
coverability tree of Karp and Miller, "Parallel Program Schemata". Whether it can be repeated is decided from the guards
and rates, with the index as a variable. So a queue with a capacity, however large, stays finite.
"""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from pepaqn.language.syntax import Term
from pepaqn.system.expansion.local_states import LocalState
from pepaqn.system.expansion.phases import GrowingIndex, Phases
from pepaqn.system.expansion.sequential import Sequential
from pepaqn.system.expansion.symbolic_states import SymbolicMove, SymbolicMoves, SymbolicState
from pepaqn.system.rates import formula
from pepaqn.system.rates.asymptotics import LEVEL, Asymptotics, at_levels
from pepaqn.system.rates.formula import Value
from pepaqn.system.window import MARGIN, Cut, UnboundedIndex

_FIRST_LOOK, _LOOK_GROWTH = 32, 4  # the numbers of states at which the search looks for a path that repeats
_STATES_TRIED, _PATHS_TRIED, _LONGEST_PATH = 8, 8, 200
_THOROUGH_FROM = 2_000  # states
_MOST_WIDENINGS = 4


class Derived(NamedTuple):
    states: list[LocalState]
    unbounded: UnboundedIndex | None = None


def derive_states(sequential: Sequential, initial: LocalState, name: str, level: int, finite: set[Term]) -> Derived:
    """The states from `initial`, breadth first. If they never end, the cut has this `name` and at least this `level`.

    `finite` has the processes that turned out finite when last derived, and is kept up to date. They are examined late.
    """
    search = _AxisSearch(sequential, initial, level, _THOROUGH_FROM if initial.body in finite else _FIRST_LOOK)
    states = search.run()
    if not search.axes:
        finite.add(initial.body)
        return Derived(states)
    finite.discard(initial.body)
    phases = Phases(sequential, search.axes)
    for _ in range(_MOST_WIDENINGS):
        if (level := phases.level_needed(search.leaving(states))) <= search.level:
            break
        search.level, axes = level, len(search.axes)
        states = search.run()
        phases = phases if len(search.axes) == axes else Phases(sequential, search.axes)
    leaving = search.leaving(states)
    if not leaving:
        return Derived(states)
    cut = Cut(name, search.level, frozenset(state.name for state, _ in leaving))
    return Derived(states, phases.describe(cut, states, leaving))


class _AxisSearch:
    """`axes` has each index that is known to be unbounded, with a state from which it grows."""

    def __init__(self, sequential: Sequential, initial: LocalState, level: int, first_look: int) -> None:
        self.sequential, self.initial, self.level, self._first_look = sequential, initial, level, first_look
        self.axes: dict[GrowingIndex, LocalState] = {}
        self._cut: dict[Term, list[GrowingIndex]] = {}

    def run(self) -> list[LocalState]:
        while (states := self._until_new_axis()) is None:
            pass
        return states

    def leaving(self, states: list[LocalState]) -> list[tuple[LocalState, LocalState]]:
        """The source and target of each move out of the window."""
        return [(state, move.target) for state in states for move in state.moves or () if self._is_out(move.target)]

    def _is_out(self, state: LocalState) -> bool:
        return any(axis.level(state) > self.level for axis in self._cut.get(state.body, ()))

    def _until_new_axis(self) -> list[LocalState] | None:
        found, next_look = [self.initial], self._first_look
        parents: dict[LocalState, LocalState | None] = {self.initial: None}
        for state in found:
            for move in self.sequential.moves(state):
                if move.target not in parents and not (self.axes and self._is_out(move.target)):
                    parents[move.target] = state
                    found.append(move.target)
            if len(found) >= next_look:
                next_look *= _LOOK_GROWTH
                if self._find_axes(found, parents):
                    return None
        return found

    def _find_axes(self, found: list[LocalState], parents: Mapping[LocalState, LocalState | None]) -> bool:
        """While there are few states, only the shortest paths are tried, so that finite queues pay next to nothing."""
        way = _ancestors(found[-1], parents)
        ends = dict.fromkeys([*found[-_STATES_TRIED:], *islice(way, _STATES_TRIED)])
        if self.axes:  # a further index may grow only midway, while a known one is at its cut
            middle = [*way]
            ends |= dict.fromkeys(middle[len(middle) // 2 :][:_STATES_TRIED])
        each_end = _PATHS_TRIED if self.axes or len(found) >= _THOROUGH_FROM else 1
        returns = [each for state in ends for each in islice(_returns(state, parents), each_end)]
        tried: set[tuple[Term, tuple[float, ...]]] = set()
        for path, steps in sorted(returns, key=lambda each: len(each[0])):
            state = path[-1]
            axes = [GrowingIndex(state.body, name, 1 if step > 0 else -1) for name, step in steps.items() if step]
            key = state.body, tuple(steps.values())
            if key in tried or len(tried) >= _PATHS_TRIED or any(axis in self.axes for axis in axes):
                continue
            tried.add(key)
            if axes and self._repeats(path, steps):
                self._add(axes, state, parents)
                return True
        return False

    def _add(
        self, axes: list[GrowingIndex], state: LocalState, parents: Mapping[LocalState, LocalState | None]
    ) -> None:
        entry = [each for each in _ancestors(state, parents) if each.body is state.body][-1]
        for axis in axes:
            self.axes[axis] = state
            self._cut.setdefault(axis.body, []).append(axis)
            self.level = max(self.level, axis.level(entry) + MARGIN + 2, MARGIN + 2)

    def _repeats(self, path: list[LocalState], steps: Mapping[str, float]) -> bool:
        """Whether the path exists again each time that the indices have changed by `steps`."""

        def shifted(state: LocalState) -> SymbolicState:
            values = (formula.add([state.indices[name], formula.scale(LEVEL, step)]) for name, step in steps.items())  # type: ignore[list-item]
            return SymbolicState(state.body, tuple(zip(steps, values, strict=True)))

        here = shifted(path[0])
        for state in path[1:]:
            moves = SymbolicMoves(self.sequential.evaluator, here).moves
            move = next(
                (each for each in moves if _leads_to(each, state) and all(map(self._holds, each.conditions))), None
            )
            if move is None:
                return False
            here = move.target
        return here == shifted(path[-1])

    def _holds(self, condition: Value) -> bool:
        """Whether it is positive at every level. One that never settles is tried as far as states could be derived."""
        asymptotics, furthest = Asymptotics(), self.sequential.evaluator.limits.local_states
        if (function := asymptotics.of(condition)) is None:
            return bool((at_levels(condition, 0, furthest) > 0).all())
        return asymptotics.sign(function) > 0 and bool(
            (at_levels(condition, 0, min(asymptotics.start, furthest)) > 0).all()
        )


def _ancestors(state: LocalState | None, parents: Mapping[LocalState, LocalState | None]) -> Iterator[LocalState]:
    while state is not None:
        yield state
        state = parents[state]


def _returns(
    state: LocalState, parents: Mapping[LocalState, LocalState | None]
) -> Iterator[tuple[list[LocalState], dict[str, float]]]:
    """Paths to the state from the same process with other indices, shortest first, each with the change of indices."""
    if not state.indices:
        return
    path: list[LocalState] = []
    for earlier in _ancestors(state, parents):
        path.append(earlier)
        if len(path) > _LONGEST_PATH:
            return
        if earlier is not state and earlier.body is state.body:
            yield path[::-1], {name: value - earlier.indices[name] for name, value in state.indices.items()}  # type: ignore[operator]


def _leads_to(move: SymbolicMove, state: LocalState) -> bool:
    at_first = {name: formula.evaluate(value, lambda _: 0.0) for name, value in move.target.indices}
    return move.target.body is state.body and at_first == state.indices
