"""Passage times in the long run, from all the jobs that the tagged one stands for.

A passage is counted by when it ends, so that long and short ones are alike likely to be: in the second half of a
replication, or in the last three quarters if none that ends there can have started in the warm-up.
"""

from collections.abc import Sequence

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import ConvergenceError, NotApplicableError
from pepaqn.questions import Passage, Question
from pepaqn.routes.hitting import ends_of, never_starts
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.simulation.durations import Durations, duration_conclusions
from pepaqn.routes.simulation.jobs import JobPlaces, Jobs, line_mates, places_of
from pepaqn.routes.simulation.monitor import Conclusions, Monitor, Recorder
from pepaqn.routes.simulation.prospects import Prospects
from pepaqn.routes.simulation.sample import Sample
from pepaqn.routes.simulation.stopping import marked_slots
from pepaqn.routes.simulation.streams import Stream
from pepaqn.routes.simulation.watch import IN_SPAN, RESTARTED, TIME, WHAT, Watch, blank_watch
from pepaqn.routes.tagged import tagged_array
from pepaqn.system.order import Queue, fcfs_queues
from pepaqn.system.system import System

_LONGEST_SHARE = 0.25  # of a replication, for one passage
_MOST_UNDER_WAY = 3_000_000


def whole_population(system: System, tagged: System) -> int | None:
    """The component of which the `tagged` system marks one copy, if its moves can be told apart copy by copy."""
    if isinstance(number := tagged_array(system, tagged), Refusal):
        return None
    group = line_mates(number, _lines(system, number))
    for channel in system.channels:
        for party, parent in channel.parties():
            if isinstance(party, int) and party in group:
                partners = parent.parts if parent is not None and parent.together else ()
                if system.components[party].moves_together(channel.action) or len(group.intersection(partners)) > 1:
                    return None
    return number


def _lines(system: System, number: int) -> list[Queue]:
    return [queue for queue in fcfs_queues(system) if number in queue.waiting]


class _PassageRecorder(Recorder):
    def __init__(self, questions: Sequence[Question], places: JobPlaces, random: np.random.Generator) -> None:
        self._questions, self._places, self._random = questions, places, random
        self.second_quarter, self.second_half = self._new_sample(), self._new_sample()
        self._jobs, self._longest = Jobs(places), 0.0

    def _new_sample(self) -> Durations:
        return Durations(self._questions, len(ends_of(self._questions)))

    def record(self, log: Floats, spans: Floats) -> None:
        for piece in np.split(log, np.flatnonzero(log[:, WHAT] == RESTARTED)):
            if len(piece) and piece[0, WHAT] == RESTARTED:
                self._longest = self.longest(float(spans.sum()))
                self._jobs, piece = Jobs(self._places), piece[1:]
            if len(piece):
                times = piece[:, IN_SPAN] * spans[0] + piece[:, TIME]
                started, ended, outcomes = self._jobs.follow(piece, times, self._random)
                lengths, quarter = np.maximum(ended - started, 0.0), ended // (spans.sum() / 4)
                self.second_quarter.add(lengths[quarter == 1], outcomes[quarter == 1])
                self.second_half.add(lengths[quarter > 1], outcomes[quarter > 1])
                self._longest = lengths[quarter > 1].max(initial=self._longest)
        if len(self._jobs.started) > _MOST_UNDER_WAY:
            raise ConvergenceError(
                f"{self._questions[0].of.name} may never end: it has started {_MOST_UNDER_WAY:,} times without ending"
            )

    def lengthen(self) -> None:
        self.second_quarter, self.second_half, self._longest = self.second_half, self._new_sample(), 0.0

    def longest(self, horizon: float) -> float:
        """With the passages under way at the horizon, but not those that the warm-up has left behind."""
        started = self._jobs.started
        return max(self._longest, horizon - started[started > _LONGEST_SHARE * horizon].min(initial=horizon))


class PassageMonitor(Monitor):
    """It follows all the copies of the component `population`, or else the marked copy, or else no job."""

    def __init__(self, questions: Sequence[Question], population: int | None) -> None:
        passage = questions[0].of
        assert isinstance(passage, Passage)
        self.questions, self.subject, self._start, self._population = questions, passage.name, passage.start, population

    def watch(self, slots: Slots) -> Watch:
        self._slots, population = slots, self._population
        queues = [] if population is None else _lines(slots.system, population)
        self._places = places = places_of(slots, self._start, ends_of(self.questions), population, queues)
        if population is None:
            logged, self._own = places.starts | (places.outcome >= 0), marked_slots(slots)
            return blank_watch(slots)._replace(logged=logged, followed=self._own, room=2)
        self._own, followed = slots.owner == population, np.isin(slots.owner, sorted(line_mates(population, queues)))
        return blank_watch(slots)._replace(logged=np.ones_like(places.starts), followed=followed, room=2)

    def recorder(self, seeds: np.random.SeedSequence) -> Recorder:
        return _PassageRecorder(self.questions, self._places, np.random.default_rng(seeds.spawn(1)[0]))

    def conclusions(self, streams: Sequence[Stream], sample: Sample, horizon: float, warm_up: float) -> Conclusions:
        recorders = [stream.recorder for stream in streams if isinstance(stream.recorder, _PassageRecorder)]
        longest, judged = max(each.longest(horizon) for each in recorders), f"to judge by {len(streams)} replications"
        if longest > _LONGEST_SHARE * horizon:
            starts, ends = self._places.starts, self._places.outcome >= 0
            if self._may_fire(starts, streams) and not self._may_fire(ends, streams):
                raise NotApplicableError(f"{self.subject} never ends in the long run, {judged}")
            return Conclusions(too_short=f"{self.subject} can take over a quarter of a replication, and may never end")
        if not any(each.second_half.count for each in recorders):
            if not self._may_fire(self._places.starts, streams):
                raise NotApplicableError(f"{never_starts(self._start)}, {judged}")
            return Conclusions(too_short=f"{self.subject} was never seen to start")
        if warm_up + longest > horizon / 4:
            return duration_conclusions([[each.second_half] for each in recorders], self.questions)
        return duration_conclusions([[each.second_quarter, each.second_half] for each in recorders], self.questions)

    def _may_fire(self, channels: Bools, streams: Sequence[Stream]) -> bool:
        """After the end of some stream's last replication."""
        patterns = np.unique([stream.path.value[: self._slots.size] > 0 for stream in streams], axis=0)
        return any(Prospects(self._slots, occupied).may_fire(channels, self._own) for occupied in patterns)
