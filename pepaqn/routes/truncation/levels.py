"""The levels of an unbounded model's queues: where its window ends, and how far to move that end."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.diagnostics import listing
from pepaqn.errors import LimitError
from pepaqn.markov.generator import totals
from pepaqn.statespace import Chain
from pepaqn.statespace.region import Region
from pepaqn.system.automaton import Automaton
from pepaqn.system.names import split_name
from pepaqn.system.system import System
from pepaqn.system.window import Cut

_LEAST_FACTOR, _MOST_FACTOR = 1.25, 4.0
_SPAN, _CLIMB = 2, 2.0  # levels that are added up, and the factor by which they must have risen


class NarrowWindowError(LimitError):
    """The states that matter go beyond the window. `levels` has a further level for some of its cuts, by name.

    If the long run is pressed against the `drifting` cuts, `load` is their rate of growth over their rate of decline
    at high levels. Over time, `lost` is the chance that a path reaches the end of an index.
    """

    def __init__(
        self,
        *arguments: object,
        levels: Mapping[str, int] | None = None,
        drifting: tuple[Cut, ...] = (),
        load: float = 0.0,
        lost: float = 0.0,
    ) -> None:
        super().__init__(*arguments)
        self.levels, self.drifting, self.load, self.lost = levels or {}, drifting, load, lost


class Levels:
    """The cuts of one submodel."""

    def __init__(self, system: System) -> None:
        self.system, self.cuts = system, system.cuts

    def edges(self, region: Region, is_long_run: bool) -> tuple[Bools, Bools]:
        """The states whose transitions are not the model's: those to leave out, and those to keep, which lose jobs.

        A full queue that blocked those that feed it would make them drift too, so the long run keeps an index's edge.
        """
        barred, lossy = np.zeros((2, region.explored.size), bool)
        for cut in self.cuts:
            may_lose = is_long_run and not cut.is_stream and not self.system.immediate_actions
            marks = lossy if may_lose else barred
            marks |= region.explored.formula_values(cut.at_edge) != 0
        return barred, lossy

    def of(self, chain: Chain, cut: Cut) -> Floats:
        """The level in each state: a stream's jobs, or the size of an index."""
        if cut.is_stream:
            return cut.level - chain.form_values(((cut.name, 1.0),))
        return chain.form_values(self._forms[cut])

    @cached_property
    def _forms(self) -> dict[Cut, tuple[tuple[str, float], ...]]:
        forms = {}
        for cut in (cut for cut in self.cuts if not cut.is_stream):
            levels: dict[str, float] = {}
            for number in self.system.cut_components(cut):
                levels |= _index_sizes(self.system.components[number].automaton, cut)
            forms[cut] = tuple(levels.items())
        return forms

    def rising(self, region: Region, weight: Floats) -> NarrowWindowError | None:
        """The error for a cut towards which the probability, small as it is, climbs out of a valley."""
        for cut in self.cuts:
            marginal = np.bincount(self.of(region.explored, cut)[weight > 0].astype(int), weight[weight > 0])
            seen = marginal[marginal.argmax() :][marginal[marginal.argmax() :] > 0]
            if len(marginal) >= cut.level - 1 and len(seen) > 2 * _SPAN:
                sums = np.convolve(seen, np.ones(_SPAN), "valid")
                if sums[-1] > max(sums[-1 - _SPAN], _CLIMB * sums.min()):
                    message = f"the probability rises again towards the level {cut.level:,} of {cut.name}"
                    return NarrowWindowError(message, levels={cut.name: 2 * cut.level})
        return None

    def too_narrow(
        self, region: Region, weight: Floats, error: float, tolerance: float, is_long_run: bool
    ) -> NarrowWindowError:
        """The error for a region whose states of this `weight` make this `error` at the cuts."""
        chain = region.explored
        levels = {cut: self.of(chain, cut) for cut in self.cuts}
        near = region.reached_from(weight > tolerance / region.size, region.inside & (weight == 0))
        reached = [cut for cut in self.cuts if chain.formula_values(cut.at_edge)[near].any()] or self.cuts
        reached += [cut for cut in self.cuts if cut not in reached and levels[cut][near].max() > 0.9 * cut.level]
        factor = 1.1 * math.log(tolerance) / math.log(min(max(error, tolerance), 0.5))
        drifting: tuple[Cut, ...] = ()
        load = 0.0
        if is_long_run:
            drifting = tuple(cut for cut in reached if weight @ levels[cut] > cut.level / 4)
        if drifting:
            total = sum(levels[cut] for cut in drifting) + np.zeros(chain.size)
            load = _load(region, weight * (total > total[near].max() / 2), total, self.edges(region, True)[1])
        wanted = {}
        for cut in reached:
            level = cut.level * min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)
            if is_long_run:
                whole = weight * (levels[cut] <= cut.level)  # a sum of indices goes higher, where states are missing
                steps = 1.1 * _levels_to_fall(whole, levels[cut], math.log(error / tolerance)) + 2
                level = min(level, max(cut.level + steps, cut.level * _LEAST_FACTOR))
            wanted[cut.name] = math.ceil(max(level, 2 * cut.level if cut.is_stream else 0))
        # Queues that rise together must meet their cuts together, or the load of one alone would be taken.
        wanted |= {cut.name: max(wanted[each.name] for each in drifting) for cut in drifting}
        names = listing((cut.name for cut in reached), 4)
        message = f"the states that matter go beyond the level {max(cut.level for cut in reached):,} of {names}"
        lost = 0.0 if is_long_run or any(cut.is_stream for cut in reached) else error
        return NarrowWindowError(message, levels=wanted, drifting=drifting, load=load, lost=lost)


def _index_sizes(automaton: Automaton, cut: Cut) -> dict[str, float]:
    """Each local state's sum of the indices that go as far as the cut. One with no name has that of a predecessor."""
    names = [name for state in range(len(automaton.states)) for name in automaton.members(state)]
    indexed = {name: found for name in names if (found := split_name(name))}
    unbounded = {
        (process, place)
        for process, indices in indexed.values()
        for place, index in enumerate(indices)
        if abs(index) > 0.75 * cut.level
    }
    sizes = {
        name: float(sum(abs(index) for place, index in enumerate(indices) if (process, place) in unbounded))
        for name, (process, indices) in indexed.items()
    }
    if automaton.composition is None:
        for name, activities in zip(automaton.states, automaton.activities, strict=True):
            for target in (automaton.states[activity.target] for activity in activities):
                if "(" in target[:1] or (target not in sizes and not target.isidentifier()):
                    sizes.setdefault(target, sizes.get(name, 0.0))
    return sizes


def _levels_to_fall(weight: Floats, level: Floats, fall: float) -> float:
    """How many more levels it takes for the logarithm of their probability to fall so far, on a fitted parabola."""
    marginal = np.bincount(level[weight > 0].astype(int), weight[weight > 0])
    span = max(len(marginal) // 50, 2)
    sums = marginal[-4 * span : -span]
    if len(sums) < 3 * span or not sums.reshape(3, span).sum(axis=1).all():
        return math.inf
    lower, middle, upper = np.log(sums.reshape(3, span).sum(axis=1))
    bend = max(2 * middle - lower - upper, 0.0)
    slope = middle - upper + 2 * bend
    root = math.sqrt(slope**2 + 2 * bend * max(fall, 0.0))
    return float(span * 2 * fall / (slope + root)) if slope + root > 1e-9 else math.inf


def _load(region: Region, weight: Floats, level: Floats, lossy: Bools) -> float:
    """The mean rate of rising over that of falling, suppressed jumps included.

    In a `lossy` state, an action counts as changing the level by as much as it does elsewhere.
    """
    steps = level[region.explored.generator.target] - level[region.sources]
    flows: Floats = sum(region.flows(weight), np.zeros(len(steps)))
    action, count = region.explored.rate_action[region.explored.generator.rate_index], len(region.explored.actions)
    sound = flows * ~lossy[region.sources]
    seen, every = totals(action, sound, count), totals(action, flows, count)
    scale = np.divide(every, seen, out=np.zeros(count), where=seen > 0)
    rising, falling = (scale @ totals(action, sound * np.maximum(sign * steps, 0), count) for sign in (1, -1))
    return float(rising / falling) if falling else math.inf
