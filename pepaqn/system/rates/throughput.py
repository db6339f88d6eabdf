"""An action's total rate as a function of the counts of local states."""

from collections import Counter
from fractions import Fraction
from functools import cache, partial
from typing import Any

from pepaqn.graphs import reachable
from pepaqn.system.automaton import RateKind
from pepaqn.system.rates.formula import Form, Value, add, apply, as_linear, count, linear, substitute
from pepaqn.system.rates.rule import ChannelFlows
from pepaqn.system.rates.symbolic import Formulas
from pepaqn.system.system import System

_Slot = tuple[int, int]  # a component's number, and one of its local states
_Unknown = str | int  # the coefficient of a name's count, or of a component's number of copies
_Incidence = dict[Any, list[Any]]  # the unknowns to which each slot counts, and the slots that count to each unknown
_Equation = tuple[dict[_Unknown, Fraction], Fraction]


class _InexpressibleError(Exception):
    pass


def throughput_formula(system: System, label: str) -> Value | None:
    """The rate at which `label` is performed in the current state, as a formula over counts.

    A hidden action has the label `tau`. The result is None if the counts do not tell the rate: a count adds up all
    the components that have a state of that name, and the rate may depend on which of them is in it. It is also
    None for an action that can be immediate, which has no rate.
    """
    slots: dict[str, _Slot] = {}

    def copies_in(number: int, state: int) -> Value:
        component = system.components[number]
        if len(component.automaton.states) == 1:
            return float(component.copies)
        for name in component.automaton.members(state):
            if system.holders[name] == [number] and component.automaton.holders[name] == [state]:
                return count(name)
        slots[f"\0{number}.{state}"] = number, state
        return count(f"\0{number}.{state}")

    def by_name(form: Form, exact_zero: bool) -> Value:
        weights = {slots[name]: weight for name, weight in form if name in slots}
        shared = _over_names(system, weights, graphs) if weights else 0.0
        if exact_zero and any(weight < 0 for _, weight in as_linear(shared).form):
            shared = apply("if", apply(">", shared, min(weights.values()) / 2), shared, 0.0)
        return add([linear(0.0, (term for term in form if term[0] not in slots)), shared])

    formulas = Formulas()
    channels = [channel for channel in system.channels if channel.label == label]
    flows = [ChannelFlows(system, channel, copies_in, formulas) for channel in channels]
    if any(RateKind.IMMEDIATE in each.apparent[each.channel.root] for each in flows):
        return None
    total = formulas.total([each.throughput() for each in flows] or [0.0])
    graphs = [_incidence(system, conserved) for conserved in (False, True)] if slots else []
    try:
        # A difference of counts may miss 0 by rounding, which matters where it is tested.
        return substitute(total, cache(partial(by_name, exact_zero=bool(as_linear(total).others))))
    except _InexpressibleError:
        return None


def _over_names(system: System, weights: dict[_Slot, float], graphs: list[_Incidence]) -> Value:
    """A weighted count of slots as one of names, by the first of the `graphs` that allows it."""
    components, tolerance = system.components, 1e-13 * max(weights.values())
    for graph in graphs:
        equations = [
            ({name: Fraction(times) for name, times in Counter(graph[slot]).items()}, Fraction(weights.get(slot, 0)))
            for slot in reachable(graph, weights)
            if isinstance(slot, tuple)
        ]
        if (solution := _solve(equations, tolerance)) is not None:
            constant = sum(value * components[key].copies for key, value in solution.items() if isinstance(key, int))
            return linear(float(constant), ((key, float(v)) for key, v in solution.items() if isinstance(key, str)))
    raise _InexpressibleError


def _incidence(system: System, conserved: bool) -> _Incidence:
    """With `conserved`, a formula may also use that no component gains or loses copies."""
    graph: _Incidence = {}
    for number, component in enumerate(system.components):
        for state in range(len(component.automaton.states)):
            names = component.automaton.members(state)
            graph[number, state] = [*names, number] if conserved else list(names)
            for unknown in graph[number, state]:
                graph.setdefault(unknown, []).append((number, state))
    return graph


def _solve(equations: list[_Equation], tolerance: float) -> dict[_Unknown, Fraction] | None:
    """Any solution of sparse linear equations, by exact Gaussian elimination, or None if there is none."""
    pivots: dict[_Unknown, _Equation] = {}
    for row, right in equations:
        while (known := next((unknown for unknown in row if unknown in pivots), None)) is not None:
            (others, value), factor = pivots[known], row.pop(known)
            right -= factor * value
            for unknown, coefficient in others.items():
                row[unknown] = row.get(unknown, 0) - factor * coefficient
            row = {unknown: coefficient for unknown, coefficient in row.items() if coefficient}
        if row:
            factor = row.pop(pivot := next(iter(row)))
            pivots[pivot] = {unknown: coefficient / factor for unknown, coefficient in row.items()}, right / factor
        elif abs(right) > tolerance:
            return None
    solution: dict[_Unknown, Fraction] = {}
    for pivot, (others, value) in reversed(pivots.items()):
        solution[pivot] = value - sum(factor * solution.get(unknown, 0) for unknown, factor in others.items())
    return {unknown: value for unknown, value in solution.items() if abs(value) > tolerance}
