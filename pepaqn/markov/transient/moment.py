"""A chain's distribution at one time, and how far it can be trusted."""

from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats

ROUNDING = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Deviation:
    """Two measures of a distribution's error. A chain magnifies neither, so those of successive steps add up.

    The absolute errors sum to at most `total`. And each probability is right to a share `relative` of itself,
    apart from further errors that sum to at most `absolute`.
    """

    total: float = 0.0
    relative: float = 0.0
    absolute: float = 0.0

    def __add__(self, other: "Deviation") -> "Deviation":
        return Deviation(self.total + other.total, self.relative + other.relative, self.absolute + other.absolute)


@dataclass(frozen=True, eq=False)
class Moment:
    """`occupancy` is the integral of the distribution up to `time`, or None if that is not wanted."""

    time: float
    distribution: Floats
    occupancy: Floats | None
    error: Deviation

    def then(self, time: float, distribution: Floats, spent: Floats | None, error: Deviation) -> "Moment":
        """A later moment, given the time spent in each state since this one, and the error added."""
        occupancy = None if self.occupancy is None or spent is None else self.occupancy + spent
        return Moment(time, distribution, occupancy, self.error + error)


def excess(error: Floats, distribution: Floats, relative: float) -> float:
    """The sum of the errors beyond a share `relative` of each probability."""
    return float(np.maximum(np.abs(error) - relative * np.abs(distribution), 0).sum())
