"""Questions as values. A question is a statistic of a random quantity."""

from pepaqn.questions.quantities import Accumulated, Passage, PathQuantity, RandomQuantity, StateFunction, Times, TimeTo
from pepaqn.questions.statistics import (
    AllMeans,
    Distribution,
    Mean,
    Means,
    Probability,
    Quantile,
    Question,
    StationColumn,
    Variance,
)

__all__ = [
    "Accumulated",
    "AllMeans",
    "Distribution",
    "Mean",
    "Means",
    "Passage",
    "PathQuantity",
    "Probability",
    "Quantile",
    "Question",
    "RandomQuantity",
    "StateFunction",
    "StationColumn",
    "TimeTo",
    "Times",
    "Variance",
]
