"""Search in a graph that is given as a mapping."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

Vertex = TypeVar("Vertex")


def reachable(successors: Mapping[Vertex, Iterable[Vertex]], starts: Iterable[Vertex]) -> list[Vertex]:
    """In breadth-first order."""
    order = list(dict.fromkeys(starts))
    seen = set(order)
    for state in order:
        for target in successors.get(state, ()):
            if target not in seen:
                seen.add(target)
                order.append(target)
    return order


def reversed_links(successors: Mapping[Vertex, Iterable[Vertex]]) -> dict[Vertex, list[Vertex]]:
    predecessors: dict[Vertex, list[Vertex]] = {}
    for source, targets in successors.items():
        for target in targets:
            predecessors.setdefault(target, []).append(source)
    return predecessors


def closed_sets(successors: Mapping[Vertex, Iterable[Vertex]]) -> list[list[Vertex]]:
    """The strongly connected components that cannot be left. Every vertex must be a key, and keeps its order."""
    predecessors = reversed_links(successors)

    def sweep_back(start: Vertex, swept: set[Vertex]) -> bool:
        """Whether the start was not yet swept."""
        pending = [] if start in swept else [start]
        swept.update(pending)
        for vertex in pending:
            fresh = set(predecessors.get(vertex, ())) - swept
            swept |= fresh
            pending += fresh
        return bool(pending)

    # A vertex that starts a sweep leads only to those of its own or of later sweeps.
    swept: set[Vertex] = set()
    starts = [vertex for vertex in successors if sweep_back(vertex, swept)]
    swept.clear()
    rank = {vertex: place for place, vertex in enumerate(successors)}
    found = [start for start in reversed(starts) if sweep_back(start, swept)]
    return [sorted(reachable(successors, [start]), key=rank.__getitem__) for start in reversed(found)]
