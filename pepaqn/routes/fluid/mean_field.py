"""The fluid approximation: the counts follow their mean drift, which is exact in the limit of large populations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.fixed_point import FixedPointSearch, stable_fixed_point
from pepaqn.routes.fluid.trajectory import TOLERANCE, steps
from pepaqn.routes.population.estimate import Estimate, named, quoted, undefined_measures
from pepaqn.routes.population.slots import Slots, along_last_axis, labels, throughputs
from pepaqn.system.rates.formula import Value, evaluate, expanded, forms_in
from pepaqn.system.system import System, formula_rates
from pepaqn.wording import option

_FEW = 10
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
        warnings += _doubts(equations.slots, measures, counts)
    values = named(measures, _evaluated(equations.slots, list(measures.values()), counts))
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


def _evaluated(slots: Slots, formulas: list[Value], counts: Floats, extra: float = 0.0) -> Floats:
    """The last axis is the formulas. `extra` is added to each weighted count within them."""
    forms = forms_in(formulas)
    known = dict(zip(forms, along_last_axis(slots.matrix(forms), counts).T + extra, strict=True))
    values = np.zeros((*counts.shape[:-1], len(formulas)))
    for column, formula in enumerate(formulas):
        values[..., column] = evaluate(formula, known.__getitem__)
    return values


def _doubts(slots: Slots, measures: Mapping[str, Value], counts: Floats) -> Iterator[Diagnostic]:
    system, hint = slots.system, f"compare with {_SIMULATE}"
    components = (system.components[number] for number in sorted(_interacting(system)))
    if few := [component.name for component in components if component.copies < _FEW]:
        message = (
            f"the fluid equations assume many copies of each component, and there are fewer than {_FEW} of "
            f"{quoted(few)}. The results may be far from the true means"
        )
        yield Diagnostic("warning", "few-copies", message, hint=hint)
    shares, latest = [station.share for station in system.stations], np.atleast_2d(counts)[-1:]
    crowded = _evaluated(slots, shares, latest, extra=_FEW) / _evaluated(slots, shares, latest)
    loads = _evaluated(slots, [station.load for station in system.stations], latest)
    if short := [system.stations[n].action for n in np.flatnonzero((loads < _FEW) & (np.abs(crowded - 1) > 0.1))]:
        message = (
            f"there are fewer than {_FEW} jobs at {quoted(short)}, where the queue is mostly due to chance. "
            "The fluid equations leave that part out"
        )
        yield Diagnostic("warning", "short-queue", message, hint=hint)
    if names := [name for name, measure in measures.items() if expanded(measure).others]:
        message = f"{quoted(names)}: a measure that is not linear is taken at the mean counts, which is not its mean"
        yield Diagnostic("warning", "nonlinear-measure", message, hint=hint)


def _interacting(system: System) -> set[int]:
    """The components with a partner, a rate that counts or a state that is counted. The rest are solved exactly."""
    numbers = {
        number for channel in system.channels if not isinstance(channel.root, int) for number in channel.components()
    }
    rates = [formula_rates(component) for component in system.components]
    numbers.update(number for number, own in enumerate(rates) if own)
    return numbers.union(*map(system.counted_in, forms_in(rate for own in rates for rate in own)))
