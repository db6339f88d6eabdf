"""The system in which one copy of a process is followed."""

from dataclasses import replace

from pepaqn.diagnostics import Diagnostic, counted, listing
from pepaqn.errors import UsageError
from pepaqn.questions import Passage
from pepaqn.routes.refusal import Refusal
from pepaqn.system.expansion.pruning import assemble
from pepaqn.system.instance import Instance
from pepaqn.system.order import Queue, fcfs_queues
from pepaqn.system.symmetry.position import with_positions
from pepaqn.system.symmetry.tagging import tag_one_copy, tag_warnings
from pepaqn.system.system import System
from pepaqn.wording import option

DEPARTED = "(tagged and departed)"  # counts the tagged job of a stream while it is outside


def marked_system(instance: Instance, passage: Passage) -> tuple[System, tuple[Diagnostic, ...]]:
    """The system with the passage's copy marked, and any doubts about what it stands for. No order is kept in it.

    Raises:
        UsageError: There is no such copy, or it takes no part in the passage.
    """
    assert passage.tag is not None
    root = tag_one_copy(instance.specification.root, passage.tag, passage.start or ())
    system = assemble(replace(instance.specification, root=root), instance.limits)
    own = {c.label: None for c in system.channels if any(system.components[n].marked for n in c.components())}
    for actions in (passage.start, passage.end):
        if actions and actions.isdisjoint(own):
            does = listing(own, 30) or "nothing"
            raise UsageError(f"{passage.tag} never takes part in {listing(sorted(actions))}; it does in {does}")
    if not passage.start and stream_jobs(system):
        raise UsageError(f"no {passage.tag} is there at time 0: give the action that starts it, by {option('start')}")
    return system, tuple(tag_warnings(instance.specification.root, passage.tag, passage.start or (), passage.end))


def tagged_system(instance: Instance, passage: Passage) -> tuple[System, tuple[Diagnostic, ...]]:
    """As `marked_system`, for chains: the copy keeps its place in `fcfs` lines, and is `DEPARTED` outside a stream."""
    system, warnings = marked_system(instance, passage)
    system = with_positions(system)
    for number in stream_jobs(system):
        automaton = system.components[number].automaton
        pool, *inside = map(automaton.members, range(len(automaton.states)))
        system = system.with_automata({number: replace(automaton, composition=((*pool, DEPARTED), *inside))})
    return system, warnings


def stream_jobs(system: System) -> list[int]:
    numbers = (number for cut in system.cuts if cut.is_stream for number in system.cut_components(cut))
    return [number for number in numbers if system.components[number].marked]


def tagged_array(system: System, marked: System) -> int | Refusal:
    """The number of the system's component of which the `marked_system` follows a copy."""
    tagged, *others = (component.automaton for component in marked.components if component.marked)
    numbers = [n for n, component in enumerate(system.components) if component.automaton.states == tagged.states]
    holders = (system.components[n] for n in system.holders.get(tagged.members(0)[0], ()) if n not in numbers)
    # A composite that holds a namesake may be where the tagged copy is.
    if others or len(numbers) != 1 or any(holder.automaton.composition for holder in holders):
        return Refusal("the tagged process is not a copy in one array of sequential components")
    return numbers[0]


def tagged_queues(marked: System) -> list[Queue]:
    """The `fcfs` lines that the copy of a `marked_system` can join."""
    return [queue for queue in fcfs_queues(marked) if any(marked.components[n].marked for n in queue.waiting)]


def discipline_of(instance: Instance, passage: Passage) -> str | None:
    """The order in which the passage's copy is served, in words, or None if it follows no copy."""
    return None if passage.tag is None else discipline(tagged_queues(marked_system(instance, passage)[0]))


def discipline(queues: list[Queue]) -> str:
    """The order in which a copy that joins these lines is served, in words."""
    if not queues:
        return "processor sharing"
    lines = (f"for {queue.action} in {queue.name} ({_servers(queue.servers)})" for queue in queues)
    return f"first come, first served {listing(lines, 8)}; elsewhere, processor sharing"


def _servers(servers: float) -> str:
    return "a server for each" if servers == float("inf") else counted(int(servers), "server")
