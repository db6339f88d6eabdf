"""Tell a timeless trap from a long run of immediate actions that does end."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError, ModelError
from pepaqn.limits import Limits
from pepaqn.statespace import Exploration
from pepaqn.system.rates.tables import Tabulation

_MOST_STATES = 1_000_000


def look_for_trap(tabulation: Tabulation, counts: Floats, states: int) -> None:
    """Explore about so many states from the one with these counts by slot. Raises `ModelError` for a fault there."""
    system, states = tabulation.system, min(states, _MOST_STATES)
    start = [
        Counter({state: int(copies) for state, copies in enumerate(counts[first:end]) if copies})
        for first, end in pairwise(tabulation.tables.slot_start)
    ]
    try:
        _explore(Exploration(system, Limits(), start=start), states)
    except ModelError as error:
        _explore(Exploration(system, Limits()), 10 * states)  # which has the shortest trace, if it gets there
        found = error.diagnostics[0]
        details = ("a simulated run got there, by a trace too long to search for", *found.details[1:])
        raise ModelError(replace(found, details=details)) from None


def _explore(exploration: Exploration, states: int) -> None:
    with suppress(LimitError):
        exploration.advance(states)
        exploration.chain()
