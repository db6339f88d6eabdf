"""The answers to questions about a time, from its distribution on a chain."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from pepaqn.diagnostics import Diagnostic
from pepaqn.markov import HittingTime, tabulate_passage
from pepaqn.questions import Distribution, Mean, Passage, Probability, Quantile, Question, Variance
from pepaqn.routes.route import RouteResult

_NEGLIGIBLE = 1e-30


def ends_of(questions: Sequence[Question]) -> tuple[frozenset[str], ...]:
    """The sets of actions that end the questions' passage: one for each outcome."""
    passage = questions[0].of
    assert isinstance(passage, Passage)
    splits = (question.outcomes for question in questions if isinstance(question, Distribution))
    return max(splits, key=len, default=()) or (passage.end,)


def answer_times(time: HittingTime, questions: Sequence[Question], delay: float = 0.0) -> RouteResult:
    """The questions are about `delay` plus the hitting time."""
    answers: dict[Question, Any] = {}
    warnings: list[Diagnostic] = []
    for question in sorted(questions, key=lambda question: getattr(question, "level", 0.0)):
        if isinstance(question, Mean):
            answers[question] = delay + time.mean
        elif isinstance(question, Variance):
            answers[question] = time.variance
        elif isinstance(question, Quantile):
            answers[question] = delay + time.quantile(question.level)
        elif isinstance(question, Distribution):
            answers[question] = tabulate_passage(time, question.times, question.levels)
    if math.inf in (answer for answer in answers.values() if isinstance(answer, float)):
        warnings.append(may_not_end(questions[0].of.name, time.probability, time.conditional_mean))
    probabilities = [question for question in questions if isinstance(question, Probability)]
    for question, value, uncertainty in _probabilities(time, probabilities, delay):
        answers[question] = value
        if uncertainty > _NEGLIGIBLE:
            warnings.append(unresolved(f"{question.of.name} {question.relation} {question.bound:g}", uncertainty))
    return RouteResult(answers=answers, warnings=tuple(warnings), error_bound=time.error_bound)


def _probabilities(
    time: HittingTime, questions: list[Probability], delay: float
) -> Iterator[tuple[Probability, float, float]]:
    """Each with its value, and its uncertainty if that spoils its digits. The only atoms are `delay` and infinity."""
    bounds = sorted({question.bound - delay for question in questions if delay <= question.bound < math.inf})
    course = time.course(bounds) if bounds else None
    for question in questions:
        is_below, bound = question.relation in ("<", "<="), question.bound - delay
        counts_bound_as_below = question.relation in ("<=", ">")
        if bound < 0 or (bound == 0 and not counts_bound_as_below):
            yield question, float(not is_below), 0.0
        elif bound == math.inf and counts_bound_as_below:
            yield question, float(is_below), 0.0
        elif bound == math.inf or course is None:
            yield question, time.probability if is_below else time.complement, 0.0
        else:
            place = bounds.index(bound), 0 if is_below else 1
            yield question, course.values[place], 0.0 if course.resolved[place] else course.uncertainty[place]


def never_starts(labels: frozenset[str]) -> str:
    actions = " or ".join(sorted({label.partition("(")[0] for label in labels} if len(labels) > 3 else labels))
    return f"{actions} never occurs in the long run, so there is no passage to time"


def may_not_end(name: str, probability: float, conditional_mean: float) -> Diagnostic:
    message = f"{name} may be unbounded: the chance that it ends is {probability:.7g}"
    if probability > 0:
        message += f", and its mean is then {conditional_mean:.7g}"
    return Diagnostic("warning", "may-not-end", message)


def unresolved(name: str, uncertainty: float) -> Diagnostic:
    message = f"the result for {name} is right only to within {uncertainty:.1g}, which is less than its digits suggest"
    return Diagnostic("warning", "unresolved", message)
