"""A measure as a sum of terms whose means can be found apart, and added without cancellation.

The mean of `1 - working` is lost to rounding if it is taken as 1 less a mean near 1 (Higham, "Accuracy and Stability of
Numerical Algorithms", on cancellation). So a term that is subtracted is replaced by its distance from its own bound:
`n - #Up` becomes `#Down`, and `2 - a - b` becomes `(1 - a) + (1 - b)`, with each bracket evaluated state by state.
"""

import math

import numpy as np

from pepaqn.system.rates.formula import (
    Apply,
    Form,
    Formula,
    Linear,
    Value,
    add,
    apply,
    as_linear,
    evaluate,
    expanded,
    forms_in,
    linear,
    minus,
    names_counted,
    scale,
    split_factor,
)
from pepaqn.system.rates.intervals import Range, value_range
from pepaqn.system.system import System
from pepaqn.system.window import REST

_FEW_VALUES = 10_000  # a product of counts that stays below this is cheap to take from their joint distribution


def additive_parts(system: System, measure: Value) -> Linear:
    """The measure as a constant, a weighted count, and in `others` what is no sum of functions of single components.

    The mean of the measure is the weighted sum of the terms' means. If the bounds of its terms show that the measure is
    never negative, then no term is. The result is for reading: to add to it or expand it undoes that.
    """
    factor, formula = split_factor(measure)
    if formula is None:
        return as_linear(factor)
    total = expanded(formula)
    terms = [
        scale(other if _is_unbounded(system, other) else _as_count(system, other), weight)
        for other, weight in total.others
    ]
    total = expanded(add([linear(total.constant, total.form), *terms]))
    weights = [total.constant, *(weight for _, weight in (*total.form, *total.others))]
    if min(weights) < 0 < max(weights) and not _is_unbounded(system, formula):
        total = _nonnegative_terms(system, total) or _as_one_term(system, total) or total
    return Linear(
        factor * total.constant,
        tuple((name, factor * weight) for name, weight in total.form),
        tuple((other, factor * weight) for other, weight in total.others),
    )


def _as_count(system: System, formula: Value) -> Value:
    """Any function of one sequential component's state is a weighted count of its states."""
    numbers = _counted(system, formula)
    if not numbers:
        return float(evaluate(formula, lambda form: 0.0))
    component = system.components[min(numbers)]
    automaton = component.automaton
    if len(numbers) > 1 or component.copies > 1 or automaton.composition:
        return formula
    values = evaluate(formula, automaton.weights) + np.zeros(len(automaton.states))
    if not np.isfinite(values).all():
        return formula
    # States that the formula does not name share one value, and their names may be other components' too.
    shared = [value for name, value in zip(automaton.states, values, strict=True) if len(system.holders[name]) > 1]
    base = float(shared[0]) if shared else 0.0
    return linear(base, zip(automaton.states, (values - base).tolist(), strict=True))


def _is_unbounded(system: System, formula: Value) -> bool:
    """Whether it counts a component of which the system has only a window."""
    if not system.cuts:
        return False
    unbounded = (number for cut in system.cuts for number in system.cut_components(cut))
    has_series = any(name.startswith(REST) for name in names_counted([formula]))
    return has_series or not _counted(system, formula).isdisjoint(unbounded)


def _counted(system: System, formula: Value) -> set[int]:
    return {number for form in forms_in([formula]) for number in system.counted_in(form)}


def _nonnegative_terms(system: System, total: Linear) -> Linear | None:
    """The same sum with each term measured from its least value, or None if that leaves a negative constant."""
    constant, weights = total.constant, {name: weight for name, weight in total.form if name in system.holders}
    counted = set(system.counted_in(total.form))
    for names, copies in _conserved_totals(system):
        if least := min(weights.get(name, 0.0) for name in names):
            if not counted.issuperset(number for name in names for number in system.holders[name]):
                return None  # only the components that the measure counts are solved for it
            constant += least * copies
            weights |= {name: weights.get(name, 0.0) - least for name in names}
    others: list[tuple[Formula, float]] = []
    for other, weight in total.others:
        if weight > 0:
            others.append((other, weight))
            continue
        most = value_bounds(system, other)[1]
        if not math.isfinite(most):
            return None
        constant += weight * most
        others += [(term, -weight) for term in _shortfall(system, other, most) if isinstance(term, Linear | Apply)]
    if constant < 0:
        return None
    return Linear(constant, as_linear(linear(0.0, weights.items())).form, tuple(others))


def _shortfall(system: System, formula: Formula, most: float) -> list[Value]:
    """Terms that add up to `most - formula` and are never negative."""
    if most > _FEW_VALUES and isinstance(formula, Apply) and formula.operator == "*":
        # UV - xy = (U - x) V + x (V - y) keeps a product, whose mean needs no joint distribution.
        x, y = formula.operands
        (least_x, most_x), (least_y, most_y) = value_bounds(system, x), value_bounds(system, y)
        if min(least_x, least_y) >= 0:
            return [scale(minus(most_x, x), most_y), apply("*", x, minus(most_y, y))]
    return [minus(most, formula)]


def _as_one_term(system: System, total: Linear) -> Linear | None:
    """The sum left whole, if one of its terms needs the joint distribution of all that it counts in any case."""
    counted = _counted(system, total)
    for other, _ in total.others:
        is_product = isinstance(other, Apply) and other.operator in ("*", "^")
        if _counted(system, other) == counted and not (is_product and value_bounds(system, other)[1] > _FEW_VALUES):
            return Linear(0.0, (), ((total, 1.0),))
    return None


def _conserved_totals(system: System) -> list[tuple[set[str], int]]:
    """Disjoint sets of local states, each with the number of sequential components that are always within it."""
    totals: dict[str, tuple[set[str], int]] = {}
    leader: dict[str, str] = {}
    for component in system.components:
        automaton = component.automaton
        for member in zip(*map(automaton.members, range(len(automaton.states))), strict=True):
            names, copies = set(member), component.copies
            for joined in {leader[name] for name in member if name in leader}:
                more_names, more_copies = totals.pop(joined)
                names, copies = names | more_names, copies + more_copies
            totals[member[0]] = names, copies
            leader |= dict.fromkeys(names, member[0])
    return list(totals.values())


def value_bounds(system: System, formula: Value) -> Range:
    """An interval that holds the formula's value in every state."""

    def form_range(form: Form) -> Range:
        components = [system.components[number] for number in system.counted_in(form)]
        totals = [component.automaton.weights(form) * float(component.copies) for component in components]
        return sum(float(total.min()) for total in totals), sum(float(total.max()) for total in totals)

    return value_range(formula, form_range)
