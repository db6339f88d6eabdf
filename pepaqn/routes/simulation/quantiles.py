"""Quantiles of functions of the state: by the time for which each value is held, or by the values at given times."""

from collections.abc import Mapping, Sequence

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ModelError
from pepaqn.questions import Quantile, Question, Times
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation.empirical import EmpiricalLaw, Histogram
from pepaqn.routes.simulation.monitor import Conclusions, Monitor, Recorder
from pepaqn.routes.simulation.path import EVENTS
from pepaqn.routes.simulation.sample import Sample
from pepaqn.routes.simulation.streams import Stream
from pepaqn.routes.simulation.warm_up import HALF
from pepaqn.routes.simulation.watch import HELD, IN_SPAN, SOURCE, TARGET, TIME, WHAT, Watch, blank_watch


class _ValueRecorder(Recorder):
    def __init__(self, names: Sequence[str], times: Times) -> None:
        self._names, self._times = names, times
        self.lengthen()

    def lengthen(self) -> None:
        self.histograms = [[Histogram() for _ in self._times or [None]] for _ in self._names]

    def record(self, log: Floats, spans: Floats) -> None:
        log = log[log[:, WHAT] == HELD]
        for number, histograms in enumerate(self.histograms):
            own = log[log[:, SOURCE] == number]
            if np.isnan(own[:, TARGET]).any():
                raise ModelError(f"{self._names[number]} has no value in some reachable state")
            for span, histogram in enumerate(histograms):
                rows = own if self._times is None else own[own[:, IN_SPAN] == span]
                histogram.add(rows[:, TARGET], rows[:, TIME])


class QuantileMonitor(Monitor):
    def __init__(self, measure_of: Mapping[Quantile, int], times: Times) -> None:
        """`measure_of` has the number of each question's function among the measures."""
        self._measure_of, self._times = measure_of, times
        self._names = {measure: question.of.name for question, measure in measure_of.items()}

    def watch(self, slots: Slots) -> Watch:
        sampled = slots.size + len(slots.system.channels) + np.array(list(self._names), np.int64)
        first_span = HALF if self._times is None else 0
        return blank_watch(slots)._replace(sampled=sampled, first_span=first_span, room=1 + len(sampled))

    def recorder(self, seeds: np.random.SeedSequence) -> Recorder:
        return _ValueRecorder(list(self._names.values()), self._times)

    def conclusions(self, streams: Sequence[Stream], sample: Sample, horizon: float, warm_up: float) -> Conclusions:
        recorded = [stream.recorder.histograms for stream in streams if isinstance(stream.recorder, _ValueRecorder)]
        events = sum(int(stream.path.counters[EVENTS]) for stream in streams)
        draws = sample.replications + (events // 2 if self._times is None else 0)
        answers: dict[Question, Floats] = {}
        half_widths: dict[Question, Floats] = {}
        precision = 0.0
        for question, measure in self._measure_of.items():
            place, level, intervals = list(self._names).index(measure), question.level, []
            for histograms in zip(*(own[place] for own in recorded), strict=True):
                totals = np.array([histogram.bins()[1].sum() for histogram in histograms])
                law = EmpiricalLaw([[histogram] for histogram in histograms], totals, draws)
                intervals.append(interval := law.quantile(level))
                # If the level lies on a step of the distribution, no sample tells the values on either side apart.
                of_level = law.level_half_width(level) / min(level, 1 - level)
                precision = max(precision, min(interval.precision(), of_level))
            answers[question], half_widths[question] = np.array(intervals[0] if self._times is None else intervals).T
        return Conclusions(answers, half_widths, precision)
