"""Refuses what the language can say but no route can solve, so that it is never ignored in silence."""

from pepaqn.language import ModelTree
from pepaqn.language.faults import fault


def refuse_unsupported(tree: ModelTree) -> None:
    """Raise a `ModelError` at the first `fcfs` declaration."""
    if tree.fcfs:
        hint = "remove it: the jobs then share the action equally, which changes only tagged passage times"
        raise fault("unsupported", "an order of service is not supported", tree.span(tree.fcfs[0]), hint)
