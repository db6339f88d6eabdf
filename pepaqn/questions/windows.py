"""Questions about an unbounded model, whose formulas belong to one window on it."""

from collections.abc import Sequence
from dataclasses import replace

from pepaqn.questions.quantities import with_formulas
from pepaqn.questions.statistics import Question
from pepaqn.system.instance import Instance


def widest(instances: Sequence[Instance]) -> Instance:
    """The model in a window that holds each of these."""
    found, *others = dict.fromkeys(instances)
    for other in others:
        is_wider = all(other.levels.get(name, 0) >= level for name, level in found.levels.items())
        found = other if is_wider else found.widened(other.levels)
    return found


def lifted(question: Question, wider: Instance, narrower: Instance) -> Question:
    """The same question in a wider window, where each total has gained the terms of the new local states."""
    return replace(question, of=with_formulas(question.of, lambda value: wider.lifted(value, narrower)))  # type: ignore[arg-type]
