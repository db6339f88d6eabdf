"""Unbounded counters as an open network (Jackson, "Networks of Waiting Lines").

Each counter holds a number of jobs. An action brings a job from outside, or takes one from a counter and hands it to at
most one other. Nothing can block, arrivals come at a constant rate, and a counter's ways out keep fixed proportions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.graphs import reachable
from pepaqn.queueing import MixedNetwork
from pepaqn.routes.product_form.description import JobClass, Place, QueueingStation, Routing
from pepaqn.routes.product_form.open.description import LEAVES, Counter, Entry, OpenNetwork
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.product_form.recognition.speeds import TOLERANCE, speed_of
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.names import split_name
from pepaqn.system.rates import formula
from pepaqn.system.rates.asymptotics import IDENTITY, LEVEL, Asymptotics, at_levels, depends_on_level_alone
from pepaqn.system.rates.channels import Channel, Junction
from pepaqn.system.rates.formula import Value
from pepaqn.system.rates.rule import ChannelFlows
from pepaqn.system.rates.symbolic import Formulas
from pepaqn.system.system import System, constant_counts, formula_rates
from pepaqn.system.window import Window

_MOST_LOADS = 1_000_000


class _Offer(NamedTuple):
    """A counter's rate for one action and one change of level: with 0, 1, ... jobs, and beyond as a formula."""

    kind: RateKind
    low: Floats
    high: Value

    @property
    def is_constant(self) -> bool:
        found = Asymptotics().of(self.high)
        return not np.ptp(self.low) and found is not None and found.constant == self.low[0]


class _JobFlow(NamedTuple):
    """Jobs go from `source`, or from outside if it is None, to `target`, at a rate that depends on the source alone."""

    action: str
    source: int | None
    target: int
    low: Floats
    high: Value


def read_open_counters(system: System, window: Window) -> OpenNetwork:
    """Raises `RefusedError`."""
    counters = _counters(system, window)
    offers = {number: _offers(system.components[number].automaton, counter) for number, counter in counters.items()}
    ways = [way for channel in system.channels for way in _ways(system, channel, offers)]
    position = {number: place for place, number in enumerate(counters)} | {LEAVES: LEAVES}
    entries = tuple(Entry(way.action, position[way.target], float(way.low[0])) for way in ways if way.source is None)
    names = [_name(system.components[number].automaton, counter) for number, counter in counters.items()]
    speeds, routes = [], []
    for (number, counter), name in zip(counters.items(), names, strict=True):
        own = [way for way in ways if way.source == number]
        speed, shares = _service(name, own, counter.lowest)
        speeds.append(speed)
        routes.append(
            [Routing(way.action, position[way.target], share) for way, share in zip(own, shares, strict=True)]
        )
    arrivals = sum(entry.rate for entry in entries if entry.place != LEAVES)
    if not arrivals:
        raise RefusedError("no job comes from outside")
    visits = _traffic(names, entries, routes) / arrivals
    queues = [place for place, (_, values) in enumerate(speeds) if values is not None]
    demands = visits / [rate for rate, _ in speeds]
    profiles = [speed_of(values) for _, values in speeds if values is not None]
    stations = tuple(
        QueueingStation(names[k], each.values, each.peak) for k, each in zip(queues, profiles, strict=True)
    )
    places = tuple(
        Place(name, 0, queues.index(k) if k in queues else None, visits[k], demands[k], tuple(routes[k]))
        for k, name in enumerate(names)
    )
    network = MixedNetwork(
        demands[queues].reshape(-1, 1),
        [arrivals],
        think=[np.delete(demands, queues).sum()],
        speeds=[station.speeds for station in stations],
        queue_names=[station.name for station in stations],
        class_names=["jobs"],
    )
    constants = constant_counts(system.components)
    held = dict(enumerate(counters.values()))
    return OpenNetwork(
        network, visits[queues, None], stations, (JobClass("jobs", 0),), places, (), constants, (), entries, held
    )


def _counters(system: System, window: Window) -> dict[int, Counter]:
    indices, counters = {index.cut.name: index for index in window.indices}, {}
    for number, component in enumerate(system.components):
        states = component.automaton.states
        if formula_rates(component):
            raise RefusedError(f"a rate of {component.name} depends on counts")
        if len(states) == 1:
            continue
        index = indices.get(component.name)
        if index is None or index.irregularity or len(index.phases) > 1 or not index.phases[0].process:
            raise RefusedError(f"{component.name} is neither a plain unbounded counter nor a server with one state")
        lowest = index.cut.level - len(states) + 1
        if set(states) != set(map(index.phases[0].name, range(lowest, index.cut.level + 1))):
            raise RefusedError(f"{component.name} has states that are no number of jobs")
        counters[number] = Counter(index, lowest)
    return counters


def _name(automaton: Automaton, counter: Counter) -> str:
    """`Queue(2)` for the states `Queue(2,j)`."""
    phase = counter.unbounded.phases[0]
    fixed = [f"{value:.0f}" for value in phase.indices if isinstance(value, float)]
    return f"{phase.process}({','.join(fixed)})" if fixed else (split_name(automaton.states[0]) or [""])[0]


def _offers(automaton: Automaton, counter: Counter) -> dict[tuple[str, int], _Offer]:
    """The low rates stop short of the edge, where a move out of the window is a self-loop."""
    phase, size = counter.unbounded.phases[0], len(automaton.states)
    jobs = {phase.name(counter.lowest + held): held for held in range(size)}
    found: dict[tuple[str, int], _Offer] = {}

    def offer(step: Activity, jump: int) -> _Offer:
        known = found.setdefault((step.action, jump), _Offer(step.kind, np.zeros(size - 1), 0.0))
        if abs(jump) > 1 or known.kind is not step.kind:
            raise RefusedError(f"{step.action} does not move one job of {automaton.states[0]} at one kind of rate")
        return known

    for name, row in zip(automaton.states, automaton.activities, strict=True):
        if jobs[name] == size - 1:
            continue
        for step in row:
            offer(step, jobs[automaton.states[step.target]] - jobs[name]).low[jobs[name]] += step.rate
    for step, jump in phase.moves:
        if step.action in automaton.offers:
            known = offer(step, jump)
            found[step.action, jump] = known._replace(high=formula.add([known.high, step.rate]))
    return found


def _ways(system: System, channel: Channel, offers: dict[int, dict[tuple[str, int], _Offer]]) -> Iterator[_JobFlow]:
    action = channel.action
    own = {
        (number, jump): offer
        for number in offers.keys() & channel.components()
        for (name, jump), offer in offers[number].items()
        if name == action
    }
    for (number, jump), offer in own.items():
        if not depends_on_level_alone(offer.high) or (jump > 0 and not offer.is_constant):
            raise RefusedError(f"the rate of {action} depends on the jobs in {system.components[number].name}")
    if isinstance(channel.root, int) and own:
        for (number, jump), offer in own.items():
            if offer.kind is not RateKind.ACTIVE:
                raise RefusedError(f"{action} is passive, and no partner gives it a rate")
            yield _JobFlow(
                channel.label, None if jump > 0 else number, LEAVES if jump < 0 else number, offer.low, offer.high
            )
        return
    senders = [number for number, jump in own if jump <= 0]
    if len(senders) > 1 or len({number for number, _ in own}) < len(own) or any(not jump for _, jump in own):
        raise RefusedError(f"{action} does not take each job from one and the same counter")
    _require_one_receiver(channel, {number for number, jump in own if jump > 0}, senders)
    sent = own[senders[0], -1] if senders else _Offer(RateKind.ACTIVE, np.ones(1), 1.0)
    for target, rate in _firings(system, channel, own).items():
        low = formula.evaluate(rate, lambda form: form[0][1] * sent.low) + 0 * sent.low
        high = formula.substitute(rate, lambda form: formula.scale(sent.high, form[0][1]))
        yield _JobFlow(channel.label, senders[0] if senders else None, target, low, high)


def _require_one_receiver(channel: Channel, receivers: set[int], senders: list[int]) -> None:
    """Each firing takes a job from the sender, if there is one, and gives it to at most one receiver."""
    most: dict[object, int] = {}
    for party, parent in reversed(list(channel.parties())):
        counts = [most[part] for part in party.parts] if isinstance(party, Junction) else [int(party in receivers)]
        most[party] = max(counts) if isinstance(party, Junction) and not party.together else sum(counts)
        if most[party] > 1 or (party in senders and parent is not channel.root):
            raise RefusedError(f"{channel.action} does not move exactly one job")


def _firings(system: System, channel: Channel, own: dict[tuple[int, int], _Offer]) -> dict[int, Value]:
    """The rate of the firings that give a job to each receiver, or to none, as formulas in the sender's own rate."""
    automata = {}
    for (number, jump), offer in own.items():
        activity = Activity(channel.action, 0, float(offer.low[0]) if jump > 0 else LEVEL, offer.kind)
        automata[number] = Automaton(("",), ((activity,),))
    plain = system.with_automata(automata)
    flows = ChannelFlows(plain, channel, lambda number, _: float(plain.components[number].copies), Formulas())
    if set(flows.apparent[channel.root]) != {RateKind.ACTIVE} or any(
        len(rates) > 1 for rates in flows.apparent.values()
    ):
        raise RefusedError(f"{channel.action} can be passive, with no partner to give it a rate")
    total = flows.throughput()
    typical = {f.component: _at_one(f.rate) / _at_one(total) for f in flows.firings() if (f.component, 1) in own}
    if (rest := 1 - sum(typical.values())) > TOLERANCE:
        typical[LEAVES] = rest
    return {target: formula.scale(total, share) for target, share in typical.items()}


def _at_one(rate: Value) -> float:
    return float(formula.evaluate(rate, lambda form: form[0][1]))


def _service(name: str, ways: list[_JobFlow], lowest: int) -> tuple[tuple[float, Floats | None], list[float]]:
    """The rate of one job with the speeds, which are None at a delay station, and the share of each way out."""
    if not ways:
        raise RefusedError(f"no job ever leaves {name}")
    asymptotics, known = Asymptotics(), len(ways[0].low)
    tails = [asymptotics.of(way.high) for way in ways]
    end = max(asymptotics.start - lowest, known) + 3
    if None in tails or end > _MOST_LOADS:
        raise RefusedError(f"the rates of {name} keep changing with its jobs")
    rates = np.array([np.append(way.low, at_levels(way.high, lowest + known, lowest + end)) for way in ways])
    total = rates.sum(axis=0)
    if total[0] or not total[1:].min() > 0:
        raise RefusedError(f"{name} does not serve whenever it has a job, and only then")
    shares = rates[:, 1:] / total[1:]
    if np.ptp(shares, axis=1).max() > TOLERANCE:
        raise RefusedError(f"the ways out of {name} change differently with its load, as a time-out does")
    speeds = np.round(total[1:] / total[1], 13)
    if all(tail and tail.constant is not None for tail in tails):
        return (float(total[1]), np.where(speeds % 1, total[1:] / total[1], speeds)), shares[:, 0].tolist()
    is_linear = all(tail and tail.is_polynomial and len(tail.above) == len(IDENTITY.above) for tail in tails)
    if not is_linear or not np.allclose(speeds, np.arange(1, end), rtol=TOLERANCE, atol=0):
        raise RefusedError(f"the rates of {name} keep changing with its jobs")
    return (float(total[1]), None), shares[:, 0].tolist()


def _traffic(names: list[str], entries: tuple[Entry, ...], routes: list[list[Routing]]) -> Floats:
    """The flow through each counter, from the traffic equations."""
    senders: dict[int, list[int]] = {}
    routing, inflow = np.zeros((len(names) + 1,) * 2), np.zeros(len(names) + 1)
    for entry in entries:
        inflow[entry.place] += entry.rate
    for source, ways in enumerate(routes):
        for way in ways:
            routing[source, way.target] += way.probability
            senders.setdefault(way.target, []).append(source)
    for trapped in set(range(len(names))).difference(reachable(senders, [LEAVES])):
        raise RefusedError(f"a job in {names[trapped]} never leaves")
    return np.maximum(np.linalg.solve(np.eye(len(names)) - routing[:-1, :-1].T, inflow[:-1]), 0.0)
