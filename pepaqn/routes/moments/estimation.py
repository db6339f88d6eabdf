"""Means, variances and a normal law of the counts, by moment closure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.routes.fluid import doubts, normality
from pepaqn.routes.fluid.covariance import MOST_SLOTS, Moments, require_size
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.fixed_point import stable_fixed_point
from pepaqn.routes.fluid.mean_field import check_applicable, counts_at_times
from pepaqn.routes.moments.closure import MomentClosure
from pepaqn.routes.moments.skewness import skewed_counts
from pepaqn.routes.population.estimate import Estimate, named, quoted, undefined_measures
from pepaqn.routes.population.slots import throughputs
from pepaqn.system.rates.formula import Value, expanded, forms_in
from pepaqn.system.system import System

_RARE = 1e-3


def moments(system: System, measures: Mapping[str, Value], times: Sequence[float] | Floats | None = None) -> Estimate:
    """The means, and the variances of the `measures`, at `times` or in the long run.

    Raises `ConvergenceError` if the closure diverges or the fluid equations do not settle, `NotApplicableError` if
    they do not apply, and `LimitError` for too many local states.
    """
    check_applicable(system)
    equations = Equations(system)
    slots, system = equations.slots, equations.slots.system
    require_size(slots, MOST_SLOTS, MomentClosure.name)
    warnings = list(doubts.few_copies(system))
    with np.errstate(all="ignore"):
        if times is None:
            rest = stable_fixed_point(equations)
            closure = MomentClosure(equations)
            found = [closure.at_rest(rest)]
        else:
            counts_at_times(equations, np.asarray(times, dtype=float)[-1:])  # which finds barriers and faulty rates
            closure = MomentClosure(equations)
            found = closure.at_times(np.asarray(times, dtype=float))
        for each in found:
            closure.check(each)
        law = closure.law(found, timed=times is not None)
        if times is None:
            warnings += [*doubts.neutral(rest), *normality.other_stable_points(equations, rest, law)]
        nonlinear = [measure for measure in measures.values() if expanded(measure).others]
        shaped = [*closure.flows.nonlinear_forms, *forms_in(nonlinear)]
        warnings += replace(law, slots=closure.flows.slots).doubts(shaped)
        warnings += _jumping_rates(closure, found)
        if all(warning.code != "not-normal" for warning in warnings):
            warnings += skewed_counts(closure, found)
        rates = np.array([closure.throughputs.at(*each)[0] for each in found])
        counts, rates = (np.maximum(each if law.timed else each[0], 0.0) for each in (law.means, rates))
        values = {name: law.mean(measure) for name, measure in measures.items()}
        return Estimate(
            population=named(slots.names, slots.populations(counts)),
            throughput=named(system.labels, throughputs(system, rates)),
            measures=values,
            measure_variance={name: law.variance(measure) for name, measure in measures.items()},
            half_width=None,
            solver="normal closure",
            details={"equations": slots.size * (slots.size + 3) // 2},
            warnings=(*warnings, *undefined_measures(values)),
            law=law,
        )


def _jumping_rates(closure: MomentClosure, found: list[Moments]) -> Iterator[Diagnostic]:
    """A jump in a rate, unlike a kink, skews the counts around it."""
    slots, conditions = closure.flows.slots, closure.flows.conditions
    chances = np.array([closure.flows.at(*each, parts=conditions)[0] for each in found])
    undecided = (np.minimum(chances, 1 - chances) > _RARE).any(axis=0)
    if forms := forms_in(conditions[number] for number in np.flatnonzero(undecided)):
        states = quoted(f"#{slots.states[slot]}" for form in forms for slot in np.flatnonzero(slots.weights(form)))
        message = f"a rate jumps within the usual fluctuations of {states}, which the normal law then fits poorly"
        yield Diagnostic("warning", "not-normal", message, hint=doubts.COMPARE)
