"""Token pools and caps on a population that leave a network its product form.

Forbidding some states leaves the rest in proportion, provided that the flows which are stopped balance (Kelly,
"Reversibility and Stochastic Networks"): each place must get back from every higher level as much as it sends there.
That holds if the jobs' routes are reversible, and if they enter a subnetwork from one place and return to it.
"""

import math
from collections import defaultdict

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.graphs import reachable, reversed_links
from pepaqn.routes.product_form.counting import counts_of_states
from pepaqn.routes.product_form.description import RecognisedNetwork
from pepaqn.routes.product_form.recognition.assembly import assemble_network
from pepaqn.routes.product_form.recognition.draft import Draft
from pepaqn.routes.product_form.recognition.jobs import JobReader
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.routing import MOST_PLACES
from pepaqn.routes.product_form.recognition.sharing import moves_several
from pepaqn.routes.product_form.recognition.trackers import Tracker, find_trackers, without_trackers
from pepaqn.routes.product_form.varying.description import JobFamily, Stratum, VaryingNetwork
from pepaqn.routes.product_form.varying.gates import CountBound, has_gates, without_gates
from pepaqn.system.system import System

_ROUNDING = 1e-11


def with_caps(system: System) -> VaryingNetwork | None:
    """None unless the system is made of jobs, servers, and pools or gates. Raises `RefusedError`."""
    joint = [channel for channel in system.channels if moves_several(system, channel)]
    pools = find_trackers(system, joint, passive_first=True) if joint else []
    if (not pools and (joint or not has_gates(system))) or any(pool.room < 1 for pool in pools):
        return None
    free = without_trackers(system, pools) if pools else system
    if any(moves_several(free, channel) for channel in free.channels):
        return None
    if any(len(part.automaton.states) > MOST_PLACES for part in free.components):
        return None
    free, gated = without_gates(free)
    named = {bound: f"the cap on {listed(name for name, _ in bound.form)}" for bound in gated}
    named |= {bound: pool.component.name for pool in pools for bound in _bounds_of(pool)}
    if not named:
        return None
    bounds, names = list(named), listed(named.values())
    caps = _room(free, bounds, names)

    draft = Draft()
    JobReader(free, list(range(len(free.components))), free.channels).read(draft)
    markers = {pool.marker for pool in pools}
    marked = [(p, [m for m in p.members if m[0] in markers]) for each in draft.classes for p in each.places.values()]
    for pool in pools:
        pool.restore(draft)
    for place, own in marked:
        place.members = (*place.members, *own)
    recognised = assemble_network(draft, [*system.holders, *markers], needs_station=False)
    if not recognised.places:
        return None

    levels = counts_of_states(recognised, [bound.form for bound in bounds]).weights.astype(np.int64)
    families = tuple(_family(recognised, column, levels, names) for column in range(len(recognised.classes)))
    account = (
        f"The jobs are held back only by {names}, and each place gets back from beyond that as many as it sends. "
        "So the states that remain keep the proportions of the product form."
    )
    return VaryingNetwork(recognised, families, account, caps)


def _bounds_of(pool: Tracker) -> list[CountBound]:
    """Those ends of its range that the jobs can reach and would pass."""
    bounds = [CountBound(((pool.marker, -1.0),), pool.offset)] if pool.offset < 0 else []
    if pool.offset + pool.most > pool.capacity:
        bounds.append(CountBound(((pool.marker, 1.0),), pool.capacity - pool.offset))
    return bounds


def _room(system: System, bounds: list[CountBound], names: str) -> Ints:
    """The caps, with each job's level measured from its least.

    The jobs must all be able to get down to that, and one of them from there to anywhere. Then nothing stays blocked.
    """
    weights = [np.array([part.automaton.weights(bound.form) for bound in bounds]).T for part in system.components]
    least = sum(part.copies * own.min(axis=0) for part, own in zip(system.components, weights, strict=True))
    caps: Ints = (np.array([bound.most for bound in bounds]) - least).astype(np.int64)
    for component, own in zip(system.components, weights, strict=True):
        levels, states = own - own.min(axis=0), component.automaton.states
        downwards = {
            state: [step.target for step in row if (levels[step.target] <= levels[state]).all()]
            for state, row in enumerate(component.automaton.activities)
        }
        free = set(reachable(reversed_links(downwards), np.flatnonzero(~levels.any(axis=1)).tolist()))
        if stuck := [name for state, name in enumerate(states) if state not in free or (levels[state] > caps).any()]:
            raise RefusedError(f"jobs may be kept from {listed(stuck)}, or kept there, for good by {names}")
    return caps


def _family(recognised: RecognisedNetwork, column: int, weights: Ints, names: str) -> JobFamily:
    numbers = [number for number, place in enumerate(recognised.places) if place.job_class == column]
    level_of = dict(zip(numbers, map(tuple, (weights[numbers] - weights[numbers].min(axis=0)).tolist()), strict=True))
    sent: dict[tuple[int, tuple[int, ...]], float] = defaultdict(float)
    received: dict[tuple[int, tuple[int, ...]], float] = defaultdict(float)
    for number in numbers:
        place = recognised.places[number]
        for way in place.routes:
            sent[number, level_of[way.target]] += place.visits * way.probability
            received[way.target, level_of[number]] += place.visits * way.probability
    for key in (*sent, *received):
        number, level = key
        may_be_full = any(there > here for there, here in zip(level, level_of[number], strict=True))
        if may_be_full and not math.isclose(sent[key], received[key], rel_tol=_ROUNDING):
            where = recognised.places[number].name
            raise RefusedError(f"the flows between {where} and beyond {names} differ, so the route is not reversible")
    levels = sorted(set(level_of.values()), reverse=True)
    strata = tuple(Stratum(tuple(n for n in numbers if level_of[n] == level), level) for level in levels)
    return JobFamily(recognised.classes[column].population, strata)
