"""Short ways to compile a model and to look at the result."""

import pytest

from pepaqn.errors import PepaqnError
from pepaqn.language import parse, source_from_text
from pepaqn.limits import Limits
from pepaqn.system.expansion.compiler import compile_model
from pepaqn.system.rates import formula
from pepaqn.system.tree import Component, Hiding, Named, Replication, fold, leaves

LIMITS = Limits()


def tree_of(text, limits=LIMITS):
    return parse(source_from_text(text, "model.pepa", limits), limits)


def compiled(text, overrides=None, limits=LIMITS):
    return compile_model(tree_of(text, limits), overrides or {}, limits)


def failure(text, kind=PepaqnError, **options):
    with pytest.raises(kind) as caught:
        compiled(text, **options)
    return caught.value


def shape(specification):
    """The tree as text, with every cooperation in brackets."""

    def combine(node, parts):
        if isinstance(node, Component):
            return node.name
        if isinstance(node, Named):
            return f"{node.name}:{parts[0]}"
        if isinstance(node, Hiding):
            return f"{parts[0]}/{{{' '.join(sorted(node.hidden))}}}"
        shared = " ".join(sorted(node.shared))
        if isinstance(node, Replication):
            return f"{parts[0]}[{node.copies}{shared and ' ' + shared}]"
        return "(" + f" <{shared}> ".join(parts) + ")"

    return fold(specification.root, combine)


def moves(specification):
    """For each local state, its (action, rate, target). A passive rate is ("T", weight)."""
    return {
        name: [
            (each.action, ("T", each.rate) if each.passive else each.rate, leaf.automaton.states[each.target])
            for each in activities
        ]
        for leaf in leaves(specification.root)
        for name, activities in zip(leaf.automaton.states, leaf.automaton.activities, strict=True)
    }


def meaning(specification):
    return shape(specification), moves(specification), dict(specification.measures)


def at(value, counts):
    """A formula's value when the local states have these counts."""
    return float(formula.evaluate(value, lambda form: sum(weight * counts.get(name, 0) for name, weight in form)))
