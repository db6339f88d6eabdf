"""The fluid approximation: the counts follow their mean drift, which is exact in the limit of large populations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.routes.fluid import doubts
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.fixed_point import FixedPointSearch, stable_fixed_point
from pepaqn.routes.fluid.trajectory import TOLERANCE, steps
from pepaqn.routes.population.estimate import Estimate, named, quoted, undefined_measures
from pepaqn.routes.population.slots import labels, throughputs
from pepaqn.system.rates.formula import Value
from pepaqn.system.system import System
from pepaqn.wording import option

_SIMULATE = option("method", "simulate")


def fluid(system: System, measures: Mapping[str, Value], times: Sequence[float] | Floats | None = None) -> Estimate:
    """The solution of the mean-field equations at `times`, or the fixed point at which it settles."""
    _check_applicable(system)
    equations = Equations(system)
    system = equations.slots.system
    details: dict[str, Any] = {"equations": equations.slots.size, "tolerance": TOLERANCE}
    warnings = []
    with np.errstate(all="ignore"):
        if times is None:
            rest = stable_fixed_point(equations)
            counts, rates = rest.counts, _channel_rates(equations, rest.counts)
            details |= {"settled_by": float(rest.time), "isolated": rest.isolated}
            if not rest.isolated:
                message = (
                    "the fixed point is one of a continuum, with nothing to pull the counts back to it. "
                    "Over a long time chance moves them far from it"
                )
                warnings.append(Diagnostic("warning", "neutral-fixed-point", message, hint=f"use {_SIMULATE}"))
        else:
            counts, rates = _at_times(equations, np.asarray(times, dtype=float))
        counts = equations.tidied(counts)
        warnings += [*doubts.few_copies(system), *doubts.short_queues(equations.slots, counts)]
        warnings += [*doubts.nearly_empty(equations.slots, counts), *doubts.nonlinear_measures(measures)]
    values = named(measures, equations.slots.evaluated(list(measures.values()), counts))
    return Estimate(
        population=named(equations.slots.names, equations.slots.populations(counts)),
        throughput=named(labels(system), throughputs(system, rates)),
        measures=values,
        measure_variance=None,
        half_width=None,
        solver="radau",
        details=details | {"evaluations": equations.evaluations},
        warnings=(*warnings, *undefined_measures(values)),
    )


def _check_applicable(system: System) -> None:
    for component in system.components:
        if component.copies > 1 and (actions := sorted(component.shared & component.automaton.offers.keys())):
            raise NotApplicableError(
                f"the copies of `{component.name}` all perform {quoted(actions)} together. That moves a whole "
                f"population in one jump, which the fluid equations cannot follow; use {_SIMULATE}"
            )


def _channel_rates(equations: Equations, counts: Floats) -> Floats:
    return equations.flows(counts).node[equations.meter.roots]


def _at_times(equations: Equations, times: Floats) -> tuple[Floats, Floats]:
    counts = np.tile(equations.slots.initial, (len(times), 1))
    rates = np.tile(equations.initial_rates, (len(times), 1))
    stops, search, checked = np.unique(times[times > 0]), FixedPointSearch(equations), 0.0
    for step in steps(equations, equations.slots.initial, stops.tolist()):
        first, end = np.searchsorted(times, step.end), np.searchsorted(times, step.end, side="right")
        if first < end:
            counts[first:end], rates[first:end] = step.counts, _channel_rates(equations, step.counts)
        # Rounding caps the length of a step, so a far time is reached by noticing that nothing moves any more.
        if 4 * checked < step.end < 1e-6 * stops[-1]:
            checked = step.end
            if (point := search.arrival(step)) is not None:
                counts[end:], rates[end:] = point, _channel_rates(equations, point)
                break
    return counts, rates
