"""The answers to questions about a time, from a sample of it."""

import math
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.diagnostics import Diagnostic
from pepaqn.markov import FirstPassage, PassageOutcome
from pepaqn.markov.transient.passage_time import default_times, guiding_levels
from pepaqn.questions import Distribution, Mean, Probability, Quantile, Question, Variance
from pepaqn.routes.hitting import may_not_end
from pepaqn.routes.simulation.account import never_seen
from pepaqn.routes.simulation.empirical import EmpiricalLaw, Estimated, Histogram
from pepaqn.routes.simulation.monitor import Conclusions

_RARE = 0.01  # the precision of a smaller probability is relative to this
_CERTAINLY_INFINITE = Estimated(math.inf, 0.0)


class Durations:
    """One stream's sample of a time: a histogram for each outcome, and the number of all, with those that have none."""

    def __init__(self, questions: Sequence[Question], outcomes: int, delay: float = 0.0) -> None:
        edges = [question.bound - delay for question in questions if isinstance(question, Probability)]
        edges += [time for question in questions if isinstance(question, Distribution) for time in question.times or ()]
        self.by_outcome, self.count = [Histogram(edges) for _ in range(outcomes)], 0

    def add(self, times: Floats, outcomes: Ints) -> None:
        self.count += len(times)
        for outcome, histogram in enumerate(self.by_outcome):
            histogram.add(times[outcomes == outcome])


def duration_conclusions(
    streams: Sequence[Sequence[Durations]], questions: Sequence[Question], delay: float = 0.0
) -> Conclusions:
    """Each stream may have several samples. The questions are about `delay` plus the time."""
    totals = np.array([float(sum(sample.count for sample in samples)) for samples in streams])

    def law_of(outcomes: slice) -> EmpiricalLaw:
        histograms = [[each for sample in samples for each in sample.by_outcome[outcomes]] for samples in streams]
        return EmpiricalLaw(histograms, totals, totals.sum())

    law, name = law_of(slice(None)), questions[0].of.name
    found: dict[Question, tuple[Any, Any]] = {}
    precisions: list[float] = []
    warnings: list[Diagnostic] = []
    for question in questions:
        if isinstance(question, Distribution):
            outcomes = [law_of(slice(number, number + 1)) for number in range(len(question.outcomes))]
            found[question] = table, widths = _tabulated(law, outcomes, question)
            judged = [law.mean, *map(law.quantile, question.levels)] if table.probability else []
            precisions += [*(each.precision() for each in judged), widths.probability, widths.cdf.max(initial=0.0)]
            precisions += [way.probability for way in widths.outcomes]
        elif isinstance(question, Probability):
            found[question] = interval = _probability(law, question, delay)
            precisions.append(interval.precision(_RARE))
            if interval.value == 0 and interval.half_width:
                event = f"{name} {question.relation} {question.bound:g}"
                warnings.append(never_seen(f"{event} was false in", int(law.draws), "draws"))
        else:
            found[question] = interval = _statistic(law, question, delay)
            precisions.append(interval.precision())
            if interval == _CERTAINLY_INFINITE:
                warnings.append(_may_not_end(name, law, delay))
                precisions.append(law.probability.half_width)
    answers, half_widths = ({question: pair[side] for question, pair in found.items()} for side in (0, 1))
    return Conclusions(answers, half_widths, float(max(precisions)), tuple(dict.fromkeys(warnings)))


def _may_not_end(name: str, law: EmpiricalLaw, delay: float) -> Diagnostic:
    """With no more digits than the sample bears out."""
    return may_not_end(name, float(f"{law.probability.value:.3g}"), float(f"{delay + law.mean.value:.3g}"))


def _statistic(law: EmpiricalLaw, question: Question, delay: float) -> Estimated:
    if isinstance(question, Quantile):
        interval = law.quantile(question.level)
    elif law.probability.value < 1:
        return _CERTAINLY_INFINITE
    elif isinstance(question, Variance):
        return law.variance
    else:
        assert isinstance(question, Mean)
        interval = law.mean
    return Estimated(delay + interval.value, interval.half_width)


def _probability(law: EmpiricalLaw, question: Probability, delay: float) -> Estimated:
    inclusive, bound = question.relation in ("<=", ">"), question.bound - delay
    if bound < 0 or (bound == 0 and not inclusive):
        below = Estimated(0.0, 0.0)
    elif bound == math.inf:
        below = Estimated(1.0, 0.0) if inclusive else law.probability
    else:
        below = law.below(bound, inclusive or bound > 0)  # the only finite atom is at 0
    return below if question.relation in ("<", "<=") else Estimated(1 - below.value, below.half_width)


def _tabulated(
    law: EmpiricalLaw, outcomes: Sequence[EmpiricalLaw], question: Distribution
) -> tuple[FirstPassage, FirstPassage]:
    """The estimates, and their half-widths in the same fields."""
    if question.times is None:
        times = default_times(*(law.quantile(level).value for level in guiding_levels(law.probability.value)))
    else:
        times = np.array(question.times, dtype=float)

    def curves(of: EmpiricalLaw) -> tuple[list[Estimated], list[Estimated]]:
        return [of.below(time) for time in times.tolist()], [of.density(time) for time in times.tolist()]

    def quantiles(of: EmpiricalLaw) -> dict[float, Estimated]:
        return {float(level): of.quantile(level) for level in question.levels}

    whole, levels = curves(law), quantiles(law)
    mean = law.mean if law.probability.value == 1 else _CERTAINLY_INFINITE
    ways = [(way, curves(way), quantiles(way.given_finite())) for way in outcomes]

    def table(side: Callable[[Estimated], float]) -> FirstPassage:
        def array(intervals: Iterable[Estimated]) -> Floats:
            return np.array([side(interval) for interval in intervals])

        def by_level(intervals: dict[float, Estimated]) -> dict[float, float]:
            return {level: side(interval) for level, interval in intervals.items()}

        split = tuple(
            PassageOutcome(side(way.probability), array(cdf), array(pdf), side(way.mean), by_level(own))
            for way, (cdf, pdf), own in ways
        )
        cdf, pdf = map(array, whole)
        return FirstPassage(
            times, cdf, pdf, side(mean), side(law.mean), by_level(levels), side(law.probability), 0.0, split
        )

    return table(attrgetter("value")), table(attrgetter("half_width"))
