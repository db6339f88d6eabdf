"""The repeating transitions of a quasi-birth-death process, and whether they are stable.

With a the stationary distribution of the phases alone, the process is positive recurrent if and only if
a Up 1 < a Down 1. See Neuts, "Matrix-geometric solutions in stochastic models", theorem 3.1.1.
"""

from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator, row_starts
from pepaqn.markov.steady.irreducible import stationary


@dataclass(frozen=True, eq=False)
class LevelRates:
    """Entry (i, j) of each square matrix is the rate from phase i to phase j: a level down, in the level, a level up.

    The diagonal of `local` is ignored.

    Raises:
        UsageError: The shapes differ, or a rate is negative or not finite.
    """

    down: Floats
    local: Floats
    up: Floats

    def __post_init__(self) -> None:
        for name in ("local", "down", "up"):
            matrix = np.array(getattr(self, name), np.float64, ndmin=2)
            object.__setattr__(self, name, matrix)
            if matrix.shape != (self.phases, self.phases):
                raise UsageError(f"the {name} rates must have shape {self.phases, self.phases}, not {matrix.shape}")
            if name == "local":
                np.fill_diagonal(matrix, 0)
            if not (np.isfinite(matrix) & (matrix >= 0)).all():
                raise UsageError(f"the {name} rates must be finite and not negative")

    @property
    def phases(self) -> int:
        return len(self.local)

    def restricted(self, kept: Bools) -> "LevelRates":
        """The rates among the kept phases."""
        cells = np.ix_(kept, kept)
        return LevelRates(self.down[cells], self.local[cells], self.up[cells])

    def load(self) -> float:
        """The mean rate up over the mean rate down at high levels, in the worst closed class of phases.

        Raises:
            NotApplicableError: The phases can settle in a class in which the level neither drifts nor wanders.
        """
        phase_process = from_rates(self.down + self.local + self.up)
        label, count = closed_classes(phase_process)
        loads = [0.0]
        for members in (label == number for number in range(count)):
            rates = self.restricted(members)
            if rates._ties_level_to_phase():
                raise NotApplicableError(
                    "the queue can reach phases in which it stays near its present length for ever, "
                    "so its long run is not matrix-geometric"
                )
            share = stationary(phase_process.restricted(members)).probability
            with np.errstate(divide="ignore"):
                loads.append(float((share @ rates.up).sum() / (share @ rates.down).sum()))
        return max(loads)

    def _ties_level_to_phase(self) -> bool:
        """Whether every cycle of these irreducible phases comes back to the level at which it began."""
        height = np.full(self.phases, np.nan)
        height[0], found = 0, [0]
        for phase in found:
            for jump, matrix in ((-1, self.down), (0, self.local), (1, self.up)):
                targets = np.flatnonzero(matrix[phase])
                new = targets[np.isnan(height[targets])]
                height[new] = height[phase] + jump
                found += new.tolist()
                if (height[targets] != height[phase] + jump).any():
                    return False
        return True


def from_rates(rates: Floats) -> Generator:
    """The chain whose transitions are the entries of a dense matrix that are not zero."""
    source, target = np.nonzero(rates)
    return Generator(
        row_starts(np.bincount(source, minlength=len(rates))), target, np.arange(len(source)), rates[source, target]
    )
