"""The chain of a tagged job and the likely states of the others, with a bound on the probability that it loses.

A state is the job's stage, the others' state n and, in a first-come-first-served line, the number of jobs ahead. In
the whole chain a passage spends v_p π(n) / r_p(n) in stage p with n, where v_p are its visits, π is the distribution of
the arrival theorem, and r_p(n) is a job's rate there under processor sharing. Those times, multiplied by the rates of
the moves to states that are left out, give the mean number of such moves. That bounds the chance of any.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov import Generator
from pepaqn.markov.generator import row_starts
from pepaqn.routes.response_time.itinerary import OUTSIDE, Itinerary, service_rate
from pepaqn.routes.response_time.other_jobs import Hop, LikelyStates, OtherJobs


class PassageChain(NamedTuple):
    """Its last states are the itinerary's fates. At most the probability `lost` goes to the very last unduly."""

    generator: Generator
    start: Floats
    lost: float


class TaggedChain:
    """Its `size` and the probability `lost` are known before it is built."""

    def __init__(self, itinerary: Itinerary, others: OtherJobs, states: LikelyStates) -> None:
        self.itinerary, self.others, self.states = itinerary, others, states
        self._moves = {move: states.after(move) for move in others.moves()}
        self._loads = {station: states.counts[columns].sum(axis=0) for station, columns in others.stations.items()}
        self._first: list[Ints] = []  # for each stage and state of the others, where its positions start
        self.size = 0
        for place in itinerary.stages:
            self._first.append(self.size + row_starts(self._waiting(place) + 1))
            self.size = int(self._first[-1][-1])
        self.lost = states.missing + sum(map(self._exits, range(len(itinerary.stages))))

    def build(self) -> PassageChain:
        itinerary, stages = self.itinerary, len(self.itinerary.stages)
        start = np.append(np.zeros(self.size), itinerary.start[stages:])
        lengths, targets, rates = [], [], []
        for stage in range(stages):
            start[self._first[stage][1:] - 1] = itinerary.start[stage] * self.states.probability
            target, rate = (np.column_stack(each) for each in zip(*self._transitions(stage), strict=True))
            possible = rate > 0
            lengths.append(possible.sum(axis=1))
            targets.append(target[possible].astype(np.int32))
            rates.append(rate[possible])
        start[-1] += max(1 - start.sum(), 0.0) if self.states.missing else 0.0
        row_start, table = row_starts(np.concatenate([*lengths, np.zeros(itinerary.fates, int)])), np.concatenate(rates)
        generator = Generator(row_start, np.concatenate(targets), np.arange(len(table), dtype=np.int32), table)
        return PassageChain(generator, start, self.lost)

    def _waiting(self, place: int) -> Ints:
        """The other jobs in the place's line, or 0 if it keeps no order."""
        if place in self.itinerary.servers:
            waiting: Ints = self.states.counts[self.others.column[place]]
            return waiting
        return np.zeros(len(self.states.codes), np.int64)

    def _share(self, station: int | None, tagged: int) -> Floats:
        """The speed that each job at a station gets under processor sharing, while the tagged one is at a place."""
        if station is None:
            return np.ones(len(self.states.codes))
        jobs = np.maximum(self._loads[station] + (self.itinerary.routed.places[tagged].station == station), 1)
        speeds = self.others.network.speeds[station]
        share: Floats = speeds[np.minimum(jobs, len(speeds)) - 1] / jobs
        return share

    def _rate(self, move: Hop, tagged: int) -> Floats:
        """The rate of the move for each job that can make it, under processor sharing."""
        station = None if move.source == OUTSIDE else self.others.places[move.source].station
        return move.rate * self._share(station, tagged)

    def _movers(self, move: Hop) -> Ints:
        movers: Ints = np.ones_like(self.states.codes) if move.source == OUTSIDE else self.states.counts[move.source]
        return movers

    def _exits(self, stage: int) -> float:
        number = self.itinerary.stages[stage]
        place = self.itinerary.routed.places[number]
        time = self.states.probability / (service_rate(place) * self._share(place.station, number))
        flows = (time @ (self._rate(move, number) * self._movers(move) * (to < 0)) for move, to in self._moves.items())
        return float(self.itinerary.visits[stage] * sum(flows))

    def _transitions(self, stage: int) -> Iterator[tuple[Ints, Floats]]:
        """The target and the rate of each kind of transition, from each state of the stage."""
        itinerary, first = self.itinerary, self._first[stage]
        number, never = itinerary.stages[stage], self.size + itinerary.fates - 1
        place, line = itinerary.routed.places[number], None
        state = np.repeat(np.arange(len(first) - 1), np.diff(first))
        ahead = np.arange(first[0], first[-1]) - first[state]
        own = service_rate(place) * self._share(place.station, number)[state]
        if number in itinerary.servers:
            line, jobs = self.others.column[number], self._waiting(number)[state] + 1
            served = np.minimum(jobs, itinerary.servers[number])
            own *= jobs / served * (ahead < served)
        for column in np.flatnonzero(itinerary.routing[stage]).tolist():
            is_stage = column < len(itinerary.stages)
            fate = np.full(len(state), self.size + column - len(itinerary.stages))
            yield self._first[column][state + 1] - 1 if is_stage else fate, own * itinerary.routing[stage, column]
        for move, after in self._moves.items():
            rate, reached = self._rate(move, number)[state], after[state]
            groups: list[tuple[Floats | Ints, Ints]] = [(self._movers(move)[state], ahead)]
            if move.source == line:
                before, behind = np.minimum(ahead, served), np.maximum(served - ahead - 1, 0)
                groups = [(jobs / served * before, ahead - 1), (jobs / served * behind, ahead)]
            # A job that comes back to where it was changes nothing, unless it was ahead.
            for movers, position in groups[:-1] if move.source == move.target else groups:
                yield np.where(reached < 0, never, first[reached] + position), rate * movers
