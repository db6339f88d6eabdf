"""The values of expressions: their questions are found, put to the planner, and their answers put together."""

import math
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import ModelError, NotApplicableError, PepaqnError, SolveError, UsageError
from pepaqn.language import syntax
from pepaqn.questions import Accumulated, Mean, Question
from pepaqn.questions.evaluation import ExpressionEvaluator
from pepaqn.questions.expression import Expression
from pepaqn.questions.subjects import times_of
from pepaqn.questions.throughputs import labels_named
from pepaqn.questions.vocabulary import check_names
from pepaqn.routes.hitting import unresolved
from pepaqn.system.expansion.overrides import blaming_user
from pepaqn.system.instance import Instance
from pepaqn.system.names import split_name
from pepaqn.system.rates.formula import action_of_key, forms_in

_RELATIVE_ACCURACY, _NEGLIGIBLE = 1e-6, 1e-30


@dataclass
class Evaluated:
    """By the expressions' texts. One that has no value, as when it divides by 0, is in `errors`."""

    values: dict[str, float] = field(default_factory=dict)
    half_widths: dict[str, float] = field(default_factory=dict)
    errors: dict[str, PepaqnError] = field(default_factory=dict)
    warnings: tuple[Diagnostic, ...] = ()


def check_expressions(instance: Instance, expressions: Iterable[Expression]) -> None:
    """Raise for the faults of names and form: a `UsageError` in the user's text, and a `ModelError` in a query."""
    for expression in expressions:
        with blaming_user(instance.tree):
            check_names(instance.tree, expression.source, expression.term)


def questions_of(inquiry: Inquiry, expressions: Sequence[Expression]) -> list[Question]:
    """The questions that the expressions still need, as far as the inquiry's answers show them."""
    missing: dict[Question, Any] = {}
    for expression in expressions:
        evaluation = _evaluation(inquiry, inquiry.answers)
        try:
            evaluation.result(expression)
        except (UsageError, ModelError):
            if not evaluation.used:  # or else it is for `evaluate` to report, beside the others' values
                raise
        missing |= evaluation.missing
    return list(missing)


def evaluate(inquiry: Inquiry, expressions: Sequence[Expression], besides: Sequence[Question] = ()) -> Evaluated:
    """The questions `besides` are planned together with the expressions' own."""
    check_expressions(inquiry.instance, expressions)
    questions = [*besides, *questions_of(inquiry, expressions)]
    while questions:
        questions = questions_of(inquiry.ask(questions), expressions)
    found, warnings = Evaluated(), _relevant(inquiry, expressions)
    for expression in expressions:
        evaluation = _evaluation(inquiry, inquiry.answers)
        try:
            found.values[expression.text] = value = _value(evaluation, expression)
        except (UsageError, ModelError) as error:
            cause = error.diagnostics[0].message if error.diagnostics else error
            found.errors[expression.text] = SolveError(f"{expression.text} has no value: {cause}")
            continue
        if inquiry.half_widths:
            found.half_widths[expression.text] = _half_width(inquiry, expression, value, evaluation.used)
        warnings += _unresolved(inquiry, evaluation.used)
        warnings += _absent_names(inquiry.instance, expression, evaluation.used)
    found.warnings = tuple(dict.fromkeys(warnings))
    return found


def value_without_solving(expression: Expression, instance: Instance) -> float | None:
    """None unless the expression depends on parameters alone, and has a value."""
    with suppress(PepaqnError):
        return ExpressionEvaluator(instance, {}).result(expression)
    return None


class _ScalarAnswers(ChainMap[Question, Any]):
    """Answers as numbers: an expression asks about one time, whose answer comes as an array."""

    def __getitem__(self, question: Question) -> float:
        answer = super().__getitem__(question)
        if answer is None:
            raise NotApplicableError(f"this method gives no variance of {question.of.name}")
        return float(np.squeeze(answer))


def _evaluation(inquiry: Inquiry, *answers: dict[Question, Any]) -> ExpressionEvaluator:
    return ExpressionEvaluator(inquiry.instance, _ScalarAnswers(*answers), lambda: inquiry.planner.network_stations)


def _value(evaluation: ExpressionEvaluator, expression: Expression) -> float:
    value = evaluation.result(expression)
    return math.nan if value is None else value


def _half_width(inquiry: Inquiry, expression: Expression, value: float, used: Iterable[Question]) -> float:
    """Moving each answer to the end of its interval bounds the error to first order, however they are correlated."""
    total = 0.0
    for question in (question for question in used if np.any(inquiry.half_widths.get(question, 0.0))):
        moved = {question: inquiry.answers[question] + inquiry.half_widths[question]}
        try:
            total += abs(_value(_evaluation(inquiry, moved, inquiry.answers), expression) - value)
        except (UsageError, ModelError):
            return math.inf
    return total


def _unresolved(inquiry: Inquiry, used: Iterable[Question]) -> Iterator[Diagnostic]:
    """Means over time that are so small that the error of following the chain matters."""
    for question in (question for question in used if isinstance(question, Mean)):
        quantity, uncertainty = question.of, inquiry.workspace.uncertainty
        if isinstance(quantity, Accumulated) and isinstance(quantity.until, float):
            uncertainty *= quantity.until
        elif times_of(question) is None:
            continue
        if uncertainty > max(_NEGLIGIBLE, _RELATIVE_ACCURACY * np.abs(inquiry.answers[question]).max()):
            yield unresolved(quantity.name, uncertainty)


def _absent_names(instance: Instance, expression: Expression, used: Iterable[Question]) -> Iterator[Diagnostic]:
    measures, states = set(instance.specification.measures.values()), set(instance.local_states)
    absent: dict[str, None] = {}
    for form in forms_in(value for question in used for value in question.of.formulas if value not in measures):
        for name, _ in form:
            action = action_of_key(name)
            if not (labels_named(instance.actions, action) if action else name in states or _is_beyond(instance, name)):
                absent[action or name] = None
    if absent:
        message = (
            f"{expression.text} counts {listing(absent, 4)} as 0, since the model has no such state or visible action"
        )
        yield Diagnostic("warning", "absent-name", message)


def _is_beyond(instance: Instance, name: str) -> bool:
    """Whether a name is a stream's pool, or may count states of an unbounded model that its window lacks."""
    window, indexed = instance.window, split_name(name)
    if window is None:
        return False
    return name in window.series or name in window.states or (indexed is not None and indexed[0] in window.processes)


def _relevant(inquiry: Inquiry, expressions: Sequence[Expression]) -> list[Diagnostic]:
    """A number that the model never reads, such as a price, is not idle if an expression reads it."""
    tree = inquiry.instance.tree
    definitions = {**tree.numbers, **tree.queries}
    read: set[str] = set()
    terms = [expression.term for expression in expressions]
    while terms:
        names = (set(syntax.names_in(terms.pop())) & definitions.keys()) - read
        terms += [definitions[name].body for name in names]
        read |= names
    return [
        warning
        for warning in inquiry.warnings
        if warning.code not in ("ineffective-set", "unused-definition")
        or not (read and read.issuperset(re.findall(r"`([^`(]+)[^`]*`", warning.message)))
    ]
