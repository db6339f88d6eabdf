"""The position of a tagged copy in a first-come-first-served line, as part of the system.

The other copies wait either *ahead* of the tagged one or *behind* it. With a ahead, n in all and c servers, each of
the first m = min(n, c) gets n/m times the rate that it would have under processor sharing, and the rest get nothing.
The copies ahead are interchangeable, so they share their part equally, and so do those behind.

A copy joins behind. Immediate moves, which go before the model's own, put it ahead if the tagged copy is not waiting.
The tagged copy joins by one such move too, which puts it at a random place among those that join at the same time.
"""

from dataclasses import replace

from pepaqn.errors import NotApplicableError
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.order import Queue, fcfs_queues
from pepaqn.system.rates.formula import Value, add, apply, count, minus
from pepaqn.system.system import System

_REORDER = "(reorder)"  # no action of a model has this name


def with_positions(system: System) -> System:
    """The system in which marked copies are served in order. Raises `NotApplicableError` if they cannot be."""
    queues = [queue for queue in fcfs_queues(system) if any(system.components[n].marked for n in queue.waiting)]
    _require_one_line(system, queues)
    if not queues:
        return system
    lines = [_RankedQueue(queue, _has_feedback(system, queue)) for queue in queues]
    settled = apply("==", add(line.unsettled for line in lines), 0.0)
    automata = [_deferred(component.automaton, settled) for component in system.components]
    for line in lines:
        for number, state in line.queue.waiting.items():
            rewrite = line.tagged if system.components[number].marked else line.other
            automata[number] = rewrite(automata[number], state)
    return replace(system.with_automata(dict(enumerate(automata))), fcfs={})


def _require_one_line(system: System, queues: list[Queue]) -> None:
    states: dict[str, str] = {}
    for queue in queues:
        if sum(system.components[number].copies for number in queue.waiting if system.components[number].marked) > 1:
            raise NotApplicableError(f"several parts of the tagged process wait in {queue.name}: tag one of them")
        if states.setdefault(queue.name, queue.action) != queue.action:
            raise NotApplicableError(
                f"the tagged copy waits in {queue.name} for both {states[queue.name]} and {queue.action}, "
                "and only one of them can be `fcfs`"
            )
    for tagged in (component.automaton for component in system.components if component.marked):
        for action in tagged.offers.keys() & system.fcfs.keys():
            names = {tagged.states[state] for state in tagged.offers[action]}
            for other in (component.automaton for component in system.components):
                if other.composition and action in other.offers and not names.isdisjoint(other.holders):
                    raise NotApplicableError(f"`fcfs {action}` cannot order the copies of a composite process")


def _has_feedback(system: System, queue: Queue) -> bool:
    """Whether a copy that is served can go straight to the back of the line."""
    offers = ((system.components[n].automaton.offers[queue.action][s], s) for n, s in queue.waiting.items())
    return any(activity.target == state for row, state in offers for activity in row)


def _deferred(automaton: Automaton, settled: Value) -> Automaton:
    """The automaton whose immediate activities wait until the lines are in order."""
    if not automaton.immediate:
        return automaton
    rows = tuple(
        tuple(_scaled(activity, settled) if activity.kind is RateKind.IMMEDIATE else activity for activity in row)
        for row in automaton.activities
    )
    return replace(automaton, activities=rows)


def _scaled(activity: Activity, factor: Value) -> Activity:
    return activity._replace(rate=apply("*", activity.rate, factor))


class _RankedQueue:
    """The rewriting for one queue. Each new local state counts as the waiting state, and under a name of its own."""

    def __init__(self, queue: Queue, has_feedback: bool) -> None:
        self.queue, self.has_feedback = queue, has_feedback
        roles = ("ahead", "behind", "tagged", "joining", "rejoining")
        self.names = {role: f"{queue.name} ({role})" for role in roles}
        self.ahead, self.behind, self.waits, joining, rejoining = (count(self.names[role]) for role in roles)
        self.absent = apply("==", self.waits, 0.0)
        self.unsettled = add([joining, rejoining if has_feedback else 0.0, apply("*", self.behind, self.absent)])

    def tagged(self, automaton: Automaton, state: int) -> Automaton:
        waits, rejoining = len(automaton.states), len(automaton.states) + 1
        rows: dict[str, tuple[Activity, ...]] = {
            "joining": (Activity(_REORDER, waits, 1.0, RateKind.IMMEDIATE),),
            "tagged": self._row(automaton, state, self._factor(self.waits, self.ahead), waits, rejoining),
        }
        if self.has_feedback:
            rows["rejoining"] = (Activity(_REORDER, waits, apply("==", self.behind, 0.0), RateKind.IMMEDIATE),)
        return self._split(automaton, state, rows)

    def other(self, automaton: Automaton, state: int) -> Automaton:
        ahead = len(automaton.states)
        behind = self._row(automaton, state, self._factor(self.behind, add([self.ahead, self.waits])), state, state)
        rows = {
            "behind": (*behind, Activity(_REORDER, ahead, self.absent, RateKind.IMMEDIATE)),
            "ahead": self._row(automaton, state, self._factor(self.ahead, 0.0), ahead, state),
        }
        return self._split(automaton, state, rows)

    def _factor(self, group: Value, before: Value) -> Value:
        """What multiplies the rate of each copy in a group that stands after so many others."""
        jobs = add([self.ahead, self.waits, self.behind])
        served = jobs if self.queue.servers == float("inf") else apply("min", jobs, self.queue.servers)
        own = apply("min", group, apply("max", minus(served, before), 0.0))
        return apply("/", apply("*", jobs, own), apply("max", apply("*", served, group), 1.0))

    def _row(self, automaton: Automaton, state: int, factor: Value, itself: int, back: int) -> tuple[Activity, ...]:
        """The waiting state's activities. Its self-loops keep their place, unless they are the service."""
        row = []
        for activity in automaton.activities[state]:
            is_service = activity.action == self.queue.action
            if activity.target == state:
                activity = activity._replace(target=back if is_service else itself)
            row.append(_scaled(activity, factor) if is_service else activity)
        return tuple(row)

    def _split(self, automaton: Automaton, state: int, rows: dict[str, tuple[Activity, ...]]) -> Automaton:
        """The first of the rows takes the place of the state, and the others come last."""
        table = [(name, automaton.activities[n], automaton.members(n)) for n, name in enumerate(automaton.states)]
        first, *others = (
            (self.names[role], row, (*automaton.members(state), self.names[role])) for role, row in rows.items()
        )
        table[state] = (automaton.states[state], *first[1:])
        return Automaton(*map(tuple, zip(*table, *others, strict=True)))
