"""All that may still happen from some counts on, and perhaps more: a fixed point over the local states."""

from functools import cache

import numpy as np

from pepaqn.arrays import Bools
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation.edge import EDGE
from pepaqn.system.rates.channels import Channel, Party
from pepaqn.system.rates.formula import Form, Value
from pepaqn.system.rates.intervals import Range, value_range


class Prospects:
    """`reachable` marks the slots that a copy may come to."""

    def __init__(self, slots: Slots, occupied: Bools) -> None:
        self.slots, self.reachable, known = slots, occupied.copy(), 0
        while known < self.reachable.sum():
            known = self.reachable.sum()
            self._may_fire = cache(self.may_be_nonzero)
            live = {(number, each.action) for each in slots.system.channels for number in self.participants(each)}
            self._spread(live)

    @property
    def leaves_window(self) -> bool:
        """If so, nothing can be ruled out."""
        return any(self.participants(channel) for channel in self.slots.system.channels if channel.action == EDGE)

    def participants(self, channel: Channel) -> list[int]:
        """The components that may take part in a firing."""
        found: dict[Party, list[int]] = {}
        for party, _ in reversed(list(channel.parties())):
            if isinstance(party, int):
                first, automaton = self.slots.start[party], self.slots.system.components[party].automaton
                rows = (row for state, row in automaton.offers[channel.action].items() if self.reachable[first + state])
                found[party] = [party] * any(self._may_fire(activity.rate) for row in rows for activity in row)
            else:
                parts = [found[part] for part in party.parts]
                found[party] = [] if party.together and not all(parts) else [each for part in parts for each in part]
        return found[channel.root]

    def may_fire(self, channels: Bools, followed: Bools) -> bool:
        """Whether one of these channels may fire with a copy from one of these slots' components."""
        own = (self.slots.system.channels[number] for number in np.flatnonzero(channels))
        return self.leaves_window or any(followed[self.slots.start[n]] for each in own for n in self.participants(each))

    def _spread(self, live: set[tuple[int, str]]) -> None:
        waiting = np.flatnonzero(self.reachable).tolist()
        for slot in waiting:
            number = int(self.slots.owner[slot])
            first = self.slots.start[number]
            for activity in self.slots.system.components[number].automaton.activities[slot - first]:
                target = first + activity.target
                if not self.reachable[target] and (number, activity.action) in live and self._may_fire(activity.rate):
                    self.reachable[target] = True
                    waiting.append(target)

    def may_be_nonzero(self, value: Value) -> bool:
        return value_range(value, self._form_range, decides=True) != (0, 0)

    def _form_range(self, form: Form) -> Range:
        weights, starts = self.slots.weights(form) * self.slots.copies, self.slots.start[:-1]
        least = np.minimum.reduceat(np.where(self.reachable, weights, np.inf), starts)
        most = np.maximum.reduceat(np.where(self.reachable, weights, -np.inf), starts)
        return float(least.sum()), float(most.sum())
