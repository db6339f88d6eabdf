"""Populations, throughputs and measures at given times."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pepaqn import markov
from pepaqn.analysis.chain_block import gather
from pepaqn.analysis.chains import OncePerKind
from pepaqn.analysis.estimates import estimate, trial_limits
from pepaqn.analysis.health import warnings_without_chains
from pepaqn.analysis.measures import additive_parts, require_finite
from pepaqn.analysis.options import Options
from pepaqn.analysis.parts import Part, parts_table
from pepaqn.analysis.routes import POPULATION_METHODS, chain_routes
from pepaqn.analysis.solution import HalfWidths, exactness
from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import ConvergenceError, LimitError, SolveError
from pepaqn.limits import Limits
from pepaqn.routes.decomposition import Closure, Dependencies, Submodel, extract
from pepaqn.statespace import Chain, build_chain
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import Value, evaluate, forms_in
from pepaqn.tabular import Table, Tabular, plain

_MOST_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Trajectory(Tabular):
    """Each value is an array of means over `times`. `error_bound` bounds the error in any probability."""

    exact: bool
    times: Floats
    throughput: dict[str, Floats]
    population: dict[str, Floats]
    measures: dict[str, Floats]
    parts: tuple[Part, ...]
    warnings: tuple[Diagnostic, ...] = ()
    error_bound: float | None = None
    half_width: HalfWidths | None = None
    details: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        data = {name: value for name, value in vars(self).items() if value is not None}
        data |= {"measures": {name: {"mean": means} for name, means in self.measures.items()}}
        return dict(plain(data))

    def series(self) -> dict[str, Floats]:
        """Every curve, under the expression that names it."""
        return by_expression(self.measures, self.population, self.throughput)

    def records(self) -> Table:
        columns = self.series()
        if self.half_width:
            widths = by_expression(self.half_width.measures, self.half_width.population, self.half_width.throughput)
            columns |= {f"half_width({name})": values for name, values in widths.items()}
        return Table("Means over time", ("time", *columns), np.column_stack([self.times, *columns.values()]).tolist())

    def sections(self) -> list[Table | str]:
        groups = {"Measures": self.measures, "Population": self.population, "Throughput": self.throughput}
        sections: list[Table | str] = [self._table(title, values) for title, values in groups.items() if values]
        if self.half_width:
            widest = {kind: max(map(np.max, of.values()), default=0) for kind, of in vars(self.half_width).items()}
            spans = ", ".join(f"{kind} +/- {width:.2g}" for kind, width in widest.items() if width)
            sections.append(f"Widest 95% intervals: {spans or 'none'}. JSON and CSV have them all.")
        bound = f", with probabilities within {self.error_bound:.1g}" if self.error_bound else ""
        return [*sections, parts_table(exactness(self.exact) + bound, self.parts)]

    def _table(self, title: str, values: Mapping[str, Floats]) -> Table:
        if len(self.times) <= _MOST_COLUMNS < len(values):
            rows = [(name, *means.tolist()) for name, means in values.items()]
            return Table(title, ("", *(f"t={time:g}" for time in self.times)), rows, rank_by=len(self.times))
        largest = set(sorted(values, key=lambda name: -values[name].max())[:_MOST_COLUMNS])
        if len(values) > _MOST_COLUMNS:
            title += f" (the {_MOST_COLUMNS} largest of {len(values):,}; JSON and CSV have them all)"
        shown = {name: means for name, means in values.items() if name in largest}
        return Table(title, ("time", *shown), np.column_stack([self.times, *shown.values()]).tolist())


def by_expression(
    measures: Mapping[str, Any], population: Mapping[str, Any], throughput: Mapping[str, Any]
) -> dict[str, Any]:
    counts = {f"#{name}": means for name, means in population.items()}
    return {**measures, **counts, **{f"throughput({action})": means for action, means in throughput.items()}}


def transient(instance: Instance, options: Options, times: Floats) -> Trajectory:
    failure: SolveError | None = None
    if options.method not in POPULATION_METHODS:
        try:
            return _exact(instance, options, times)
        except (LimitError, ConvergenceError) as error:
            if options.method != "auto" or not options.approximate:
                raise type(error)(*error.args, "  try --approximate, or --method fluid or simulate") from None
            failure = type(error)(*error.args)
    found = estimate(instance, options, times, failure)
    means = found.throughput, found.population, found.measures
    return Trajectory(False, times, *means, (found.part,), found.warnings, None, found.half_width, found.details)


def _exact(instance: Instance, options: Options, times: Floats) -> Trajectory:
    system, blocks = instance.system, chain_routes(instance.system, options.method)
    limits = trial_limits(instance.limits, blocks, options)
    evolve = OncePerKind(partial(_evolve, limits=limits, times=times), options.executor)
    found = iter(evolve([submodel for block in blocks for submodel in block.submodels]))
    population = {name: np.zeros(len(times)) for name in instance.local_states}
    throughput = {action: np.zeros(len(times)) for action in instance.actions}
    for block in blocks:
        observed = [
            (chain, *_slots_and_flows(chain, course))
            for _, (chain, course) in zip(block.submodels, found, strict=False)
        ]
        for totals, added in zip((population, throughput), gather(block, observed, np.ones(len(times))), strict=True):
            for name in added.keys() & totals.keys():
                totals[name] += added[name]
    parts = [kind.part(course.solver, chain.size) for kind, (chain, course) in evolve.done.items()]
    bounds = [course.error_bound for _, course in evolve.done.values()]

    measures = {}
    for name, measure in instance.specification.measures.items():
        terms = additive_parts(system, measure)
        means = terms.constant + sum((w * population.get(state, 0.0) for state, w in terms.form), 0 * times)
        for formula, coefficient in terms.others:
            submodel = extract(Closure.of(Dependencies(system), {}, forms_in([formula])))
            chain, course = _evolve(submodel, limits, times, (name, formula))
            parts.append(Part("ctmc", course.solver, submodel.environment, chain.size))
            bounds.append(course.error_bound)
            means += coefficient * course.values[:, 0]
        measures[name] = require_finite(name, means)
    return Trajectory(
        True, times, throughput, population, measures, tuple(parts), warnings_without_chains(instance), max(bounds)
    )


def _evolve(
    submodel: Submodel, limits: Limits, times: Floats, measure: tuple[str, Value] | None = None
) -> tuple[Chain, markov.Transient]:
    """Observes a measure if there is one, and otherwise the slots' means followed by the marked flows."""
    chain = build_chain(submodel.system, limits, submodel.roles)
    initial = np.zeros(chain.size)
    initial[0] = 1
    if measure:
        values = require_finite(measure[0], evaluate(measure[1], chain.form_values) + 0 * initial)
        return chain, markov.evolve(chain.generator, initial, times, lambda chance: np.array([values @ chance]))

    def observe(probability: Floats) -> Floats:
        return np.concatenate([chain.slot_means(probability), chain.action_flows(probability, marked_only=True)])

    return chain, markov.evolve(chain.generator, initial, times, observe)


def _slots_and_flows(chain: Chain, course: markov.Transient) -> tuple[Floats, Floats]:
    slots = course.values.shape[1] - len(chain.actions)
    return course.values.T[:slots], course.values.T[slots:]
