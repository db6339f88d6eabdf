"""Multilevel aggregation: sweeps balance neighbours, and a smaller chain of aggregates balances regions.

The smaller chain's rates are flows over weights. Nothing is subtracted, so the weights stay positive, and the
weakest link between two regions is seen as clearly as the strongest.

Horton and Leutenegger, "A multi-level solution algorithm for steady-state Markov chains". The aggregates are chosen
as in Notay, "An aggregation-based algebraic multigrid method".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import totals
from pepaqn.markov.steady.gauss_seidel import FLOOR, RELIABLE
from pepaqn.markov.steady.gth import dense_stationary
from pepaqn.markov.steady.inflows import Inflows, rate_at
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel, run

_COARSEST = 64
_NEARLY_STRONGEST = 0.25
_LEAST_SHARE = 0.02  # of an aggregate's whole flow, for a link to be one that sweeps can balance
_LEAST_RATE = 1e-50 * FLOOR  # underflow must not cut a link
_UNSET = 0xFFFFFFFF


@dataclass(frozen=True, eq=False)
class _Grouping:
    """State i is in `aggregate[i]`. Transition k adds to entry `slot[k] - 1` of the coarse `source`, if any."""

    aggregate: Ints
    slot: Ints
    start: Ints
    source: Ints

    def coarsen(self, chain: Inflows, weight: Floats) -> tuple[Inflows, Floats]:
        """The chain of aggregates, and their weights."""
        mass, exit_rate = np.zeros((2, len(self.start) - 1))
        rates = np.zeros(len(self.source) + 1)
        coarse = self.aggregate, self.slot, self.source, mass, rates, exit_rate
        run(_coarsen, chain.source, chain.code, chain.rates, weight, *coarse, steps=ALWAYS_COMPILED)
        return Inflows(self.start, self.source, None, rates[1:], exit_rate), mass


@dataclass(frozen=True)
class CycleSetting:
    """How bold a multilevel cycle is."""

    pairings: int  # an aggregate has about 2^pairings states
    boost: float  # the power to which corrections are raised, since aggregates correct smooth errors too little
    cautious: bool  # whether sweeps are


class Hierarchy:
    """The aggregates of each level, chosen from the flows of the first cycle."""

    def __init__(self, setting: CycleSetting) -> None:
        self._setting = setting
        self._groupings: list[_Grouping] = []

    def cycle(self, chain: Inflows, weight: Floats, sweeps: int, level: int = 0) -> None:
        """Improve the weights in place, with `sweeps` sweeps before and after each correction."""
        if chain.size <= _COARSEST:
            weight[:] = np.maximum(_solve_coarsest(chain, weight), FLOOR)
            return
        chain.sweep(weight, sweeps, cautious=self._setting.cautious)
        if level == len(self._groupings):
            self._groupings.append(_group(chain, weight, self._setting.pairings))
        grouping = self._groupings[level]
        coarse, mass = grouping.coarsen(chain, weight)
        balanced = mass.copy()
        twice = coarse.size > _COARSEST and 3 * len(coarse.source) < len(chain.source)
        for _ in range(2 if twice else 1):
            self.cycle(coarse, balanced, sweeps, level + 1)
        correction = balanced / balanced.sum() / mass
        if twice or coarse.size <= _COARSEST:  # one coarse cycle may overshoot, which a boost would compound
            correction *= np.clip(correction * mass.sum(), 0.5, 2) ** (self._setting.boost - 1)
        run(_correct, weight, grouping.aggregate, correction, steps=ALWAYS_COMPILED)
        chain.sweep(weight, sweeps, cautious=self._setting.cautious)

    def imbalance(self, chain: Inflows, weight: Floats) -> float:
        """The greatest relative change that one step would make on any level. Those of a cycle might cancel."""
        worst = 0.0
        for grouping in self._groupings:
            swept = weight.copy()
            chain.sweep(swept, 1)
            worst = max(worst, difference(swept / swept.sum(), weight / weight.sum()))
            chain, weight = grouping.coarsen(chain, weight)
        return max(worst, difference(_solve_coarsest(chain, weight), weight / weight.sum()))


def aggregated_chains(chain: Inflows, weight: Floats) -> Iterator[tuple[Ints, Inflows, Floats]]:
    """Ever smaller chains, each with the aggregate of each state of the one before, and its weights."""
    while chain.size > _COARSEST:
        grouping = _group(chain, weight, 2)
        chain, weight = grouping.coarsen(chain, weight)
        yield grouping.aggregate, chain, weight


def difference(first: Floats, second: Floats, least: float = RELIABLE) -> float:
    """The spread of the relative differences between two distributions, in which weights below `least` fade out."""
    ratio = first + least
    ratio /= second + least
    return float(np.log(ratio.max() / ratio.min()))


def _solve_coarsest(chain: Inflows, weight: Floats) -> Floats:
    size = chain.size
    if size == 1:
        return np.ones(1)
    cells = chain.source * size + np.repeat(np.arange(size), np.diff(chain.start))
    rates = totals(cells, chain.rates if chain.code is None else chain.rates[chain.code], size * size)
    return dense_stationary(rates.reshape(size, size), int((weight * chain.exit_rate).argmax()))


def _group(chain: Inflows, weight: Floats, pairings: int) -> _Grouping:
    """Pair the states, and then pair the pairs."""
    whole = grouping = _pair_up(chain, weight, np.zeros(chain.size))
    least_flow = _LEAST_SHARE * weight * chain.exit_rate
    for _ in range(pairings - 1):
        chain, weight = grouping.coarsen(chain, weight)
        if chain.size <= _COARSEST:
            break
        least_flow = totals(grouping.aggregate, least_flow, chain.size)
        grouping = _pair_up(chain, weight, least_flow)
        slot = np.append(np.uint32(0), grouping.slot).take(whole.slot)
        whole = _Grouping(grouping.aggregate.take(whole.aggregate), slot, grouping.start, grouping.source)
    return whole


def _pair_up(chain: Inflows, weight: Floats, least_flow: Floats) -> _Grouping:
    aggregate, following = np.full((2, chain.size), _UNSET, np.uint32)
    leader = np.empty(chain.size, np.uint32)
    count = run(_pair, *chain.arrays, weight, least_flow, aggregate, leader, following, steps=ALWAYS_COMPILED)
    start, latest = np.zeros(count + 1, np.uint32), np.zeros(count, np.uint32)
    slot, source = np.empty_like(chain.source), np.empty_like(chain.source)
    members = aggregate, leader, following
    run(_link, chain.start, chain.source, *members, latest, slot, start, source, steps=ALWAYS_COMPILED)
    return _Grouping(aggregate.copy(), slot, start, source[: start[-1]].copy())


@kernel
def _pair(
    start: Ints,
    source: Ints,
    code: Ints | None,
    rates: Floats,
    weight: Floats,
    least_flow: Floats,
    aggregate: Ints,
    leader: Ints,
    following: Ints,
) -> int:
    """Pair each state with one that feeds it strongly, or else add it to the pair that feeds it most.

    An aggregate's members are listed from `leader` through `following`.
    """
    count = 0
    for j in range(len(weight)):
        if aggregate[j] != _UNSET:
            continue
        most, strongest, most_free, strongest_free = 0.0, source[0], 0.0, source[0]
        for k in range(start[j], start[j + 1]):
            i = source[k]
            inflow = weight[i] * rate_at(code, rates, k)
            if inflow > most:
                most, strongest = inflow, i
            if inflow > most_free and aggregate[i] == _UNSET:
                most_free, strongest_free = inflow, i
        pairs = most_free >= _NEARLY_STRONGEST * most and most_free > least_flow[j]
        head = leader[aggregate[strongest]] if aggregate[strongest] != _UNSET else strongest
        if not pairs and most > least_flow[j] and (strongest == head or following[head] == strongest):
            aggregate[j] = aggregate[strongest]
            if following[head] != _UNSET:  # the first pair stays at the head of the list
                head = following[head]
            following[j], following[head] = following[head], j
            continue
        aggregate[j], leader[count] = count, j
        if pairs:
            aggregate[strongest_free], following[j] = count, strongest_free
        count += 1
    return count


@kernel
def _link(
    start: Ints,
    source: Ints,
    aggregate: Ints,
    leader: Ints,
    following: Ints,
    latest: Ints,
    slot: Ints,
    coarse_start: Ints,
    coarse_source: Ints,
) -> None:
    """Find the transitions between aggregates. `latest` holds the last slot given to each as a source."""
    used = 0
    for group in range(len(latest)):
        row_begins, j = used, leader[group]
        while j != _UNSET:
            for k in range(start[j], start[j + 1]):
                other = aggregate[source[k]]
                if other != group and latest[other] <= row_begins:
                    coarse_source[used] = other
                    used += 1
                    latest[other] = used
                slot[k] = 0 if other == group else latest[other]
            j = following[j]
        coarse_start[group + 1] = used


@kernel
def _coarsen(
    source: Ints,
    code: Ints | None,
    rates: Floats,
    weight: Floats,
    aggregate: Ints,
    slot: Ints,
    coarse_source: Ints,
    mass: Floats,
    coarse_rates: Floats,
    coarse_exit_rate: Floats,
) -> None:
    for i in range(len(weight)):
        mass[aggregate[i]] += weight[i]
    for k in range(len(source)):
        coarse_rates[slot[k]] += weight[source[k]] * rate_at(code, rates, k)
    for k in range(len(coarse_source)):
        coarse_rates[k + 1] = max(coarse_rates[k + 1] / mass[coarse_source[k]], _LEAST_RATE)
        coarse_exit_rate[coarse_source[k]] += coarse_rates[k + 1]


@kernel
def _correct(weight: Floats, aggregate: Ints, correction: Floats) -> None:
    for i in range(len(weight)):
        weight[i] *= correction[aggregate[i]]
