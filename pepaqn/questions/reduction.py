"""From a statistic of a formula over random quantities to questions about one quantity each.

`mean(2 * time_to(C) + #Up)` is a sum of two means, and `probability(1 < T <= 5)` a difference of two probabilities.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

from pepaqn.questions.quantities import Accumulated, Passage, RandomQuantity, StateFunction, TimeTo
from pepaqn.questions.statistics import Mean, Probability, Quantile, Question, Variance
from pepaqn.system.expansion.arithmetic import Undefined
from pepaqn.system.rates import formula
from pepaqn.system.rates.formula import Apply, Form, Linear, Value

_LEAF = "\0quantity "


class RandomQuantities:
    """Lets random quantities stand in formulas, each as the count of a pseudo-state. `ask` gives a question's answer.

    Each statistic raises `Undefined` for a formula that it cannot reduce. `name` is what messages call the formula.
    """

    def __init__(self, ask: Callable[[Question], Value]) -> None:
        self._ask = ask
        self._keys: dict[RandomQuantity, str] = {}
        self._quantities: dict[str, RandomQuantity] = {}

    def leaf(self, quantity: RandomQuantity) -> Value:
        key = self._keys.setdefault(quantity, f"{_LEAF}{len(self._keys)}")
        self._quantities.setdefault(key, quantity)
        return formula.count(key)

    def within(self, value: Value) -> dict[str, RandomQuantity]:
        return {name: self._quantities[name] for name in formula.names_counted([value]) if name in self._quantities}

    def mean(self, value: Value, name: str) -> Value:
        if not formula.is_formula(value):
            return value
        if function := self._state_function(value, name):
            return self._ask(Mean(function))
        total = formula.expanded(value)
        terms = [formula.scale(self._mean_of_term(other, name), weight) for other, weight in total.others]
        for key, weight in total.form:
            if key in self._quantities:
                terms.append(formula.scale(self._ask(Mean(self._quantities[key])), weight))
        long_run = formula.linear(total.constant, (term for term in total.form if term[0] not in self._quantities))
        return formula.add([self.mean(long_run, name), *terms])

    def variance(self, value: Value, name: str) -> Value:
        if not formula.is_formula(value):
            return 0.0
        if function := self._state_function(value, name):
            return self._ask(Variance(function))
        time, factor, _ = self._scaled_time(value, "variance")
        return formula.scale(self._ask(Variance(time)), factor**2)

    def quantile(self, value: Value, level: float, name: str) -> Value:
        if not formula.is_formula(value):
            return value
        if function := self._state_function(value, name):
            return self._ask(Quantile(function, level))
        time, factor, shift = self._scaled_time(value, "quantile")
        return formula.add(
            [shift, formula.scale(self._ask(Quantile(time, level if factor > 0 else 1 - level)), factor)]
        )

    def _state_function(self, value: Value, name: str) -> StateFunction | None:
        """The value as a function of the state at one time, or in the long run, if it is one."""
        quantities = self.within(value)
        if not quantities:
            return StateFunction(value, None, name)
        functions = {key: each for key, each in quantities.items() if isinstance(each, StateFunction)}
        times = {function.times for function in functions.values()}
        if len(times) != 1 or functions.keys() != set(formula.names_counted([value])):
            return None

        def written_out(form: Form) -> Value:
            return formula.add([formula.scale(functions[key].value, weight) for key, weight in form])

        return StateFunction(formula.substitute(value, written_out), times.pop(), name)

    def _one_time(self, value: Value, statistic: str) -> TimeTo | Passage:
        quantities = list(self.within(value).values())
        if any(isinstance(quantity, Accumulated) for quantity in quantities):
            raise Undefined("bad-question", f"`accumulated` has a mean, but no {statistic} here", None)
        if len(formula.names_counted([value])) > 1 or not isinstance(quantities[0], TimeTo | Passage):
            message = f"this {statistic} needs the joint distribution of several random quantities"
            raise Undefined("bad-question", message, "ask about one time, or about the state at one time")
        return quantities[0]

    def _scaled_time(self, value: Value, statistic: str) -> tuple[TimeTo | Passage, float, float]:
        time, total = self._one_time(value, statistic), formula.expanded(value)
        if total.others:
            raise _nonlinear()
        return time, total.form[0][1], total.constant

    def _mean_of_term(self, term: Value, name: str) -> Value:
        if function := self._state_function(term, name):
            return self._ask(Mean(function))
        time = self._one_time(term, "probability or moment")
        pieces = list(_pieces(term))
        terms = []
        for value, group in groupby(pieces, key=lambda piece: piece[0]):
            run = list(group)
            if value:
                terms.append(formula.scale(self._probability_between(time, run[0][1], run[-1][2]), value))
        return formula.add(terms)

    def _probability_between(self, time: TimeTo | Passage, lower: Any, upper: Any) -> Value:
        """The ends are each a relation and a bound. A tail is asked as such, which keeps a small one accurate."""
        from_start, to_end = lower == (">=", 0.0), upper == ("<=", math.inf)
        if from_start:
            return 1.0 if to_end else self._ask(Probability(time, *upper))
        if to_end:
            return self._ask(Probability(time, *lower))
        before = Probability(time, "<" if lower[0] == ">=" else "<=", lower[1])
        return formula.minus(self._ask(replace(before, relation=upper[0], bound=upper[1])), self._ask(before))


def _nonlinear() -> Undefined:
    hint = "a time can be scaled, shifted and compared, as in `probability(1 < time_to(C) / 60 <= 5)`"
    return Undefined("bad-question", "this function of a time is not linear", hint)


def _pieces(step_function: Value) -> Iterator[tuple[float, tuple[str, float], tuple[str, float]]]:
    """The value, the lower end and the upper end of each point and interval of time between the function's steps."""

    def at(time: float) -> float:
        return float(formula.evaluate(step_function, lambda form: form[0][1] * time))

    for start, end in pairwise(sorted({0.0, math.inf, *_steps(step_function)})):
        yield at(start), (">=", start), ("<=", start)
        yield at((start + end) / 2 if end < math.inf else 2 * start + 1), (">", start), ("<", end)
    yield at(math.inf), (">=", math.inf), ("<=", math.inf)


def _steps(function: Value) -> Iterator[float]:
    """The times at which its comparisons change. The time must occur only in those, and linearly."""
    varying: set[Value] = set()
    for part in formula.subformulas([function]):
        operands = part.operands if isinstance(part, Apply) else [other for other, _ in part.others]
        if varying.isdisjoint(operands) and not (isinstance(part, Linear) and part.form):
            continue
        if not (isinstance(part, Apply) and part.operator in formula.COMPARISONS):
            varying.add(part)
            continue
        difference = formula.expanded(formula.minus(*operands))
        if difference.others:
            raise _nonlinear()
        if difference.form:
            yield max(0.0, -difference.constant / difference.form[0][1])
    if function in varying:
        raise _nonlinear()
