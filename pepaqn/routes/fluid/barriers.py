"""Levels that whole counts cannot pass, though real ones can.

A rate such as `if #A == cap then 0 else 1` is 0 at a single point, which an integrator steps over. A count that moves
by whole steps must stop there. So wherever a step changes the outcome of a condition, the whole levels nearby are
examined. If nothing can carry the count on from one of them, the rates are held at that level's values beyond it.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.population.whole_counts import compared_with_zero, whole_form
from pepaqn.runtime.jit import run
from pepaqn.system.automaton import Activity
from pepaqn.system.rates.formula import (
    COMPARISONS,
    Apply,
    Form,
    Value,
    apply,
    evaluate,
    forms_in,
    is_formula,
    linear,
    minus,
    subformulas,
    substitute,
)
from pepaqn.system.rates.program import Program, execute
from pepaqn.system.system import System

_MOST_STAIRS = 20  # how many changes of a `floor` or the like are examined in one step
_BAND = 5  # chance soon carries a count against its drift through fewer levels than this


class Barrier(NamedTuple):
    """A weighted count with whole weights, and a level from which it cannot rise."""

    form: Form
    level: float


def held_at(system: System, barriers: Iterable[Barrier]) -> System:
    """The system whose rates are, from each barrier on, what they are at it."""
    barriers = list(barriers)

    @cache
    def held(rate: Value) -> Value:
        for barrier in barriers:
            plain = compared_with_zero(rate)
            if any(_multiple(form, barrier.form) for form in forms_in([plain])):
                values = {form: _value_at(barrier, form, linear(0.0, form)) for form in forms_in([plain])}
                there = substitute(plain, values.__getitem__)
                rate = apply("if", apply("<=", barrier.level, linear(0.0, barrier.form)), there, rate)
        return rate

    return system.with_activities(lambda _, row: (one._replace(rate=held(one.rate)) for one in row))


class BarrierSearch:
    """Looks within the steps of a trajectory for what the integrator has missed."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self._rates = {rate: compared_with_zero(rate) for rate in slots.system.formula_rates}
        signs, stairs = _switches(self._rates.values())
        self._switches, self._signs = [*signs, *stairs], len(signs)
        self._program = Program(self._switches)
        self._instructions = self._program.instructions()
        self._results = [self._program.register[switch] for switch in self._switches]
        self._forms = forms_in([*self._rates.values(), *self._switches])
        self._matrix, self._tested = slots.matrix(self._forms), slots.matrix(self._program.forms)

    def missed(self, at: Callable[[float], Floats], start: float, end: float) -> Barrier | float | None:
        """The first barrier that the counts `at` a time pass, or a time within a band of other rates that they skip."""
        if not self._switches:
            return None
        first, last = at(start), at(end)
        for time, switches in self._crossings(at, start, end):
            counts = at(time)
            for form in dict.fromkeys(found[1] for found in map(whole_form, forms_in(switches)) if found):
                if self.value(form, last) < self.value(form, first):
                    form = tuple((name, -weight) for name, weight in form)
                low, here, high = (self.value(form, each) for each in (first, counts, last))
                stride = self.slots.stride(form)
                if not stride:
                    continue
                origin = self.value(form, self.slots.initial)
                nearest = origin + stride * round((here - origin) / stride)
                for level in (nearest - stride, nearest, nearest + stride):
                    barrier = Barrier(form, level)
                    if low <= level < high and self.blocks(barrier, counts) and self._rises(Barrier(form, high), last):
                        return barrier
                inside = nearest + _BAND * stride
                if inside < high and self._stands_out(Barrier(form, inside), low, high, counts):
                    return self.time_of(Barrier(form, inside), at, time, end)
        return None

    def value(self, form: Form, counts: Floats) -> float:
        return float(self.slots.weights(form) @ counts)

    def time_of(self, barrier: Barrier, at: Callable[[float], Floats], start: float, end: float) -> float:
        """When the counts reach the level, which they are past at `end`."""
        from scipy.optimize import brentq

        def excess(time: float) -> float:
            return self.value(barrier.form, at(time)) - barrier.level

        return start if excess(start) >= 0 else float(brentq(excess, start, end, xtol=1e-12 * (end - start)))

    def blocks(self, barrier: Barrier, counts: Floats) -> bool:
        """Whether nothing can raise the count from this level, nor from the further ones that a jump could reach."""
        jumps = self.slots.jumps(barrier.form)
        levels = range(0, max(jumps), math.gcd(*jumps))
        return not any(self._rises(barrier._replace(level=barrier.level + rise), counts) for rise in levels)

    def _rises(self, barrier: Barrier, counts: Floats) -> bool:
        rates = self._rates_at(barrier, counts)

        def enabled(slot: int, activity: Activity) -> bool:
            return bool(counts[slot] > 0 and rates.get(activity.rate, 1.0) > 0)

        return max(self.slots.jumps(barrier.form, enabled)) > 0

    def _stands_out(self, barrier: Barrier, low: float, high: float, counts: Floats) -> bool:
        """Whether a rate at this level is well outside the range of its values at `low` and `high`."""
        levels = (barrier.level, low, high)
        here, *ends = (np.array([*self._rates_at(Barrier(barrier.form, x), counts).values()]) for x in levels)
        return bool(((here < 0.9 * np.minimum(*ends)) | (here > 1.1 * np.maximum(*ends))).any())

    def _rates_at(self, barrier: Barrier, counts: Floats) -> dict[Value, float]:
        values = zip(self._forms, (self._matrix @ counts).tolist(), strict=True)
        known = {form: _value_at(barrier, form, value) for form, value in values}
        return {rate: float(evaluate(plain, known.__getitem__)) for rate, plain in self._rates.items()}

    def _regime(self, counts: Floats) -> tuple[Floats, Floats]:
        """The outcome of each switch, and the weighted counts that they read."""
        registers, tested = self._program.registers(), self._tested @ counts
        registers[1 : 1 + len(tested)] = tested
        run(execute, self._instructions, registers, steps=10 * len(self._instructions))
        outcomes = np.nan_to_num(registers[self._results])
        outcomes[: self._signs] = np.sign(outcomes[: self._signs])
        return outcomes, tested

    def _crossings(
        self, at: Callable[[float], Floats], start: float, end: float
    ) -> Iterator[tuple[float, list[Value]]]:
        """The times at which switches change, to a fraction of a count, by bisection."""
        pending, found = [(start, self._regime(at(start)), end, self._regime(at(end)))], 0
        while pending:
            early, before, late, after = pending.pop()
            changed = np.flatnonzero((before[0] != after[0])[: None if found < _MOST_STAIRS else self._signs])
            middle = (early + late) / 2
            if len(changed) and np.abs(after[1] - before[1]).max() > 0.25 and early < middle < late:
                between = self._regime(at(middle))
                pending += [(middle, between, late, after), (early, before, middle, between)]
            elif len(changed):
                found += 1
                yield early, [self._switches[number] for number in changed]


def _switches(rates: Iterable[Value]) -> tuple[list[Value], list[Value]]:
    """The formulas at which the rates change their form: where the first change sign, and the second value."""
    signs: list[Value] = []
    stairs: list[Value] = []
    for part in subformulas(rates):
        if not isinstance(part, Apply):
            continue
        first, last = part.operands[0], part.operands[-1]
        if part.operator in (*COMPARISONS, "min", "max"):
            signs.append(minus(first, last))
        elif part.operator in ("if", "abs"):
            signs.append(first)
        elif part.operator in ("floor", "ceil", "lookup", "mod"):
            stairs.append(apply("floor", apply("/", first, last) if part.operator == "mod" else first))
    return list(filter(is_formula, dict.fromkeys(signs))), list(filter(is_formula, dict.fromkeys(stairs)))


def _multiple(form: Form, of: Form) -> float:
    """The factor by which `form` is a multiple of the other, or 0 if it is none."""
    own, other = whole_form(form), whole_form(of)
    return own[0] / other[0] if own and other and own[1] == other[1] else 0.0


def _value_at(barrier: Barrier, form: Form, otherwise: Value) -> Value:
    factor = _multiple(form, barrier.form)
    return factor * barrier.level if factor else otherwise
