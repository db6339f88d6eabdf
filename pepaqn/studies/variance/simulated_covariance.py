"""The covariances of a total's terms by simulation: Cov(X, Y) = (Var(X + Y) - Var(X - Y)) / 4."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.arrays import Floats
from pepaqn.questions import StateFunction, Variance
from pepaqn.system.additive import additive_parts
from pepaqn.system.rates.formula import Value, add, is_formula, linear, minus
from pepaqn.system.system import System

MOST_TERMS = 8


@dataclass(frozen=True, eq=False)
class SimulatedCovariance:
    """The matrices have a row for each of `terms`. `half_width` is at least that of the 95% interval."""

    terms: tuple[str, ...]
    covariance: Floats
    half_width: Floats


def observable_terms(system: System, total: Value) -> dict[str, Value]:
    """Each component's part of an additive total. There are none unless the counts tell the components apart."""
    parts = additive_parts(system, total)
    if parts.others or any(len(system.holders.get(name, ())) != 1 for name, _ in parts.form):
        return {}
    return {
        system.components[number].name: linear(
            0.0, (term for term in parts.form if system.holders[term[0]] == [number])
        )
        for number in system.counted_in(parts.form)
    }


def simulate_covariance(inquiry: Inquiry, total: StateFunction, terms: dict[str, Value]) -> SimulatedCovariance:
    """The inquiry's method must give half-widths."""
    names, values = tuple(terms), list(terms.values())
    signed: dict[tuple[int, int], list[tuple[float, Variance]]] = {}
    for row, column in combinations_with_replacement(range(len(names)), 2):
        both = {"+": (0.25, add([values[row], values[column]])), "-": (-0.25, minus(values[row], values[column]))}
        signed[row, column] = [
            (weight, Variance(replace(total, value=value, name=f"{names[row]} {sign} {names[column]}")))
            for sign, (weight, value) in both.items()
            if is_formula(value)
        ]
    inquiry.ask(question for pair in signed.values() for _, question in pair)
    covariance, half_width = np.zeros((2, len(names), len(names)))
    for (row, column), pair in signed.items():
        places = [row, column], [column, row]
        covariance[places] = sum(weight * inquiry.answers[question] for weight, question in pair)
        half_width[places] = sum(abs(weight) * inquiry.half_widths[question] for weight, question in pair)
    return SimulatedCovariance(names, covariance, half_width)
