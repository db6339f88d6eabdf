"""Functions of one number of jobs, evaluated only as far as the point from which their shape is known."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.system.rates.formula import COMPARISONS, OPERATORS, Apply, Value, count, evaluate, subformulas

LOAD = count("load")  # the only variable of the formulas in this file
TOLERANCE = 1e-12  # rates that differ by less than this share differ by rounding

_MOST_LOADS = 10_000_000
_LOOK_AHEAD = 4096

_Powers: TypeAlias = dict[int, float]  # Σ coefficient × load^power


@dataclass(frozen=True, eq=False)
class Speed:
    """A station's total speed with 1, 2, ... jobs. The last entry holds from there on.

    `peak` is the most that it can reach, which may take more jobs than the model has.
    """

    values: Floats
    peak: float

    def scaled(self, factor: float) -> "Speed":
        return Speed(_tidied(self.values * factor), float(_tidied(np.array([self.peak * factor]))[0]))

    def ratio_to(self, other: "Speed") -> float | None:
        """The constant by which this is a multiple of `other`, if there is one."""
        loads = np.arange(max(len(self.values), len(other.values)))
        ratios = self.values.take(loads, mode="clip") / other.values.take(loads, mode="clip")
        return float(ratios[0]) if np.ptp(ratios) <= TOLERANCE * ratios[0] else None


def speed_of(values: Floats, peak: float = 0.0) -> Speed:
    """The speed with these values, less the repeats at their end."""
    if not np.isfinite(values.max() / values.min()):
        raise RefusedError("a station's speeds span too many orders of magnitude")
    changing = np.flatnonzero(np.abs(values - values[-1]) > 1e-14 * values[-1])
    return Speed(values[: changing[-1] + 2 if len(changing) else 1], max(peak, float(values.max())))


def at_loads(rate: Value, loads: Floats) -> Floats:
    values = evaluate(rate, lambda form: form[0][1] * loads)
    return np.broadcast_to(np.asarray(values, dtype=float), loads.shape)


def sampled(rate: Value, least: int, most: int) -> tuple[Floats, Floats]:
    """Loads from `least` to `most`, and the rate at each. The loads left out have the sign of the last two."""
    tail = _Tail(rate)
    loads = _loads(least, most if tail.powers is None else min(most, max(least, tail.start)))
    loads = np.append(loads, float(most))
    return loads, at_loads(rate, loads)


def total_speed(share: Value, most: int) -> Speed:
    """The speed of a station at which each of up to `most` jobs proceeds at the positive rate `share`."""
    tail = _Tail(share)
    settles = tail.powers is not None and tail.powers.keys() == {-1}
    loads = _loads(1, min(most, tail.start) if settles else most)
    ahead = np.append(_loads(1, min(tail.start, _LOOK_AHEAD)), float(tail.start)) if settles else loads[:1]
    further = ahead * at_loads(share, ahead)
    return speed_of(loads * at_loads(share, loads), float(further[np.isfinite(further)].max(initial=0.0)))


def _loads(least: int, most: int) -> Floats:
    if most - least > _MOST_LOADS:
        raise RefusedError(f"a rate keeps changing with the number of jobs up to {most:,}, too many to tabulate")
    return np.arange(least, most + 1, dtype=float)


def _tidied(values: Floats) -> Floats:
    """Undo the rounding of n × (speed / n), so that a whole number of servers reads as one."""
    short = np.round(values, 9)
    return np.where(np.abs(values - short) <= 2e-15 * values, short, values)


class _Tail:
    """From the load `start` on, the formula equals `powers` and keeps one sign. `powers` is None if unknown."""

    def __init__(self, value: Value) -> None:
        self.start = 1
        self.known: dict[Value, _Powers | None] = {}
        for part in subformulas([value]):
            if isinstance(part, Apply):
                self.known[part] = self._apply(part.operator, [self._of(operand) for operand in part.operands])
            else:
                own = {0: part.constant, 1: part.form[0][1] if part.form else 0.0}
                self.known[part] = _sum([(own, 1.0), *((self._of(other), factor) for other, factor in part.others)])
        self.powers = self._of(value)
        if self._sign(self.powers) is None:
            self.powers = None

    def _of(self, value: Value) -> _Powers | None:
        return _sum([({0: value}, 1.0)]) if isinstance(value, float | int) else self.known[value]

    def _sign(self, powers: _Powers | None) -> float | None:
        """The sign for large loads. `start` moves past Cauchy's bound on the roots."""
        if not powers:
            return None if powers is None else 0.0
        top = max(powers)
        bound = max((abs(factor / powers[top]) for power, factor in powers.items() if power < top), default=0.0)
        if not bound < 1e15:
            return None
        self.start = max(self.start, math.floor(bound) + 2)
        return math.copysign(1.0, powers[top])

    def _apply(self, operator: str, operands: list[_Powers | None]) -> _Powers | None:
        first, last = operands[0], operands[-1]
        if operator == "if":
            sign = self._sign(first)
            return None if sign is None else operands[1 if sign else 2]
        if first is None or last is None or None in operands:
            return None
        if all(operand is not None and operand.keys() <= {0} for operand in operands):
            with np.errstate(all="ignore"):
                return self._of(float(OPERATORS[operator](*((operand or {}).get(0, 0.0) for operand in operands))))
        if operator == "/" and len(last) == 1:
            operator, last = "*", {-power: 1 / factor for power, factor in last.items()}
        if operator == "*":
            return _sum([({power + shift: c for power, c in first.items()}, factor) for shift, factor in last.items()])
        if operator not in ("min", "max", *COMPARISONS):
            return None
        sign = self._sign(_sum([(first, 1.0), (last, -1.0)]))
        if sign is None:
            return None
        if operator in ("min", "max"):
            return first if (sign < 0) == (operator == "min") else last
        return self._of(float(OPERATORS[operator](sign, 0.0)))


def _sum(terms: list[tuple[_Powers | None, float]]) -> _Powers | None:
    total: _Powers = {}
    for powers, factor in terms:
        if powers is None:
            return None
        for power, coefficient in powers.items():
            total[power] = total.get(power, 0.0) + factor * coefficient
    return {power: c for power, c in total.items() if c} if all(map(math.isfinite, total.values())) else None
