"""Variables and formulas in the PRISM language."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import groupby

from pepaqn.errors import NotApplicableError
from pepaqn.output.export.identifiers import Identifiers
from pepaqn.system.additive import value_bounds
from pepaqn.system.rates.formula import Apply, Form, Formula, Linear, Value, apply, subformulas
from pepaqn.system.system import System

# PRISM's keywords and functions, and those that Storm adds.
_KEYWORDS = """A C E F G I P R S U W X LRA bool ceil clock const csg ctmc ctmdp double dtmc endinit
endinvariant endmodule endobservables endplayer endrewards endsystem false filter floor formula func global init int
invariant label log lts ma mdp mod module nondeterministic observable observables of player pomdp popta pow
prob probabilistic pta rate rewards round smg stochastic system true"""
_OPTIMA = ("min", "max", "minmin", "minmax", "maxmin", "maxmax")
_RESERVED = [*_KEYWORDS.split(), *(operator + optimum for operator in ("", "P", "R") for optimum in _OPTIMA)]
_COMPARISONS = {"<": "<", "<=": "<=", "==": "=", "!=": "!="}
_LONGEST_INLINE = 60
_SAFE_INTEGER = 2.0**30
_ALWAYS_WHOLE = 2.0**53
_ATOM = re.compile(r"[\w.]*")


def number(value: float) -> str:
    """Always a double, as PRISM's integers overflow at 2^31."""
    if not math.isfinite(value):
        raise NotApplicableError(f"PRISM cannot express the value {value} in a rate or a measure")
    text = repr(float(value))
    text = text if "." in text else text.replace("e", ".0e")
    return f"({text})" if value < 0 else text


def grouped(expression: str) -> str:
    """The expression in brackets, unless it is a name, a number, a call or in brackets already."""
    depth, outside = 0, []
    for piece in re.split(r"([()])", expression):
        depth += (piece == "(") - (piece == ")")
        if not depth and piece != ")":
            outside.append(piece)
    return expression if _ATOM.fullmatch("".join(outside)) else f"({expression})"


def product(factors: Iterable[str]) -> str:
    """The product of expressions, without those that are 1."""
    kept = [factor for factor in factors if factor != "1.0"]
    return kept[0] if len(kept) == 1 else " * ".join(map(grouped, kept)) or "1.0"


class Expressions:
    """A lone component has one variable, for its local state. Counted copies have one for each local state."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.names = Identifiers(lambda name: name if name[:1].isalpha() else f"x_{name}", _RESERVED)
        self._definitions: dict[str, str] = {}
        self.variables = [
            [self.names.fresh(f"s_{part.name}")]
            if part.copies == 1
            else [self.names.fresh(f"n_{state}") for state in part.automaton.states]
            for part in system.components
        ]
        self._texts: dict[Formula, str] = {}

    def define(self, name: str, expression: str) -> str:
        """A short expression itself, or else the name of a new formula for it."""
        if len(expression) <= _LONGEST_INLINE:
            return expression
        identifier = self.names.fresh(name)
        self._definitions[identifier] = expression
        return identifier

    def formulas(self, text: str) -> list[str]:
        """The definitions that `text` needs."""
        used, lines = set(re.findall(r"\w+", text)), []
        for identifier, expression in reversed(self._definitions.items()):
            if identifier in used:
                used.update(re.findall(r"\w+", expression))
                lines.append(f"formula {identifier} = {expression};")
        return lines[::-1]

    def among(self, component: int, states: Sequence[int]) -> str:
        """The condition that a lone component is in one of these states, which are in order."""
        variable, last = self.variables[component][0], len(self.system.components[component].automaton.states) - 1
        tests = []
        for _, pairs in groupby(enumerate(states), key=lambda pair: pair[1] - pair[0]):
            run = [state for _, state in pairs]
            bounds = []
            if run[0] > 0:
                bounds.append(f"{variable}>={run[0]}")
            if run[-1] < last:
                bounds.append(f"{variable}<={run[-1]}")
            tests.append(f"{variable}={run[0]}" if len(run) == 1 and last else " & ".join(bounds) or "true")
        return " | ".join(tests)

    def summed(self, component: int, values: dict[int, str]) -> str:
        """The sum over a component's copies of the value for the state of each, which is 0 if none is listed."""
        variables = self.variables[component]
        if self.system.components[component].copies > 1:
            # A formula may be undefined while no copy is in its state.
            terms = ((variables[state], value, product([value, variables[state]])) for state, value in values.items())
            return " + ".join(term if _is_number(value) else f"({n}>0 ? {term} : 0.0)" for n, value, term in terms)
        states: dict[str, list[int]] = {}
        for state in sorted(values):
            states.setdefault(values[state], []).append(state)
        tests = {value: self.among(component, group) for value, group in states.items()}
        return " + ".join(value if test == "true" else f"({test} ? {value} : 0.0)" for value, test in tests.items())

    def text(self, value: Value) -> str:
        """A number or a formula as an expression."""
        if not isinstance(value, Linear | Apply):
            return number(value)
        if value in self._texts:
            return self._texts[value]
        for part in subformulas([value]):
            if part not in self._texts:
                self._texts[part] = self.define("f", self._sum(part) if isinstance(part, Linear) else self._call(part))
        return self._texts[value]

    def counts(self, form: Form) -> list[str]:
        """The terms of a weighted count, one for each component."""
        weights: dict[int, dict[int, float]] = {}
        for (component, state), weight in self.system.slot_weights(form).items():
            weights.setdefault(component, {})[state] = weight
        return [self._count(component, own) for component, own in sorted(weights.items())]

    def _count(self, component: int, weights: dict[int, float]) -> str:
        part = self.system.components[component]
        if part.copies == 1 and 1 < len(weights) == len(part.automaton.states) - 1:
            step = weights.get(1, 0.0)
            if all(weight == step * state != 0 for state, weight in weights.items()):  # the length of a queue
                return product([number(step), self.variables[component][0]])
        return self.summed(component, {state: number(weight) for state, weight in weights.items()})

    def _sum(self, formula: Linear) -> str:
        terms = [number(formula.constant)] if formula.constant else []
        terms += self.counts(formula.form)
        terms += [product([number(weight), self.text(other)]) for other, weight in formula.others]
        return " + ".join(terms) or "0.0"

    def _test(self, condition: Value) -> str:
        if isinstance(condition, Apply) and condition.operator in _COMPARISONS:
            return f" {_COMPARISONS[condition.operator]} ".join(grouped(self.text(side)) for side in condition.operands)
        return f"{grouped(self.text(condition))} != 0"

    def _call(self, formula: Apply) -> str:
        operator, operands = formula.operator, formula.operands
        if operator in _COMPARISONS:
            return f"({self._test(formula)} ? 1.0 : 0.0)"
        first, *rest = (grouped(self.text(operand)) for operand in operands)
        if operator == "if":
            return f"({self._test(operands[0])} ? {rest[0]} : {rest[1]})"
        if operator == "lookup":
            return _lookup(first, rest, 1)
        second, e = "".join(rest), number(math.e)
        real = first if _is_number(first) else f"1.0 * {first}"  # not to be taken for an integer
        if operator in ("floor", "ceil"):
            return self._rounded(operator, first, operands[0])
        if operator == "mod":
            quotient = self._rounded("floor", f"({real} / {second})", apply("/", *operands))
            return f"{first} - {second} * ({quotient})"
        return {
            "*": f"{real} * {second}",
            "/": f"{real} / {second}",
            "^": f"pow({real}, {second})",
            "min": f"min({first}, {second})",
            "max": f"max({first}, {second})",
            "abs": f"max({first}, -{first})",
            "sqrt": f"pow({first}, 0.5)",
            "exp": f"pow({e}, {first})",
            "log": f"log({first}, {e})",
        }[operator]

    def _rounded(self, function: str, text: str, value: Value) -> str:
        """PRISM's `floor` and `ceil` give 32-bit integers, so a value that may be larger is rounded in two parts."""
        direct = f"1.0 * {function}({text})"
        if max(map(abs, value_bounds(self.system, value))) < _SAFE_INTEGER:
            return direct
        unit, size = number(_SAFE_INTEGER), f"max({text}, -{text})"
        high = grouped(self.define("f", f"{unit} * floor({text} / {unit})"))
        in_parts = f"{high} + {function}({text} - {high})"
        return f"({size} < {unit} ? {direct} : ({size} < {number(_ALWAYS_WHOLE)} ? {in_parts} : {text}))"


def _is_number(expression: str) -> bool:
    return bool(re.fullmatch(r"\(?-?\d[\d.]*(e[-+]\d+)?\)?", expression))


def _lookup(index: str, entries: list[str], first: int) -> str:
    """A binary search, which keeps a long list shallow."""
    if len(entries) == 1:
        return entries[0]
    half = len(entries) // 2
    lower, upper = _lookup(index, entries[:half], first), _lookup(index, entries[half:], first + half)
    return f"({index} < {first + half} ? {lower} : {upper})"
