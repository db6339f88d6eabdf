"""One job's route: the states in which it stays for good, and the time that it spends in each."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.graphs import Vertex, reachable
from pepaqn.routes.product_form.recognition.refusal import RefusedError

MOST_PLACES = 3_000


def reversed_links(successors: Mapping[Vertex, Iterable[Vertex]]) -> dict[Vertex, list[Vertex]]:
    predecessors: dict[Vertex, list[Vertex]] = {}
    for source, targets in successors.items():
        for target in targets:
            predecessors.setdefault(target, []).append(source)
    return predecessors


def recurrent_class(successors: Mapping[int, list[int]], starts: list[int], names: Sequence[str]) -> list[int]:
    """The one closed class in which every job from `starts` ends up."""
    order = reachable(successors, starts)
    predecessors = reversed_links({state: successors.get(state, ()) for state in order})
    # Sweep backwards from each state not yet swept. The last one to start a sweep leads nowhere new, so it recurs.
    swept: set[int] = set()
    for state in order:
        if state not in swept:
            last, pending = state, [state]
            swept.add(state)
            while pending:
                fresh = set(predecessors.get(pending.pop(), ())) - swept
                swept |= fresh
                pending += fresh
    leading = set(reachable(predecessors, [last]))
    if stray := [state for state in order if state not in leading]:
        raise RefusedError(
            f"a job from {names[starts[0]]} can end up around {names[last]} or around {names[stray[-1]]} for good, "
            "so the size of each class is left to chance"
        )
    closed = set(reachable(successors, [last]))
    if len(closed) > MOST_PLACES:
        raise RefusedError(f"{names[starts[0]]} has {len(closed):,} local states, and a job may have {MOST_PLACES:,}")
    return [state for state in order if state in closed]


def time_shares(rates: Floats) -> Floats:
    """The traffic equations of an irreducible route, solved without subtraction: times relative to state 0's."""
    times = np.ones(len(rates))
    with np.errstate(all="ignore"):
        for last in reversed(range(1, len(rates))):
            sources = rates[:last, last].nonzero()[0]
            rates[sources, last] /= rates[last, :last].sum()
            rates[sources, :last] += rates[sources, last, None] * rates[last, :last]
        for state in range(1, len(rates)):
            times[state] = times[:state] @ rates[:state, state]
    return times
