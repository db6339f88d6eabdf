"""The best place in a landscape: a spread of samples, and local searches from the most promising."""

import math
from collections.abc import Callable, Iterable
from itertools import product

import numpy as np

from pepaqn.studies.optimize.descent import Descent, approach, descend
from pepaqn.studies.optimize.objective import Objective, Place

_MOST_ENUMERATED = 256
_MOST_ENUMERATED_WITH_DESCENT = 8
_STARTS = 4
_BATCH = 8
_EXCHANGES = (1, -1, 2, -2, 3, -3, 4, -4)


class Search:
    """`cost` gives the objective at a place if that needs no reading. An `exhaustive` search misses nothing."""

    def __init__(self, landscape: Objective, cost: Callable[[Place], float | None]) -> None:
        self.landscape, self.cost = landscape, cost
        self.sizes = [int(landscape.axes[n].high - landscape.axes[n].low) + 1 for n in landscape.whole]
        self.exhaustive = not landscape.continuous and math.prod(self.sizes) <= _MOST_ENUMERATED
        self._settled: dict[Place, Place] = {}

    def run(self, guess: Place) -> Descent:
        landscape = self.landscape
        if self.exhaustive:
            return Descent(self._enumerate(guess), True)
        starts = self._promising(guess)
        ends = [self._improve(start) for start in starts]
        if landscape.whole and math.prod(self.sizes) <= _MOST_ENUMERATED_WITH_DESCENT:
            ends += [self._settle(place) for place in self._every_combination(landscape.best(ends))]
        best = landscape.best(ends)
        while landscape.improves(further := self._exchange(best), best):
            best = self._walk(further, landscape.whole)
        found = descend(landscape, best)
        for other in () if landscape.feasible(found.place) else dict.fromkeys(ends):
            found = min(found, descend(landscape, other), key=lambda descent: landscape.rank(descent.place))
        return found

    def _every_combination(self, place: Place) -> list[Place]:
        axes, whole = self.landscape.axes, self.landscape.whole
        ranges = [
            range(int(axis.low), int(axis.high) + 1) if number in whole else [place[number]]
            for number, axis in enumerate(axes)
        ]
        return [tuple(map(float, values)) for values in product(*ranges)]

    def _enumerate(self, guess: Place) -> Place:
        """With costs known beforehand, the cheapest feasible place ends the search."""
        landscape, places = self.landscape, self._every_combination(guess)
        costs = {place: self.cost(place) for place in places}
        if None not in costs.values():
            places.sort(key=lambda place: costs[place] or 0.0)
        batch = len(places) if None in costs.values() else _BATCH
        for first in range(0, len(places), batch):
            landscape.visit(places[first : first + batch])
            landscape.calibrate()
            if landscape.feasible(best := landscape.best(landscape.readings)):
                break
        return best

    def _promising(self, guess: Place) -> list[Place]:
        """The samples that beat their neighbours, best first."""
        landscape = self.landscape
        free = sorted(landscape.whole + landscape.continuous)
        count = min(16 + 16 * len(free), 160) // (3 if landscape.noisy else 1)
        for samples in (count, 8 * count):
            fractions = _spread(samples, len(free))
            placed = {}
            for row in fractions.tolist():
                chosen = dict(zip(free, row, strict=True))
                placed[tuple(axis.at(chosen.get(n, 0)) for n, axis in enumerate(landscape.axes))] = row
            if any(landscape.visit([*placed, guess])):
                break
        landscape.calibrate()
        places = sorted(placed, key=landscape.rank)
        points = np.array([placed[place] for place in places])
        distance = np.linalg.norm(points[:, None] - points, axis=2)
        nearest = np.argsort(distance, axis=1, kind="stable")[:, : 1 + 2 * len(free)]
        peaks = [place for order, place in enumerate(places) if nearest[order].min() == order]
        starts = [guess, *peaks] if landscape.rank(guess) < landscape.rank(peaks[0]) else peaks
        return starts[: 1 if landscape.noisy else _STARTS]

    def _settle(self, place: Place) -> Place:
        """The best place near this one with the same whole numbers."""
        if place not in self._settled:
            end = approach(self.landscape, place)
            self._settled[place] = self._settled[end] = end
        return self._settled[place]

    def _improve(self, start: Place) -> Place:
        return self._walk(self._settle(start), self.landscape.whole)

    def _best_settled(self, place: Place, others: Iterable[Place]) -> Place:
        self.landscape.visit(others := [other for other in others if other != place])
        return self.landscape.best([place, *map(self._settle, others)])

    def _walk(self, place: Place, numbers: list[int]) -> Place:
        """Steps in these whole numbers, which double while they gain and halve when they do not."""
        landscape = self.landscape
        steps = dict.fromkeys(numbers, 1)
        while any(steps.values()):
            for number in numbers:
                if not (step := steps[number]):
                    continue
                found = self._best_settled(place, (landscape.moved(place, number, way) for way in (-step, step)))
                if landscape.improves(found, place):
                    place, steps = found, {each: size or 1 for each, size in steps.items()} | {number: 2 * step}
                else:
                    steps[number] = step // 2
        return place

    def _exchange(self, place: Place) -> Place:
        """Along a constraint, more of one thing pays only with less of another: move one and refit the rest."""
        landscape, whole = self.landscape, self.landscape.whole
        for step, number in product(
            _EXCHANGES if not landscape.continuous else (1, -1), whole if len(whole) > 1 else ()
        ):
            best = place
            while True:
                moved = self._settle(landscape.moved(best, number, step))
                found = self._walk(moved, [other for other in whole if other != number])
                if not landscape.improves(found, best):
                    break
                best, step = found, 2 * step
            if best != place:
                return best
        return place


def _spread(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly, by the generalised golden ratio, after its centre and some corners."""
    if dimensions == 1:
        return np.linspace(0, 1, count + 1)[:, None]
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    inside = (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1
    corners = (
        list(product((0.0, 1.0), repeat=dimensions)) if dimensions <= 3 else [[0.0] * dimensions, [1.0] * dimensions]
    )
    return np.vstack([inside, corners])
