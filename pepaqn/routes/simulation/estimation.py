"""Means and their confidence intervals, by the method of independent replications."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Integral, Real

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import LimitError, UsageError
from pepaqn.limits import PRECISION, TIME_LIMIT
from pepaqn.routes.population.estimate import Estimate, HalfWidths, named, quoted, undefined_measures
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation.dependency_graph import compile_system, tabulate_by_action
from pepaqn.routes.simulation.experiment import Outcome, enough_replications, run_long, run_transient
from pepaqn.routes.simulation.path import EVENTS
from pepaqn.routes.simulation.sample import CONFIDENCE, Columns
from pepaqn.routes.simulation.streams import Ensemble
from pepaqn.system.rates.formula import Value
from pepaqn.system.system import System
from pepaqn.wording import option

_MOST_COPIES = 2**53
_MOST_BRANCHING_TOGETHER = 10**8


def simulate(
    system: System,
    measures: Mapping[str, Value],
    times: Sequence[float] | Floats | None = None,
    *,
    seed: int | None = None,
    precision: float = PRECISION,
    time_limit: float = TIME_LIMIT,
    executor: Executor | None = None,
) -> Estimate:
    """Estimate the means in the long run, or at `times`, from independent replications.

    The run ends when every 95% interval's half-width is within `precision` of its mean, or after `time_limit` seconds.
    Unless the time limit ends it, the seed and the other arguments fix the result, whatever the executor.

    Raises `UsageError` for an option out of range, `LimitError` if no round of replications fits in the time, and
    `ConvergenceError` if they are still warming up at its end.
    """
    _check_options(seed, precision, time_limit)
    _check_copies(system)
    seed = secrets.randbits(32) if seed is None else int(seed)
    meter = FlowMeter(tabulate_by_action(system))
    slots = Slots(meter.tabulation.system)
    compiled = compile_system(meter.tabulation, slots, measures.values())
    columns = Columns(slots, measures, compiled.graph.measure_origin)
    moments = None if times is None else np.asarray(times, dtype=float)
    expected_effort = (1e5 if moments is None else 0) + 40 / max(precision, 1e-6) ** 2
    with np.errstate(all="ignore"):
        ensemble = Ensemble(compiled, meter, seed, time_limit, expected_effort, executor)
        if moments is None:
            outcome = run_long(ensemble, columns, precision)
        else:
            outcome = run_transient(ensemble, columns, moments, precision)
        sample = outcome.sample
        means = columns.split(sample.mean)
        details = {
            "seed": seed,
            "events": ensemble.spent(EVENTS),
            "replications": sample.replications,
            "horizon": outcome.horizon,
            "warm_up": outcome.dropped,
            "deadlocks": sample.deadlocks,
            "confidence": CONFIDENCE,
            "precision": sample.precision,
            "precision_requested": float(precision),
            "precision_reached": outcome.finished and outcome.slow is None,
        }
        return Estimate(
            *means,
            measure_variance=named(measures, sample.variance),
            half_width=HalfWidths(*columns.split(_half_widths(outcome, moments, precision))),
            solver="gillespie",
            details=details,
            warnings=(*_warnings(ensemble, outcome, precision), *undefined_measures(means[2])),
        )


def _check_options(seed: int | None, precision: float, time_limit: float) -> None:
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise UsageError(f"the seed must be a whole number that is not negative, not {seed!r}")
    if not isinstance(precision, Real) or not 1e-12 <= precision < 1:
        raise UsageError(f"the precision must be a fraction between 1e-12 and 1, such as 0.01, not {precision!r}")
    if not isinstance(time_limit, Real) or not time_limit > 0:
        raise UsageError(f"the time limit must be a positive number of seconds, not {time_limit!r}")


def _check_copies(system: System) -> None:
    for component in system.components:
        offers = component.automaton.offers
        branches = any(len(row) > 1 for action in component.shared for row in offers.get(action, {}).values())
        most = _MOST_BRANCHING_TOGETHER if branches else _MOST_COPIES
        if component.copies > most:
            raise LimitError(f"`{component.name}` has too many copies to simulate: the most is {most:,}")


def _half_widths(outcome: Outcome, times: Floats | None, precision: float) -> Floats:
    """Where the replications may part ways, allow for a way that none of them took: its chance is below 3 / n."""
    sample = outcome.sample
    unseen, populations = np.zeros_like(sample.mean), sample.columns.population
    if times is not None:
        unseen[times > 0, populations] = 1.0
    elif outcome.may_branch and sample.replications >= enough_replications(precision):
        unseen += np.abs(sample.mean)
        unseen[populations] = np.maximum(unseen[populations], 1.0)
    return np.maximum(sample.half_width, 3 / sample.replications * unseen)


def _warnings(ensemble: Ensemble, outcome: Outcome, precision: float) -> Iterator[Diagnostic]:
    sample, longer = outcome.sample, f"raise {option('time_limit')}"
    if outcome.slow is not None:
        activities = [ensemble.meter.tabulation.activities[number] for number in outcome.slow.activities]
        actions = quoted(activity.action for activity in activities)
        message = (
            f"the simulation was too short to show the effect of {actions}: `{activities[0].action}` takes about "
            f"{1 / outcome.slow.rates[0]:.3g} time units, and a replication ran for {outcome.horizon:.3g}. "
            "The long run may lie far outside the intervals"
        )
        hint = f"use an exact method, or {longer}"
        yield Diagnostic("warning", "slow-activity", message, activities[0].span, hint)
    if not outcome.finished:
        message = (
            f"the time limit of {ensemble.time_limit:g} s ended the simulation before it could confirm a precision of "
            f"{precision:g}; the widest interval is ±{sample.precision:.2g} of its mean. "
            "Another run with this seed may stop elsewhere"
        )
        yield Diagnostic("warning", "precision-not-reached", message, hint=f"{longer} or {option('precision')}")
    if not outcome.settled:
        message = "the replications may not have forgotten the initial state, so the intervals may miss the long run"
        yield Diagnostic("warning", "warm-up-doubtful", message, hint=longer)
    if sample.deadlocks:
        message = f"{sample.deadlocks:,} of {sample.replications:,} replications ended in a deadlock"
        yield Diagnostic("warning", "deadlock", message)
    if outcome.several_fates:
        message = (
            "replications settled into different behaviours and kept to them. The means weigh each by its chance, "
            "which is wrong for the long run if the model does switch between them, only more slowly than was seen"
        )
        yield Diagnostic("warning", "several-fates", message)
    if outcome.may_branch and sample.replications < enough_replications(precision):
        message = (
            f"the model may take one of several courses, and {sample.replications} replications can miss one "
            f"whose chance is below {3 / sample.replications:.2g}"
        )
        yield Diagnostic("warning", "few-replications", message, hint=longer)
