"""Share a system's results among submodels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pepaqn.questions.subjects import Subjects
from pepaqn.routes.decomposition.closure import Closure, Dependencies
from pepaqn.routes.decomposition.submodel import Submodel, extract

# A result is read from a larger submodel if its own would be both large and not much smaller.
_SMALL = 2_000
_LARGE = 20_000
_MUCH_SMALLER = 10


@dataclass
class _Task:
    """The components whose populations one closure gives, and the actions whose flows it gives."""

    closure: Closure
    own: set[int] = field(default_factory=set)
    observed: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))

    @property
    def splits_copies(self) -> bool:
        return any(self.closure.others(number) for number in self.closure.focus)

    def take(self, other: "_Task") -> None:
        self.own |= other.own
        for number, actions in other.observed.items():
            self.observed[number] |= actions


def split(dependencies: Dependencies, wanted: Subjects | None = None) -> list[Submodel] | None:
    """Submodels that give the wanted populations and throughputs, by default all. None if one needs the whole."""
    changing = dependencies.system.changing
    if not changing:
        return None
    submodels: list[Submodel] = []
    for task in _absorb(_tasks(dependencies, changing, wanted)):
        apart = _one_by_one(dependencies, task)
        if apart is None and all(map(task.closure.holds_whole, changing)):
            return None
        submodels += apart or [_submodel(dependencies, task)]
    return submodels or None


def _one_by_one(dependencies: Dependencies, task: _Task) -> list[Submodel] | None:
    """A submodel for each component of a large task, if the others then look alike and can be counted."""
    numbers, bound = sorted(task.own | task.observed.keys()), task.closure.state_bound()
    if len(numbers) < 3 or bound < _LARGE:
        return None
    submodels = []
    for number in numbers:
        single = _Task(Closure(dependencies), task.own & {number}, defaultdict(set, {number: task.observed[number]}))
        _ask(single.closure, single)
        single.closure.close()
        submodels.append(_submodel(dependencies, single))
        if submodels[-1].system.state_bound() * len(numbers) * _MUCH_SMALLER > bound:
            return None
    return submodels


def _tasks(dependencies: Dependencies, changing: Sequence[int], wanted: Subjects | None) -> list[_Task]:
    """A component with one state needs no chain for its population, but may for the flow of a self-loop."""
    components = dependencies.system.components
    observed: dict[int, set[str]] = defaultdict(set)
    idle_flows = []
    for channel_bounds in dependencies.channels:
        if wanted is not None and channel_bounds.channel.label not in wanted.labels:
            continue
        action = channel_bounds.channel.action
        for number in channel_bounds.observers():
            free = action in dependencies.alone[number] and not dependencies.forms(number, action)
            if action in components[number].automaton.moving or (free and len(components[number].automaton.states) > 1):
                observed[number].add(action)
            else:
                idle_flows.append((number, action))

    asked = [n for n in changing if wanted is None or n in wanted.components or observed[n]]
    tasks: list[_Task] = []
    known: dict[int, _Task] = {}
    whole: _Task | None = None
    for number, actions, own in [
        *((n, observed[n], True) for n in asked),
        *((n, {a}, False) for n, a in idle_flows),
    ]:
        task = _Task(Closure(dependencies), {number} if own else set(), defaultdict(set, {number: set(actions)}))
        if whole is None:
            _ask(task.closure, task)
        host = whole or _close_or_join(task.closure, number, known if own else {})
        if host is not None:
            host.take(task)
        else:
            tasks.append(task)
            whole = task if all(map(task.closure.holds_whole, changing)) else None
        if own:
            known[number] = host or task
    if whole is None:
        return tasks
    for task in tasks:
        whole.take(task)
    return [whole]


def _ask(closure: Closure, task: _Task, whole: bool = False) -> None:
    for number in sorted(task.own | task.observed.keys()):
        component, channels = closure.components[number], closure.dependencies.channel_of[number]
        # Copies that move together fire once, not once each, and hiding would leave no name to tell that by.
        nameless = any(
            action in component.shared and channels[action].channel.hidden for action in task.observed[number]
        )
        is_stream = any(cut.is_stream and cut.name == component.name for cut in closure.dependencies.system.cuts)
        one_copy = len(component.automaton.states) > 1 and not (whole or nameless or is_stream)
        closure.keep(number, 1 if one_copy else component.copies)
        for action in sorted(task.observed[number]):
            closure.flow(number, action)


def _close_or_join(closure: Closure, number: int, known: dict[int, _Task]) -> _Task | None:
    """Stop early on meeting a component whose closure is known to hold this one: the two are then the same."""
    while (met := closure.step()) is not None:
        host = known.get(met)
        if host and closure.holds_whole(met) and host.closure.holds_whole(number) and not host.splits_copies:
            return host
    closure.close()
    return None


def _absorb(tasks: list[_Task]) -> list[_Task]:
    bounds = {id(task): task.closure.state_bound() for task in tasks}
    hosts: dict[int, list[_Task]] = defaultdict(list)
    kept: set[int] = set()
    for task in sorted(tasks, key=lambda task: -bounds[id(task)]):
        bound, closure = bounds[id(task)], task.closure
        changing = [n for n in (*closure.focus, *closure.seen) if len(closure.components[n].automaton.states) > 1]
        anchor = next((number for number in changing if closure.holds_whole(number)), -1)
        for host in reversed(hosts[anchor][-32:]):
            near = bounds[id(host)] <= (bound if bound < _SMALL else bound * _MUCH_SMALLER)
            if (near or not task.own) and host.closure.contains(closure):
                host.take(task)
                break
        else:
            kept.add(id(task))
            if not task.splits_copies:
                for number in (-1, *filter(closure.holds_whole, changing)):
                    hosts[number].append(task)
    return [task for task in tasks if id(task) in kept]


def _submodel(dependencies: Dependencies, task: _Task) -> Submodel:
    closure, observed = task.closure, task.observed
    if not task.splits_copies:
        closure = Closure(dependencies)
        _ask(closure, task, whole=True)
        closure.close()
    if len(numbers := task.own | observed.keys()) > 1:
        return extract(closure, observed, task.own)
    (number,) = numbers
    component, channels = closure.components[number], dependencies.channel_of[number]
    # An action that another submodel tells is marked all the same, so that this one can be alike to that one.
    repeated = {
        action for action in component.automaton.moving - observed[number] if not channels[action].channel.hidden
    }
    factors = dict.fromkeys(component.shared, 1) | dict.fromkeys(repeated, 0)
    submodel = extract(closure, {number: observed[number] | repeated}, task.own)
    return replace(submodel, scale=component.copies // closure.focus[number], factors=factors)
