"""What questions are about: which times, which local states and which actions."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from pepaqn.questions.quantities import Accumulated, Passage, StateFunction, Times
from pepaqn.questions.statistics import AllMeans, Question
from pepaqn.questions.throughputs import throughputs_in
from pepaqn.system.rates.formula import forms_in
from pepaqn.system.system import System


class Subjects(NamedTuple):
    """The numbers of the components that are counted, and the labels of the actions that are observed."""

    components: frozenset[int]
    labels: frozenset[str]


def is_about_state(question: Question) -> bool:
    return isinstance(question.of, StateFunction)


def is_long_run(question: Question) -> bool:
    return is_about_state(question) and times_of(question) is None


def times_of(question: Question) -> Times:
    return question.of.times if isinstance(question.of, StateFunction) else None


def topic(question: Question) -> Hashable:
    """Questions on one topic are planned and solved together."""
    quantity = question.of
    if isinstance(quantity, StateFunction):
        return "the long run" if quantity.times is None else "given times"
    if isinstance(quantity, Accumulated):
        return "accumulated", quantity.until
    return quantity


def subjects(questions: Iterable[Question], system: System) -> Subjects | None:
    """What the questions mention of a system, or None if they need all of it."""
    components: set[int] = set()
    labels: set[str] = set()
    for question in questions:
        if isinstance(question, AllMeans):
            return None
        if isinstance(question.of, Passage):
            labels |= question.of.start | question.of.end
        labels.update(throughputs_in(question.of.formulas))
        for form in forms_in(question.of.formulas):
            components.update(system.counted_in(form))
    return Subjects(frozenset(components), frozenset(labels.intersection(system.labels)))
