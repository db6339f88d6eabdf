"""Rates that are switched off while a weighted count is at its cap, as in `if #Inside < 8 then (enter, 2).Inside`."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pepaqn.routes.decomposition.apparent_rate_bounds import ChannelBounds
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.system.automaton import Activity, RateKind
from pepaqn.system.rates.channels import Junction, Party
from pepaqn.system.rates.formula import Apply, Form, Linear, Value, apply, expanded, is_formula, minus, scale
from pepaqn.system.system import System


class CountBound(NamedTuple):
    """The condition that a count with whole weights is at most `most`."""

    form: Form
    most: int

    def negated(self) -> "CountBound":
        return CountBound(tuple((name, -weight) for name, weight in self.form), -self.most - 1)


def split_gates(rate: Value) -> tuple[frozenset[CountBound], Value]:
    """Conditions without which the rate is 0, and what it is if they all hold."""
    match rate:
        case Apply("<" | "<=" as relation, (left, right)) if bound := _bound(relation, left, right):
            return frozenset([bound]), 1.0
        case Apply("*", operands):
            (first, left), (second, right) = map(split_gates, operands)
            return first | second, apply("*", left, right)
        case Apply("/", (above, below)):
            gates, rest = split_gates(above)
            return gates, apply("/", rest, below)
        case Linear(0.0, (), ((other, weight),)):
            gates, rest = split_gates(other)
            return gates, scale(rest, weight)
        case Apply("!=" | "==" as relation, (test, 0.0)) if gates := _conditions(test, relation == "!="):
            return gates, 1.0
        case Apply("if", (test, yes, no)) if 0.0 in (yes, no) and (gates := _conditions(test, no == 0.0)):
            inner, rest = split_gates(yes if no == 0.0 else no)
            return gates | inner, rest
    return frozenset(), rate


def _conditions(test: Value, holds: bool) -> frozenset[CountBound]:
    """Bounds that together say that the test holds, or that it fails. There are none if bounds cannot say it."""
    gates, rest = split_gates(test)
    if is_formula(rest) or rest == 0 or not (holds or len(gates) == 1):
        return frozenset()
    return gates if holds else frozenset(gate.negated() for gate in gates)


def _bound(relation: str, left: Value, right: Value) -> CountBound | None:
    excess = expanded(minus(left, right))
    if excess.others or not excess.form or not math.isfinite(excess.constant):
        return None
    if not all(float(weight).is_integer() for _, weight in excess.form):
        return None
    unit = math.gcd(*(int(weight) for _, weight in excess.form))
    most = math.ceil(-excess.constant) - 1 if relation == "<" else math.floor(-excess.constant)
    return CountBound(tuple((name, weight / unit) for name, weight in excess.form), most // unit)


def has_gates(system: System) -> bool:
    return any(split_gates(rate)[0] for rate in system.formula_rates)


def without_gates(system: System) -> tuple[System, list[CountBound]]:
    """The system with its gates open, and caps such that the gates stop just those moves that would pass one.

    No channel may move two components at once. Raises `RefusedError`.
    """
    split = {rate: split_gates(rate) for rate in system.formula_rates}

    def gates_of(activity: Activity) -> frozenset[CountBound]:
        return split[activity.rate][0] if activity.rate in split else frozenset()

    forms = list(dict.fromkeys(gate.form for gates, _ in split.values() for gate in sorted(gates)))
    weights = [[part.automaton.weights(form).tolist() for form in forms] for part in system.components]
    caps: dict[Form, int] = {}
    for channel in system.channels:
        bounds, action = ChannelBounds(system, channel), channel.action
        gates = {
            number: [(state, step, gates_of(step)) for state, row in offers.items() for step in row]
            for number in channel.components()
            for offers in [system.components[number].automaton.offers[action]]
        }
        # A one-state partner in every firing lends its gates to the jobs.
        servers = [
            n for n in gates if bounds.parent[n] is channel.root and len(system.components[n].automaton.states) == 1
        ]
        lent = [{own for _, _, own in gates.pop(number)} for number in servers if len(gates) > 1]
        is_uniform = len({own for row in gates.values() for _, _, own in row}) == 1
        for number, row in gates.items():
            has_own = any(own for _, _, own in row)
            if any(len(each) > 1 for each in lent) or (
                has_own and not is_uniform and not _sets_its_pace(bounds, number)
            ):
                raise RefusedError(f"a job that may not do {action} leaves its share of a partner to the others")
            for state, step, own in row:
                rises = {form: int(w[step.target] - w[state]) for form, w in zip(forms, weights[number], strict=True)}
                where = f"{action} in {system.components[number].automaton.states[state]}"
                _check_move(own.union(*(gates for each in lent for gates in each)), rises, caps, where)

    def opened(_: int, row: Iterable[Activity]) -> Iterable[Activity]:
        return (step._replace(rate=split[step.rate][1]) if gates_of(step) else step for step in row)

    return system.with_activities(opened), [CountBound(*cap) for cap in caps.items()]


def _sets_its_pace(bounds: ChannelBounds, number: int) -> bool:
    """Whether all of a component's partners are passive, so that its copies do not compete for them."""
    party: Party = number
    while isinstance(parent := bounds.parent[party], Junction):
        partners = [part for part in parent.parts if parent.together and part != party]
        if any(bounds.bounds[part].keys() != {RateKind.PASSIVE} for part in partners):
            return False
        party = parent
    return bounds.bounds[number].keys() == {RateKind.ACTIVE}


def _check_move(gates: frozenset[CountBound], rises: dict[Form, int], caps: dict[Form, int], where: str) -> None:
    for form, rise in rises.items():
        own = [gate.most + rise for gate in gates if gate.form == form]
        if own and rise <= 0:
            raise RefusedError(f"{where} waits for a count of {_names(form)} that it does not add to")
        if rise > 0 and (not own or caps.setdefault(form, min(own)) != min(own)):
            raise RefusedError(
                f"{where} is not held to the same cap on {_names(form)} as the other moves that add to it"
            )


def _names(form: Form) -> str:
    return listed(name for name, _ in form)
