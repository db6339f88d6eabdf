"""The parameters of a sensitivity analysis."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from pepaqn.analysis.model import Model
from pepaqn.errors import UsageError
from pepaqn.language import syntax
from pepaqn.system.expansion.numbers import Numbers
from pepaqn.system.expansion.overrides import resolve_key
from pepaqn.system.names import indexed_name


def chosen_parameters(model: Model, over: Sequence[str]) -> dict[str, float]:
    """With their values. A list stands for its entries. By default, each definition with a number of its own."""
    if over:
        return {each: model.parameter(each) for name in over for each in _entries(model, name)}
    found = {}
    for name in model.parameters:
        if name not in model.tree.counting and (name in model.overrides or _has_own_number(model, name)):
            for each in _entries(model, name):
                with suppress(UsageError):  # a function that differs from index to index, or a passive rate
                    found[each] = model.parameter(each)
    if not found:
        raise UsageError("the model has no parameters: give its numbers names, as in `rate = 2;`")
    return found


def _entries(model: Model, name: str) -> Iterator[str]:
    bare, indices = resolve_key(model.tree, name)
    body = Numbers(model.tree, model.overrides, model.limits).body(model.tree.numbers[bare])[1]
    if isinstance(body, syntax.Entries) and not indices:
        yield from (indexed_name(bare, [place + 1]) for place in range(len(body.entries)))
    else:
        yield indexed_name(bare, indices)


def _has_own_number(model: Model, name: str) -> bool:
    """`10 * xi` has one. `1 / time` and `a + b` only restate other parameters."""
    body = model.tree.numbers[name].body
    numbers = [term.value for term in syntax.subterms(body) if isinstance(term, syntax.Number)]
    return any(number != 1 for number in numbers) or model.tree.numbers.keys().isdisjoint(syntax.names_in(body))
