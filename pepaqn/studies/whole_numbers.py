"""Tell which parameters a model can only use as whole numbers."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial

from pepaqn.analysis.model import Model
from pepaqn.errors import PepaqnError
from pepaqn.questions.evaluation import ExpressionEvaluator
from pepaqn.questions.expression import Expression
from pepaqn.system.tree import Component, Node, fold

_FRACTIONS = (0.2763932, 0.7236068)  # no small multiple of either is whole


def must_be_whole(model: Model, name: str, low: float, high: float, queries: Sequence[Expression]) -> bool:
    """True for a size, an index, the end of a range or a number of servers, which reject a fraction.

    Also true for a bound in a guard, such as `[j < cap]`, with which the model changes only at whole numbers.
    """
    first = math.floor(low) + 1 if high - low > 4 else math.floor(low)  # the lowest value is often a special case
    if _rejects_fraction(model.with_parameters({name: first + _FRACTIONS[0]}), queries):
        return not _rejects_fraction(model.with_parameters({name: first + 1}), queries)
    seen: set[Hashable] = set()
    for whole in range(first, first + 3):
        shape, other = (_shape(model.with_parameters({name: whole + fraction})) for fraction in _FRACTIONS)
        if shape is None or shape != other or shape in seen:
            return False
        seen.add(shape)
    return math.ceil(low) <= high


def is_whole_at(model: Model, name: str, value: float, queries: Sequence[Expression]) -> bool:
    """Whether a fraction near `value` is refused, as for a size, or changes the local states, as a capacity does."""
    if not value.is_integer():
        return False
    for nearby in (value + 0.001, value - 0.001):
        moved = model.with_parameters({name: nearby})
        with suppress(PepaqnError):
            # From 0, a rate opens new states too.
            if value != 0 and moved.specification.local_states != model.specification.local_states:
                return True
        if _rejects_fraction(moved, queries):
            return True
    return False


def _rejects_fraction(model: Model, queries: Sequence[Expression]) -> bool:
    values = [partial(ExpressionEvaluator(model, {}).result, query) for query in queries]
    attempts: list[Callable[[], object]] = [lambda: model.specification, *values]
    for attempt in attempts:
        try:
            attempt()
        except PepaqnError as error:
            if any(diagnostic.code == "not-whole" for diagnostic in error.diagnostics):
                return True
    return False


def _shape(model: Model) -> Hashable | None:
    """Equal for models with the same components, rates and measures."""

    def summary(node: Node, parts: list[Hashable]) -> Hashable:
        own = (node.automaton.states, node.automaton.activities) if isinstance(node, Component) else None
        return hash((own, getattr(node, "copies", 1), *parts))

    try:
        return fold(model.specification.root, summary), *model.specification.measures.values()
    except PepaqnError:
        return None
