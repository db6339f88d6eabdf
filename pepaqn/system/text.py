"""A system as model text that solves on its own."""

import re

from pepaqn.system.automaton import Automaton, RateKind
from pepaqn.system.rates.formula import COMPARISONS, Apply, Form, Formula, Linear, Value, split_factor, subformulas
from pepaqn.system.system import System
from pepaqn.system.tree import Component, Cooperation, Hiding, Node, fold

_PLAIN_PROCESS, _PLAIN_ACTION = re.compile(r"[A-Z][A-Za-z0-9_]*'*"), re.compile(r"[a-z][A-Za-z0-9_]*'*")
_RESERVED = frozenset({"T", "Stop", "infty"})
_INFIX = frozenset({"*", "/", "^", *COMPARISONS})


def number_text(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")


def _spelled(name: str, plain: re.Pattern[str]) -> str:
    return name if plain.fullmatch(name) and name not in _RESERVED else f'"{name}"'


def system_text(system: System) -> str:
    """Indices are expanded into quoted names, and state-dependent rates are defined at the top."""
    names = _state_names(system)
    lines, terms = _formula_definitions(system, names)
    if lines:
        lines.append("")
    for automaton, states in names.items():
        for name, row in zip(states, automaton.activities, strict=True):
            summands = []
            for action, target, rate, kind, _ in row:
                passive = kind is RateKind.PASSIVE
                factor, formula = split_factor(rate)
                factors = [number_text(factor)] if factor != 1 or not (formula or passive) else []
                factors += [*([terms[formula]] if formula else []), *(["infty"] if passive else [])]
                written = ("immediate:" if kind is RateKind.IMMEDIATE else "") + " * ".join(factors)
                summands.append(f"({_spelled(action, _PLAIN_ACTION)}, {written}).{states[target]}")
            separator = " + " if sum(map(len, summands)) < 100 else "\n    + "
            if name != "Stop":
                lines.append(f"{name} = {separator.join(summands) or 'Stop'};")
        lines.append("")
    return "\n".join([*lines, _equation(system.root, names), ""])


def _state_names(system: System) -> dict[Automaton, list[str]]:
    """Automata may give one name different behaviour, so a name that is taken gets a prime."""
    taken: set[str] = set()
    names: dict[Automaton, list[str]] = {}
    for automaton in dict.fromkeys(component.automaton for component in system.components):
        names[automaton] = []
        for name in automaton.states:
            while name in taken:
                name += "'"
            taken.add(name)
            names[automaton].append(name if name == "Stop" else _spelled(name, _PLAIN_PROCESS))
    return names


def _formula_definitions(system: System, names: dict[Automaton, list[str]]) -> tuple[list[str], dict[Formula, str]]:
    rates = [split_factor(rate)[1] or 1.0 for rate in system.formula_rates]
    lines: list[str] = []
    terms: dict[Formula, str] = {}

    def term(value: Value) -> str:
        if isinstance(value, Linear | Apply):
            return terms[value]
        return number_text(value) if value >= 0 else f"({number_text(value)})"

    def counts(form: Form) -> list[tuple[str, float]]:
        weighted = (zip(states, automaton.weights(form), strict=True) for automaton, states in names.items())
        return [(f"#{name}", float(weight)) for pairs in weighted for name, weight in pairs if weight]

    for formula in subformulas(rates):
        name = f"x{len(terms) + 1}"
        if isinstance(formula, Linear):
            summands = [*counts(formula.form), *((term(other), weight) for other, weight in formula.others)]
            texts = [text if weight == 1 else f"{term(weight)} * {text}" for text, weight in summands]
            body = " + ".join([term(formula.constant), *texts] if formula.constant else texts) or "0"
        else:
            operator, (first, *rest) = formula.operator, map(term, formula.operands)
            if operator == "lookup":
                lines.append(f"{name}_list = [{', '.join(rest)}];")
                body = f"{name}_list({first})"
            elif operator == "if":
                body = f"if {first} then {rest[0]} else {rest[1]}"
            else:
                body = (
                    f"{first} {operator} {rest[0]}"
                    if operator in _INFIX
                    else f"{operator}({', '.join([first, *rest])})"
                )
        terms[formula] = name
        lines.append(f"{name} = {body};")
    return lines, terms


def _equation(root: Node, names: dict[Automaton, list[str]]) -> str:
    def listed(actions: set[str] | frozenset[str]) -> str:
        return ", ".join(_spelled(action, _PLAIN_ACTION) for action in sorted(actions))

    def combine(node: Node, parts: list[tuple[str, set[str]]]) -> tuple[str, set[str]]:
        if isinstance(node, Component):
            text, alphabet = names[node.automaton][0], set(node.automaton.offers)
            if node.copies > 1:
                text += f"[{node.copies}]" + (f"[{listed(node.shared & alphabet)}]" if node.shared & alphabet else "")
            return text, alphabet
        if not parts:
            return "Stop", set()
        text, alphabet = parts[0]
        if isinstance(node, Hiding):
            hidden = node.hidden & alphabet
            return (f"({text} / {{{listed(hidden)}}})" if hidden else text), alphabet - hidden
        assert isinstance(node, Cooperation)
        pieces = [text]
        for other, offered in parts[1:]:
            shared = node.shared & alphabet & offered
            pieces += [f"<{listed(shared)}>" if shared else "||", other]
            alphabet |= offered
        return (" ".join(pieces) if node is root else f"({' '.join(pieces)})"), alphabet

    return fold(root, combine)[0]
