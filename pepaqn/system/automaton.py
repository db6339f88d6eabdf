"""The behaviour of one sequential component."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Span
from pepaqn.system.rates.formula import Form, Value

TAU = "tau"


class RateKind(IntEnum):
    """Any rate of one kind is below any rate of a later kind. The values are bits, so that kernels can hold sets."""

    ACTIVE = 1
    IMMEDIATE = 2  # the weight times M, in the limit of large M
    PASSIVE = 4


class Activity(NamedTuple):
    """`rate` is a weight unless it is active. A constant is positive and finite; a formula is checked where used."""

    action: str
    target: int
    rate: Value
    kind: RateKind = RateKind.ACTIVE
    span: Span | None = None

    @property
    def passive(self) -> bool:
        return self.kind is RateKind.PASSIVE


@dataclass(frozen=True, eq=False)
class Automaton:
    """Local states, of which the first is the initial one, and the activities of each.

    An automaton may stand for a composite whose copies are counted. `composition` then lists, for each of its
    states, the local states of the sequential components inside.
    """

    states: tuple[str, ...]
    activities: tuple[tuple[Activity, ...], ...]
    composition: tuple[tuple[str, ...], ...] | None = None

    def members(self, state: int) -> tuple[str, ...]:
        """The names to whose counts and populations a copy in `state` adds one each."""
        return self.composition[state] if self.composition else (self.states[state],)

    @cached_property
    def offers(self) -> dict[str, dict[int, list[Activity]]]:
        """For each action, the states that offer it and their activities of that action."""
        offers: dict[str, dict[int, list[Activity]]] = {}
        for state, activities in enumerate(self.activities):
            for activity in activities:
                offers.setdefault(activity.action, {}).setdefault(state, []).append(activity)
        return offers

    @cached_property
    def immediate(self) -> dict[str, Activity]:
        """For each action that can be immediate, its first such activity."""
        found: dict[str, Activity] = {}
        for row in self.activities:
            for activity in row:
                if activity.kind is RateKind.IMMEDIATE:
                    found.setdefault(activity.action, activity)
        return found

    @cached_property
    def moving(self) -> frozenset[str]:
        """The actions that can change the local state."""
        rows = enumerate(self.activities)
        return frozenset(activity.action for state, row in rows for activity in row if activity.target != state)

    @cached_property
    def holders(self) -> dict[str, list[int]]:
        """For each name, the states that count towards it, listed once for each member of that name."""
        holders: dict[str, list[int]] = {}
        for state in range(len(self.states)):
            for name in self.members(state):
                holders.setdefault(name, []).append(state)
        return holders

    def weights(self, form: Form) -> Floats:
        """What one copy adds to `form` in each state."""
        weights = np.zeros(len(self.states))
        for name, coefficient in form:
            for state in self.holders.get(name, ()):
                weights[state] += coefficient
        return weights
