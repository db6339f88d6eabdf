"""The fluid approximation: the counts follow their mean drift, which is exact in the limit of large populations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError, SolveError
from pepaqn.routes.fluid import doubts, normality
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.fixed_point import FixedPointSearch, stable_fixed_point
from pepaqn.routes.fluid.linear_noise import noise_at_rest, noise_over_time
from pepaqn.routes.fluid.trajectory import TOLERANCE, steps
from pepaqn.routes.population.estimate import Estimate, named, quoted, undefined_measures
from pepaqn.routes.population.normal_law import NormalLaw, is_smooth
from pepaqn.routes.population.slots import throughputs
from pepaqn.routes.population.whole_counts import is_condition
from pepaqn.system.rates.formula import Value, forms_in, is_formula
from pepaqn.system.system import System
from pepaqn.wording import option

_SIMULATE = option("method", "simulate")


def fluid(
    system: System,
    measures: Mapping[str, Value],
    times: Sequence[float] | Floats | None = None,
    *,
    variance: bool = False,
) -> Estimate:
    """The solution of the mean-field equations at `times`, or the fixed point at which it settles.

    With `variance`, the linear noise approximation adds a normal law and the measures' variances. It also gives the
    probability of a measure that is a condition. Raises `NotApplicableError` for a model with no fluid limit, and
    `ConvergenceError` if there is no long run to report. Too many covariances are left out, with a warning.
    """
    check_applicable(system)
    equations = Equations(system)
    slots, system = equations.slots, equations.slots.system
    details: dict[str, Any] = {"equations": slots.size, "tolerance": TOLERANCE}
    conditions = {name: each for name, each in measures.items() if is_formula(each) and is_condition(each)}
    warnings: list[Diagnostic] = []
    rest, law, variances = None, None, None
    with np.errstate(all="ignore"):
        if times is None:
            rest = stable_fixed_point(equations)
            counts, rates = rest.counts, _channel_rates(equations, rest.counts)
            details |= {"settled_by": float(rest.time), "isolated": rest.isolated}
            warnings += doubts.neutral(rest)
        else:
            counts, rates = counts_at_times(equations, np.asarray(times, dtype=float))
        counts, details["evaluations"] = equations.tidied(counts), equations.evaluations
        warnings += [*doubts.few_copies(system), *doubts.short_queues(slots, counts)]
        warnings += doubts.nearly_empty(slots, counts)
        values = named(measures, slots.evaluated(list(measures.values()), counts))
        try:
            if variance or conditions:
                law = (
                    noise_at_rest(equations, rest)
                    if rest
                    else noise_over_time(equations, np.array(times, float), counts)
                )
        except SolveError as error:
            warnings.append(Diagnostic("warning", "no-variance", f"there are no variances or probabilities: {error}"))
        if law:
            values |= {name: law.mean(condition) for name, condition in conditions.items()}
            variances = {name: _variance(law, measure) for name, measure in measures.items()}
            warnings += normality.near_kinks(equations, law)
            warnings += law.doubts(forms_in(each for each in measures.values() if not is_smooth(each)))
            if rest:
                warnings += normality.other_stable_points(equations, rest, law)
    at_the_mean = {name: measure for name, measure in measures.items() if not (law and name in conditions)}
    return Estimate(
        population=named(slots.names, slots.populations(counts)),
        throughput=named(system.labels, throughputs(system, rates)),
        measures=values,
        measure_variance=variances,
        half_width=None,
        solver="radau",
        details=details,
        warnings=(*warnings, *doubts.nonlinear_measures(at_the_mean), *undefined_measures(values)),
        law=law,
    )


def _variance(law: NormalLaw, measure: Value) -> Any:
    """The delta method, unless a kink or a jump may hide from the gradient."""
    return law.covariance(measure, measure) if is_smooth(measure) else law.variance(measure)


def check_applicable(system: System) -> None:
    """Raises `NotApplicableError` if a whole population can jump at once."""
    for component in system.components:
        if component.copies > 1 and (actions := sorted(component.shared & component.automaton.offers.keys())):
            raise NotApplicableError(
                f"the copies of `{component.name}` all perform {quoted(actions)} together. That moves a whole "
                f"population in one jump, which the fluid equations cannot follow; use {_SIMULATE}"
            )


def _channel_rates(equations: Equations, counts: Floats) -> Floats:
    return equations.flows(counts).node[equations.meter.roots]


def counts_at_times(equations: Equations, times: Floats) -> tuple[Floats, Floats]:
    """The counts, and the channels' rates, with a row for each of the rising `times`."""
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
