"""Statistics of functions of the state, from the laws of independent blocks.

Over time, every probability and every result has a last axis for the times.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import LimitError, ModelError
from pepaqn.questions import AllMeans, Mean, Means, Quantile, Question, StateFunction, Variance
from pepaqn.questions.throughputs import split_throughputs
from pepaqn.routes.ctmc.covariance import covariance
from pepaqn.routes.independence.convolution import TooManyValuesError, merge_equal
from pepaqn.routes.independence.law import IndependentLaw
from pepaqn.routes.law import SIX_DIGITS, Law, require_light_tail
from pepaqn.system.additive import additive_parts
from pepaqn.system.rates.formula import Apply, Form, Linear, Value, add, expanded, forms_in, linear, scale
from pepaqn.system.rates.quotients import correctly_rounded
from pepaqn.system.system import System
from pepaqn.system.window import TAIL

_SMALL_JOINT = 100_000  # states or terms, beyond which it pays to look for a way round a joint distribution
_AFFORDABLE_JOINT = 2_000_000
_MOST_CANCELLATION = 100
_CANCELLED = 1e-6  # the share of its terms below which a sum has lost too many digits
_ROUNDING = 1e-9  # a tail that is this close to a level, relatively, has reached it


class Measurer:
    def __init__(self, system: System, blocks: Sequence[tuple[System, Law]]) -> None:
        self.system, self.blocks = system, [solved for _, solved in blocks]
        self.law = IndependentLaw(blocks)
        self.unresolved: dict[str, float] = {}  # the means that the tails left out may spoil, and by how much
        self.blocks_with: dict[str, list[int]] = {}
        for place, (block, _) in enumerate(blocks):
            for label in block.labels:
                self.blocks_with.setdefault(label, []).append(place)

    def answer(self, question: Question) -> Any:
        function = question.of
        assert isinstance(function, StateFunction)
        match question:
            case AllMeans():
                return Means(self.law.population, self.law.throughput)
            case Mean():
                return self.mean(function.name, function.value)
            case Variance():
                return self.variance(function.name, function.value)
            case Quantile(level=level):
                values, probability = merge_equal(*self.distribution(function.name, function.value))
                return values[_below_quantile(probability, level).sum(axis=0).clip(max=len(values) - 1)]
        raise AssertionError(question)

    def by_block(self, form: Form) -> dict[int, Form]:
        return self.law.shares(form)

    def mean(self, name: str, measure: Value) -> Any:
        measure, throughputs = split_throughputs(measure)
        parts = additive_parts(self.system, measure)
        terms = [parts.constant]
        for label, weight in throughputs.items():
            terms += [
                weight * self.blocks[place].throughput.get(label, 0.0) for place in self.blocks_with.get(label, ())
            ]
        for place, form in self.by_block(parts.form).items():
            population = self.blocks[place].population
            terms += [weight * population.get(state, 0.0) for state, weight in form]
        terms += [coefficient * self._mean_of_term(name, formula) for formula, coefficient in parts.others]
        mean = require_finite(name, sum(terms))
        left_out = TAIL * len(self.system.cuts)
        if np.any(abs(mean) * SIX_DIGITS < left_out) and any(
            self.law.joins_unbounded_parts(f) for f, _ in parts.others
        ):
            self.unresolved[name] = left_out
        has_cancelled = np.any(abs(mean) < _CANCELLED * sum(map(abs, terms)))
        if has_cancelled and not throughputs and self._size([measure]) <= _AFFORDABLE_JOINT:
            # Only the states that are reachable may keep it from being negative, as in `1 - #InCriticalSection`.
            with suppress(LimitError):
                values, probability = self.distribution(name, measure)
                return values @ probability
        return mean

    def _mean_of_term(self, name: str, formula: Value) -> Any:
        if (found := self._mean_of_product(name, formula)) is not None:
            return found
        with _naming(name):
            return self.law.expectation(formula)

    def _mean_of_product(self, name: str, formula: Value) -> Any:
        """E[XY] = E[X] E[Y] + Cov(X, Y), for additive X and Y whose joint distribution is large."""
        if not isinstance(formula, Apply) or not (formula.operator == "*" or _is_square(formula)):
            return None
        first, second = formula.operands[0], formula.operands[0 if _is_square(formula) else 1]
        if len(self.law.independent_factors(formula)) > 1:
            return None
        if any(additive_parts(self.system, x).others for x in (first, second)) or self._size([formula]) <= _SMALL_JOINT:
            return None
        of_means = self.mean(name, first) * self.mean(name, second)
        if first is second:
            return of_means + self.variance(name, first)
        variances = [self.variance(name, factor) for factor in (first, second)]
        a, b = (math.sqrt(np.max(variance)) for variance in variances)
        if not a or not b:
            return None
        of_sum = self.variance(name, add([scale(first, 1 / a), scale(second, 1 / b)]))
        mean = of_means + (of_sum - variances[0] / a**2 - variances[1] / b**2) * a * b / 2
        return mean if np.all(abs(mean) * _MOST_CANCELLATION >= np.sqrt(variances[0] * variances[1])) else None

    def variance(self, name: str, measure: Value) -> Any:
        parts = additive_parts(self.system, measure)
        shares = self.by_block(parts.form)
        # Blocks are independent, so only those that the other terms tie together need a joint distribution.
        tied, blocks_of = self.law.places(formula for formula, _ in parts.others), self.law.parts_of
        while more := {p for place in tied for state, _ in shares.get(place, ()) for p in blocks_of[state]} - tied:
            tied |= more
        variance = sum(self.blocks[place].variance(form) for place, form in shares.items() if place not in tied)
        if parts.others:
            rest = linear(0.0, {term for place in tied for term in shares.get(place, ())}, parts.others)
            found = self._variance_of_independent_terms(name, expanded(rest))
            if found is None and (found := self._variance_by_pairs(name, expanded(rest))) is None:
                values, probability = self.distribution(name, rest)
                found = self._spread(rest, values, probability)
            variance = variance + found
        return require_finite(name, variance)

    def _spread(self, measure: Value, values: Floats, probability: Floats) -> Any:
        """The variance of a measure that has this distribution."""
        if self.law.is_unbounded(measure):
            require_light_tail(values**2, probability)
        return covariance(values, values, probability)

    def _variance_of_independent_terms(self, name: str, total: Linear) -> Any:
        """Variances of independent terms add up, and Var XY = Var X Var Y + Var X (E Y)² + Var Y (E X)²."""
        terms = [linear(0.0, total.form), *(other for other, _ in total.others)]
        finest = self.law.refined(forms_in(terms))
        if len(finest.parts) == 1 or sum(len(finest.places([term])) for term in terms) > len(finest.places(terms)):
            return None
        variance = self.law.variance(total.form)
        for other, weight in total.others:
            square, spread = 1.0, 0.0
            for factor in finest.independent_factors(other):
                with _naming(name):
                    values, probability = finest.joint([factor])
                values = require_finite(name, values[:, 0])
                own_square, own = (values @ probability) ** 2, self._spread(factor, values, probability)
                square, spread = square * own_square, spread * (own + own_square) + square * own
            variance = variance + weight**2 * spread
        return variance

    def _variance_by_pairs(self, name: str, total: Linear) -> Any:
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
            variance = variance + covariance(values[0], values[1], probability) * (1 if first is second else 2)
        return np.maximum(variance, 0.0)

    def _size(self, measures: Sequence[Value]) -> int:
        """Roughly how many states or terms their joint distribution takes."""
        return self.law.joint_size(forms_in(measures))

    def distribution(self, name: str, measure: Value) -> tuple[Floats, Floats]:
        """Values with their probabilities. A value may be listed more than once."""
        (values,), probability = self._joint(name, [correctly_rounded(measure)])
        return values, probability

    def _joint(self, name: str, measures: Sequence[Value]) -> tuple[list[Floats], Floats]:
        with _naming(name):
            values, probability = self.law.joint(measures)
        return list(require_finite(name, values).T), probability


def _below_quantile(probability: Floats, level: float) -> Bools:
    """Marks the values, in order, that the quantile is above. The nearer tail is summed, which keeps its digits."""
    if level <= 0.5:
        return probability.cumsum(axis=0) < level * (1 - _ROUNDING)
    above: Floats = probability[:0:-1].cumsum(axis=0)[::-1]
    return above > (1 - level) * (1 + _ROUNDING) + math.ulp(level) / 2


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except TooManyValuesError:
        message = f"the measure {name} ties independent parts together in too many combinations of values"
        raise LimitError(message) from None


def _is_square(formula: Apply) -> bool:
    return formula.operator == "^" and formula.operands[1] == 2


def require_finite(name: str, values: Any) -> Any:
    if not np.isfinite(values).all():
        raise ModelError(
            f"the measure {name} is not a finite number in some reachable state\n"
            "  hint: guard a division or a logarithm, as in `if #Busy > 0 then 1 / #Busy else 0`"
        )
    return values
