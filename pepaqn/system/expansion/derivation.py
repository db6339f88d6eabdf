"""Derives the local states and the cooperation tree, as a fixed point if rates hold totals over those very states."""

from collections.abc import Mapping

from pepaqn.language import ModelTree
from pepaqn.language.faults import Faults
from pepaqn.limits import Limits
from pepaqn.system.expansion.numbers import Numbers
from pepaqn.system.expansion.overrides import Overrides
from pepaqn.system.expansion.pieces import Piece
from pepaqn.system.expansion.sequential import Sequential
from pepaqn.system.expansion.structure import Structure
from pepaqn.system.window import Series, Window


def derive(
    tree: ModelTree, overrides: Overrides, limits: Limits, levels: Mapping[str, int], faults: Faults
) -> tuple[Numbers, Structure, Piece]:
    """Expand the system equation, in a window of at least `levels`, adding errors to `faults`.

    Returns the evaluator, whose totals now range over the derived states, the behaviours, and the system's tree.
    A model with no total in its rates takes one pass. Any other takes a second, over the states of the first.
    """
    assumed: dict[str, None] | None = None
    window: Window | None = None
    while True:
        numbers = Numbers(tree, overrides, limits)
        numbers.totals.resolve_against(assumed, window)
        numbers.allows_throughputs = False
        structure = Structure(Sequential(numbers, faults), levels)
        system = structure.piece(tree.system, {})
        found = dict.fromkeys(state.name for states in structure.behaviours.values() for state in states)
        if faults.found or not numbers.totals.evaluated or (assumed is not None and found.keys() <= assumed.keys()):
            numbers.totals.resolve_against(found, _window(structure, found, window.series if window else {}))
            return numbers, structure, system
        assumed = {**(assumed or {}), **found}
        window = _window(structure, assumed, {})


def _window(structure: Structure, states: dict[str, None], series: dict[str, Series]) -> Window | None:
    if not structure.indices and not structure.streams.cuts:
        return None
    return Window(frozenset(states), tuple(structure.indices), tuple(structure.streams.cuts), series)
