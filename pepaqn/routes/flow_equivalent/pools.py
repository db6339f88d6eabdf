"""Pools of tokens, such as threads or connections, and the local states in which a job holds one."""

from dataclasses import dataclass

from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.channels import Channel
from pepaqn.system.system import System


@dataclass(frozen=True)
class Pool:
    """The component `number` has `capacity` tokens. A job takes one by `acquires`, in the state `waiting`."""

    number: int
    name: str
    capacity: int
    acquires: frozenset[str]
    releases: frozenset[str]
    waiting: int
    held: frozenset[int]


def find_pools(system: System) -> tuple[int, list[Pool]]:
    """The number of the jobs' component, and their pools from the inside out. Raises `RefusedError`."""
    changing = system.changing
    steps = {number: found for number in changing if (found := _token_steps(system.components[number].automaton))}
    jobs = [number for number in changing if number not in steps]
    if not steps or not jobs:
        raise RefusedError("no jobs take tokens from a pool")
    pools = listed(system.components[number].name for number in steps)
    if len(jobs) > 1:
        others = listed(system.components[number].name for number in jobs)
        raise RefusedError(f"{pools} can be aggregated only with one class of jobs, and there are {others}")
    if system.components[jobs[0]].shared or system.components[jobs[0]].automaton.composition:
        raise RefusedError(f"the jobs that use {pools} cooperate among themselves")
    nested = [_pool(system, jobs[0], number, *steps[number]) for number in steps]
    return jobs[0], sorted(nested, key=lambda pool: len(pool.held))


def has_pools(system: System) -> bool:
    return any(_token_steps(component.automaton) for component in system.components)


def _token_steps(automaton: Automaton) -> tuple[dict[str, int], int] | None:
    """If the automaton only counts tokens: by how many each action changes those in use, and the most of them.

    A token is always taken back, and passively, so that a pool never holds up a job on its way out.
    """
    steps: dict[str, int] = {}
    for level, activities in enumerate(automaton.activities):
        for activity in activities:
            step = activity.target - level
            if abs(step) != 1 or steps.setdefault(activity.action, step) != step or (step < 0 and not activity.passive):
                return None
    levels = len(automaton.states) - 1
    is_complete = all(len(automaton.offers[action]) == levels for action in steps)
    return (steps, levels) if is_complete and -1 in steps.values() else None


def _pool(system: System, jobs: int, number: int, steps: dict[str, int], levels: int) -> Pool:
    component, automaton = system.components[number], system.components[jobs].automaton
    for channel in system.channels:
        if channel.action in steps and (channel.hidden or not _always_together(channel, jobs, number)):
            raise RefusedError(f"{channel.action} does not always pass a token between a job and {component.name}")
    holds, pending = {0: 0}, [0]
    while pending:
        state = pending.pop()
        for activity in automaton.activities[state]:
            after = holds[state] + steps.get(activity.action, 0)
            if activity.target not in holds:
                pending.append(activity.target)
            if holds.setdefault(activity.target, after) != after or after not in (0, 1):
                name = automaton.states[activity.target]
                raise RefusedError(f"a job in {name} does not hold a fixed number, 0 or 1, of {component.name}")
    acquires = frozenset(action for action, step in steps.items() if step > 0)
    waiting = sorted({state for action in acquires for state in automaton.offers[action]})
    if len(waiting) > 1 or component.shared:
        places = listed(automaton.states[state] for state in waiting)
        raise RefusedError(f"jobs wait for {component.name} in {places}, and not in one queue for one token each")
    held = frozenset(state for state, tokens in holds.items() if tokens)
    return Pool(
        number, component.name, component.copies * levels, acquires, frozenset(steps) - acquires, waiting[0], held
    )


def _always_together(channel: Channel, first: int, second: int) -> bool:
    """Whether both components take part in every firing of the channel."""
    certain = {channel.root}
    for party, parent in channel.parties():
        if parent is not None and parent in certain and parent.together:
            certain.add(party)
    return {first, second} <= certain
