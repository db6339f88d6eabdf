"""The time from an occurrence of one action, in the long run, to the next occurrence of another."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pepaqn import markov
from pepaqn.analysis.health import warnings_without_chains
from pepaqn.analysis.parts import Part, parts_table
from pepaqn.analysis.solution import exactness
from pepaqn.arrays import Bools, Floats
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.routes.decomposition import Closure, Dependencies, Submodel, extract
from pepaqn.statespace import Chain, build_chain
from pepaqn.system.expansion.pruning import assemble
from pepaqn.system.instance import Instance
from pepaqn.system.symmetry.tagging import tag_one_copy
from pepaqn.system.system import System
from pepaqn.tabular import Table, Tabular, plain


@dataclass(frozen=True, eq=False)
class PassageTime(Tabular):
    """`probability` is the chance that the end ever comes. Below 1, `mean` and the higher quantiles are infinite."""

    start: tuple[str, ...]
    end: tuple[str, ...]
    tag: str | None
    times: Floats
    cdf: Floats
    pdf: Floats
    mean: float
    quantiles: dict[float, float]
    probability: float
    conditional_mean: float
    error_bound: float
    parts: tuple[Part, ...]
    warnings: tuple[Diagnostic, ...] = ()
    exact: bool = True

    @property
    def title(self) -> str:
        whose = f", for one {self.tag}" if self.tag else ""
        return f"Time from {' or '.join(self.start)} to {' or '.join(self.end)}{whose}"

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self)))

    def records(self) -> Table:
        return Table("Distribution", ("time", "cdf", "pdf"), np.column_stack([self.times, self.cdf, self.pdf]).tolist())

    def sections(self) -> list[Table | str]:
        rows = [("mean", self.mean), *((f"{100 * level:g}% quantile", time) for level, time in self.quantiles.items())]
        if self.probability < 1:
            rows += [("chance that it ends", self.probability), ("mean if it ends", self.conditional_mean)]
        summary = Table(self.title, ("", "value"), rows)
        return [summary, self.records(), parts_table(exactness(self.exact), self.parts)]


def passage(
    instance: Instance,
    start: Sequence[str],
    end: Sequence[str],
    tag: str | None,
    times: Floats | None,
    quantiles: Sequence[float],
) -> PassageTime:
    for level in quantiles:
        if not 0 < level < 1:
            raise UsageError(f"a quantile must lie between 0 and 1, and {level:g} does not")
    starts, ends = _actions(instance, start, "--from"), _actions(instance, end, "--to")
    warnings = list(warnings_without_chains(instance))
    system = instance.system
    if tag is not None:
        root, alike = tag_one_copy(instance.specification.root, _canonical(tag), instance.limits)
        system = assemble(replace(instance.specification, root=root), instance.limits)
        _check_tagged_offers(system, tag, starts, ends)
        if not alike:
            message = f"{tag} occurs in places that are not alike; the leftmost is the one tagged"
            warnings.append(Diagnostic("warning", "ambiguous-tag", message, hint="give that copy a name of its own"))

    submodel = _witness(system, starts | ends, tagged=tag is not None)
    chain = build_chain(submodel.system, instance.limits, submodel.roles)
    steady, generator = markov.steady_state(chain.generator), chain.generator
    starting = np.flatnonzero(_transitions_of(chain, starts)[generator.rate_index])
    sources = generator.row_start.searchsorted(starting, side="right") - 1
    flows = steady.probability[sources] * generator.rate_table[generator.rate_index[starting]]
    if not flows.sum():
        raise NotApplicableError(f"{' or '.join(start)} never occurs in the long run, so there is no passage to time")
    initial = np.bincount(generator.target[starting], flows / flows.sum(), chain.size).astype(float)
    found = markov.passage(generator, initial, _transitions_of(chain, ends), times, tuple(quantiles))
    if found.probability < 1:
        message = f"{' or '.join(end)} may never follow: the chance that it does is {found.probability:.7g}"
        warnings.append(Diagnostic("warning", "may-not-end", message))
    part = Part("ctmc", steady.solver, (*submodel.own, *submodel.environment), chain.size, submodel.environment)
    return PassageTime(
        start=tuple(start),
        end=tuple(end),
        tag=tag,
        times=found.times,
        cdf=found.cdf,
        pdf=found.pdf,
        mean=found.mean,
        quantiles=found.quantiles,
        probability=found.probability,
        conditional_mean=found.conditional_mean,
        error_bound=found.error_bound,
        parts=(part,),
        warnings=tuple(warnings),
    )


def _canonical(name: str) -> str:
    return name.strip()[1:-1] if name.strip().startswith('"') else name.replace(", ", ",").strip()


def _actions(instance: Instance, names: Sequence[str], option: str) -> set[str]:
    """A bare name stands for every index of an indexed action."""
    if not names:
        raise UsageError(f"{option} needs at least one action")
    found: set[str] = set()
    for name in map(_canonical, names):
        matches = {action for action in instance.actions if name in (action, action.partition("(")[0])}
        if not matches:
            hidden = any(channel.action == name for channel in instance.system.channels)
            near = difflib.get_close_matches(name, instance.actions, 1)
            fault = "is hidden, so it shows only as tau" if hidden else "is not an action of the model"
            guess = f" (did you mean {near[0]}?)" if near and not hidden else ""
            raise UsageError(f"{option}: {name} {fault}{guess}; the actions are {listing(instance.actions, 30)}")
        found |= matches
    return found


def _check_tagged_offers(system: System, tag: str, *wanted: set[str]) -> None:
    own = {c.label: None for c in system.channels if any(system.components[n].marked for n in c.components())}
    for actions in wanted:
        if own.keys().isdisjoint(actions):
            raise UsageError(
                f"{tag} never takes part in {listing(sorted(actions))}; it does in {listing(own, 30) or 'nothing'}"
            )


def _witness(system: System, actions: set[str], tagged: bool) -> Submodel:
    """The smallest submodel whose marked transitions are the firings of the actions, or the tagged copy's."""
    dependencies = Dependencies(system)
    closure = Closure(dependencies)
    observed: dict[int, set[str]] = {}
    for channel_bounds in (
        channel_bounds for channel_bounds in dependencies.channels if channel_bounds.channel.label in actions
    ):
        marked = [number for number in channel_bounds.channel.components() if system.components[number].marked]
        for number in marked if tagged else channel_bounds.observers():
            observed.setdefault(number, set()).add(channel_bounds.channel.action)
            closure.keep(number, system.components[number].copies)
            closure.flow(number, channel_bounds.channel.action)
    return extract(closure.close(), observed)


def _transitions_of(chain: Chain, actions: set[str]) -> Bools:
    wanted: Bools = np.array([action in actions for action in chain.actions], dtype=bool)[chain.rate_action]
    return wanted & chain.rate_marked
