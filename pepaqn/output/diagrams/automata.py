"""The automaton of each sequential component."""

from collections.abc import Hashable, Sequence

from pepaqn.diagnostics import counted, listing
from pepaqn.output.diagrams.diagram import INK, Box, Diagram
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.rates.formula import Value, split_factor
from pepaqn.system.specification import Specification
from pepaqn.system.window import Cut

_MOST_AUTOMATA = 9
_MOST_STATES, _MOST_INDEXED_STATES = 16, 8
_MOST_ARROWS, _MOST_ARROWS_IF_ELIDED = 28, 20


def automaton_diagrams(specification: Specification) -> list[Diagram]:
    """One for each family of automata that differ only in their indices and rates."""
    families: dict[Hashable, list[Automaton]] = {}
    for automaton in specification.automata:
        shape = tuple(tuple((_bare(step.action), step.target) for step in row) for row in automaton.activities)
        families.setdefault((_bare(automaton.states[0]), shape), []).append(automaton)
    shares = {station.share for station in specification.stations}
    cuts = specification.window.cuts if specification.window else ()
    diagrams = [_diagram(family, shares, cuts) for family in list(families.values())[:_MOST_AUTOMATA]]
    if left_out := [automaton.states[0] for family in list(families.values())[_MOST_AUTOMATA:] for automaton in family]:
        diagrams.append(Diagram("Not drawn", [(listing(left_out), INK)], {0: Box("more", [f"{len(left_out):,} more"])}))
    return diagrams or [Diagram("No components", boxes={0: Box("initial", ["Stop"])})]


def _bare(name: str) -> str:
    return name.partition("(")[0] or name


def _diagram(family: list[Automaton], shares: set[Value], cuts: Sequence[Cut]) -> Diagram:
    automaton, *others = family
    size = len(automaton.states)
    diagram = Diagram(automaton.states[0], [(counted(size, "local state"), INK)])
    edge = {name for cut in cuts for name in cut.edge}.intersection(automaton.states)
    if edge:
        diagram.notes = [("Unbounded: only its first states are drawn", INK)]
    if others:
        diagram.notes.append((f"Same shape: {listing((other.states[0] for other in others), 3)}", INK))
    diagram.boxes = {state: Box("state" if state else "initial", [name]) for state, name in enumerate(automaton.states)}
    # Of a large automaton, only the first few states and the last are drawn.
    most = _MOST_INDEXED_STATES if len(set(map(_bare, automaton.states))) <= 2 else _MOST_STATES
    candidates = set(range(size)) if size <= most else {0, 1, 2, 3, 4, size - 1}
    for state, activities in enumerate(automaton.activities):
        for activity in activities:
            is_cut = activity.target == state and automaton.states[state] in edge
            if (state in candidates or activity.target in candidates) and not is_cut:
                diagram.connect(state, activity.target, f"{activity.action}, {_rate(activity, shares)}")
    if size <= most and len(diagram.arrows) <= _MOST_ARROWS:
        return diagram
    kept = sorted(candidates)
    while True:
        shown = diagram.elided(set(kept), "states")
        if len(kept) <= 2 or (len(shown.arrows) <= _MOST_ARROWS_IF_ELIDED and _longest_path(shown) <= 5):
            return shown
        del kept[-2]


def _longest_path(diagram: Diagram) -> int:
    neighbours = [{arrow.source, arrow.target} for arrow in diagram.arrows]
    depth: dict[Hashable, int] = {}
    for key in diagram.boxes:
        depth[key] = 1 + max((rows for other, rows in depth.items() if {key, other} in neighbours), default=0)
    return max(depth.values())


def _rate(activity: Activity, shares: set[Value]) -> str:
    """A station's rate is that of a job which has one server to itself."""
    factor, formula = split_factor(activity.rate)
    if activity.kind is RateKind.IMMEDIATE:
        return "immediate:f(state)" if formula else f"immediate:{factor:.4g}".removesuffix(":1")
    if formula is not None and formula not in shares:
        return "f(state)·⊤" if activity.passive else "f(state)"
    if activity.passive:
        return "⊤" if factor == 1 else f"{factor:.4g}·⊤"
    return f"{factor:.4g}" if formula is None else f"{factor:.4g} (shared)"
