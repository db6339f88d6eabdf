"""The time until the first marked transition."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import LimitError, UsageError
from pepaqn.markov.absorption import absorb
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator, checked_distribution, totals
from pepaqn.markov.transient.evolution import Evolution, checked_times
from pepaqn.markov.transient.quantiles import QuantileSearch

_DEFAULT_POINTS = 50
_DEFAULT_REACH = 0.99
_WIDE_SPREAD = 100  # of that quantile over the median, beyond which default times are spaced by their logarithms


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """`probability` is the chance that the passage ever ends. If it may not, `mean` is infinite.

    `conditional_mean` is the mean of the passages that end. `error_bound` is for the absolute error of `cdf`.
    """

    times: Floats
    cdf: Floats
    pdf: Floats
    mean: float
    conditional_mean: float
    quantiles: dict[float, float]
    probability: float
    error_bound: float


def passage(
    generator: Generator,
    start: Floats,
    ends: Bools,
    times: Sequence[float] | Floats | None = None,
    quantiles: Sequence[float] = (0.5, 0.9, 0.95, 0.99),
) -> FirstPassage:
    """The time from the distribution `start` until the first transition whose rate index is marked in `ends`."""
    start = np.append(checked_distribution(generator, start, "the start"), 0)
    times = None if times is None else checked_times(times)
    for level in quantiles:
        if not 0 < level < 1:
            raise UsageError(f"a quantile must lie strictly between 0 and 1, not {level}")
    stopped, end_rate = _stopped(generator, np.asarray(ends, np.bool_))
    probability, certain, conditional_mean = _ending(stopped, start)
    found = dict.fromkeys(map(float, quantiles), math.inf)
    if probability == 0:
        times = np.linspace(0, 1, _DEFAULT_POINTS + 1) if times is None else times
        return FirstPassage(times, np.zeros_like(times), np.zeros_like(times), math.inf, math.inf, found, 0.0, 0.0)

    reachable = [level for level in found if certain or level < probability * (1 - 1e-9)]
    guides = [0.5 * probability, _DEFAULT_REACH * probability] if times is None else []
    levels = sorted({*reachable, *guides})
    horizon = max(5 * conditional_mean if levels else 0, 0 if times is None else times[-1])
    evolution = Evolution(stopped, start, horizon)
    search = QuantileSearch(evolution, end_rate, conditional_mean)
    solved = {level: search.time_at(level) for level in levels}
    found.update({level: solved[level] for level in reachable})
    if times is None:
        times = _default_times(*(solved[level] for level in guides))
    course = evolution.observed(times, lambda distribution: np.array([distribution[-1], distribution @ end_rate]))
    cdf, pdf = course.values.T
    cdf = np.minimum(np.maximum.accumulate(cdf), probability)
    mean = conditional_mean if certain else math.inf
    return FirstPassage(times, cdf, pdf.copy(), mean, conditional_mean, found, probability, course.error_bound)


def _stopped(generator: Generator, ends: Bools) -> tuple[Generator, Floats]:
    """The chain whose marked transitions lead to a new last state, and each state's rate into that."""
    if ends.shape != generator.rate_table.shape:
        raise UsageError(f"ends must mark each of {len(generator.rate_table)} rates, not have shape {ends.shape}")
    ending, size = ends[generator.rate_index], generator.size
    rates = generator.rate_table[generator.rate_index[ending]]
    end_rate = totals(generator.sources()[ending], rates, size + 1)
    row_start = np.append(generator.row_start, len(ending))
    return Generator(
        row_start, np.where(ending, size, generator.target), generator.rate_index, generator.rate_table
    ), end_rate


def _ending(stopped: Generator, start: Floats) -> tuple[float, bool, float]:
    """The chance of reaching the last state, whether that is certain, and the mean time of the passages that do."""
    passing = closed_classes(stopped)[0] < 0
    first = absorb(stopped, passing, start)
    certain = not first.possible[:-1].any()
    probability, mean = 1.0 if certain else min(float(first.entry[-1]), 1.0), first.mean_time
    if probability == 0:
        return 0.0, False, math.inf
    if not certain:  # each instant counts with the chance that the passage goes on from there to end
        mean *= float(absorb(stopped, passing, first.time_share).entry[-1]) / probability
    if not 0 < mean < math.inf:
        raise LimitError("the mean passage time lies beyond the range of floating-point numbers")
    return probability, certain, mean


def _default_times(median: float, late: float) -> Floats:
    if late > _WIDE_SPREAD * median:
        decades = np.arange(math.floor(math.log10(median)) - 1, math.ceil(math.log10(late)) + 1)
        return np.array([0.0] + [float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5)])[:-2]
    decade = math.floor(math.log10(late / _DEFAULT_POINTS))
    digit = next(digit for digit in (1, 2, 5, 10) if digit * 10.0**decade * _DEFAULT_POINTS >= late)
    count = math.ceil(late / (digit * 10.0**decade))
    return np.array([float(f"{digit * k}e{decade}") for k in range(count + 1)])
