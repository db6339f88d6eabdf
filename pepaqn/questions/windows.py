"""Questions about an unbounded model, whose formulas belong to one window on it."""

from collections.abc import Sequence
from dataclasses import replace

from pepaqn.questions.quantities import Accumulated, RandomQuantity, StateFunction, TimeTo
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

    def lift(quantity: RandomQuantity) -> RandomQuantity:
        if isinstance(quantity, StateFunction):
            return replace(quantity, value=wider.lifted(quantity.value, narrower))
        if isinstance(quantity, TimeTo):
            condition, invariant = (wider.lifted(value, narrower) for value in quantity.formulas)
            return replace(quantity, condition=condition, invariant=invariant)
        if isinstance(quantity, Accumulated):
            until = lift(quantity.until) if isinstance(quantity.until, TimeTo) else quantity.until
            return replace(quantity, reward=wider.lifted(quantity.reward, narrower), until=until)  # type: ignore[arg-type]
        return quantity

    return replace(question, of=lift(question.of))  # type: ignore[arg-type]
