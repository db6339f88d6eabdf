"""A component whose local states lie in a line, so that it can hold a number of jobs."""

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.formula import is_formula


@dataclass(frozen=True, eq=False)
class Line:
    """`states[j]` is the local state that stands for j jobs."""

    automaton: Automaton
    states: tuple[int, ...]

    @cached_property
    def level(self) -> dict[int, int]:
        return {state: level for level, state in enumerate(self.states)}

    @property
    def name(self) -> str:
        """What the states' names have in common, such as `Disk` for `Disk(0)` and `Disk(1)`."""
        stem = os.path.commonprefix(self.automaton.states).rstrip("(,_ ")  # noqa: RUF071
        return stem + ")" * (stem.count("(") - stem.count(")")) or self.name_at(0)

    def name_at(self, level: int) -> str:
        return self.automaton.states[self.states[level]]

    def flipped(self) -> "Line":
        return Line(self.automaton, self.states[::-1])

    def direction(self, action: str) -> int:
        """1 if the action adds a job, -1 if it removes one, and 0 if it only loops."""
        offers = self.automaton.offers[action].items()
        steps = {self.level[activity.target] - self.level[state] for state, row in offers for activity in row} - {0}
        if len(steps) > 1:
            raise RefusedError(f"{action} takes {self.name} both up and down")
        return steps.pop() if steps else 0

    def rates(self, action: str, levels: range, step: int) -> Floats:
        """The action's apparent rate at each of these levels, where it must change the level by `step`."""
        rates = np.zeros(len(levels))
        for position, level in enumerate(levels):
            for activity in self.automaton.offers[action].get(self.states[level], ()):
                if is_formula(activity.rate):
                    raise RefusedError(f"the rate of {action} in {self.name_at(level)} depends on counts")
                if self.level[activity.target] - level != step:
                    raise RefusedError(f"{self.name_at(level)} takes part in {action} without counting the job")
                rates[position] += activity.rate
        return rates

    def is_passive(self, action: str) -> bool:
        modes = {activity.passive for row in self.automaton.offers[action].values() for activity in row}
        if len(modes) > 1:
            raise RefusedError(f"{self.name} offers {action} both actively and passively")
        return modes.pop()

    def members(self, most: int) -> tuple[tuple[str, ...], ...]:
        return tuple(self.automaton.members(state) for state in self.states[: most + 1])


def line_of(automaton: Automaton) -> Line:
    """The states in a line, from either end."""
    neighbours: list[set[int]] = [set() for _ in automaton.states]
    for state, activities in enumerate(automaton.activities):
        for activity in activities:
            if activity.target == state:
                continue
            for one, other in ((state, activity.target), (activity.target, state)):
                neighbours[one].add(other)
                if len(neighbours[one]) > 2:
                    raise RefusedError(f"{automaton.states[one]} branches, so it is no counter of jobs")
    states = [state for state, beside in enumerate(neighbours) if len(beside) == 1][:1]
    while states and (onward := neighbours[states[-1]] - set(states[-2:])):
        states.append(onward.pop())
    if len(states) != len(neighbours):
        raise RefusedError(f"the states of {automaton.states[0]} form a cycle, so it is no counter of jobs")
    return Line(automaton, tuple(states))
