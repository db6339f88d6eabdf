"""Expands the declarations `fcfs a;`."""

from pepaqn.language.checks import station_parameters
from pepaqn.language.syntax import Reference
from pepaqn.system.expansion.structure import Structure
from pepaqn.system.specification import Station


def ordered_actions(structure: Structure, stations: tuple[Station, ...]) -> dict[str, float]:
    """The actions that serve in order of arrival, with their servers. `a` and `a(k)` stand for every index."""
    sequential = structure.sequential
    tree = sequential.tree
    if not tree.fcfs:
        return {}

    def matches(declared: Reference, action: str) -> bool:
        if declared.arguments and not station_parameters(declared, tree.numbers):
            return action == sequential.evaluator.expanded(declared, {})
        return sequential.bare_name(action) == declared.name

    moves = (move for states in structure.behaviours.values() for state in states for move in state.moves or ())
    servers = {station.action: station.servers for station in stations}
    return {
        action: servers.get(action, 1.0)
        for action in dict.fromkeys(move.action for move in moves)
        if any(matches(declared, action) for declared in tree.fcfs)
    }
