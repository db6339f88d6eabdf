"""Throughputs within functions of the state.

Every route has the mean throughputs at hand, so a mean that is linear in them keeps them as they are. Anywhere else, a
throughput is written out as the function of the counts that the rate rule makes it.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial

from pepaqn.errors import NotApplicableError
from pepaqn.questions.quantities import Accumulated, StateFunction, TimeTo, with_formulas
from pepaqn.questions.statistics import Mean, Question
from pepaqn.system.rates.formula import (
    Form,
    Value,
    action_of_key,
    add,
    count,
    expanded,
    forms_in,
    linear,
    names_counted,
    scale,
    substitute,
    throughput_key,
)
from pepaqn.system.rates.throughput import throughput_formula
from pepaqn.system.system import System


def labels_named(labels: Iterable[str], name: str) -> list[str]:
    """A bare name stands for every index of an indexed action."""
    return [label for label in labels if name in (label, label.rpartition("(")[0])]


def throughputs_in(values: Iterable[Value]) -> list[str]:
    return [action for name in names_counted(values) if (action := action_of_key(name)) is not None]


def split_throughputs(value: Value) -> tuple[Value, dict[str, float]]:
    """The value less its terms that are multiples of throughputs, and the weights of those."""
    if not throughputs_in([value]):
        return value, {}
    total = expanded(value)
    weights = {action: weight for name, weight in total.form if (action := action_of_key(name)) is not None}
    counts = (term for term in total.form if action_of_key(term[0]) is None)
    return linear(total.constant, counts, total.others), weights


def over_counts(system: System, value: Value) -> Value:
    """The value with its throughputs written out. Raises `NotApplicableError` if the counts do not tell one."""
    if not throughputs_in([value]):
        return value

    @cache
    def written_out(name: str) -> Value:
        if (action := action_of_key(name)) is None:
            return count(name)
        rates = [throughput_formula(system, label) for label in labels_named(system.labels, action)]
        if None in rates and labels_named(system.immediate_actions, action):
            raise NotApplicableError(f"only the mean of throughput({action}) is known: an immediate action has no rate")
        if None in rates:
            raise NotApplicableError(
                f"only the mean of throughput({action}) is known: the counts of local states do not tell its rate"
            )
        total = add([rate for rate in rates if rate is not None])
        counted = {number for form in forms_in([total]) for number in system.counted_in(form)}
        for cut in system.cuts:
            if not cut.is_stream and counted.intersection(system.cut_components(cut)):
                raise NotApplicableError(
                    f"only the mean of throughput({action}) is known, as it depends on the unbounded {cut.name}",
                    "  hint: write the rate with `total`, as in `mu * total(Queue(j): j > 0)`",
                )
        return total

    def of_form(form: Form) -> Value:
        return add([scale(written_out(name), weight) for name, weight in form])

    return substitute(value, of_form)


def resolved(system: System, question: Question) -> Question:
    """The question as routes take it: a throughput is left only as a term of a mean, under its exact label."""
    quantity, counted = question.of, partial(over_counts, system)
    if not throughputs_in(quantity.formulas):
        return question
    if isinstance(quantity, StateFunction) and isinstance(question, Mean):
        quantity = replace(quantity, value=_with_exact_labels(system, quantity.value))
    elif isinstance(quantity, Accumulated):
        until = with_formulas(quantity.until, counted) if isinstance(quantity.until, TimeTo) else quantity.until
        quantity = replace(quantity, reward=_with_exact_labels(system, quantity.reward), until=until)
    else:
        quantity = with_formulas(quantity, counted)
    return replace(question, of=quantity)  # type: ignore[arg-type]


def _with_exact_labels(system: System, value: Value) -> Value:
    rest, weights = split_throughputs(value)
    terms = (
        scale(count(throughput_key(label)), weight)
        for action, weight in weights.items()
        for label in labels_named(system.labels, action)
    )
    return add([over_counts(system, rest), *terms])
