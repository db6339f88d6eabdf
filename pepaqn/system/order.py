"""The lines in which copies wait for the actions that are declared `fcfs`."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

from pepaqn.diagnostics import listing
from pepaqn.errors import NotApplicableError
from pepaqn.system.rates.channels import Junction
from pepaqn.system.system import System


class Queue(NamedTuple):
    """Copies in the local state `name`, of which the first `servers` share the state's rate of `action` equally.

    `waiting` has, for each component that can join the line, the number of that state.
    """

    action: str
    servers: float
    name: str
    waiting: Mapping[int, int]


def fcfs_queues(system: System) -> list[Queue]:
    """Each line that can hold several copies. Copies with different partners in the action have different lines.

    Raises:
        NotApplicableError: The order of service would change the counts, and not only the passages of one copy.
    """
    if not system.fcfs:
        return []
    partners = _partners(system)
    lines: dict[tuple[str, Hashable, frozenset[str]], list[int]] = {}
    for number, component in enumerate(system.components):
        automaton = component.automaton
        for action in automaton.offers.keys() & system.fcfs.keys():
            if not component.moves_together(action):
                names = frozenset(automaton.states[state] for state in automaton.offers[action])
                lines.setdefault((action, partners[number][action], names), []).append(number)
    queues = []
    for (action, _, _), numbers in lines.items():
        if sum(system.components[number].copies for number in numbers) > 1:
            queues.append(_queue(system, action, numbers))
            _require_interchangeable(queues[-1], [partners[number] for number in numbers])
    return sorted(queues, key=lambda queue: (queue.action, min(queue.waiting)))


def _queue(system: System, action: str, numbers: list[int]) -> Queue:
    automaton = system.components[numbers[0]].automaton
    names = [automaton.states[state] for state in automaton.offers[action]]
    if len(names) > 1:
        raise NotApplicableError(
            f"`fcfs {action}` is not supported here: copies of {automaton.states[0]} wait for {action} in several "
            f"local states, {listing(names, 6)}, so their order would change the counts too",
            "  hint: let them wait in one state and choose what follows afterwards, or remove the declaration",
        )
    waiting = {number: min(system.components[number].automaton.offers[action]) for number in numbers}
    return Queue(action, system.fcfs[action], names[0], waiting)


def _require_interchangeable(queue: Queue, partners: list[dict[str, Hashable]]) -> None:
    first: dict[str, Hashable] = {}
    for own in partners:
        for action, partner in own.items():
            if first.setdefault(action, partner) != partner:
                raise NotApplicableError(
                    f"`fcfs {queue.action}` is not supported here: the copies that wait in {queue.name} have "
                    f"different partners in {action}, so their order would change the counts too"
                )


def _partners(system: System) -> list[dict[str, Hashable]]:
    """For each component and action, a value that components have in common if they have the same partners."""
    found: list[dict[str, Hashable]] = [{} for _ in system.components]
    for channel in system.channels:
        for party, parent in channel.parties():
            if isinstance(party, Junction):
                continue
            moves_with_siblings = parent is not None and parent.together and channel.action in system.fcfs
            found[party][channel.action] = (parent, party) if moves_with_siblings else parent
    return found
