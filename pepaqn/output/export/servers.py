"""A station as a server in standard PEPA, where that is exact.

Let every job at the station have the total rate r, and let speed(n) = min(a n, b). Jobs whose rates are scaled
by a, in cooperation with one server of rate b r, have the apparent rate min(a n r, b r), and share it equally.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pepaqn.errors import NotApplicableError
from pepaqn.system.automaton import Activity
from pepaqn.system.rates.formula import evaluate, forms_in, split_factor
from pepaqn.system.specification import Station
from pepaqn.system.tree import Component, Hiding, Named, Node, Replication, fold
from pepaqn.wording import option

_MOST_LOADS = 2_000_000


class Server(NamedTuple):
    """Jobs' rates are multiplied by `scale`. `rate` is None if they never compete, so that no server is needed."""

    scale: float
    rate: float | None


def inexpressible(what: str) -> NotApplicableError:
    """The refusal of something that standard PEPA has no way to say."""
    others = f"{option('format', 'prism')} and {option('format', 'mtx')}"
    return NotApplicableError(f"standard PEPA cannot express {what}\n  hint: {others} can")


def server_for(station: Station, root: Node, states: Mapping[str, Sequence[Activity]]) -> Server:
    """The server that stands for a station. Raises NotApplicableError if none does so exactly."""
    action, most = station.action, _most_jobs(station.action, root)
    totals: dict[str, float] = {}
    for state, activities in states.items():
        for activity in (activity for activity in activities if activity.action == action):
            factor, formula = split_factor(activity.rate)
            if formula is not station.share:
                raise inexpressible(f"the state-dependent rate of {action} in {state}")
            totals[state] = totals.get(state, 0.0) + factor
    if forms_in([station.share]) != forms_in([station.load]) or not totals:
        raise inexpressible(f"the station {action}, whose speed depends on more than the jobs that offer {action}")
    loads = np.unique(np.append(np.arange(1.0, min(most, _MOST_LOADS) + 1), float(most)))
    speeds = evaluate(station.share, lambda _: loads) * loads
    alone, peak = float(speeds[0]), float(speeds[-1])
    if np.allclose(speeds, alone * loads, rtol=1e-14, atol=0):
        return Server(alone, None)
    if not np.allclose(speeds, np.minimum(alone * loads, peak), rtol=1e-14, atol=0):
        raise inexpressible(f"the station {action}, whose speeds are not those of a fixed number of servers")
    slow, fast = min(totals, key=totals.__getitem__), max(totals, key=totals.__getitem__)
    if not math.isclose(totals[slow], totals[fast], rel_tol=1e-14):
        rates = f"{totals[fast]:g} in {fast} and {totals[slow]:g} in {slow}"
        raise inexpressible(f"the station {action}, which is shared equally by jobs of unequal rates: {rates}")
    if fold(root, lambda node, inside: any(inside) or action in _named_in(node)):
        raise inexpressible(f"the station {action}, whose action is hidden or in a cooperation set")
    return Server(alone, float(f"{peak * totals[fast]:.15g}"))


def _named_in(node: Node) -> frozenset[str]:
    return node.hidden if isinstance(node, Hiding) else frozenset() if isinstance(node, Named) else node.shared


def _most_jobs(action: str, root: Node) -> int:
    def count(node: Node, parts: list[int]) -> int:
        if isinstance(node, Component):
            return int(action in node.automaton.offers)
        return sum(parts) * (node.copies if isinstance(node, Replication) else 1)

    return max(1, fold(root, count))
