"""An objective and its constraints over a box, as a search sees them. Knows no PEPA."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Candidate = tuple[float, ...]

_ROUNDING = 1e-12
_LAST_BITS = 1e-15
_EQUAL = 1e-7  # of a comparison's unit
_BINDING = 1e-5
_WIDE = 50  # high / low from which a range is also searched by its logarithm
_DECADES = 7  # how close to 0 a range that reaches it is searched


class SearchAxis(NamedTuple):
    low: float
    high: float
    integer: bool

    def clipped(self, value: float) -> float:
        return float(min(max(round(value) if self.integer else value, self.low), self.high))

    def at(self, fraction: float) -> float:
        """Rises from `low` to `high`. A wide range is half linear and half logarithmic, so that no scale is missed."""
        nearest = 0.0 if self.low <= 0 <= self.high else min(abs(self.low), abs(self.high))
        farthest = max(abs(self.low), abs(self.high))
        unit = max(nearest, 1.0 if self.integer else min(farthest * 0.01, max(0.01, farthest * 10.0**-_DECADES)))
        if farthest <= _WIDE * unit or fraction in (0, 1):
            return self.clipped(self.low * (1 - fraction) + self.high * fraction)
        marks = np.linspace(math.asinh(self.low / unit), math.asinh(self.high / unit), 1001)
        values = unit * np.sinh(marks)
        fractions = (np.linspace(0, 1, len(marks)) + (values - self.low) / (self.high - self.low)) / 2
        return self.clipped(float(np.interp(fraction, fractions, values)))

    def scale(self, value: float) -> float:
        """A large step from `value`."""
        width = self.high - self.low
        floor = self.at(0.1) - self.low if self.low >= 0 else min(1.0, width / 100)
        if self.low >= 0 and value > 1e-7 * floor:
            floor = min(floor, 10 * value)
        return min(width, max(abs(value), floor))


@dataclass(frozen=True)
class Reading:
    """The objective, which is to be least, and both sides of each comparison."""

    objective: float
    sides: tuple[tuple[float, float], ...] = ()


class Objective:
    """Remembers every reading. `read` gives None where there is no value.

    `relations` are the comparisons' operators. `noise` is the relative error of a reading.

    A comparison is judged by the difference of its sides, in a *unit* that is what the parameters can do to that
    difference nearby. So `up >= 0.99999` is held as finely as `down <= 0.00001`.
    """

    def __init__(
        self,
        axes: Sequence[SearchAxis],
        relations: Sequence[str],
        read: Callable[[list[Candidate]], list[Reading | None]],
        noise: float = _ROUNDING,
    ) -> None:
        self.axes, self.relations, self._read, self.noise = axes, relations, read, noise
        self.readings: dict[Candidate, Reading | None] = {}
        self.units = [1.0] * len(relations)
        self.sizes = [1.0] * len(relations)
        free = [number for number, axis in enumerate(axes) if axis.low < axis.high]
        self.whole = [number for number in free if axes[number].integer]
        self.continuous = [number for number in free if not axes[number].integer]

    @property
    def noisy(self) -> bool:
        """Too much so for differences to give gradients."""
        return self.noise > 1e-5

    @property
    def blur(self) -> float:
        """The error of the objective and the margins, in their units."""
        return max([self.noise, *(_LAST_BITS * size / unit for size, unit in zip(self.sizes, self.units, strict=True))])

    def visit(self, places: Iterable[Candidate]) -> list[Reading | None]:
        """The new places are read together, and so perhaps in parallel."""
        places = list(places)
        new = [place for place in dict.fromkeys(places) if place not in self.readings]
        self.readings.update(zip(new, self._read(new) if new else (), strict=True))
        return [self.readings[place] for place in places]

    def moved(self, place: Candidate, number: int, step: float) -> Candidate:
        return (*place[:number], self.axes[number].clipped(place[number] + step), *place[number + 1 :])

    def calibrate(self) -> None:
        """Take each comparison's unit from the readings so far.

        It is the size of the steadier side, or less if the difference never gets that far from 0 in one direction.
        """
        known = np.array([reading.sides for reading in self.readings.values() if reading])
        if not len(known):
            return
        for number in range(len(self.relations)):
            left, right = known[:, number].T
            sizes = [np.median(np.abs(side[side != 0])) for side in sorted((left, right), key=np.ptp) if side.any()]
            size = self.sizes[number] = float(sizes[0]) if sizes else 1.0
            reaches = [float(np.max(left - right)), float(np.max(right - left))]
            self.units[number] = min([size, *(reach for reach in reaches if reach > self.noise * size)])

    def recalibrate(self, place: Candidate) -> bool:
        """Replace the units that are ten times off what steps from `place` show. True if there were any."""
        (here,) = self.visit([place])
        if here is None or self.noisy:
            return False
        before = list(self.units)
        for number, change in enumerate(self.changes(place, 0.05)):
            left, right = here.sides[number]
            unit = min(max(change / 0.05, abs(left - right)), self.sizes[number])
            if unit > self.noise * self.sizes[number] and not 0.1 < unit / self.units[number] < 10:
                self.units[number] = unit
        return self.units != before

    def changes(self, place: Candidate, step: float) -> list[float]:
        """The most that each comparison's difference changes when one continuous parameter moves by `step` scales."""
        steps = [(n, way * step * self.axes[n].scale(place[n])) for n in self.continuous for way in (-1, 1)]
        readings = self.visit([place, *(self.moved(place, *each) for each in steps)]) if self.relations else []
        differences = [[left - right for left, right in reading.sides] for reading in readings if reading]
        return [max(abs(other - column[0]) for other in column) for column in zip(*differences, strict=True)]

    def margins(self, reading: Reading) -> list[float]:
        """By how much each comparison holds: in its unit when it is close, and logarithmically when it is not."""
        return [
            math.asinh((right - left if "<" in relation else left - right) / unit)
            for (left, right), relation, unit in zip(reading.sides, self.relations, self.units, strict=True)
        ]

    def tolerances(self, reading: Reading) -> list[float]:
        """For each comparison, the difference within which its sides count as equal."""
        found = []
        for (left, right), relation, unit in zip(reading.sides, self.relations, self.units, strict=True):
            size = max(abs(left), abs(right))
            tolerance = _EQUAL * unit if relation == "==" else min(_EQUAL * unit, _ROUNDING * size)
            error = self.noise if relation == "==" and self.noise > _ROUNDING else _LAST_BITS
            found.append(max(tolerance, error * size))
        return found

    def binding(self, reading: Reading) -> list[bool]:
        """Whether each comparison's sides are about equal."""
        return [
            abs(left - right) <= max(_BINDING * unit, self.noise * max(abs(left), abs(right)))
            for (left, right), unit in zip(reading.sides, self.units, strict=True)
        ]

    def shortfalls(self, reading: Reading) -> list[float]:
        """0 for each comparison that holds."""
        found = []
        each = zip(self.margins(reading), self.relations, reading.sides, self.tolerances(reading), strict=True)
        for margin, relation, (left, right), tolerance in each:
            holds = "=" in relation if abs(left - right) <= tolerance else relation != "==" and margin > 0
            found.append(0.0 if holds else max(abs(margin), _ROUNDING))
        return found

    def rank(self, place: Candidate) -> tuple[float, float]:
        """Lower is better: first by how far the constraints are missed, and then by the objective."""
        (reading,) = self.visit([place])
        return (math.inf, math.inf) if reading is None else (sum(self.shortfalls(reading)), reading.objective)

    def feasible(self, place: Candidate) -> bool:
        return self.rank(place)[0] == 0

    def best(self, places: Iterable[Candidate]) -> Candidate:
        """The first of the best."""
        places = list(places)
        self.visit(places)
        return min(places, key=self.rank)

    def improves(self, place: Candidate, on: Candidate, by: float = 0.0) -> bool:
        """Whether `place` is better by more than the noise, and in the objective by more than `by`."""
        (missed, objective), (missed_before, before) = self.rank(place), self.rank(on)
        if missed or missed_before:
            return missed < missed_before * (1 - 1e-6)
        return objective < before - max(by, 10 * _ROUNDING * abs(before))
