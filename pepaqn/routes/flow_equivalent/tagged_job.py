"""The outer model with a tagged job, which keeps its own local states within the equivalent servers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pepaqn.routes.flow_equivalent.inner_states import InnerStates
from pepaqn.routes.law import Law
from pepaqn.routes.product_form import NetworkSolution
from pepaqn.system.automaton import Activity, Automaton
from pepaqn.system.rates.formula import Form, Value, add, apply, count, linear, substitute
from pepaqn.system.system import System
from pepaqn.system.tree import Component

_NEGLIGIBLE = 1e-12  # the chance of the counts that are cut off


class Aggregation(NamedTuple):
    """An outer model with its long run, and the inner states of the jobs in one `component`."""

    system: System
    law: Law
    component: int
    inner: Sequence[InnerStates]


def with_tagged_job(aggregation: Aggregation) -> System:
    """The outer model, in which one of the component's copies is marked and has its inner states back."""
    system, law, number, inner = aggregation
    caps = _caps(system, law) if isinstance(law, NetworkSolution) else {}
    inner = [each.up_to(caps) for each in inner]
    stands_for = {each.name: [each.tagged(state) for state in each.jobs] for each in inner}
    leaving: dict[str, Value] = {}
    for each in inner:
        leaving |= {name: apply("*", leaving.get(name, 1.0), each.exit_factor(name)) for name in each.axes}

    def with_tagged(form: Form) -> Value:
        return add(linear(0.0, ((own, weight) for own in (name, *stands_for.get(name, ())))) for name, weight in form)

    recounted = cache(lambda rate: substitute(rate, with_tagged))

    def of_others(source: str, rate: Value, target: str) -> Value:
        has_room = apply("<", count(target), float(caps[target])) if target in caps and target != source else 1.0
        return apply("*", recounted(apply("*", rate, leaving.get(source, 1.0))), has_room)

    parts = {n: [replace(c, automaton=_with_rates(c.automaton, of_others))] for n, c in enumerate(system.components)}
    jobs = system.components[number]
    tagged = _with_rates(_unfolded(jobs.automaton, inner), lambda _, rate, __: recounted(rate))
    others = [replace(parts[number][0], copies=jobs.copies - 1)] if jobs.copies > 1 else []
    return system.rebuilt(parts | {number: [Component(tagged, 1, jobs.shared, frozenset(tagged.offers)), *others]})


def _caps(system: System, law: NetworkSolution) -> dict[str, int]:
    """Counts that are hardly ever passed. A job's first state gets none, so that the jobs cannot all be held up."""
    caps = {}
    for first, *later in (part.automaton.states for part in system.components if not part.automaton.composition):
        for state in later:
            if law.population.get(first) and len(system.holders[state]) == 1:
                counts, probability = law.distribution([((state, 1.0),)]).merged()
                caps[state] = int(counts[np.count_nonzero(probability[::-1].cumsum() > _NEGLIGIBLE) - 1, 0])
    return caps


def _unfolded(outer: Automaton, inner: Sequence[InnerStates]) -> Automaton:
    """A job's automaton with the inner states in place of the servers'."""
    entries = {each.name: each.tagged(each.entry) for each in inner}
    entries |= {each.entry: entries[each.name] for each in inner}
    rows: dict[str, list[tuple[str, Activity]]] = {}
    for name, row in zip(outer.states, outer.activities, strict=True):
        if (own := next((each for each in inner if each.name == name), None)) is None:
            rows[name] = [(outer.states[step.target], step) for step in row]
            continue
        rows |= {own.tagged(state): [] for state in own.jobs}
        for flow in own.flows:
            target = own.tagged(flow.target) if flow.target in own.jobs else flow.target
            rows[own.tagged(flow.source)].append((target, Activity(flow.action, 0, own.rate(flow))))
    place = {name: number for number, name in enumerate(rows)}
    activities = (tuple(step._replace(target=place[entries.get(to, to)]) for to, step in row) for row in rows.values())
    return Automaton(tuple(rows), tuple(activities))


def _with_rates(automaton: Automaton, rate: Callable[[str, Value, str], Value]) -> Automaton:
    """`rate` takes an activity's source, old rate and target."""
    rows = (
        tuple(step._replace(rate=rate(name, step.rate, automaton.states[step.target])) for step in row)
        for name, row in zip(automaton.states, automaton.activities, strict=True)
    )
    return replace(automaton, activities=tuple(rows))
