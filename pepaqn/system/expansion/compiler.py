"""From a syntax tree and the values of its parameters to a `Specification`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import ModelError, UsageError
from pepaqn.language import ModelTree
from pepaqn.language.faults import Faults, deep_work, quote
from pepaqn.language.names import arity
from pepaqn.language.scanner import Scanner
from pepaqn.language.syntax import Entries
from pepaqn.limits import Limits
from pepaqn.system.automaton import Automaton
from pepaqn.system.expansion.arithmetic import Passive
from pepaqn.system.expansion.derivation import derive
from pepaqn.system.expansion.disciplines import ordered_actions
from pepaqn.system.expansion.local_states import build_automaton
from pepaqn.system.expansion.numbers import Numbers
from pepaqn.system.expansion.overrides import Overrides, blaming_user, resolve_key
from pepaqn.system.expansion.stations import Stations
from pepaqn.system.names import indexed_name
from pepaqn.system.rates.formula import Value
from pepaqn.system.specification import Specification
from pepaqn.system.tree import Component, Node, Replication, children, fold, with_children
from pepaqn.system.window import UnboundedIndex

_STEPS_PER_NODE = 8


def compile_model(
    tree: ModelTree, overrides: Overrides, limits: Limits, levels: Mapping[str, int] | None = None
) -> Specification:
    """Expand the model. A key of `overrides` is `n` or `q(2)`; a value is a number, a list or text in the language.

    What is unbounded is cut at its entry in `levels`, or later if a rate or a measure changes there.
    """
    specification = _compile(tree, overrides, limits, levels or {})
    if specification.window is None:
        return specification
    rates = {activity.rate for each in specification.automata for row in each.activities for activity in row}
    needed = specification.window.levels_needed([*rates, *specification.measures.values()], limits.local_states)
    return _compile(tree, overrides, limits, {**(levels or {}), **needed}) if needed else specification


def _compile(tree: ModelTree, overrides: Overrides, limits: Limits, levels: Mapping[str, int]) -> Specification:
    with deep_work(limits, tree.span(tree.system)), blaming_user(tree):
        with Faults() as faults:
            numbers, structure, system = derive(tree, overrides, limits, levels, faults)
            numbers.spend(_STEPS_PER_NODE * system.nodes, tree.system)
            structure.checker.settle(system, system.doubts)
            structure.checker.check_spelling(structure.behaviours.values())
            behaviours = [(structure.behaviours[each], copies) for each, copies in _copies(system.node).items()]
            stations = Stations(numbers, structure.sequential, behaviours)
            declared = stations.apply()
            fcfs = ordered_actions(structure, declared)
            numbers.allows_throughputs = True
            measures = dict(_measures(numbers, faults))
            if not overrides:
                _check_unused_numbers(numbers, faults)
        components = {
            each: Component(build_automaton(states, structure.streams.finished.get(states[0], ())))
            for each, states in structure.behaviours.items()
        }

    def finish(node: Node, parts: list[Node]) -> Node:
        return replace(components[node.automaton]) if isinstance(node, Component) else with_children(node, parts)

    warnings = [*structure.checker.warnings.values(), *stations.warnings, *tree.warnings, *_idle_overrides(numbers)]
    warnings += _distant_changes(structure.indices)
    local_states = tuple(numbers.totals.local_states or ())
    return Specification(
        fold(system.node, finish), measures, declared, tuple(warnings), local_states, numbers.totals.window, fcfs
    )


def parameter_value(tree: ModelTree, overrides: Overrides, name: str, limits: Limits) -> float:
    """The value of `lambda` or `q(2)`. A function or list needs an index, unless it was set to one number."""
    bare, indices = resolve_key(tree, name)
    definition = tree.numbers[bare]
    with deep_work(limits), blaming_user(tree):
        numbers = Numbers(tree, overrides, limits)
        source, body = numbers.body(definition)
        if isinstance(body, Entries) and indices and not 1 <= indices[0] <= len(body.entries):
            raise UsageError(f"there is no {quote(name)}: the list has the indices 1 to {len(body.entries)}")
        if len(indices) == arity(definition):
            value = numbers.call(definition, tuple(map(float, indices)), definition)
        elif not isinstance(body, Entries) and not _mentions_parameter(numbers, bare):
            value = numbers.value_in(source, body, {})
        else:
            example = indexed_name(bare, [1] * arity(definition))
            raise UsageError(f"{quote(bare)} has a value for each index; name one, as in {quote(example)}")
    if not isinstance(value, float):
        reason = "is a passive rate" if isinstance(value, Passive) else "depends on counts"
        raise UsageError(f"{quote(name)} {reason}, so it has no value of its own")
    return float(value)


def _mentions_parameter(numbers: Numbers, name: str) -> bool:
    """Whether a function's value may differ from index to index."""
    definition = numbers.tree.numbers[name]
    source, body = numbers.body(definition)
    words = {token.value.strip('"') for token in Scanner(source).words(body.start, body.end)}
    return body is definition.body and not words.isdisjoint(definition.parameters)


def _copies(root: Node) -> Counter[Automaton]:
    """How many components run each automaton, in the order in which the automata occur."""
    copies: Counter[Automaton] = Counter()
    stack = [(root, 1)]
    while stack:
        node, times = stack.pop()
        if isinstance(node, Component):
            copies[node.automaton] += times
        times = min(times * node.copies, 2**63) if isinstance(node, Replication) else times
        stack += [(part, times) for part in reversed(children(node))]
    return copies


def _measures(numbers: Numbers, faults: Faults) -> Iterator[tuple[str, Value]]:
    for name, definition in numbers.tree.measures.items():
        try:
            value = numbers.value(definition.body, {})
            if isinstance(value, float | Passive):
                value = numbers.as_constant(value, definition.body, "a measure")
            yield name, value
        except ModelError as error:
            faults.add(error)


def _check_unused_numbers(numbers: Numbers, faults: Faults) -> None:
    for name in sorted(numbers.tree.unused):
        definition = numbers.tree.numbers[name]
        try:
            if not arity(definition):
                numbers.call(definition, (), definition)
        except ModelError as error:
            faults.add(error)


def _distant_changes(indices: list[UnboundedIndex]) -> Iterator[Diagnostic]:
    for index in (index for index in indices if index.distant_change):
        message = (
            f"{quote(index.cut.name)} is unbounded, and a rate or guard of it may change as late as at the level "
            f"{index.distant_change:,}; the results take it that it never gets there"
        )
        yield Diagnostic("warning", "distant-change", message, hint="it is then not checked to be stable beyond that")


def _idle_overrides(numbers: Numbers) -> Iterator[Diagnostic]:
    for name, indices in numbers.overrides:
        if (name, indices) not in numbers.read:
            message = f"setting {quote(indexed_name(name, indices))} changes nothing: the model never reads it"
            yield Diagnostic("warning", "ineffective-set", message, numbers.tree.span(numbers.tree.numbers[name]))
