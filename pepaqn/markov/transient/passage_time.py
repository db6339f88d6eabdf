"""A table of the distribution of a passage time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.transient.evolution import TimePoints, checked_times
from pepaqn.markov.transient.hitting_time import HittingTime

_QUANTILES = (0.5, 0.9, 0.95, 0.99)
_DEFAULT_POINTS = 50
_DEFAULT_REACH = 0.99
_WIDE_SPREAD = 100  # of that quantile over the median, beyond which default times are spaced by their logarithms


@dataclass(frozen=True, eq=False)
class PassageOutcome:
    """One way for a passage to end. `cdf` is the chance of having ended in this way, so it rises to `probability`.

    The mean and the quantiles are those of the passages that end in this way. They are infinite if none does.
    """

    probability: float
    cdf: Floats
    pdf: Floats
    conditional_mean: float
    conditional_quantiles: dict[float, float]


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """`probability` is the chance that the passage ever ends. If it may not, `mean` is infinite.

    `conditional_mean` is the mean of the passages that end. `error_bound` is for the absolute error of `cdf`.
    `outcomes` is empty unless there are several.
    """

    times: Floats
    cdf: Floats
    pdf: Floats
    mean: float
    conditional_mean: float
    quantiles: dict[float, float]
    probability: float
    error_bound: float
    outcomes: tuple[PassageOutcome, ...] = ()


def tabulate_passage(
    time: HittingTime, times: TimePoints | None = None, quantiles: Sequence[float] = _QUANTILES
) -> FirstPassage:
    """The mean, the quantiles and the distribution of `time`: by default, at round times that cover most of it.

    Raises:
        UsageError: The times are faulty, or a quantile is not between 0 and 1.
        SolveError: The chain cannot be solved or followed far enough.
    """
    times = None if times is None else checked_times(times)
    guides = guiding_levels(time.probability) if times is None else []
    solved = {level: time.quantile(level) for level in sorted({*map(float, quantiles), *guides})}
    if times is None:
        times = default_times(*(solved[level] for level in guides))
    cdf, pdf = _cdf(time, times), time.pdf(times)
    found = {float(level): solved[level] for level in quantiles}
    ways = time.outcomes if len(time.outcomes) > 1 else ()
    outcomes = tuple(_outcome(way, times, quantiles) for way in ways)
    error_bound = max(each.error_bound for each in (time, *ways))
    return FirstPassage(
        times, cdf, pdf, time.mean, time.conditional_mean, found, time.probability, error_bound, outcomes
    )


def _cdf(time: HittingTime, times: Floats) -> Floats:
    cdf: Floats = np.minimum(np.maximum.accumulate(time.cdf(times)), time.probability)
    return cdf


def _outcome(time: HittingTime, times: Floats, quantiles: Sequence[float]) -> PassageOutcome:
    chance = time.probability
    found = {float(level): time.quantile(level * chance) if chance else math.inf for level in sorted(quantiles)}
    return PassageOutcome(chance, _cdf(time, times), time.pdf(times), time.conditional_mean, found)


def guiding_levels(probability: float) -> list[float]:
    """Those of the quantiles that `default_times` takes, for a passage with this chance of ending."""
    return [0.5 * probability, _DEFAULT_REACH * probability] if probability else []


def default_times(median: float = 0.0, late: float = 0.0) -> Floats:
    """Round times that cover most of a distribution."""
    if not late:
        return np.linspace(0, 1, _DEFAULT_POINTS + 1)
    median = median or late
    if late > _WIDE_SPREAD * median:
        decades = np.arange(math.floor(math.log10(median)) - 1, math.ceil(math.log10(late)) + 1)
        return np.array([0.0] + [float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5)])[:-2]
    decade = math.floor(math.log10(late / _DEFAULT_POINTS))
    digit = next(digit for digit in (1, 2, 5, 10) if digit * 10.0**decade * _DEFAULT_POINTS >= late)
    count = math.ceil(late / (digit * 10.0**decade))
    return np.array([float(f"{digit * k}e{decade}") for k in range(count + 1)])
