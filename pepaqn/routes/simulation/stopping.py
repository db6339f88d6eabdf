"""Replications that run until something happens: times from the initial state, and rewards until then."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.errors import ConvergenceError
from pepaqn.questions import Accumulated, Passage, Probability, Question, TimeTo
from pepaqn.questions.throughputs import split_throughputs
from pepaqn.routes.hitting import ends_of
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation.account import never_seen
from pepaqn.routes.simulation.durations import Durations, duration_conclusions
from pepaqn.routes.simulation.empirical import Estimated
from pepaqn.routes.simulation.monitor import Conclusions, Monitor, Recorder
from pepaqn.routes.simulation.path import FINISHED, INTEGRALS
from pepaqn.routes.simulation.prospects import Prospects
from pepaqn.routes.simulation.sample import Sample, half_width
from pepaqn.routes.simulation.streams import STREAMS, Stream
from pepaqn.routes.simulation.watch import NEVER, REACHED, RESTARTED, TIME, WHAT, Watch, blank_watch
from pepaqn.system.rates.formula import Value


def outcome_by_channel(slots: Slots, ends: Sequence[Collection[str]]) -> Ints:
    """The first of the sets that holds each channel's action, or else -1."""
    labels = (channel.label for channel in slots.system.channels)
    return np.array([next((n for n, end in enumerate(ends) if label in end), -1) for label in labels], np.int64)


def marked_slots(slots: Slots) -> Bools:
    """Those of the tagged copy, or all if there is none."""
    marked = np.array([bool(component.marked) for component in slots.system.components], bool)
    return marked[slots.owner] if marked.any() else np.ones(slots.size, bool)


class _EndingRecorder(Recorder):
    def __init__(self, durations: Durations, outcomes: Ints) -> None:
        self.durations, self._outcomes = durations, outcomes

    def record(self, log: Floats, spans: Floats) -> None:
        endings = log[log[:, WHAT] != RESTARTED]
        self.durations.add(endings[:, TIME], self._outcomes[endings[:, WHAT].astype(int)])


class StoppingMonitor(Monitor):
    """`measures` and `times` are those for the simulation."""

    def __init__(self, questions: Sequence[Question]) -> None:
        quantity = questions[0].of
        self.questions, self.subject = questions, quantity.name
        self._until = quantity.until if isinstance(quantity, Accumulated) else quantity
        self._ends = ends_of(questions) if isinstance(quantity, Passage) else ()
        self._delay = self._until.earliest if isinstance(self._until, TimeTo) else 0.0
        self._rewards = {q: split_throughputs(q.of.reward) for q in questions if isinstance(q.of, Accumulated)}
        self._dead_ends: dict[bytes, Bools | None] = {}

    @property
    def measures(self) -> dict[str, Value]:
        rewards = [value for value, _ in self._rewards.values()]
        conditions = self._until.formulas if isinstance(self._until, TimeTo) else ()
        return {f"{self.subject} ({number})": value for number, value in enumerate((*rewards, *conditions))}

    @property
    def times(self) -> list[float]:
        """A replication need not go on past the last bound, if only the chances of those are asked for."""
        if isinstance(self._until, float | int):
            return [self._until]
        last = max(question.bound if isinstance(question, Probability) else math.inf for question in self.questions)
        return [self._delay, max(last, self._delay)] if self._delay else [max(last, 0.0)]

    def watch(self, slots: Slots) -> Watch:
        self._slots, channels = slots, len(slots.system.channels)
        outcomes = outcome_by_channel(slots, self._ends)
        self._outcomes = np.append(outcomes, [0, 0])
        self._outcomes[[REACHED, NEVER]] = 0, -1
        self._watch = blank_watch(slots)._replace(
            logged=outcomes >= 0,
            followed=marked_slots(slots),
            tally=INTEGRALS,
            stops=not isinstance(self._until, float | int),
            goal=slots.size + channels + len(self._rewards) if isinstance(self._until, TimeTo) else -1,
            room=2,
        )
        return self._watch

    def recorder(self, seeds: np.random.SeedSequence) -> Recorder:
        return _EndingRecorder(Durations(self.questions, max(len(self._ends), 1), self._delay), self._outcomes)

    def dead_end(self, occupied: Bools) -> Bools | None:
        if (pattern := occupied.tobytes()) not in self._dead_ends:
            prospects = Prospects(self._slots, occupied)
            if isinstance(self._until, TimeTo):
                may_stop = prospects.leaves_window or prospects.may_be_nonzero(self._until.condition)
            else:
                may_stop = prospects.may_fire(self._watch.logged, self._watch.followed)
            self._dead_ends[pattern] = None if may_stop else prospects.reachable
        return self._dead_ends[pattern]

    def conclusions(self, streams: Sequence[Stream], sample: Sample, horizon: float, warm_up: float) -> Conclusions:
        samples = []
        for stream in streams:
            assert isinstance(stream.recorder, _EndingRecorder)
            samples.append(stream.recorder.durations)
            samples[-1].count = int(stream.path.counters[FINISHED])  # with those that the last bound cut short
        if not self._rewards:
            return duration_conclusions([[each] for each in samples], self.questions, self._delay)
        if self._watch.stops and any(each.by_outcome[0].bins()[1].sum() < each.count for each in samples):
            assert isinstance(self._until, TimeTo)
            raise ConvergenceError(
                f"{self._until.name} is unbounded in some replications, so the mean of {self.subject} may be infinite. "
                "A simulation cannot tell"
            )
        return self._reward_conclusions(sample)

    def _reward_conclusions(self, sample: Sample) -> Conclusions:
        integrals, columns = sample.means.sum(axis=1), sample.columns
        found: dict[Question, Estimated] = {}
        precisions, warnings = [], []
        for number, (question, (_, weights)) in enumerate(self._rewards.items()):
            by_label = np.array([weights.get(label, 0.0) for label in columns.names[1]])
            by_stream = integrals[:, columns.measures][:, number] + integrals[:, columns.throughput] @ by_label
            if not np.isfinite(by_stream).all():
                raise ConvergenceError(f"the reward in {question.of.name} has no finite value in some reachable state")
            found[question] = interval = Estimated(float(by_stream.mean()), float(half_width(by_stream)))
            spread = float(by_stream.std()) * math.sqrt(sample.replications / STREAMS)  # of one replication's
            precisions.append(interval.precision(spread / 10))
            if interval == (0, 0) and self._until != 0:
                warnings.append(never_seen(f"{question.of.name} was 0 in", sample.replications))
        answers, half_widths = ({question: pair[side] for question, pair in found.items()} for side in (0, 1))
        return Conclusions(answers, half_widths, max(precisions), tuple(warnings))
