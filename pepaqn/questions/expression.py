"""Expressions over answers: what a query or `show` asks, and what optimisation aims at and keeps to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pepaqn.diagnostics import Source
from pepaqn.errors import ModelError, UsageError
from pepaqn.language import ModelTree, source_from_text, syntax
from pepaqn.language.faults import quote
from pepaqn.language.parser import parse_value
from pepaqn.language.syntax import Operation, Term
from pepaqn.limits import Limits


@dataclass(frozen=True, eq=False)
class Expression:
    """`text` is also the name under which its value is reported."""

    text: str
    source: Source = field(repr=False)
    term: Term = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_expression, (self.text,)

    def comparisons(self) -> Iterator[tuple["Expression", str, "Expression"]]:
        """Each (left, relation, right) that a constraint requires. Raises `UsageError` if it is no constraint."""
        waiting = [self.term]
        while waiting:
            term = waiting.pop()
            if isinstance(term, syntax.Unary) and term.operator == "(":
                waiting.append(term.operand)
            elif isinstance(term, Operation) and term.level == "and":
                waiting += reversed(term.operands)
            elif isinstance(term, Operation) and term.level == "comparison" and "!=" not in term.operators:
                sides = [parse_expression(self.source.text[side.start : side.end]) for side in term.operands]
                for relation, (left, right) in zip(term.operators, pairwise(sides), strict=True):
                    yield left, relation, right
            else:
                example = "as in `jobs <= 5 and throughput(serve) >= 2`"
                raise UsageError(
                    f"{quote(self.text)} is no constraint: use `<`, `<=`, `>`, `>=`, `==` and `and`, {example}"
                )


def parse_expression(text: str) -> Expression:
    if not isinstance(text, str):
        raise UsageError(f"an expression is a string, such as 'throughput(serve)', not {text!r}")
    limits = Limits(states=1)
    try:
        source = source_from_text(text, "<expression>", limits)
        term = parse_value(source, limits)
    except ModelError as error:
        raise UsageError(*error.args) from None
    if isinstance(term, syntax.Entries):
        raise UsageError(f"{quote(text)} is a list, but one number is needed")
    return Expression(text.strip(), source, term)


def parse_expressions(texts: str | Sequence[str]) -> tuple[Expression, ...]:
    """Each text once."""
    parsed = map(parse_expression, [texts] if isinstance(texts, str) else texts)
    return tuple({expression.text: expression for expression in parsed}.values())


def declared(tree: ModelTree, *, measures: bool = False) -> tuple[Expression, ...]:
    """The model's queries, and then perhaps its measures, each under its name."""
    definitions = [*tree.queries.values(), *(tree.measures.values() if measures else ())]
    return tuple(
        Expression(each.name, tree.source, syntax.Reference(each.start, each.end, each.name, ()))
        for each in definitions
    )
