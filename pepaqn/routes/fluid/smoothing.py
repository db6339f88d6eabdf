"""Rewrite a system so that the rate rule, given fractional counts, yields continuous flows.

Taken as it stands the rule jumps: a passive side takes its partner's whole rate until the instant it is empty, and an
`if` switches at its threshold. An integrator would chatter there. So each jump becomes a steep ramp. A trajectory
that is pushed against a jump from both sides comes to rest on the ramp, where outflow equals inflow, which is what
the counts do on average as the populations grow.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial, reduce

from pepaqn.errors import NotApplicableError
from pepaqn.routes.population.estimate import quoted
from pepaqn.system.automaton import Activity
from pepaqn.system.rates.channels import Channel, Party
from pepaqn.system.rates.formula import (
    COMPARISONS,
    Apply,
    Form,
    Linear,
    Value,
    add,
    apply,
    as_linear,
    count,
    forms_in,
    is_formula,
    is_whole,
    linear,
    minus,
    scale,
    subformulas,
)
from pepaqn.system.system import System

EMPTY = 1e-10  # the share of a component's copies below which a local state counts as running empty
RAMP = 1e-6  # the width of a ramp at a threshold, relative to the terms that are compared


def smoothed(system: System, ramp: float = RAMP) -> System:
    """The same slots, activities and channels, with continuous rates."""
    system = with_private_names(system)
    formulas = Smoother(system, ramp)
    gates: dict[tuple[int, str], Value] = {}
    for channel in system.channels:
        gates |= _gates(system, channel, formulas)

    def change(number: int, row: Iterable[Activity]) -> Iterator[Activity]:
        for activity in row:
            rate = apply("max", formulas.smooth(activity.rate), 0.0)
            yield activity._replace(rate=apply("*", rate, gates.get((number, activity.action), 1.0)))

    return system.with_activities(change)


def private_name(number: int, state: int) -> str:
    return f"\0{number}.{state}"


def with_private_names(system: System) -> System:
    """Components may share the names of their states, but a gate must count those of just one."""
    automata = {}
    for number, component in enumerate(system.components):
        automaton = component.automaton
        names = tuple((*automaton.members(n), private_name(number, n)) for n in range(len(automaton.states)))
        automata[number] = replace(automaton, composition=names)
    return system.with_automata(automata)


def _gates(system: System, channel: Channel, formulas: "Smoother") -> dict[tuple[int, str], Value]:
    """For each active component, a factor that falls from 1 to 0 as a passive partner of its runs empty."""
    parties = list(channel.parties())
    ready: dict[Party, Value] = {}  # of the passive parties
    for party, parent in reversed(parties):
        if isinstance(party, int):
            modes = {one.passive for row in _offers(system, party, channel).values() for one in row}
            if modes == {True}:
                ready[party] = _readiness(system, party, channel, formulas)
        else:
            passive = [ready[part] for part in party.parts if part in ready]
            modes = set() if party.together else {part in ready for part in party.parts}
            if len(passive) == len(party.parts):
                ready[party] = _product(passive) if party.together else apply("min", add(passive), 1.0)
        if len(modes) > 1 and parent is not None:
            numbers = Channel(channel.action, False, party).components()
            raise NotApplicableError(
                f"{quoted(system.components[number].name for number in numbers)} can offer `{channel.action}` both "
                "actively and passively, and in the fluid equations all local states are occupied at once"
            )
    factor: dict[Party | None, Value] = {None: 1.0}
    for party, parent in parties:
        partners = party.parts if not isinstance(party, int) and party.together and party not in ready else []
        factor[party] = _product([factor[parent], *(ready[part] for part in partners if part in ready)])
    return {(n, channel.action): factor[n] for n, _ in parties if isinstance(n, int) and n not in ready}


def _offers(system: System, number: int, channel: Channel) -> dict[int, list[Activity]]:
    return system.components[number].automaton.offers[channel.action]


def _readiness(system: System, number: int, channel: Channel, formulas: "Smoother") -> Value:
    terms = []
    for state, row in _offers(system, number, channel).items():
        copies = scale(count(private_name(number, state)), 1 / (EMPTY * system.components[number].copies))
        weighted = _unit(add(formulas.positive(activity.rate) for activity in row))
        terms.append(apply("*", apply("min", copies, 1.0), weighted) if is_formula(weighted) else copies)
    return apply("min", add(terms), 1.0)


def _product(factors: Iterable[Value]) -> Value:
    return reduce(partial(apply, "*"), [1.0, *factors])


def _unit(value: Value) -> Value:
    return apply("min", apply("max", value, 0.0), 1.0)


class Smoother:
    """Continuous versions of formulas. Away from its jumps, each has the value that it had."""

    def __init__(self, system: System, ramp: float) -> None:
        self.system, self.ramp = system, ramp
        self._known: dict[Value, Value] = {}
        self._truths: set[Value] = {0.0, 1.0}  # the formulas whose only values are 0 and 1
        self._stairs: set[Value] = set()  # the smoothed formulas that are whole numbers, but on their ramps

    def smooth(self, value: Value) -> Value:
        if value not in self._known:
            for part in subformulas([value]):
                if part not in self._known:
                    self._known[part] = self._sum(part) if isinstance(part, Linear) else self._apply(part)
                    if self._is_stair(part):
                        self._stairs.add(self._known[part])
        return self._known.get(value, value)

    def positive(self, value: Value) -> Value:
        """From 0 where the value is 0 to 1 where it is clearly positive."""
        if isinstance(value, Apply) and value.operator == "if":
            condition, yes, no = value.operands
            return self._blend(self._truth(condition), self.positive(yes), self.positive(no))
        smooth = self.smooth(value)
        return smooth if value in self._truths else self._below(0.0, smooth)

    def _is_stair(self, part: Linear | Apply) -> bool:
        if isinstance(part, Apply):
            return part.operator in ("floor", "ceil")
        return part.whole and not part.form and all(self._known[other] in self._stairs for other, _ in part.others)

    def _sum(self, part: Linear) -> Value:
        others = (scale(self._known[other], coefficient) for other, coefficient in part.others)
        return add([linear(part.constant, part.form), *others])

    def _apply(self, part: Apply) -> Value:
        operator, operands = part.operator, [self._known.get(operand, operand) for operand in part.operands]
        first, last = operands[0], operands[-1]
        if operator in COMPARISONS or (operator == "if" and self._truths.issuperset(part.operands[1:])):
            self._truths.add(part)
        match operator:
            case "<":
                return self._below(first, last)
            case "<=":
                return minus(1.0, self._below(last, first))
            case "==" | "!=":
                differs = self._truth(part.operands[0]) if last == 0.0 else self._differs(first, last)
                return differs if operator == "!=" else minus(1.0, differs)
            case "if":
                return self._blend(self._truth(part.operands[0]), operands[1], last)
            case "floor":
                return self._floor(first)
            case "ceil":
                return scale(self._floor(scale(first, -1.0)), -1.0)
            case "mod":
                return minus(first, apply("*", last, self._floor(apply("/", first, last))))
            case "/" if isinstance(last, Linear) and not (last.constant or last.others) and _adds_only(last.form):
                return apply("/", first, apply("max", last, self._trace(last.form)))
            case "sqrt":
                return apply("sqrt", apply("max", first, 0.0))
            case "lookup":
                return apply("lookup", apply("min", apply("max", first, 1.0), len(operands) - 1.0), *operands[1:])
        return apply(operator, *operands)

    def _trace(self, form: Form) -> float:
        """The value of a form whose states are all but empty."""
        components, holders = self.system.components, self.system.holders
        sizes = (abs(weight) * components[number].copies for name, weight in form for number in holders.get(name, ()))
        return EMPTY * min(sizes, default=1.0)

    def _width(self, *values: Value) -> Value:
        if any(map(is_formula, values)) and all(v in self._stairs if is_formula(v) else is_whole(v) for v in values):
            return 1.0  # a ramp on a ramp would be too steep to follow
        terms: list[Value] = []
        for value in map(as_linear, values):
            terms += [linear(abs(value.constant), ((name, abs(weight)) for name, weight in value.form))]
            terms += [scale(apply("abs", other), abs(weight)) for other, weight in value.others]
        forms = forms_in(values)
        return add([scale(add(terms), self.ramp), min(map(self._trace, forms), default=1e-300)])

    def _below(self, left: Value, right: Value) -> Value:
        return _unit(apply("/", minus(right, left), self._width(left, right)))

    def _differs(self, left: Value, right: Value) -> Value:
        return apply("min", apply("/", apply("abs", minus(right, left)), self._width(left, right)), 1.0)

    def _truth(self, condition: Value) -> Value:
        smooth = self.smooth(condition)
        return smooth if condition in self._truths else self._differs(smooth, 0.0)

    def _blend(self, truth: Value, yes: Value, no: Value) -> Value:
        """A branch is not evaluated where it has no share, since it may be undefined there."""
        shares = ((truth, yes), (minus(1.0, truth), no))
        return add(apply("if", share, apply("*", share, branch), 0.0) for share, branch in shares if branch != 0.0)

    def _floor(self, value: Value) -> Value:
        whole, width = apply("floor", value), apply("min", self._width(value, 1.0), 1.0)
        to_next = minus(add([whole, 1.0]), value)
        return add([whole, _unit(minus(1.0, apply("/", to_next, width)))])


def _adds_only(form: Form) -> bool:
    return all(weight > 0 for _, weight in form)
