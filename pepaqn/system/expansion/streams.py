"""An open stream as an array of jobs, most of which wait outside in a pool.

Each job in the pool offers the arrival at its rate over the pool's size, so together they offer it at that rate however
many have come in. A job that reaches `Stop` goes back to the pool.
"""

from collections.abc import Mapping

from pepaqn.language import syntax
from pepaqn.language.faults import quote
from pepaqn.system.expansion.evaluator import Indices
from pepaqn.system.expansion.local_states import NOTHING, LocalState
from pepaqn.system.expansion.sequential import Sequential
from pepaqn.system.rates import formula
from pepaqn.system.tree import STREAM
from pepaqn.system.window import Cut

_JOBS = 64  # in the first window


class Streams:
    """`cuts` has one for each stream. `finished` has, for each pool, the states in which its jobs vanish."""

    def __init__(self, sequential: Sequential, levels: Mapping[str, int]) -> None:
        self.sequential, self.evaluator, self.levels = sequential, sequential.evaluator, levels
        self.cuts: list[Cut] = []
        self.finished: dict[LocalState, list[LocalState]] = {}
        self._uses: dict[str, int] = {}

    def pool(self, term: syntax.OpenStream, indices: Indices) -> LocalState:
        """A new first state for the stream's jobs. It has no moves if the rate is 0."""
        assert isinstance(term.body, syntax.Prefix)
        action = self.evaluator.expanded(term.body.action, indices)
        if any(station.action.name == term.body.action.name for station in self.evaluator.tree.stations):
            message = f"{quote(action)} is a station, so it cannot be the arrival of a stream"
            raise self.evaluator.fault("bad-speed", message, term, {}, "give the arrival an action of its own")
        uses = self._uses[action] = self._uses.get(action, 0) + 1
        name = f"{STREAM}{action})" if uses == 1 else f"{STREAM}{action}, {uses})"
        while name in self.evaluator.tree.processes:
            name += " "
        pool = LocalState(name, term.body, indices)
        moves = self.sequential.moves(pool)
        pool.moves = [move._replace(rate=formula.apply("/", move.rate, formula.count(name))) for move in moves]
        return pool

    def add(self, states: list[LocalState]) -> list[LocalState]:
        """Note a stream, from all the states that follow from its pool. Returns those that its automaton has."""
        pool = states[0]
        self.cuts.append(Cut(pool.name, self.levels.get(pool.name, _JOBS)))
        self.finished[pool] = [state for state in states if self._is_stop(state)]
        return [state for state in states if state not in self.finished[pool]]

    def _is_stop(self, state: LocalState) -> bool:
        """Whether it is `Stop`, under that name or another."""
        body, processes = state.body, self.evaluator.tree.processes
        followed: set[str] = set()
        while isinstance(body, syntax.Reference) and body.name not in followed:
            followed.add(body.name)
            body = processes[body.name].body if body.name in processes else NOTHING
        return body is NOTHING
