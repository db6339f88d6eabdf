"""The search on functions whose optima are known, with no model behind them."""

import random
from itertools import product
from math import exp, log, sin, sqrt

import pytest

from pepaqn.studies.optimize.objective import Objective, Reading, SearchAxis
from pepaqn.studies.optimize.search import Search


def least(function, ranges, constraints=()):
    """A range of two ints is of whole numbers. Each constraint is (function, relation, bound)."""

    def reading(place):
        try:
            return Reading(function(*place), tuple((side(*place), bound) for side, _, bound in constraints))
        except (ValueError, ZeroDivisionError):
            return None

    axes = [SearchAxis(low, high, isinstance(high, int)) for low, high in ranges]
    objective = Objective(axes, [each[1] for each in constraints], lambda places: list(map(reading, places)))
    found = Search(objective, lambda _: None).run(tuple(axis.at(0.37) for axis in axes))
    assert found.converged and objective.feasible(found.place)
    assert all(axis.low <= x <= axis.high for place in objective.readings for axis, x in zip(axes, place, strict=True))
    return objective.rank(found.place)[1]


CASES = {
    "huge range": (lambda x: x + 9 / x, [(0, 1e9)], [], 6),
    "tiny optimum": (lambda x: 1e6 * x + 9e-6 / x, [(0, 10.0)], [], 6),
    "tiny objective": (lambda x: 1e-20 * (1 + (x - 2) ** 2), [(0, 10.0)], [], 1e-20),
    "curved valley": (lambda x, y: 1 + 100 * (y - x * x) ** 2 + (1 - x) ** 2, [(-2, 2.0)] * 2, [], 1),
    "several optima": (lambda x: sin(x) + sin(10 * x / 3), [(2.7, 7.5)], [], -1.899599349),
    "kinks": (lambda x, y: max(x + 2 * y, 3 - x, 1 - 3 * y + x), [(-5, 5.0)] * 2, [], 1.7),
    "edge of failure": (lambda x: -x + 0 * sqrt(2 - x), [(0, 7.0)], [], -2),
    "rare loss": (lambda x: x, [(1, 500.0)], [(lambda x: exp(-x), "<=", 1e-12)], -log(1e-12)),
    "offset equality": (lambda x: x, [(0, 10.0)], [(lambda x: 1e6 + x, "==", 1e6 + 3)], 3),
    "bound beside the range's end": (lambda x: -x, [(0, 10.0)], [(lambda x: x, "==", 9.9999999)], -9.9999999),
    "two nearly sure parts": (
        lambda x, y: x + 4 * y,
        [(0.1, 1e3)] * 2,
        [(lambda x, y: 1 - 1e-6 / x - 1e-6 / y, "==", 1 - 1e-7)],
        90,
    ),
    "equality": (lambda x, y: x * x + 2 * y * y, [(0, 5.0)] * 2, [(lambda x, y: x + y - 3, "==", 0)], 6),
    "small feasible set": (
        lambda x, y: x + y,
        [(0, 10.0)] * 2,
        [(lambda x, y: (x - 3) ** 2 + (y - 6) ** 2, "<=", 1e-4)],
        9 - 0.01 * sqrt(2),
    ),
    "long whole range": (lambda n: -n, [(1, 100_000)], [(lambda n: n * n, "<", 777**2)], -776),
    "whole equality": (lambda n, m: 1 / n + 4 / m, [(1, 50)] * 2, [(lambda n, m: n + m, "==", 30)], 0.3),
    "mixed": (lambda n, x: 3 * n + x * x, [(1, 40), (0.1, 9.0)], [(lambda n, x: n * x, ">=", 30)], 38.0625),
}


@pytest.mark.parametrize(("function", "ranges", "constraints", "expected"), CASES.values(), ids=CASES)
def test_known_optimum(function, ranges, constraints, expected):
    assert least(function, ranges, constraints) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_whole_numbers_along_a_constraint_agree_with_brute_force(seed):
    draw = random.Random(seed).uniform
    size, top = (2, 40) if seed % 2 else (3, 14)
    prices, demands = ([draw(1, 9) for _ in range(size)] for _ in range(2))
    bound = sum(demands) / draw(2, 0.7 * top)

    def cost(*counts):
        return sum(price * count for price, count in zip(prices, counts, strict=True))

    def delay(*counts):
        return sum(demand / count for demand, count in zip(demands, counts, strict=True))

    best = min(cost(*counts) for counts in product(range(1, top + 1), repeat=size) if delay(*counts) <= bound)
    assert least(cost, [(1, top)] * size, [(delay, "<=", bound)]) == pytest.approx(best)
