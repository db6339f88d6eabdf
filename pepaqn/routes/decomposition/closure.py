"""The smallest part of a system that is a Markov chain of its own and holds given components or counts."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

from pepaqn.routes.decomposition.apparent_rate_bounds import ChannelBounds, Need
from pepaqn.routes.decomposition.lumping import Lumping, View, coarsest_lumping
from pepaqn.system.rates.channels import Party
from pepaqn.system.rates.formula import Form, forms_in
from pepaqn.system.system import System, arrangements


class Dependencies:
    """What all the closures of one system share."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.channels = [ChannelBounds(system, channel) for channel in system.channels]
        self.channel_of: list[dict[str, ChannelBounds]] = [{} for _ in system.components]
        for channel_bounds in self.channels:
            for number in channel_bounds.channel.components():
                self.channel_of[number][channel_bounds.channel.action] = channel_bounds
        self._lumpings: dict[tuple[int, frozenset[View] | None], Lumping] = {}
        self._forms: dict[tuple[int, str], list[Form]] = {}
        self._shares: dict[Form, dict[int, Form]] = {}

    @cached_property
    def alone(self) -> list[set[str]]:
        """For each component, the active actions that each copy does without a partner."""
        return [
            {
                action
                for action, channel_bounds in channels.items()
                if channel_bounds.channel.root == number and not channel_bounds.suspect
                if not component.moves_together(action)
            }
            for number, (component, channels) in enumerate(zip(self.system.components, self.channel_of, strict=True))
        ]

    def lumping(self, number: int, views: frozenset[View] | None) -> Lumping:
        """None stands for a view of everything."""
        if (number, views) not in self._lumpings:
            automaton = self.system.components[number].automaton
            found = Lumping.full(automaton) if views is None else coarsest_lumping(automaton, views, self.alone[number])
            self._lumpings[number, views] = found if views is None or not found.is_full else self.lumping(number, None)
        return self._lumpings[number, views]

    def forms(self, number: int, action: str) -> list[Form]:
        """The counts on which a component's rates for an action depend."""
        if (number, action) not in self._forms:
            rows = self.system.components[number].automaton.offers[action].values()
            self._forms[number, action] = forms_in({activity.rate: None for row in rows for activity in row})
        return self._forms[number, action]

    def shares(self, form: Form) -> dict[int, Form]:
        """The terms of a form that each component can contribute to."""
        if form not in self._shares:
            terms: dict[int, list[tuple[str, float]]] = {}
            for term in form:
                for number in self.system.holders.get(term[0], ()):
                    terms.setdefault(number, []).append(term)
            self._shares[form] = {number: tuple(own) for number, own in terms.items()}
        return self._shares[form]


class Closure:
    """`focus` holds the copies that are kept in full. Of all other copies, `seen` holds what must be known.

    Ask for things with `keep`, `count`, `flow` and `look`, then `close`.
    """

    def __init__(self, dependencies: Dependencies) -> None:
        self.dependencies = dependencies
        self.components = dependencies.system.components
        self.focus: dict[int, int] = {}
        self.seen: dict[int, Lumping] = {}
        self.views: dict[int, set[View]] = defaultdict(set)
        self.forms: dict[Form, None] = {}
        # The actions that the submodel must keep, for copies in focus and for the others.
        self.actions: dict[tuple[int, bool], set[str]] = defaultdict(set)
        self._needs: set[tuple[ChannelBounds, Party, Need]] = set()
        self._stale: dict[int, None] = {}

    @classmethod
    def of(cls, dependencies: Dependencies, focus: Mapping[int, int], forms: Iterable[Form] = ()) -> "Closure":
        closure = cls(dependencies)
        for number, copies in focus.items():
            closure.keep(number, copies)
        for form in forms:
            closure.count(form)
        return closure.close()

    @classmethod
    def environment_of(cls, closures: Collection["Closure"], least_users: int = 1) -> "Closure":
        """All that the closures see of components, each of which at least `least_users` of them see."""
        users = Counter(number for closure in closures for number, lumping in closure.seen.items() if lumping.size > 1)
        environment = cls(next(iter(closures)).dependencies)
        for closure in closures:
            for number in closure.seen:
                environment.look(number, closure.views[number] if users[number] >= least_users else ())
        return environment.close()

    def keep(self, number: int, copies: int) -> None:
        self.focus[number] = max(copies, self.focus.get(number, 0))
        for action in self.components[number].automaton.moving:
            self.flow(number, action)

    def count(self, form: Form) -> None:
        if form not in self.forms:
            self.forms[form] = None
            for number, share in self.dependencies.shares(form).items():
                self.look(number, [share])

    def flow(self, number: int, action: str, in_focus: bool = True) -> None:
        """Make the rates at which a component's activities of one action fire exact."""
        channel_bounds = self.dependencies.channel_of[number][action]
        self._retain(number, action, in_focus)
        pending: list[tuple[Party, Need]] = [(number, Need.FLOW)]
        while pending:
            party, need = pending.pop()
            if (channel_bounds, party, need) in self._needs:
                continue
            self._needs.add((channel_bounds, party, need))
            pending += channel_bounds.implied(party, need)
            if isinstance(party, int) and need <= Need.RATE:
                self.look(party, [(action, need)])
                self._retain(party, action, True)
                self._retain(party, action, False)

    def look(self, number: int, views: Iterable[View]) -> None:
        """Keep apart the states of a component that these views tell apart."""
        for view in views:
            if view not in self.views[number]:
                self.views[number].add(view)
                self._stale[number] = None

    def _retain(self, number: int, action: str, in_focus: bool) -> None:
        self.actions[number, in_focus].add(action)
        for form in self.dependencies.forms(number, action):
            self.count(form)

    def step(self) -> int | None:
        """Lump one component anew and follow what that needs. Returns its number, or None once closed."""
        if not self._stale:
            return None
        number = next(iter(self._stale))
        del self._stale[number]
        if self.others(number) and not (number in self.seen and self.seen[number].is_full):
            self.seen[number] = self.dependencies.lumping(number, frozenset(self.views[number]))
            for action in self.seen[number].moving:
                self.flow(number, action, in_focus=False)
                if self.dependencies.channel_of[number][action].may_be_immediate:
                    # A block behaves as its first state. An immediate move within it must not look like a trap.
                    self.look(number, [(action, Need.ENABLED)])
        return number

    def close(self) -> "Closure":
        while self.step() is not None:
            pass
        for number, lumping in list(self.seen.items()):
            if number in self.focus and (lumping.is_full or not self.others(number)):
                self.focus[number] = self.components[number].copies
                self.actions[number, True] |= self.actions[number, False]
                del self.seen[number]
        return self

    def others(self, number: int) -> int:
        """The number of a component's copies that are not in focus."""
        return self.components[number].copies - self.focus.get(number, 0)

    def holds_whole(self, number: int) -> bool:
        if len(self.components[number].automaton.states) == 1 or not self.others(number):
            return True
        return number in self.seen and self.seen[number].is_full

    def contains(self, other: "Closure") -> bool:
        """Whether this closure's states determine the other's. False may also mean that it is hard to tell."""
        return all(map(self.holds_whole, other.focus)) and all(
            lumping.size == 1 or self.holds_whole(n) or (n in self.seen and self.seen[n].block == lumping.block)
            for n, lumping in other.seen.items()
        )

    def state_bound(self) -> int:
        kept = (arrangements(k, len(self.components[number].automaton.states)) for number, k in self.focus.items())
        return math.prod(kept) * math.prod(arrangements(self.others(n), part.size) for n, part in self.seen.items())
