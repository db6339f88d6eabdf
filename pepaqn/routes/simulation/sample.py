"""The streams' tallies in the modeller's terms, and confidence intervals from them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.population.estimate import Values, named
from pepaqn.routes.population.slots import Slots, throughputs
from pepaqn.routes.simulation.path import DEADLOCKS, FINISHED
from pepaqn.routes.simulation.streams import STREAMS, Ensemble

CONFIDENCE = 0.95
_ROUNDING = 1e-10  # the share of a mean square below which a variance is noise


def student(tail: float) -> float:
    """The multiple of the standard error that a mean of the streams passes, up or down, with probability `tail`."""
    from scipy.special import stdtrit

    return -float(stdtrit(STREAMS - 1, tail / 2))


def standard_error(by_stream: Floats) -> Floats:
    error: Floats = (by_stream - by_stream[0]).std(axis=0, ddof=1) / np.sqrt(STREAMS)
    return error


def half_width(by_stream: Floats) -> Floats:
    """That of Student's interval for the mean of the first axis, which is the streams."""
    return student(1 - CONFIDENCE) * standard_error(by_stream)


class Focus(NamedTuple):
    """The names whose precision ends a run. `means` are populations, throughputs and measures, or None for all."""

    means: tuple[Collection[str], Collection[str], Collection[str]] | None = None
    variances: Collection[str] = ()


class Columns:
    """The reported means side by side: populations, throughputs, measures."""

    def __init__(self, slots: Slots, measures: Iterable[str], origins: Floats, focus: Focus) -> None:
        self.slots, self.origins = slots, origins
        self.names = (slots.names, slots.system.labels, list(measures))
        first, second = len(self.names[0]), len(self.names[0]) + len(self.names[1])
        self.population, self.throughput, self.measures = slice(first), slice(first, second), slice(second, None)
        self.rare_population = np.minimum(slots.capacities() / 10, 1.0)
        wanted = map(set, focus.means or self.names)
        self.judged = np.array([n in kept for names, kept in zip(self.names, wanted, strict=True) for n in names], bool)
        self.judged_variances = np.array([name in focus.variances for name in self.names[2]], bool)

    def split(self, numbers: Floats) -> tuple[Values, Values, Values]:
        return (
            named(self.names[0], numbers[..., self.population]),
            named(self.names[1], numbers[..., self.throughput]),
            named(self.names[2], numbers[..., self.measures]),
        )

    def describe(self, column: int) -> str:
        kinds = ("population of", "throughput of", "measure")
        return [f"the {kind} {name}" for kind, names in zip(kinds, self.names, strict=True) for name in names][column]

    def collect(self, ensemble: Ensemble) -> "Sample":
        replications = ensemble.count(FINISHED)
        tally = np.array([stream.tally for stream in ensemble.streams]) / (replications // STREAMS)
        ends = np.cumsum([self.slots.size, len(self.slots.system.channels), len(self.origins)])
        counts, rates, measures, squares = np.split(tally, ends, axis=2)
        means = np.concatenate([self.slots.populations(counts), throughputs(self.slots.system, rates), measures], 2)
        return Sample(self, means, squares, replications, ensemble.count(DEADLOCKS))


@dataclass(frozen=True)
class Sample:
    """The first axis is the streams, the last the columns, and the spans may come between."""

    columns: Columns
    means: Floats
    squares: Floats  # of the measures' distances from their origins
    replications: int
    deadlocks: int

    def after(self, span: int) -> "Sample":
        """The means over this span and all later ones."""
        means, squares = self.means[:, span:].mean(axis=1), self.squares[:, span:].mean(axis=1)
        return Sample(self.columns, means, squares, self.replications, self.deadlocks)

    @cached_property
    def mean(self) -> Floats:
        mean: Floats = self.means.mean(axis=0)
        return mean

    @cached_property
    def half_width(self) -> Floats:
        return half_width(self.means)

    @cached_property
    def variances(self) -> Floats:
        """Each stream's mean square of each measure's distance from the common mean.

        The variance of that mean makes up for centring on it and not on the true one.
        """
        means = self.means[..., self.columns.measures] - self.columns.origins
        common = means.mean(axis=0)
        variances: Floats = self.squares - common * (2 * means - common) + standard_error(means) ** 2
        return variances

    @cached_property
    def variance(self) -> Floats:
        variance: Floats = np.maximum(self.variances.mean(axis=0), 0.0)
        return variance

    @cached_property
    def rare(self) -> Floats:
        """The size below which a mean's precision is taken relative to that size, and not to the mean."""
        columns, rare = self.columns, np.empty_like(self.mean)
        rare[..., columns.population] = columns.rare_population
        rare[..., columns.throughput] = self.mean[..., columns.throughput].max(initial=0.0) / 100
        rare[..., columns.measures] = np.sqrt(self.variance) / 10
        return rare

    def relative(self, differences: Floats) -> Floats:
        """Differences as shares of the means. Those of undefined measures count as 0."""
        return np.nan_to_num(np.abs(differences) / np.maximum(np.abs(self.mean), self.rare))

    @cached_property
    def precision(self) -> float:
        """The greatest half-width among those in focus, as a share of its estimate."""
        columns = self.columns
        sizes = np.maximum(np.abs(self.mean), self.rare)
        throughputs = (self.mean * columns.judged)[..., columns.throughput]
        sizes[..., columns.throughput] = np.maximum(throughputs, throughputs.max(initial=0.0) / 100)
        of_means = np.nan_to_num(self.half_width / sizes)[..., columns.judged]
        sizes = np.maximum(self.variance, _ROUNDING * self.squares.mean(axis=0))
        of_variances = np.nan_to_num(half_width(self.variances) / sizes)[..., columns.judged_variances]
        return float(max(of_means.max(initial=0.0), of_variances.max(initial=0.0)))
