"""Grow a region of states until its edge no longer matters.

Each round solves the chain on the region, drops the states that have come to nothing, and searches breadth first from
those at the edge that make up the error. So the region moves to where the probability is, and takes its shape.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.limits import Limits
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.truncation.levels import Levels
from pepaqn.runtime import progress
from pepaqn.statespace import Chain
from pepaqn.statespace.region import Region, RegionExploration

FIRST_STATES = 1_500
_TAKEN_WHOLE = 20_000  # states, if there are no more: it costs little, and no well is missed
_QUICKENING = 1.12  # of the least growth, from round to round
_TRUSTED_TREND = 30_000  # states, from which on a search that seems hopeless is given up
_MOST_ROUNDS = 300
_NEAR_CUT = 1e-6  # the error at the rest of the edge, over that at a cut, at which the cut must move
_COARSER = 10  # the error of the region that results are compared with, over that of their own


@dataclass(frozen=True, eq=False)
class Survey:
    """A `chain` on the `kept` states of a region, and its `solution` for a `ChainSolver`.

    `weight` says how much each state matters, and `errors` what each state at the edge adds to the error. If that
    `is_proved`, their sum and `slack` bound the chance that a path of the true chain differs from the kept one's.
    """

    region: Region
    kept: Bools
    chain: Chain
    solution: Any
    weight: Floats
    errors: Floats
    is_proved: bool
    slack: float = 0.0

    @cached_property
    def error(self) -> float:
        return float(self.errors.sum())

    @cached_property
    def is_whole(self) -> bool:
        return self.is_proved and not self.region.rate_into(~self.kept)[self.kept].any()


class Aim(ABC):
    """What one submodel's region is for. It may remember earlier rounds."""

    is_long_run = False

    @abstractmethod
    def survey(self, region: Region, usable: Bools) -> Survey:
        """Solve on as many of the `usable` states as make sense."""

    def retained(self, survey: Survey, negligible: float, tolerance: float) -> Bools:
        """The kept states that go on to the next round. What is `negligible` beside this error may not stay so."""
        return survey.kept & ~lightest(survey.weight, tolerance / 100)

    def carry(self, survey: Survey, retained: Bools) -> None:  # noqa: B027
        """Note that the next region begins with these states."""

    def accepts(self, survey: Survey) -> bool:
        """False if, small as its error is, the search must begin again."""
        return True


def lightest(weight: Floats, total: float) -> Bools:
    """Marks the least weights, up to this total. Equal ones are marked alike."""
    ordered = np.sort(weight)
    count = int(np.searchsorted(np.cumsum(ordered), total, side="right"))
    return weight < (ordered[count] if count < len(weight) else math.inf)


def grow(submodel: Submodel, aim: Aim, tolerance: float, limits: Limits) -> Survey:
    """The survey of a region whose error is within the tolerance.

    Raises:
        NarrowWindowError: The region needs to go beyond a cut of an unbounded model.
        LimitError: It needs too many states.
    """
    exploration, levels = RegionExploration(submodel.system, limits, submodel.roles), Levels(submodel.system)
    first = _TAKEN_WHOLE if exploration.bound <= _TAKEN_WHOLE else FIRST_STATES
    region, least = exploration.nearest(max(1, min(first, limits.states // 8))), float(FIRST_STATES)
    for _ in range(_MOST_ROUNDS):
        barred, lossy = levels.edges(region, aim.is_long_run)
        survey = aim.survey(region, region.settled(region.inside & ~barred))
        if (lossy & survey.kept).any():
            survey = replace(survey, errors=np.maximum(survey.errors, survey.weight * lossy), is_proved=False)
        progress.report("Widening the window", region.size, None)
        if survey.error <= tolerance:
            if aim.is_long_run and (rising := levels.rising(region, survey.weight)):
                raise rising
            if aim.accepts(survey):
                return survey
            return grow(submodel, aim, tolerance, limits)
        barred = region.leading_to(barred, region.vanishing)
        passable = region.inside & ~barred & (region.vanishing | ~survey.kept)
        at_cut = survey.errors * (lossy | (region.rate_into(region.leading_to(barred, passable)) > 0))
        beyond = region.leading_to(~region.inside & ~barred, passable)
        elsewhere = survey.errors * (region.rate_into(beyond) > 0)
        if elsewhere.sum() <= max(tolerance / 2, _NEAR_CUT * at_cut.sum()) and at_cut.any():
            raise levels.too_narrow(region, survey.weight, at_cut.sum(), tolerance, aim.is_long_run)

        error = float(elsewhere.sum())
        negligible = max(tolerance, error * min(error, 0.01)) / 10
        retained = aim.retained(survey, min(negligible, 1e-3), tolerance)
        hot = ~lightest(elsewhere, negligible) & (elsewhere > 0)
        retained |= hot
        seeds = region.reached_from(hot, passable) & ~region.inside & ~barred
        retained |= passable & (region.reached_from(hot, passable) | region.reached_from(retained, region.vanishing))
        size, least = int(retained.sum()), least * _QUICKENING
        share = min(1.5 * (_digits(error, tolerance) - 1) + 0.3, 1.5)
        count = max(int(seeds.sum()), int(min(least, limits.states / 8)), int(size * share))
        foreseen = size * _digits(error, tolerance) if aim.is_long_run and size > _TRUSTED_TREND else size
        if foreseen + seeds.sum() >= limits.states or not seeds.any():
            what = f"a window of {size:,} states still has a probability of {min(survey.error, 1):.1g} at its edge"
            raise limits.exceeded("states", what)
        aim.carry(survey, retained)
        del survey
        region = exploration.extended(region, retained, seeds, min(count, (limits.states - size) // 2 + 1))
    raise limits.exceeded("states", f"the window is still moving after {_MOST_ROUNDS} rounds")


def _digits(error: float, tolerance: float) -> float:
    """How many times as many digits the tolerance has. In two dimensions, the states needed grow about so."""
    return math.log(tolerance) / math.log(min(max(error, tolerance), 0.5))


def coarser(survey: Survey, aim: Aim) -> Survey:
    """The survey of a smaller region. The change in a result between the two estimates that result's error."""
    if survey.error + survey.slack == 0:
        return survey
    region = survey.region
    # The state with the most error must go, however slowly it leaks, or nothing might change.
    light = max(_COARSER * survey.errors.max(), survey.weight[survey.errors.argmax()] * bool(survey.error))
    heavy = survey.weight > min(light, 1e-3 * survey.weight.max())
    return aim.survey(region, region.settled(survey.kept & (heavy | region.vanishing)))
