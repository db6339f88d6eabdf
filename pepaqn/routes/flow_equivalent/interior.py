"""The local states that could lie inside a subnetwork, and the groups of them that share a station."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache

from pepaqn.graphs import reachable, reversed_links
from pepaqn.routes.product_form.recognition.loads import located, slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.product_form.recognition.routing import MOST_PLACES
from pepaqn.routes.product_form.recognition.sharing import moves_several, with_movers
from pepaqn.routes.product_form.recognition.steps import JobMoves
from pepaqn.system.rates.channels import Channel, Junction
from pepaqn.system.rates.formula import forms_in, is_formula
from pepaqn.system.system import System


class Interior(JobMoves):
    """A slot is `tied` if a job there must wait for a partner that has states of its own.

    One kind of cooperation does not tie: a release, in which a job takes passive partners to other states, as when
    it hands back a thread. It can be the way out of a subnetwork.
    `releases`, `partners` and `servers` hold (component, action).
    """

    def __init__(self, system: System, releases: bool) -> None:
        super().__init__(system, list(range(len(system.components))))
        self.tied: set[str] = set()
        self.releases: set[tuple[int, str]] = set()
        self.partners: set[tuple[int, str]] = set()
        self.servers: set[tuple[int, str]] = set()
        self.reasons: list[str] = []
        joint = {channel for channel in system.channels if moves_several(system, channel)}
        self._acts_alone = {n for channel in system.channels if channel not in joint for n in channel.components()}
        for channel in system.channels:
            alone = channel if channel not in joint else self._without_partners(channel) if releases else None
            jobs = self._add_served(alone) if alone else set()
            if alone and jobs and channel in joint:
                self.releases.update((number, channel.action) for number in alone.components())
                self.partners.update((n, channel.action) for n in {*channel.components()} - {*alone.components()})
            for number in set(channel.components()) - jobs:
                offers = system.components[number].automaton.offers[channel.action]
                self.tied.update(slot(number, state) for state in offers)

    def _add_served(self, channel: Channel) -> set[int]:
        """The components that act as jobs in the channel."""
        if any(len(self.system.components[n].automaton.states) > MOST_PLACES for n in channel.components()):
            return set()
        try:
            sharing = self.add_channel(channel)
        except RefusedError:
            return set()
        if sharing.background != 0.0:
            return set()
        self.servers.update((number, channel.action) for number in sharing.servers)
        return set(sharing.factors)

    def _without_partners(self, channel: Channel) -> Channel | None:
        """What is left of a release once its partners are taken away. None if the channel is no release."""
        if isinstance(channel.root, int):
            return None
        members = {part: replace(channel, root=part).components() for part in channel.root.parts}
        followers = [part for part, numbers in members.items() if all(self._follows(n, channel) for n in numbers)]
        # A passive job at a server looks like a partner too, but it also does things on its own.
        for partners in (followers, [part for part in followers if self._acts_alone.isdisjoint(members[part])]):
            rest = [part for part in members if part not in partners]
            alone = replace(channel, root=rest[0] if len(rest) == 1 else Junction(True, rest))
            if with_movers(self.system, alone) and not moves_several(self.system, alone):
                return alone
        return None

    def _follows(self, number: int, channel: Channel) -> bool:
        offers = self.system.components[number].automaton.offers[channel.action]
        return all(activity.passive and activity.target != state for state, row in offers.items() for activity in row)

    def stations(self) -> Iterator[frozenset[str]]:
        """The groups of untied slots whose rates depend on each other's counts, and on nothing else that varies."""
        counted = cache(lambda share: dict.fromkeys(member for form in forms_in([share]) for member, _ in form))
        onward: dict[object, list[object]] = {}  # from a slot to its shares, and from those to the slots they count
        for source, steps in self.steps.items():
            for step in steps:
                if is_formula(step.share) and (not self._is_fixed(source) or source in counted(step.share)):
                    onward.setdefault(source, []).append(step.share)
        sources = list(onward)
        for share in dict.fromkeys(share for source in sources for share in onward[source]):
            onward[share] = [member for member in counted(share) if member in onward or not self._is_fixed(member)]
        back = reversed_links(onward)
        seen: set[object] = set()
        for start in (source for source in sources if source not in seen):
            seen.update(dependent := set(reachable(back, [start])))
            needed = [member for member in reachable(onward, [start]) if isinstance(member, str)]
            if foreign := [member for member in needed if member not in dependent or member in self.tied]:
                cause = f"the rates in {self.name_of(needed[0])} depend on {self.name_of(foreign[0])}"
                self.reasons.append(f"{cause}, which {'has partners' if foreign[0] in self.tied else 'is elsewhere'}")
            else:
                yield frozenset(needed)

    def stranded(self, absent: Callable[[int, str], bool]) -> set[tuple[int, str]]:
        """Each (component, action) that can no longer fire, once the `absent` ones are taken away."""
        stranded = set()
        for channel in self.system.channels:
            able = channel.ready(lambda number, action: not absent(number, action))
            for party, parent in channel.parties():
                able[party] &= parent is None or able[parent]
            stranded |= {(party, channel.action) for party in able if isinstance(party, int) and not able[party]}
        return stranded

    def lies_in(self, slots: frozenset[str], number: int, action: str) -> set[bool]:
        """For the states in which a component offers an action, whether they are among the slots."""
        return {slot(number, state) in slots for state in self.system.components[number].automaton.offers[action]}

    def _is_fixed(self, source: str) -> bool:
        return len(self.system.components[located(source)[0]].automaton.states) == 1

    def is_release(self, source: str, action: str) -> bool:
        return (located(source)[0], action) in self.releases

    def joined(self, stations: list[frozenset[str]], with_delays: bool) -> Iterator[frozenset[str]]:
        """The stations that jobs pass between directly or, `with_delays`, through think states."""
        queueing = frozenset[str]().union(*stations)
        delays = {
            source
            for source, steps in self.steps.items()
            if with_delays and source not in self.tied and not any(is_formula(step.share) for step in steps)
        }
        onward: dict[str, list[str]] = {}
        for source in sorted(queueing | delays, key=located):
            for step in self.steps.get(source, ()):
                if (step.target in queueing or step.target in delays) and not self.is_release(
                    source, step.channel.action
                ):
                    onward.setdefault(source, []).append(step.target)
        back = reversed_links(onward)
        inside = set(reachable(onward, queueing)) & set(reachable(back, queueing))
        links: dict[object, list[object]] = {
            source: [other for other in (*onward.get(source, ()), *back.get(source, ())) if other in inside]
            for source in sorted(inside, key=located)
        }
        for station in stations:
            links[station] = list(station)
            for member in station:
                links[member].append(station)
        for group in connected(links):
            yield frozenset(member for member in group if isinstance(member, str))


def connected(links: Mapping[object, Iterable[object]]) -> Iterator[list[object]]:
    seen: set[object] = set()
    for node in links:
        if node not in seen:
            group = reachable(links, [node])
            seen.update(group)
            yield group
