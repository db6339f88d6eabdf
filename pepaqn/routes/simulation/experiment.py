"""How long and how many the replications should be. Each round looks at the sample so far and plans the next."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError, LimitError
from pepaqn.routes.simulation import warm_up
from pepaqn.routes.simulation.monitor import Conclusions
from pepaqn.routes.simulation.path import DEADLOCKS, EFFORT, EVENTS, FINISHED, RESTART, SPAN
from pepaqn.routes.simulation.sample import Columns, Sample
from pepaqn.routes.simulation.streams import EFFORT_PER_SECOND, STREAMS, Ensemble
from pepaqn.routes.simulation.warm_up import BATCHES, HALF, SlowActivities
from pepaqn.wording import option

_MIXED, _SEPARATE = 0.5, 0.995  # correlations between batches: the most for one regime, and the least for several
_SPARE_SECONDS = 2.0  # what is spent on extra replications when nothing suggests that they are needed
_LONGEST_PLAN = 600.0
_LONGEST_HORIZON = 1e200
_ADVICE = f"Raise {option('time_limit')}, or try {option('method', 'fluid')} if the populations are large"
_MANY_COPIES = 1_000  # with fewer, what one copy does may change the course of a whole replication


@dataclass(frozen=True)
class Outcome:
    """The sample of the last round that finished, and what is doubtful about it."""

    sample: Sample
    horizon: float
    conclusions: Conclusions
    dropped: float = 0.0
    finished: bool = False
    settled: bool = True
    several_fates: bool = False
    may_branch: bool = False  # there are signs that a replication's early course decides its later one
    slow: SlowActivities | None = None

    @property
    def precision(self) -> float:
        return max(self.sample.precision, self.conclusions.precision)


def enough_replications(precision: float) -> int:
    """If none of this many met some fate, its probability is below `precision`, with 95% confidence."""
    return math.ceil(3 / min(precision, 0.03))


def run_transient(ensemble: Ensemble, columns: Columns, times: Floats, precision: float) -> Outcome:
    """Add replications until the means at `times` reach `precision`. Raises `LimitError` if no round finishes."""
    spans = np.diff(times, prepend=0.0)
    ensemble.begin(len(spans), 0)
    outcome, each = None, 1
    may_branch, horizon = bool((columns.slots.copies < _MANY_COPIES).any()), float(spans.sum())
    while ensemble.run(spans, each):
        sample = columns.collect(ensemble)
        conclusions = ensemble.monitor.conclusions(ensemble.streams, sample, horizon, 0.0)
        outcome = Outcome(sample, horizon, conclusions, may_branch=may_branch)
        if (wanted := _widened(ensemble, outcome, precision)) == each:
            return replace(outcome, finished=True)
        each = wanted
    return outcome or _too_slow(ensemble, horizon)


def run_long(ensemble: Ensemble, columns: Columns, precision: float) -> Outcome:
    """Double the replications' length until the warm-up is a small part of it, and then add replications."""
    ensemble.begin(BATCHES, HALF)
    horizon, each = 4 * ensemble.pilot_time, 1
    outcome = batches = None
    while ensemble.run(np.full(BATCHES, horizon / BATCHES), each):
        batches = columns.collect(ensemble)
        outcome = _judge(ensemble, batches, horizon)
        if outcome.conclusions.too_short and horizon > _LONGEST_HORIZON:
            break
        if outcome.conclusions.too_short or not outcome.settled or _worth_waiting(ensemble, outcome, each):
            horizon, each = 2 * horizon, _lengthen(ensemble, each)
        elif (wanted := _widened(ensemble, outcome, precision)) > each:
            each = wanted
        else:
            return replace(outcome, finished=True)
    if outcome is None or batches is None:
        return _too_slow(ensemble, horizon)
    if outcome.conclusions.too_short:
        raise ConvergenceError(
            f"the simulation ended at time {outcome.horizon:.3g} without an answer: {outcome.conclusions.too_short}. "
            f"Raise {option('time_limit')}, or use an exact method"
        )
    drift = outcome.sample.relative(warm_up.drift(batches, HALF // 2, false_alarm=1e-4))
    if drift.max(initial=0.0) > precision:
        raise ConvergenceError(
            f"the simulation was still warming up at its time limit of {ensemble.time_limit:g} s: "
            f"{columns.describe(int(drift.argmax()))} had not settled by time {outcome.horizon:.3g}. {_ADVICE}"
        )
    return outcome


def _too_slow(ensemble: Ensemble, horizon: float) -> Outcome:
    passed = f"the time limit of {ensemble.time_limit:g} s passed before {STREAMS} replications had reached"
    if horizon == math.inf:
        raise LimitError(
            f"{passed} the end of {ensemble.monitor.subject}, which may be very long or unbounded. "
            "A rare event needs an exact method"
        )
    raise LimitError(f"{passed} time {horizon:.3g}. {_ADVICE}")


def _judge(ensemble: Ensemble, batches: Sample, horizon: float) -> Outcome:
    dropped, memory = warm_up.warm_up(batches), warm_up.memory(batches)
    start = horizon * (dropped or HALF) / BATCHES
    several_fates = memory >= _SEPARATE
    settled = dropped is not None and (warm_up.memory(batches, own_levels=True) if several_fates else memory) <= _MIXED
    snapshots = np.concatenate([stream.snapshots for stream in ensemble.streams])
    means = np.sum([stream.tally[HALF:].mean(axis=0) for stream in ensemble.streams], axis=0) / batches.replications
    counts, throughputs = np.split(means, [snapshots.shape[1]])
    slow = warm_up.slow_activities(ensemble.meter, snapshots, counts, throughputs, horizon - start)
    return Outcome(
        batches.after(dropped or HALF),
        horizon,
        ensemble.monitor.conclusions(ensemble.streams, batches, horizon, start),
        start,
        settled=settled,
        several_fates=several_fates,
        may_branch=several_fates or batches.deadlocks > 0 or warm_up.has_passing_states(batches),
        slow=slow if len(slow.activities) else None,
    )


def _seconds(ensemble: Ensemble, factor: float) -> float:
    """The nominal time that `factor` times the present sample would take."""
    return factor * ensemble.count(EFFORT) / EFFORT_PER_SECOND


def _affordable(ensemble: Ensemble) -> float:
    return min(ensemble.time_limit, _LONGEST_PLAN) / 3


def _worth_waiting(ensemble: Ensemble, outcome: Outcome, each: int) -> bool:
    """Whether replications long enough to see one more of the slow activities are within reach."""
    if outcome.slow is None:
        return False
    factor = outcome.slow.windows.min() / (outcome.horizon - outcome.dropped)
    # Where little happens, the effort goes into keeping the tally, and does not grow with the horizon.
    return ensemble.count(EVENTS) < 100 * each * STREAMS or _seconds(ensemble, factor / each) < _affordable(ensemble)


def _lengthen(ensemble: Ensemble, each: int) -> int:
    """Prepare for a horizon twice as long. Returns the number of replications for each stream."""
    if each > 1:
        ensemble.begin(BATCHES, HALF)
        return each // 2
    for stream in ensemble.streams:
        stream.tally[:HALF] = (stream.tally[::2] + stream.tally[1::2]) / 2
        stream.tally[HALF:] = 0.0
        stream.recorder.lengthen()
        stream.path.counters[[FINISHED, DEADLOCKS, RESTART, SPAN]] = 0, 0, 0, HALF
    return 1


def _widened(ensemble: Ensemble, outcome: Outcome, precision: float) -> int:
    """The number of replications for each stream in the next round, which is the present one if it will do."""
    sample, reached = outcome.sample, outcome.precision
    factor = 1.0 if reached <= precision else max(1.25, 1.2 * min(reached / precision, 10) ** 2)
    for_fates = enough_replications(precision) / sample.replications
    if _seconds(ensemble, for_fates) < (_affordable(ensemble) if outcome.may_branch else _SPARE_SECONDS):
        factor = max(factor, for_fates)
    # A round that the time limit cuts short is lost, so long rounds grow slowly.
    most = 16 if _seconds(ensemble, 16) < min(1.0, _affordable(ensemble)) else 2
    return math.ceil(sample.replications // STREAMS * min(factor, most))
