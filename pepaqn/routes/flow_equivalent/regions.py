"""A region of the jobs' route with the pools that it owns: on its own, and replaced by one server."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pepaqn.routes.flow_equivalent.pools import Pool, find_pools
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.system.automaton import Activity, Automaton
from pepaqn.system.rates.formula import apply, count, names_counted, split_factor
from pepaqn.system.system import System, arrangements
from pepaqn.system.tree import Component

_SMALL_CHAIN = 300  # the states behind a pool are aggregated first if they would make a larger one


@dataclass(frozen=True, eq=False)
class PoolRegion:
    """The local `states` of the component `jobs`, which it enters at the first and leaves by `exits`.

    It holds at most `most` jobs. `pool` is the pool that is taken and given back within it, if any.
    """

    system: System
    jobs: int
    states: tuple[int, ...]
    exits: frozenset[str]
    most: int
    pool: Pool | None

    @property
    def automaton(self) -> Automaton:
        return self.system.components[self.jobs].automaton

    @property
    def names(self) -> tuple[str, ...]:
        """Those of its states."""
        return tuple(self.automaton.states[state] for state in self.states)

    @cached_property
    def entry(self) -> str:
        return self.names[0]

    @cached_property
    def name(self) -> str:
        """That of the local state which stands for it."""
        return f"({listed(self.names, 8)})"

    @cached_property
    def _actions(self) -> set[str]:
        return {activity.action for state in self.states for activity in self.automaton.activities[state]}

    def alone(self, jobs: int) -> System:
        """The region with so many jobs, each of which comes straight back when it leaves."""
        place = {state: number for number, state in enumerate(self.states)}
        rows = tuple(
            tuple(step._replace(target=0 if step.action in self.exits else place[step.target]) for step in row)
            for row in map(self.automaton.activities.__getitem__, self.states)
        )
        parts = {self.jobs: [Component(Automaton(self.names, rows), jobs)]}
        for number, component in enumerate(self.system.components):
            if self.pool and number == self.pool.number:
                parts[number] = [component]
            elif served := [step for step in self._served_by(number) if step.action in self._actions]:
                automaton = Automaton(component.automaton.states, (tuple(served),), ((),))
                parts[number] = [replace(component, automaton=automaton)]
        return self.system.rebuilt(parts)

    def replaced(self, throughputs: dict[str, Sequence[float]]) -> System:
        """The system with one server for the region. `throughputs` has each exit's rate with 1, 2, ... jobs there."""
        source, inside = self.automaton, set(self.states)
        kept = [state for state in range(len(source.states)) if state not in inside or state == self.states[0]]
        place = {state: number for number, state in enumerate(kept)}
        load = apply("max", count(self.name), 1.0)
        leaving = []
        for action, rates in throughputs.items():
            speed = apply("lookup", apply("min", load, float(len(rates))), *rates) if len(rates) > 1 else rates[0]
            for target, chance in self._ways_out(action).items():
                leaving.append(Activity(action, target, apply("*", chance, apply("/", speed, load))))
        rows = [leaving if state in inside else source.activities[state] for state in kept]
        automaton = Automaton(
            tuple(self.name if state in inside else source.states[state] for state in kept),
            tuple(tuple(step._replace(target=place[step.target]) for step in row) for row in rows),
        )
        parts = {number: [component] for number, component in enumerate(self.system.components)}
        for number, (component,) in parts.items():
            if len(component.automaton.states) == 1:
                rest = tuple(step for step in component.automaton.activities[0] if not self._retires(number, step))
                parts[number] = [replace(component, automaton=replace(component.automaton, activities=(rest,)))]
        parts[self.jobs] = [replace(self.system.components[self.jobs], automaton=automaton)]
        if self.pool:
            del parts[self.pool.number]
        return self.system.rebuilt(parts)

    def _served_by(self, number: int) -> list[Activity]:
        """The activities that a one-state server shares with the jobs."""
        automaton = self.system.components[number].automaton
        shared = {c.action for c in self.system.channels if {number, self.jobs} <= set(c.components())}
        return [step for step in automaton.activities[0] if step.action in shared] if len(automaton.states) == 1 else []

    def _retires(self, number: int, activity: Activity) -> bool:
        return activity.action in self._actions and activity in self._served_by(number)

    def _ways_out(self, action: str) -> dict[int, float]:
        """The chance of each state after an exit, which must not depend on where or when the job leaves."""
        found = []
        for state, row in self.automaton.offers[action].items():
            if state in self.states:
                factors, shares = zip(*(split_factor(step.rate) for step in row), strict=True)
                if len(set(shares)) > 1:  # a station multiplies all of a state's rates by one share
                    raise RefusedError(f"where {action} leads from {self.name} depends on the load")
                chances: dict[int, float] = {}
                for step, factor in zip(row, factors, strict=True):
                    chances[step.target] = chances.get(step.target, 0.0) + factor / sum(factors)
                found.append(chances)
        if any(chances != found[0] for chances in found):
            raise RefusedError(f"where {action} leads depends on the state within {self.name}")
        return found[0]

    def check(self, pools: Sequence[Pool]) -> None:
        """Raise `RefusedError` unless the rest of the system sees only how many jobs are inside."""
        automaton, inside = self.automaton, set(self.states)
        where = f"{self.name}, behind {self.pool.name}" if self.pool else self.name
        for state, row in enumerate(automaton.activities):
            for step in row:
                is_exit = state in inside and step.action in self.exits
                if step.target in inside and (is_exit or state not in inside) and step.target != self.states[0]:
                    raise RefusedError(f"jobs enter {where}, in {automaton.states[step.target]} too")
                if state in inside and step.target not in inside and not is_exit:
                    raise RefusedError(f"{step.action} leads both within {where}, and out of it")
        outside = {s.action for state, row in enumerate(automaton.activities) if state not in inside for s in row}
        served = {step.action for number in range(len(self.system.components)) for step in self._served_by(number)}
        for action in sorted(served & outside & self._actions):
            raise RefusedError(f"one server does {action} both within {where}, and outside it")
        for other in (pool for pool in pools if pool is not self.pool):
            if self._actions & (other.acquires | (other.releases - self.exits)):
                raise RefusedError(f"{other.name} is taken or given back within {where}, so they are not nested")
        self._check_counts(where)

    def _check_counts(self, where: str) -> None:
        own = set(self.names)
        own.update(self.system.components[self.pool.number].automaton.states if self.pool else ())
        for number, component in enumerate(self.system.components):
            for state, row in enumerate(component.automaton.activities):
                for step in row:
                    is_inside = component.automaton.states[state] in own or self._retires(number, step)
                    for name in names_counted([step.rate]):
                        if (name in own) != is_inside:
                            raise RefusedError(f"the rate of {step.action} counts {name} across the edge of {where}")


def next_region(system: System) -> PoolRegion | None:
    """The innermost region that is left, or None if no pool is or if it takes up the jobs' whole route."""
    try:
        jobs, pools = find_pools(system)
    except RefusedError:
        if sum(len(component.automaton.states) > 1 for component in system.components) == 1:
            return None
        raise
    pool, component = pools[0], system.components[jobs]
    automaton = component.automaton
    entries = {step.target for step in automaton.activities[pool.waiting] if step.action in pool.acquires}
    most = min([component.copies, *(outer.capacity for outer in pools if pool.waiting in outer.held)])
    if len(pool.held) > 1 == len(entries) and arrangements(min(most, pool.capacity), len(pool.held)) > _SMALL_CHAIN:
        states, owned, most = (*entries, *sorted(pool.held - entries)), None, min(most, pool.capacity)
    elif len(pool.held) + 1 < len(automaton.states):
        states, owned = (pool.waiting, *sorted(pool.held)), pool
    else:
        return None
    leaving = {step.action for step in automaton.activities[states[0]] if owned and step.target not in states}
    region = PoolRegion(system, jobs, states, pool.releases | leaving, most, owned)
    region.check(pools)
    return region
