"""Estimates of time and memory, made from a network's shape before any work is done."""

import math
from dataclasses import dataclass

from pepaqn.errors import LimitError
from pepaqn.runtime.jit import SECONDS_PER_STEP
from pepaqn.runtime.machine import memory_bytes

MAX_SECONDS = 1800.0
FLINT_START_SECONDS = 0.1

_SECONDS_PER_COMPILED_STEP = 6e-10
# Less than loading a kernel takes: a process pays once, and sweeps and fits solve many times.
_KERNEL_START_SECONDS = 0.08
_SURELY_FITS = 1 << 26
_SHARE_OF_MEMORY = 0.7


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: float = 0.0

    def affordable(self, max_seconds: float = MAX_SECONDS) -> bool:
        return self.seconds <= max_seconds and self._fits()

    def rank(self) -> tuple[bool, float]:
        """An order in which what fits in memory comes first, and then what is quick."""
        return not self._fits(), self.seconds

    def _fits(self) -> bool:
        return self.memory < _SURELY_FITS or self.memory <= _SHARE_OF_MEMORY * memory_bytes()

    def require(self, work: str, advice: str = "", max_seconds: float = MAX_SECONDS) -> None:
        """Refuse `work` unless it is affordable."""
        if self.affordable(max_seconds):
            return
        needs = []
        if self.seconds > max_seconds:
            needs.append(f"{_duration(self.seconds)} (the limit is {_duration(max_seconds)})")
        if not self._fits():
            needs.append(f"{self.memory / 1e9:.3g} GB of memory (there are {memory_bytes() / 1e9:.3g})")
        raise LimitError(f"{work} would need about {' and '.join(needs)}" + (f". {advice}" if advice else ""))


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} seconds"


def kernel_seconds(steps: float, interpreted: float | None = None) -> float:
    """The time for `steps` statements of a kernel, compiled or not, whichever is less."""
    interpreted = steps * SECONDS_PER_STEP if interpreted is None else interpreted
    return min(interpreted, _KERNEL_START_SECONDS + steps * _SECONDS_PER_COMPILED_STEP)


def multiplication_seconds(bits: float, other_bits: float) -> float:
    """The time for one product of long integers, called from Python."""
    short, long = sorted((1 + bits / 64, 1 + other_bits / 64))
    return 1.2e-7 + 7e-10 * long * min(short, 5 * short**0.55, 300)


def binomial(n: float, k: float) -> float:
    """A binomial coefficient as a float, capped where it is beyond all hope."""
    if not 0 <= k <= n:
        return 0.0
    return math.exp(min(math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1), 200))
