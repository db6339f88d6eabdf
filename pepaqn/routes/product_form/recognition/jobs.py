"""The spellings in which each component is a job: stations, passive jobs at servers, and arrays of servers.

All three come to the same thing. Each activity has a rate for one job, which cooperation may have made a formula.
That formula must be a constant times a function of the number of jobs at one station.
"""

from collections import Counter
from functools import cache

import numpy as np

from pepaqn.graphs import reachable
from pepaqn.routes.product_form.recognition.draft import Draft, DraftClass, DraftPlace, DraftStation
from pepaqn.routes.product_form.recognition.loads import Load, Populations, located, slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.routing import recurrent_class
from pepaqn.routes.product_form.recognition.sharing import Sharing
from pepaqn.routes.product_form.recognition.speeds import at_loads, sampled, total_speed
from pepaqn.routes.product_form.recognition.steps import JobMove, JobMoves
from pepaqn.system.rates.channels import Channel
from pepaqn.system.rates.formula import apply, count, is_formula, split_factor
from pepaqn.system.rates.symbolic import while_positive
from pepaqn.system.system import System


class JobReader(JobMoves):
    """Reads the components in `numbers` as jobs and servers. They take part in `channels` only."""

    def __init__(self, system: System, numbers: list[int], channels: list[Channel]) -> None:
        super().__init__(system, numbers)
        self.sharings = [(channel, self.add_channel(channel)) for channel in channels]
        self.speed = cache(total_speed)
        self.sample = cache(sampled)
        self.stations: dict[frozenset[str], DraftStation] = {}
        self.station_of: dict[str, DraftStation] = {}
        routes = [self._route(number) for number in self.numbers]
        copies = [self.system.components[number].copies for number in self.numbers]
        self.ever, self.settled = (
            Populations(zip(slots, copies, strict=True), self.name_of) for slots in zip(*routes, strict=True)
        )

    def read(self, draft: Draft) -> None:
        for channel, sharing in self.sharings:
            self._check_rates(channel, sharing)
            draft.rewards.append((channel.label, sharing.background))
        for source in self.settled.group_of:
            self._find_station(source)
        self._name_stations()
        for source in self.ever.group_of:
            if source not in self.settled.group_of and any(is_formula(way.share) for way in self.steps.get(source, ())):
                draft.left_queues.append(self.name_of(source))
        for number, (slots, jobs) in zip(self.numbers, self.settled.groups, strict=True):
            places = {source: self._place(source, draft) for source in slots}
            draft.classes.append(DraftClass(self.name_of(slot(number, 0)), jobs, places))

    def _route(self, number: int) -> tuple[list[str], list[str]]:
        """The slots that a component's jobs can ever reach, and those in which they stay."""
        names = self.system.components[number].automaton.states
        successors = {
            state: [located(step.target)[1] for step in self.steps.get(slot(number, state), ())]
            for state in range(len(names))
        }
        ever, closed = reachable(successors, [0]), recurrent_class(successors, [0], names)
        return [slot(number, state) for state in ever], [slot(number, state) for state in closed]

    def _check_rates(self, channel: Channel, sharing: Sharing) -> None:
        """Every written rate must be valid at every load, and let each job that waits for it move on."""
        waiting = []
        for number in [*sharing.factors, *sharing.servers]:
            for state, activities in self.system.components[number].automaton.offers[channel.action].items():
                source = slot(number, state)
                if source not in self.ever.group_of:
                    continue
                for activity in activities:
                    moves = activity.target != state
                    if moves:
                        waiting.append(source)
                    if not is_formula(activity.rate):
                        continue
                    subject = f"the rate of {channel.action} in {self.name_of(source)}"
                    constant, formula = split_factor(activity.rate)
                    rate = self.over_slots(formula if formula and 0 < constant < np.inf else activity.rate)
                    self._check(self.ever.load_of(rate, source, subject), source, subject, positive=moves)
                    if number in sharing.servers:
                        for job in waiting:
                            self._check(self.ever.load_of(rate, job, subject), job, subject, positive=True)

    def _check(self, load: Load, own: str, subject: str, positive: bool) -> None:
        loads, rates = self.sample(load.rate, 1 if load.least or own in load.slots else 0, load.most)
        faulty = np.flatnonzero(~np.isfinite(rates) | (rates <= 0 if positive else rates < 0))
        if len(faulty):
            jobs, rate = int(loads[faulty[0]]), rates[faulty[0]]
            where = f" when the number of jobs in {self._names(load.slots)} is {jobs:,}" if load.slots else ""
            raise RefusedError(f"{subject} is {rate:g}{where}" + (", which is blocking" if rate == 0 else ""))

    def _names(self, slots: frozenset[str]) -> str:
        return listed(map(self.name_of, sorted(slots, key=located)))

    def _load(self, source: str, step: JobMove) -> Load:
        subject = f"the rate of {step.channel.action} in {self.name_of(source)}"
        load = self.settled.load_of(step.share, source, subject)
        if load.slots and source not in load.slots:
            raise RefusedError(f"{subject} depends on the jobs elsewhere, in {self._names(load.slots)}")
        self._check(load, source, subject, positive=True)
        return load

    def _find_station(self, source: str) -> None:
        for step in self.steps.get(source, ()):
            if step.target == source or not is_formula(step.share):
                continue
            load = self._load(source, step)
            if not load.slots or load.slots in self.stations:
                continue
            speed = self.speed(load.rate, load.most)
            station = self.stations[load.slots] = DraftStation(step.channel.action, speed.scaled(1 / speed.values[0]))
            for member in sorted(load.slots, key=located):
                if (other := self.station_of.setdefault(member, station)) is not station:
                    raise RefusedError(
                        f"a job in {self.name_of(member)} counts towards two stations at once: "
                        f"those of {other.name} and {station.name}"
                    )

    def _name_stations(self) -> None:
        """A station is named after its actions, and a declared one keeps the scale of its declared speeds."""
        declared = {station.action: station for station in self.system.stations}
        for slots, station in self.stations.items():
            ordered = sorted(slots, key=located)
            steps = [(source, step) for source in ordered for step in self.steps.get(source, ())]
            actions = list(dict.fromkeys(step.channel.action for _, step in steps if is_formula(step.share)))
            named = [action for action in actions if action in declared]
            station.name = "/".join((named or actions)[:3])
            if named:
                share = declared[named[0]].share
                alone = self.settled.load_of(self.over_slots(share), ordered[0], station.name)
                first = float(at_loads(alone.rate, np.ones(1))[0])
                if alone.slots == slots and 0 < first < np.inf:
                    station.speed = station.speed.scaled(first)

    def _place(self, source: str, draft: Draft) -> DraftPlace:
        number, state = located(source)
        members = Counter(self.system.components[number].automaton.members(state))
        place = DraftPlace(self.name_of(source), tuple(sorted(members.items())), self.station_of.get(source))
        for step in self.steps.get(source, ()):
            label = step.channel.label
            try:
                rate = step.constant * self._unshared_rate(source, step, place.station)
            except RefusedError:
                if step.target != source:
                    raise
                if isinstance(step.share, float):
                    place.loops.append((label, step.constant * step.share))
                else:
                    draft.rewards.append((label, while_positive(count(source), apply("*", step.constant, step.share))))
                continue
            if step.target == source and place.station is None:
                place.loops.append((label, rate))
            else:
                place.moves.append((label, step.target, rate))
        return place

    def _unshared_rate(self, source: str, step: JobMove, station: DraftStation | None) -> float:
        """The constant c for which the step's share is c × speed(n) / n."""
        action, name = step.channel.action, self.name_of(source)
        load = self._load(source, step) if is_formula(step.share) else Load(frozenset(), 0, 0, step.share)
        if station is None and isinstance(load.rate, float):
            return load.rate
        if station is None or self.stations.get(load.slots) is not station:
            raise RefusedError(
                f"a job in {name} can leave the queue for {station.name if station else action} by {action}, "
                "which the queue does not slow, as in a time-out"
            )
        ratio = self.speed(load.rate, load.most).ratio_to(station.speed)
        if ratio is None:
            raise RefusedError(
                f"{action} in {name} and the other ways out of the station {station.name} change differently "
                "with its load, so routing or service is load-dependent"
            )
        return ratio
