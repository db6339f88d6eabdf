"""Refuses what the language can say but no route can solve, so that it is never ignored in silence."""

from collections.abc import Mapping

from pepaqn.language import ModelTree
from pepaqn.language.faults import fault
from pepaqn.system.rates import formula


def refuse_unsupported(tree: ModelTree) -> None:
    """Raise a `ModelError` at the first open stream or `fcfs` declaration."""
    if tree.streams:
        hint = "model the arrivals by a source that cooperates with a queue"
        raise fault("unsupported", "open streams are not supported", tree.span(tree.streams[0]), hint)
    if tree.fcfs:
        hint = "remove it: the jobs then share the action equally, which changes only tagged passage times"
        raise fault("unsupported", "an order of service is not supported", tree.span(tree.fcfs[0]), hint)


def refuse_throughputs(tree: ModelTree, measures: Mapping[str, formula.Value]) -> None:
    """Raise a `ModelError` at the first measure that uses a throughput, which the routes would take for 0."""
    for name, value in measures.items():
        if any(formula.action_of_key(state) for form in formula.forms_in([value]) for state, _ in form):
            hint = "ask for the throughput in a query"
            raise fault("unsupported", "a measure cannot use a throughput", tree.span(tree.measures[name]), hint)
