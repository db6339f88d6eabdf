"""Whether the replications have forgotten where they started, and whether they have seen all that can happen."""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.routes.simulation.sample import Sample, standard_error, student
from pepaqn.system.rates.tables import ACTIVE, IMMEDIATE, ONE_COPY

BATCHES = 16
HALF = BATCHES // 2

_FALSE_ALARM = 0.02  # the chance of finding drift where there is none, over all the columns
_ROUNDING = 1e-9
_FIRINGS = 5  # an activity has been seen once each replication can expect this many
_LEAST_EXPOSURE = 0.05


def drift(sample: Sample, first: int, false_alarm: float = _FALSE_ALARM) -> Floats:
    """For each column, how far batches `first` to 2 × `first` lie from the second half, where chance cannot explain it.

    The streams are independent, so this is a paired t-test that needs no assumption about correlation in time.
    """
    differences = sample.means[:, first : 2 * first].mean(axis=1) - sample.means[:, HALF:].mean(axis=1)
    if first == HALF // 2:
        late = sample.means[:, HALF : 3 * first].mean(axis=1) - sample.means[:, 3 * first :].mean(axis=1)
        differences = np.stack([differences, late], axis=1)
    gap = np.abs(differences.mean(axis=0))
    chance = student(false_alarm / max(gap.size, 1)) * standard_error(differences)
    noise = chance + _ROUNDING * np.abs(sample.means[:, HALF:]).mean(axis=(0, 1))
    found: Floats = np.atleast_2d(np.where(gap > noise, gap, 0.0)).max(axis=0)
    return found


def warm_up(sample: Sample) -> int | None:
    """The batches to drop: twice as many as show any drift, which leaves a bias far below what a test can find."""
    dropped = None
    for first in (4, 2, 1):
        if drift(sample, first).any():
            break
        dropped = 2 * first
    return dropped


def memory(sample: Sample, own_levels: bool = False) -> float:
    """The greatest correlation between successive batches of the second half, among the means that are not rare.

    It is near 0 if a batch outlasts the model's memory, and near 1 if each replication keeps to a level of its own,
    unless deviations are taken from those `own_levels`.
    """
    late = sample.after(HALF)
    deviations = sample.means[:, HALF:] - (late.means[:, None] if own_levels else late.mean)
    spread = (deviations**2).mean(axis=(0, 1)) * (HALF / (HALF - 1) if own_levels else 1)
    steps = (np.diff(deviations, axis=1) ** 2).mean(axis=(0, 1))
    varied = (np.abs(late.mean) >= late.rare / 10) & (late.relative(np.sqrt(spread)) > _ROUNDING)
    return float((1 - steps[varied] / (2 * spread[varied])).max(initial=0.0))


def has_passing_states(sample: Sample) -> bool:
    """Whether most streams met a local state early on that none met in the second half."""
    met = sample.means[..., sample.columns.population] > 0
    return bool(((met[:, 0].mean(axis=0) > 0.5) & ~met[:, HALF:].any(axis=(0, 1))).any())


class SlowActivities(NamedTuple):
    activities: Ints
    rates: Floats  # how fast each fires while it can
    windows: Floats  # how long a replication must be watched to see it


def slow_activities(
    meter: FlowMeter, snapshots: Floats, counts: Floats, throughputs: Floats, window: float
) -> SlowActivities:
    """The activities that change the state, could fire late in the run, and are too slow to fire often in `window`.

    Their flows are measured in `snapshots` of the state. The flow of an activity with no partner and a constant rate
    follows from the mean `counts`, however seldom it is enabled. A fast activity of a rare state is not slow.
    `throughputs` are the channels' means.
    """
    tables = meter.tables
    total, enabled = np.zeros(len(meter.source)), np.zeros(len(meter.source))
    for state, times in zip(*np.unique(snapshots, axis=0, return_counts=True), strict=True):
        flows = meter.checked(state).activity
        total += times * flows
        enabled += times * (flows > 0)
    rates, exposure = total / np.maximum(enabled, 1), enabled / len(snapshots)
    alone = (tables.node_parent[meter.leaf] < 0) & (tables.node_kind[meter.leaf] == ONE_COPY)
    missed = alone & (tables.activity_register == 0) & (enabled == 0) & (counts[meter.source] > 0)
    rates[missed] = tables.activity_factor[missed]
    if tables.has_immediates:
        unlikely = _unlikely_branches(meter, throughputs) * (enabled == 0)
        rates, exposure = rates + unlikely, np.where(unlikely > 0, 1.0, exposure)
    windows = _FIRINGS / (rates * np.maximum(exposure, _LEAST_EXPOSURE))
    slow = np.flatnonzero((rates > 0) & (windows > window) & (tables.activity_target != meter.source))
    slow = slow[np.argsort(rates[slow], kind="stable")]
    return SlowActivities(slow, rates[slow], windows[slow])


def _unlikely_branches(meter: FlowMeter, throughputs: Floats) -> Floats:
    """A bound on the flow of each activity whose constant weight is small beside its rivals' in its local state.

    Snapshots never show a state with immediate actions, so the bound is a share of the rivals' throughputs.
    """
    tables = meter.tables
    channel = (np.cumsum(tables.node_parent < 0) - 1)[meter.leaf]
    weighted = (meter.mode != ACTIVE) & np.isin(channel, channel[meter.mode == IMMEDIATE])
    weight = tables.activity_factor * (weighted & (tables.activity_register == 0))
    share = np.nan_to_num(weight / np.bincount(meter.source, weight)[meter.source])
    flows = np.bincount(meter.source, throughputs[channel] * weighted)[meter.source]
    return np.where(share < _LEAST_EXPOSURE, share * flows, 0.0)
