"""What a simulation says of itself: its details and its warnings."""

from collections.abc import Iterator
from typing import Any

from pepaqn.diagnostics import Diagnostic
from pepaqn.routes.population.estimate import quoted
from pepaqn.routes.simulation.experiment import Outcome, enough_replications
from pepaqn.routes.simulation.path import EVENTS, INTEGRALS
from pepaqn.routes.simulation.sample import CONFIDENCE
from pepaqn.routes.simulation.streams import Ensemble
from pepaqn.wording import option

SOLVER = "gillespie"
LONGER = f"raise {option('time_limit')}"


def account(ensemble: Ensemble, replications: int, precision: float, finished: bool) -> dict[str, Any]:
    """The `details` that every simulation has. `precision` is the one achieved."""
    return {
        "seed": ensemble.seed,
        "events": ensemble.spent(EVENTS),
        "replications": replications,
        "confidence": CONFIDENCE,
        "precision": precision,
        "precision_requested": ensemble.precision,
        "precision_reached": finished,
    }


def out_of_time(ensemble: Ensemble, precision: float) -> Diagnostic:
    message = (
        f"the time limit of {ensemble.time_limit:g} s ended the simulation before it could confirm a precision of "
        f"{ensemble.precision:g}; the widest interval is ±{precision:.2g} of its estimate. "
        "Another run with this seed may stop elsewhere"
    )
    return Diagnostic("warning", "precision-not-reached", message, hint=f"{LONGER} or {option('precision')}")


def never_seen(what: str, count: int, trials: str = "replications") -> Diagnostic:
    message = (
        f"{what} all {count:,} {trials}. That shows only that the chance of anything else in one of them "
        f"is below {3 / count:.2g}"
    )
    return Diagnostic("warning", "never-seen", message, hint="a rare event needs an exact method")


def doubts(ensemble: Ensemble, outcome: Outcome) -> Iterator[Diagnostic]:
    """Why the intervals may miss the long run."""
    sample = outcome.sample
    if outcome.slow is not None:
        activities = [ensemble.meter.tabulation.activities[number] for number in outcome.slow.activities]
        actions = quoted(activity.action for activity in activities)
        message = (
            f"the simulation was too short to show the effect of {actions}: `{activities[0].action}` takes about "
            f"{1 / outcome.slow.rates[0]:.3g} time units, and a replication ran for {outcome.horizon:.3g}. "
            "The long run may lie far outside the intervals"
        )
        hint = f"use an exact method, or {LONGER}"
        yield Diagnostic("warning", "slow-activity", message, activities[0].span, hint)
    if not outcome.settled:
        message = "the replications may not have forgotten the initial state, so the intervals may miss the long run"
        yield Diagnostic("warning", "warm-up-doubtful", message, hint=LONGER)
    if sample.deadlocks and ensemble.watch.tally != INTEGRALS:
        message = f"{sample.deadlocks:,} of {sample.replications:,} replications ended in a deadlock"
        yield Diagnostic("warning", "deadlock", message)
    if outcome.several_fates:
        message = (
            "replications settled into different behaviours and kept to them. The means weigh each by its chance, "
            "which is wrong for the long run if the model does switch between them, only more slowly than was seen"
        )
        yield Diagnostic("warning", "several-fates", message)
    if outcome.may_branch and sample.replications < enough_replications(ensemble.precision):
        message = (
            f"the model may take one of several courses, and {sample.replications} replications can miss one "
            f"whose chance is below {3 / sample.replications:.2g}"
        )
        yield Diagnostic("warning", "few-replications", message, hint=LONGER)
