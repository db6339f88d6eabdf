"""Means, variances and distributions of measures, from the solutions of independent blocks."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, product
from typing import Any, Protocol

import numpy as np

from pepaqn.analysis.covariance import covariance
from pepaqn.arrays import Floats
from pepaqn.errors import LimitError, ModelError
from pepaqn.system.rates.formula import Apply, Form, Linear, Value, add, evaluate, expanded, forms_in, linear, scale
from pepaqn.system.system import System

_MOST_JOINT_VALUES = 30_000_000
_SMALL_JOINT = 100_000  # states or terms, beyond which it pays to look for a way round a joint distribution
_MOST_CANCELLATION = 100


class SolvedBlock(Protocol):
    """What every exact route gives for a block."""

    @property
    def population(self) -> Mapping[str, float]: ...
    @property
    def throughput(self) -> Mapping[str, float]: ...
    @property
    def exact(self) -> bool: ...
    @property
    def stations(self) -> Sequence[Any]: ...
    @property
    def bottleneck(self) -> str | None: ...
    def variance(self, form: Form) -> float: ...
    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]: ...
    def joint_size(self, forms: Sequence[Form]) -> int: ...


def additive_parts(system: System, measure: Value) -> Linear:
    """The measure as a weighted count, and in `others` what is no sum of functions of single components."""
    total = expanded(measure)
    terms = [linear(total.constant, total.form)]
    for formula, coefficient in total.others:
        terms.append(scale(_as_count(system, formula), coefficient))
    return expanded(add(terms))


def _as_count(system: System, formula: Value) -> Value:
    """Any function of one sequential component's state is a weighted count of its states."""
    numbers = {number for form in forms_in([formula]) for number in system.counted_in(form)}
    if not numbers:
        return float(evaluate(formula, lambda form: 0.0))
    component = system.components[min(numbers)]
    automaton = component.automaton
    if len(numbers) > 1 or component.copies > 1 or automaton.composition:
        return formula
    values = evaluate(formula, automaton.weights) + np.zeros(len(automaton.states))
    # States that the formula does not name share one value, and their names may be other components' too.
    shared = [value for name, value in zip(automaton.states, values, strict=True) if len(system.holders[name]) > 1]
    base = float(shared[0]) if shared else 0.0
    return (
        linear(base, zip(automaton.states, (values - base).tolist(), strict=True))
        if np.isfinite(values).all()
        else formula
    )


class Measurer:
    def __init__(self, system: System, blocks: Sequence[tuple[System, SolvedBlock]]) -> None:
        self.system, self.blocks = system, [solved for _, solved in blocks]
        self.blocks_of: dict[str, list[int]] = {}
        for place, (block, _) in enumerate(blocks):
            for name in block.holders:
                self.blocks_of.setdefault(name, []).append(place)

    def by_block(self, form: Form) -> dict[int, Form]:
        terms: dict[int, list[tuple[str, float]]] = {}
        for term in form:
            for place in self.blocks_of.get(term[0], ()):
                terms.setdefault(place, []).append(term)
        return {place: tuple(own) for place, own in sorted(terms.items())}

    def mean(self, name: str, measure: Value) -> float:
        parts = additive_parts(self.system, measure)
        mean = parts.constant
        for place, form in self.by_block(parts.form).items():
            population = self.blocks[place].population
            mean += sum(weight * population.get(state, 0.0) for state, weight in form)
        for formula, coefficient in parts.others:
            if (found := self._mean_of_product(name, formula)) is None:
                values, probability = self.distribution(name, formula)
                found = float(values @ probability)
            mean += coefficient * found
        return require_finite(name, mean)

    def _mean_of_product(self, name: str, formula: Value) -> float | None:
        """E[XY] = E[X] E[Y] + Cov(X, Y), for additive X and Y whose joint distribution is large."""
        if not isinstance(formula, Apply) or not (formula.operator == "*" or _is_square(formula)):
            return None
        first, second = formula.operands[0], formula.operands[0 if _is_square(formula) else 1]
        if any(additive_parts(self.system, x).others for x in (first, second)) or self._size([formula]) <= _SMALL_JOINT:
            return None
        of_means = self.mean(name, first) * self.mean(name, second)
        if first is second:
            return of_means + self.variance(name, first)
        spreads = [math.sqrt(self.variance(name, factor)) for factor in (first, second)]
        if not all(spreads):
            return None
        correlation = self.variance(name, add([scale(first, 1 / spreads[0]), scale(second, 1 / spreads[1])])) / 2 - 1
        mean = of_means + correlation * math.prod(spreads)
        return mean if abs(mean) * _MOST_CANCELLATION > math.prod(spreads) else None

    def variance(self, name: str, measure: Value) -> float:
        parts = additive_parts(self.system, measure)
        shares = self.by_block(parts.form)
        # Blocks are independent, so only those that the other terms tie together need a joint distribution.
        tied = {place for form in forms_in(formula for formula, _ in parts.others) for place in self.by_block(form)}
        while more := {p for place in tied for state, _ in shares.get(place, ()) for p in self.blocks_of[state]} - tied:
            tied |= more
        variance = sum(self.blocks[place].variance(form) for place, form in shares.items() if place not in tied)
        if parts.others:
            rest = linear(0.0, {term for place in tied for term in shares.get(place, ())}, parts.others)
            if (found := self._variance_by_pairs(name, expanded(rest))) is None:
                values, probability = self.distribution(name, rest)
                found = covariance(values, values, probability)
            variance += found
        return require_finite(name, float(variance))

    def _variance_by_pairs(self, name: str, total: Linear) -> float | None:
        """The sum of the terms' covariances, if that is less work than the joint distribution of them all."""
        if (whole := self._size([total])) <= _SMALL_JOINT:
            return None
        by_holders: dict[tuple[int, ...], list[tuple[str, float]]] = {}
        for term in total.form:
            by_holders.setdefault(tuple(self.system.holders.get(term[0], ())), []).append(term)
        terms = [linear(0.0, (), [other]) for other in total.others]
        counts = [linear(0.0, own) for own in by_holders.values()]
        pairs = [*combinations_with_replacement(terms, 2), *product(terms, counts)]
        if any(self._size(pair) * len(pairs) >= whole for pair in pairs):
            return None
        variance = self.variance(name, linear(0.0, total.form))
        for first, second in pairs:
            values, probability = self._joint(name, [first, second])
            variance += covariance(values[0], values[1], probability) * (1 if first is second else 2)
        return max(variance, 0.0)

    def _size(self, measures: Sequence[Value]) -> int:
        """Roughly how many states or terms their joint distribution takes."""
        shares = [self.by_block(form) for form in forms_in(measures)]
        places = {place for share in shares for place in share}
        return math.prod(self.blocks[p].joint_size([share[p] for share in shares if p in share]) for p in places)

    def distribution(self, name: str, measure: Value) -> tuple[Floats, Floats]:
        """Values with their probabilities. A value may be listed more than once."""
        (values,), probability = self._joint(name, [measure])
        return values, probability

    def _joint(self, name: str, measures: Sequence[Value]) -> tuple[list[Floats], Floats]:
        forms = forms_in(measures)
        shares = [self.by_block(form) for form in forms]
        values, probability = np.zeros((1, len(forms))), np.ones(1)
        for place in sorted({place for share in shares for place in share}):
            columns = [column for column, share in enumerate(shares) if place in share]
            own, chance = self.blocks[place].distribution([shares[column][place] for column in columns])
            added = np.zeros((int(np.count_nonzero(chance)), len(forms)))
            added[:, columns] = own[chance != 0]
            values, probability = _independent_sum(name, values, probability, added, chance[chance != 0])
        columns_of = dict(zip(forms, values.T, strict=True))
        results = (evaluate(measure, columns_of.__getitem__) + 0 * probability for measure in measures)
        return [require_finite(name, result) for result in results], probability


def _is_square(formula: Apply) -> bool:
    return formula.operator == "^" and formula.operands[1] == 2


def merge_equal(values: Floats, probability: Floats) -> tuple[Floats, Floats]:
    distinct, places = np.unique(values, axis=0 if values.ndim > 1 else None, return_inverse=True)
    return distinct, np.bincount(places.ravel(), probability).astype(float)


def _independent_sum(name: str, left: Floats, chance: Floats, right: Floats, other: Floats) -> tuple[Floats, Floats]:
    if len(left) > 1:
        (left, chance), (right, other) = merge_equal(left, chance), merge_equal(right, other)
        if left.size * len(right) > _MOST_JOINT_VALUES:
            raise LimitError(f"the measure {name} ties independent parts together in too many combinations of values")
    return (left[:, None] + right[None]).reshape(-1, left.shape[1]), np.outer(chance, other).ravel()


def require_finite(name: str, values: Any) -> Any:
    if not np.isfinite(values).all():
        raise ModelError(
            f"the measure {name} is not a finite number in some reachable state\n"
            "  hint: guard a division or a logarithm, as in `if #Busy > 0 then 1 / #Busy else 0`"
        )
    return values
