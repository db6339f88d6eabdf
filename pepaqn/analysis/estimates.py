"""Fluid analysis and simulation, and the fall-back to them when nothing exact is affordable."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pepaqn.analysis.health import warnings_without_chains
from pepaqn.analysis.options import Options
from pepaqn.analysis.parts import Part
from pepaqn.analysis.routes import Block
from pepaqn.analysis.solution import HalfWidths
from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import SolveError
from pepaqn.limits import Limits
from pepaqn.system.instance import Instance

_COPIES_FOR_FLUID = 1_000
# With an approximation to fall back on, a chain that may be far past the limit is given up on early,
# unless the user has set the limits.
_STATES_TRIED, _HOPELESS = 2_000_000, 1_000


@dataclass(frozen=True)
class Estimated:
    """An approximation's numbers, or arrays over time, under all of the model's names."""

    throughput: dict[str, Any]
    population: dict[str, Any]
    measures: dict[str, Any]
    variances: dict[str, Any] | None
    half_width: HalfWidths | None
    details: dict[str, Any]
    part: Part
    warnings: tuple[Diagnostic, ...]


def estimate(
    instance: Instance, options: Options, times: Floats | None, instead_of: SolveError | None = None
) -> Estimated:
    """By `options.method` or, `instead_of` an exact route that failed, by whichever method suits the model."""
    if instead_of is None:
        return _estimate(instance, options, times)
    changing = [part for part in instance.system.components if len(part.automaton.states) > 1]
    found = None
    if all(part.copies >= _COPIES_FOR_FLUID for part in changing) and not options.variance:
        with suppress(SolveError):
            found = _estimate(instance, replace(options, method="fluid"), times)
    found = found or _estimate(instance, replace(options, method="simulate"), times)
    return replace(found, warnings=(fallback_warning(found.part.method, instead_of), *found.warnings))


def fallback_warning(method: str, failure: SolveError) -> Diagnostic:
    cause = str(failure).splitlines()[0]
    return Diagnostic("warning", "approximated", f"the results are approximate, by --method {method}, because {cause}")


def trial_limits(limits: Limits, blocks: list[Block], options: Options) -> Limits:
    if not options.approximate or options.method != "auto" or limits != Limits():
        return limits
    if any(
        submodel.system.state_bound() > _HOPELESS * limits.states for block in blocks for submodel in block.submodels
    ):
        return replace(limits, states=min(limits.states, _STATES_TRIED))
    return limits


def _estimate(instance: Instance, options: Options, times: Floats | None) -> Estimated:
    from pepaqn.routes.fluid.mean_field import fluid
    from pepaqn.routes.simulation.estimation import simulate

    system, measures = instance.system, instance.specification.measures
    if options.method == "fluid":
        found = fluid(system, measures, times)
    else:
        stopping = {"precision": options.precision, "time_limit": options.time_limit}
        found = simulate(system, measures, times, seed=options.seed, executor=options.executor, **stopping)
    zero = 0.0 if times is None else 0.0 * times

    def completed(source: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        return (
            {action: source.throughput.get(action, zero) for action in instance.actions},
            {name: source.population.get(name, zero) for name in instance.local_states},
            dict(source.measures),
        )

    warnings = [*warnings_without_chains(instance), *found.warnings]
    if options.variance and found.measure_variance is None:
        hint = "--method simulate estimates variances"
        warnings.append(Diagnostic("warning", "no-variance", "the fluid equations give no variances", hint=hint))
    return Estimated(
        *completed(found),
        variances=dict(found.measure_variance) if options.variance and found.measure_variance is not None else None,
        half_width=HalfWidths(*completed(found.half_width)) if found.half_width else None,
        details=dict(found.details),
        part=Part(options.method, found.solver, tuple(component.name for component in system.components)),
        warnings=tuple(warnings),
    )
