"""A subnetwork on its own: every job that leaves it comes straight back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pepaqn.graphs import reachable
from pepaqn.routes.flow_equivalent.interior import Interior
from pepaqn.routes.product_form.description import Place, RecognisedNetwork
from pepaqn.routes.product_form.recognition.loads import located, slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.spellings import recognise
from pepaqn.routes.refusal import Refusal
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.tree import Component

_RETURN = "(return)"


class Exit(NamedTuple):
    """`release` is the action, if partners take part in it. `target` is a local state outside."""

    release: str | None
    target: int
    probability: float


@dataclass(frozen=True)
class Traversal:
    """The jobs of one component that entered at `states[0]`. In the outer model they are in the state `name`.

    They are the class `job_class` of the subnetwork, and one cycle of that class makes `per_cycle` passages. `steps`
    has the source, action and target of each way on, in the model's own names, and how often a cycle takes it.
    """

    component: int
    states: tuple[int, ...]
    name: str
    job_class: int
    exits: tuple[Exit, ...]
    per_cycle: float
    steps: tuple[tuple[str, str, str, float], ...]


@dataclass(frozen=True, eq=False)
class Subnetwork:
    """In `recognised`, the places outside take no time, and each class has all its component's copies."""

    slots: frozenset[str]
    recognised: RecognisedNetwork
    passages: tuple[Traversal, ...]


def short_circuit(interior: Interior, slots: frozenset[str]) -> Subnetwork:
    system = interior.system
    loops = [_Loop(interior, slots, number, entry) for number, entry in _entries(interior, slots)]
    helping = interior.servers | interior.partners
    serving = helping - interior.stranded(
        lambda *offer: offer not in helping and True not in interior.lies_in(slots, *offer)
    )
    parts = {number: [_bystander(interior, number, serving)] for number in range(len(system.components))}
    parts |= {loop.number: [] for loop in loops if len(loop.source.states) == 1}
    for loop in loops:
        parts[loop.number].append(replace(system.components[loop.number], automaton=loop.automaton()))
    found = recognise(system.rebuilt(parts))
    if isinstance(found, Refusal):
        raise RefusedError(found.reason)
    if len(found.classes) > len(loops):
        raise RefusedError(f"a station of {listed(c.name for c in found.classes)} counts what is no job")
    passages = tuple(sorted((loop.passage(found) for loop in loops), key=lambda passage: passage.job_class))
    names = {loop.name for loop in loops}
    places = [_inner(place, found, names, passages[place.job_class]) for place in found.places]
    think = [sum(p.demand for p in places if p.station is None and p.job_class == r) for r in range(len(passages))]
    recognised = replace(
        found, network=replace(found.network, think=np.array(think)), places=tuple(places), constants={}
    )
    return Subnetwork(slots, recognised, passages)


def _entries(interior: Interior, slots: frozenset[str]) -> list[tuple[int, int]]:
    entries = []
    for number in sorted({located(source)[0] for source in slots}):
        rows = interior.system.components[number].automaton.activities
        inside = {state for state in range(len(rows)) if slot(number, state) in slots}
        own = sorted({a.target for state, row in enumerate(rows) if state not in inside for a in row} & inside)
        onward = {state: [activity.target for activity in rows[state]] for state in inside}
        if 0 in inside and 0 not in reachable(onward, own):
            own.insert(0, 0)
        entries += [(number, entry) for entry in own]
    return entries


def _bystander(interior: Interior, number: int, serving: set[tuple[int, str]]) -> Component:
    """What a component is to the subnetwork: a server or a constant count if it has one state, else a ready partner."""
    component = interior.system.components[number]
    automaton = component.automaton
    if len(automaton.states) > 1:
        ready = (
            Activity(action, 0, 1.0, RateKind.PASSIVE) for action in automaton.offers if (number, action) in serving
        )
        return Component(Automaton(("(outside)",), (tuple(ready),)))
    kept = tuple(activity for activity in automaton.activities[0] if (number, activity.action) in serving)
    return replace(component, automaton=replace(automaton, activities=(kept,)))


def _inner(place: Place, found: RecognisedNetwork, markers: set[str], passage: Traversal) -> Place:
    """The place without its marker. The outer model reports the throughput of releases."""
    members = tuple(term for term in place.members if term[0] not in markers)
    if not members:
        return replace(place, members=(), demand=0.0, routes=())
    released = {_exit_name(passage.name, way.release, way.target) for way in passage.exits if way.release}
    routes = tuple(route for route in place.routes if found.places[route.target].name not in released)
    return replace(place, members=members, routes=routes)


def _exit_name(passage: str, release: str | None, target: int) -> str:
    return f"{passage} {release or ''} {target}"


class _Loop:
    """The states that a job can pass from one entry, with a think state for each exit, which leads back."""

    def __init__(self, interior: Interior, slots: frozenset[str], number: int, entry: int) -> None:
        self.number, self.source = number, interior.system.components[number].automaton
        onward = {
            state: [activity.target for activity in row if slot(number, activity.target) in slots]
            for state, row in enumerate(self.source.activities)
        }
        self.states = reachable(onward, [entry])
        self.name = f"({listed(self.source.states[state] for state in self.states)} {slot(number, entry)})"
        self.exits: dict[tuple[str | None, int], int] = {}
        self.rows = []
        position = {state: index for index, state in enumerate(self.states)}
        for state in self.states:
            row = []
            for activity in self.source.activities[state]:
                release = activity.action if (number, activity.action) in interior.releases else None
                if release and activity.target in position:
                    raise RefusedError(f"{self.source.states[state]} has partners in {release}, which leads no way out")
                target = position.get(activity.target)
                if target is None:
                    target = self.exits.setdefault((release, activity.target), len(position) + len(self.exits))
                row.append(activity._replace(target=target))
            self.rows.append(tuple(row))

    def automaton(self) -> Automaton:
        """Every state has the loop's name among its members, which marks its class and keeps that apart."""
        names = [
            *(self.source.states[state] for state in self.states),
            *(_exit_name(self.name, *e) for e in self.exits),
        ]
        members = [*(self.source.members(state) for state in self.states), *[()] * len(self.exits)]
        rows = (*self.rows, *[(Activity(_RETURN, 0, 1.0),)] * len(self.exits))
        return Automaton(tuple(names), rows, tuple((*own, self.name) for own in members))

    def passage(self, found: RecognisedNetwork) -> Traversal:
        places = {place.name: place for place in found.places if self.name in dict(place.members)}
        names = [_exit_name(self.name, *way) for way in self.exits]
        if not places or not places.keys() >= set(names):
            raise RefusedError(f"a job that reaches {self.source.states[self.states[0]]} may never come back")
        visits = [places[name].visits for name in names]
        exits = tuple(Exit(*way, share / sum(visits)) for way, share in zip(self.exits, visits, strict=True))
        job_class = next(iter(places.values())).job_class
        outside, steps = dict(zip(names, self.exits, strict=True)), []
        for place in (places[name] for state in self.states if (name := self.source.states[state]) in places):
            for action, number, probability in place.routes:
                if (target := found.places[number].name) in outside:
                    action, target = outside[target][0] or action, self.source.states[outside[target][1]]
                steps.append((place.name, action, target, place.visits * probability))
        return Traversal(self.number, tuple(self.states), self.name, job_class, exits, sum(visits), tuple(steps))
