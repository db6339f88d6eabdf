"""Makes a node for each rule of the grammar. A method gets one argument for each symbol of its rule."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from sys import intern
from typing import Any

from lark import Transformer, v_args

from pepaqn.diagnostics import Source, Span
from pepaqn.language import syntax
from pepaqn.language.scanner import Token, plain_name
from pepaqn.language.syntax import ActionSet, Level, Operation, Range, Reference, Term

_NO_ACTIONS = ActionSet(0, 0)
_WORD = re.compile(r"[\w.]+")
_RELATIONS = {"≤": "<=", "≥": ">=", "≠": "!="}


@dataclass
class Parsed:
    """The statements of a source. They are kept as they are completed, so they outlive a syntax error further on."""

    source: Source
    numbers: list[tuple[Reference, Term]] = field(default_factory=list)
    processes: list[tuple[Reference, Term]] = field(default_factory=list)
    measures: list[tuple[Reference, Term]] = field(default_factory=list)
    queries: list[tuple[Reference, Term]] = field(default_factory=list)
    fcfs: list[Reference] = field(default_factory=list)
    stations: list[syntax.StationDeclaration] = field(default_factory=list)
    systems: list[Term] = field(default_factory=list)


_parsed: ContextVar[Parsed] = ContextVar("parsed")


@contextmanager
def building(parsed: Parsed) -> Iterator[None]:
    """Send statements to `parsed`. Lark keeps one `Builder` for all its parses, in all threads."""
    outer = _parsed.set(parsed)
    try:
        yield
    finally:
        _parsed.reset(outer)


@v_args(inline=True)
class Builder(Transformer[Token, Any]):
    def nothing(self, *_: Any) -> None:
        return None

    def number_definition(self, head: Reference, _equals: Token, body: Term, _end: Token) -> None:
        _parsed.get().numbers.append((head, body))

    def process_definition(self, head: Reference, _equals: Token, body: Term, _end: Token) -> None:
        _parsed.get().processes.append((head, body))

    def virtual_component(self, head: Reference, _equals: Token, _open: Token, body: Term, *_: Token) -> None:
        _parsed.get().numbers.append((head, body))

    def marked(self, _sign: Token, process: Term) -> Term:
        return process

    def measure(self, _keyword: Token, name: Token, _equals: Token, body: Term, _end: Token) -> None:
        _parsed.get().measures.append((self.name(name), body))

    def query(self, _keyword: Token, name: Token, _equals: Token, body: Term, _end: Token) -> None:
        _parsed.get().queries.append((self.name(name), body))

    def fcfs(self, _keyword: Token, action: Reference, _end: Token) -> None:
        _parsed.get().fcfs.append(action)

    def station(self, keyword: Token, action: Reference, *rest: Any) -> None:
        servers, speed = (rest[1] if rest[0].value == word else None for word in ("servers", "speed"))
        _parsed.get().stations.append(syntax.StationDeclaration(keyword.start_pos, action.end, action, servers, speed))

    def system(self, process: Term, _end: Token) -> None:
        _parsed.get().systems.append(process)

    def last_system(self, _statements: None, process: Term) -> None:
        _parsed.get().systems.append(process)

    def name(self, token: Token) -> Reference:
        start, end = token.start_pos, token.end_pos
        word = token.value
        if word[0] == '"':
            word = plain_name(_parsed.get().source.text[start + 1 : end - 1])
        return Reference(start, end, intern(word))

    def indexed_name(self, token: Token, _open: Token, arguments: list[Term], close: Token) -> Reference:
        return Reference(token.start_pos, close.end_pos, self.name(token).name, tuple(arguments))

    def first(self, item: Term) -> list[Term]:
        return [item]

    def further(self, items: list[Term], _comma: Token, item: Term) -> list[Term]:
        items.append(item)
        return items

    def range(self, variable: Token, _in: Token, low: Term, _dots: Token, high: Term) -> Range:
        return Range(variable.start_pos, high.end, self.name(variable).name, low, high)

    def summation(self, keyword: Token, _open: Token, ranges: list[Range], _: Token, body: Term, close: Token) -> Term:
        return syntax.Summation(keyword.start_pos, close.end_pos, ranges, body)

    # Processes

    def choice(self, left: Term, _plus: Token, right: Term) -> Term:
        if not isinstance(left, syntax.Choice):
            return syntax.Choice(left.start, right.end, [left, right])
        left.options.append(right)
        left.end = right.end
        return left

    def parallel(self, left: Term, bars: Token, right: Term) -> Term:
        return self.cooperation(left, bars, _NO_ACTIONS, bars, right)

    def cooperation(self, left: Term, opening: Token, actions: ActionSet, close: Token, right: Term) -> Term:
        if not isinstance(left, syntax.Parallel):
            left = syntax.Parallel(left.start, left.end, [left], [])
        left.parts.append(right)
        left.sets.append(_placed(actions, opening, close))
        left.end = right.end
        return left

    def prefix(self, opening: Token, action: Any, _: Token, rate: Term, close: Token, _dot: Token, then: Term) -> Term:
        start = opening.start_pos
        return syntax.Prefix(start, then.end, action, rate, then, Span(_parsed.get().source, start, close.end_pos))

    def immediate_prefix(self, opening: Token, action: Any, _: Token, kind: Term, _colon: Token, *rest: Any) -> Term:
        weight, close, _dot, then = rest
        if not syntax.is_immediate(kind) and syntax.is_immediate(weight):
            kind, weight = weight, kind
        activity = Span(_parsed.get().source, opening.start_pos, close.end_pos)
        return syntax.Prefix(opening.start_pos, then.end, action, weight, then, activity, kind)

    def bare_prefix(self, action: Reference, _dot: Token, then: Term) -> Term:
        activity = Span(_parsed.get().source, action.start, action.end)
        return syntax.Prefix(action.start, then.end, action, None, then, activity)

    def plain_prefix(self, token: Token, then: Term) -> Term:
        start = token.start_pos
        name, number, _dot = _WORD.finditer(token)
        action = Reference(start + name.start(), start + name.end(), intern(name[0]))
        if number[0][0].isdigit():
            rate: Term = syntax.Number(start + number.start(), start + number.end(), float(number[0]))
        else:
            rate = self.variable(Reference(start + number.start(), start + number.end(), intern(number[0])))
        activity = Span(_parsed.get().source, start, start + token.index(")") + 1)
        return syntax.Prefix(start, then.end, action, rate, then, activity)

    def guard(self, opening: Token, condition: Term, _close: Token, body: Term) -> Term:
        return syntax.Guard(opening.start_pos, body.end, condition, body)

    def weighted_prefix(self, opening: Token, action: Term, comma: Token, top: Token, weight: Term, *rest: Any) -> Term:
        bracketed = syntax.Unary(weight.start, weight.end, "(", weight)
        return self.prefix(opening, action, comma, _extended("factors", self.passive(top), "*", bracketed), *rest)

    def provided(self, keyword: Token, condition: Term, _then: Token, body: Term) -> Term:
        return syntax.Guard(keyword.start_pos, body.end, condition, body, may_count=True)

    def either(self, keyword: Token, condition: Term, then: Token, yes: Term, otherwise: Token, no: Term) -> Term:
        bracketed = syntax.Unary(condition.start, condition.end, "(", condition)
        opposite = syntax.Unary(condition.start, condition.end, "not", bracketed)
        options = [self.provided(keyword, condition, then, yes), self.provided(otherwise, opposite, then, no)]
        return syntax.Choice(keyword.start_pos, no.end, options)

    def inner(self, _open: Token, process: Term, _close: Token) -> Term:
        return process

    def hiding(self, body: Term, _slash: Token, opening: Token, actions: ActionSet, close: Token) -> Term:
        return syntax.Hide(body.start, close.end_pos, body, _placed(actions, opening, close))

    def array(self, body: Term, _open: Token, size: Term, close: Token) -> Term:
        return syntax.Array(body.start, close.end_pos, body, size, _NO_ACTIONS)

    def cooperating_array(self, body: Term, _open: Token, size: Term, _between: Token, *rest: Any) -> Term:
        return syntax.Array(body.start, rest[-1].end_pos, body, size, _placed(rest[1], rest[0], rest[2]))

    def composition(self, keyword: Token, *rest: Any) -> Term:
        return self.cooperating_composition(keyword, keyword, _NO_ACTIONS, keyword, *rest)

    def cooperating_composition(self, keyword: Token, opening: Token, actions: ActionSet, *rest: Any) -> Term:
        close, _open, ranges, _colon, body, last = rest
        return syntax.Composition(keyword.start_pos, last.end_pos, ranges, body, _placed(actions, opening, close))

    def open_stream(self, keyword: Token, _open: Token, body: Term, close: Token) -> Term:
        return syntax.OpenStream(keyword.start_pos, close.end_pos, body)

    def no_actions(self) -> ActionSet:
        return _NO_ACTIONS

    def every_action(self, _star: Token) -> ActionSet:
        return ActionSet(0, 0, wildcard=True)

    def actions(self, references: list[Reference]) -> ActionSet:
        return ActionSet(0, 0, tuple(references))

    # Numbers

    def entries(self, opening: Token, entries: list[Term], close: Token) -> Term:
        return syntax.Entries(opening.start_pos, close.end_pos, entries)

    def total(self, keyword: Token, _open: Token, pattern: Reference, _: Token, body: Term, close: Token) -> Term:
        return syntax.Total(keyword.start_pos, close.end_pos, pattern, body)

    def action_set(self, opening: Token, references: list[Reference], close: Token) -> Term:
        return _placed(self.actions(references), opening, close)

    def disjunction(self, left: Term, _operator: Token, right: Term) -> Term:
        return _extended("or", left, "or", right)

    def conjunction(self, left: Term, _operator: Token, right: Term) -> Term:
        return _extended("and", left, "and", right)

    def comparison(self, left: Term, operator: Token, right: Term) -> Term:
        return _extended("comparison", left, _RELATIONS.get(operator.value, operator.value), right)

    def terms(self, left: Term, operator: Token, right: Term) -> Term:
        return _extended("terms", left, operator.value, right)

    def factors(self, left: Term, operator: Token, right: Term) -> Term:
        return _extended("factors", left, operator.value, right)

    def power(self, base: Term, _operator: Token, exponent: Term) -> Term:
        return Operation(base.start, exponent.end, "power", [base, exponent], ["^"])

    def negation(self, operator: Token, operand: Term) -> Term:
        return syntax.Unary(operator.start_pos, operand.end, "not", operand)

    def signed(self, operator: Token, operand: Term) -> Term:
        return syntax.Unary(operator.start_pos, operand.end, operator.value, operand)

    def group(self, opening: Token, operand: Term, close: Token) -> Term:
        return syntax.Unary(opening.start_pos, close.end_pos, "(", operand)

    def conditional(self, keyword: Token, condition: Term, _then: Token, yes: Term, _else: Token, no: Term) -> Term:
        return syntax.Conditional(keyword.start_pos, no.end, condition, yes, no)

    def number(self, token: Token) -> Term:
        return syntax.Number(token.start_pos, token.end_pos, float(token.value))

    def passive(self, token: Token) -> Term:
        return syntax.Top(token.start_pos, token.end_pos)

    def variable(self, reference: Reference) -> Term:
        # A quoted or indexed name is longer than its letters.
        if reference.name in syntax.PASSIVE_NAMES and reference.end - reference.start == len(reference.name):
            return syntax.Top(reference.start, reference.end)
        return reference

    def count(self, sign: Token, state: Reference) -> Term:
        return syntax.Count(sign.start_pos, state.end, state)


def _placed(actions: ActionSet, opening: Token, close: Token) -> ActionSet:
    return ActionSet(opening.start_pos, close.end_pos, actions.actions, actions.wildcard)


def _extended(level: Level, left: Term, operator: str, right: Term) -> Operation:
    if not isinstance(left, Operation) or left.level != level:
        return Operation(left.start, right.end, level, [left, right], [operator])
    left.operands.append(right)
    left.operators.append(operator)
    left.end = right.end
    return left
