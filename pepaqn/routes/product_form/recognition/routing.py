"""One job's route: the states in which it stays for good, and the time that it spends in each."""

from collections.abc import Mapping, Sequence

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.graphs import closed_sets, reachable
from pepaqn.routes.product_form.recognition.refusal import RefusedError

MOST_PLACES = 3_000


def recurrent_class(successors: Mapping[int, list[int]], starts: list[int], names: Sequence[str]) -> list[int]:
    """The one closed class in which every job from `starts` ends up."""
    order = reachable(successors, starts)
    closed, *others = closed_sets({state: successors.get(state, ()) for state in order})
    if others:
        raise RefusedError(
            f"a job from {names[starts[0]]} can end up around {names[closed[0]]} or around {names[others[0][0]]} for "
            "good, so the size of each class is left to chance"
        )
    if len(closed) > MOST_PLACES:
        raise RefusedError(f"{names[starts[0]]} has {len(closed):,} local states, and a job may have {MOST_PLACES:,}")
    return closed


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
