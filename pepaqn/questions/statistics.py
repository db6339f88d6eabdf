"""What can be asked of a random quantity. Of a function of the state at several times, the answer is an array."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from pepaqn.questions.quantities import Passage, RandomQuantity, StateFunction, TimeTo


@dataclass(frozen=True)
class Mean:
    """The probability of a condition on the state is asked as the mean of its indicator."""

    of: RandomQuantity


@dataclass(frozen=True)
class Variance:
    of: RandomQuantity


@dataclass(frozen=True)
class Quantile:
    """The least x for which P(X <= x) is at least `level`."""

    of: StateFunction | TimeTo | Passage
    level: float


@dataclass(frozen=True)
class Probability:
    """P(X `relation` `bound`) for a time X. The bound may be infinite."""

    of: TimeTo | Passage
    relation: Literal["<", "<=", ">", ">="]
    bound: float


@dataclass(frozen=True)
class Distribution:
    """A passage's distribution at `times`, or at some that suit it, and its quantiles: a `markov.FirstPassage`.

    `outcomes` splits the passage's end into several sets of actions, if it is to be given for each of them too.
    """

    of: Passage
    times: tuple[float, ...] | None
    levels: tuple[float, ...]
    outcomes: tuple[frozenset[str], ...] = ()


@dataclass(frozen=True)
class AllMeans:
    """Every population and throughput, as `Means`. `of` says only when."""

    of: StateFunction = field(default_factory=lambda: StateFunction(0.0))


@dataclass(frozen=True)
class StationColumn:
    """An entry in the table of a network's stations. `of` counts the jobs at the station."""

    of: StateFunction
    station: str
    column: Literal["utilisation", "queue_length", "response_time"]


@dataclass(frozen=True)
class Means:
    """By local state and by action. A name that is left out has the mean 0."""

    population: dict[str, Any]
    throughput: dict[str, Any]


Question: TypeAlias = Mean | Variance | Quantile | Probability | Distribution | AllMeans | StationColumn
