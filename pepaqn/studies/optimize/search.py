"""Multistart search: a low-discrepancy sample of the box, and local searches from the most promising points.

The starts are the samples that beat their neighbours, as in Törn and Viitanen, "Topographical Global Optimization".
"""

import math
from collections.abc import Callable, Iterable
from itertools import product

import numpy as np

from pepaqn.studies.optimize.descent import Descent, approach, descend
from pepaqn.studies.optimize.objective import Candidate, Objective

_MOST_ENUMERATED = 256
_MOST_ENUMERATED_WITH_DESCENT = 8
_STARTS = 4
_BATCH = 8
_EXCHANGES = (1, -1, 2, -2, 3, -3, 4, -4)


class Search:
    """`cost` gives the objective at a place if that needs no reading. An `exhaustive` search misses nothing.

    `screen` is a cheap test, True where a place is sure to be infeasible. It is None where there is no such test.
    """

    def __init__(
        self,
        objective: Objective,
        cost: Callable[[Candidate], float | None],
        screen: Callable[[Candidate], bool | None] = lambda place: None,
    ) -> None:
        self.objective, self.cost, self.screen = objective, cost, screen
        self.sizes = [int(objective.axes[n].high - objective.axes[n].low) + 1 for n in objective.whole]
        self.exhaustive = not objective.continuous and math.prod(self.sizes) <= _MOST_ENUMERATED
        self._settled: dict[Candidate, Candidate] = {}

    def run(self, guess: Candidate) -> Descent:
        objective = self.objective
        if self.exhaustive:
            return Descent(self._enumerate(guess), True)
        starts = self._promising(guess)
        ends = [self._improve(start) for start in starts]
        if objective.whole and math.prod(self.sizes) <= _MOST_ENUMERATED_WITH_DESCENT:
            ends += [self._settle(place) for place in self._every_combination(objective.best(ends))]
        best = objective.best(ends)
        while objective.improves(further := self._exchange(best), best):
            best = self._walk(further, objective.whole)
        found = descend(objective, best)
        if objective.feasible(found.place):
            return found
        others = [descend(objective, other) for other in dict.fromkeys(ends)]
        return min(found, *others, key=lambda descent: objective.rank(descent.place))

    def _every_combination(self, place: Candidate) -> list[Candidate]:
        axes, whole = self.objective.axes, self.objective.whole
        ranges = [
            range(int(axis.low), int(axis.high) + 1) if number in whole else [place[number]]
            for number, axis in enumerate(axes)
        ]
        return [tuple(map(float, values)) for values in product(*ranges)]

    def _enumerate(self, guess: Candidate) -> Candidate:
        """With costs known beforehand, the cheapest feasible place ends the search."""
        objective, places = self.objective, self._every_combination(guess)
        costs = {place: self.cost(place) for place in places}
        if in_order := None not in costs.values():
            places.sort(key=lambda place: costs[place] or 0.0)
        waiting: list[Candidate] = []
        for place in places:
            fails = self.screen(place)
            if not fails:
                waiting.append(place)
            # A place that has passed the screen is likely to be the answer, and costly to read.
            if in_order and (len(waiting) == _BATCH or fails is False):
                if objective.feasible(best := self._best_with(waiting)):
                    return best
                waiting = []
        return self._best_with(waiting if waiting or objective.readings else places[-1:])

    def _best_with(self, places: list[Candidate]) -> Candidate:
        self.objective.visit(places)
        self.objective.calibrate()
        return self.objective.best(self.objective.readings)

    def _promising(self, guess: Candidate) -> list[Candidate]:
        """The samples that beat their neighbours, best first."""
        objective = self.objective
        free = sorted(objective.whole + objective.continuous)
        count = min(16 + 16 * len(free), 160) // (3 if objective.noisy else 1)
        for samples in (count, 8 * count):
            fractions = _spread(samples, len(free))
            placed = {}
            for row in fractions.tolist():
                chosen = dict(zip(free, row, strict=True))
                placed[tuple(axis.at(chosen.get(n, 0)) for n, axis in enumerate(objective.axes))] = row
            if any(objective.visit([*placed, guess])):
                break
        objective.calibrate()
        places = sorted(placed, key=objective.rank)
        points = np.array([placed[place] for place in places])
        distance = np.linalg.norm(points[:, None] - points, axis=2)
        nearest = np.argsort(distance, axis=1, kind="stable")[:, : 1 + 2 * len(free)]
        peaks = [place for order, place in enumerate(places) if nearest[order].min() == order]
        starts = [guess, *peaks] if objective.rank(guess) < objective.rank(peaks[0]) else peaks
        return starts[: 1 if objective.noisy else _STARTS]

    def _settle(self, place: Candidate) -> Candidate:
        """The best place near this one with the same whole numbers."""
        if place not in self._settled:
            end = approach(self.objective, place)
            self._settled[place] = self._settled[end] = end
        return self._settled[place]

    def _improve(self, start: Candidate) -> Candidate:
        return self._walk(self._settle(start), self.objective.whole)

    def _best_settled(self, place: Candidate, others: Iterable[Candidate]) -> Candidate:
        self.objective.visit(others := [other for other in others if other != place])
        return self.objective.best([place, *map(self._settle, others)])

    def _walk(self, place: Candidate, numbers: list[int]) -> Candidate:
        """Steps in these whole numbers, which double while they gain and halve when they do not."""
        objective = self.objective
        steps = dict.fromkeys(numbers, 1)
        while any(steps.values()):
            for number in numbers:
                if not (step := steps[number]):
                    continue
                found = self._best_settled(place, (objective.moved(place, number, way) for way in (-step, step)))
                if objective.improves(found, place):
                    place, steps = found, {each: size or 1 for each, size in steps.items()} | {number: 2 * step}
                else:
                    steps[number] = step // 2
        return place

    def _exchange(self, place: Candidate) -> Candidate:
        """Along a constraint, more of one thing pays only with less of another: move one and refit the rest."""
        objective, whole = self.objective, self.objective.whole
        if len(whole) < 2:
            return place
        for step, number in product((1, -1) if objective.continuous else _EXCHANGES, whole):
            best = place
            while True:
                moved = self._settle(objective.moved(best, number, step))
                found = self._walk(moved, [other for other in whole if other != number])
                if not objective.improves(found, best):
                    break
                best, step = found, 2 * step
            if best != place:
                return best
        return place


def _spread(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly, by Sobol's sequence, and some corners."""
    if dimensions == 1:
        return np.linspace(0, 1, count + 1)[:, None]
    from scipy.stats import qmc

    inside = qmc.Sobol(dimensions, scramble=False).random_base2(count.bit_length())[1 : count + 1]
    corners = (
        list(product((0.0, 1.0), repeat=dimensions)) if dimensions <= 3 else [[0.0] * dimensions, [1.0] * dimensions]
    )
    return np.vstack([inside, corners])
