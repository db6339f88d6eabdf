"""Who influences whom, and through what, in the model's own names."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from pepaqn.diagnostics import listing
from pepaqn.routes.decomposition.closure import Closure, Dependencies
from pepaqn.routes.decomposition.lumping import View, appearance
from pepaqn.system.automaton import Automaton


@dataclass(frozen=True)
class Influence:
    """The rate at which `action` changes the state of `target` depends on the state of `source`."""

    source: str
    target: str
    action: str
    cause: str

    def __str__(self) -> str:
        target = "each other" if self.source == self.target else self.target
        source = f"the copies of {self.source} influence" if self.source == self.target else f"{self.source} influences"
        return f"{source} {target} through {self.action}: {self.cause}"


def influences(dependencies: Dependencies) -> Iterator[Influence]:
    """One for each ordered pair of components of which the first influences the second directly."""
    components = dependencies.system.components
    for target, component in enumerate(components):
        found = {target} if component.copies == 1 else set()
        for action in (action for action in component.automaton.offers if action in component.automaton.moving):
            closure = Closure(dependencies)
            closure.flow(target, action)
            for source in sorted(closure.views.keys() - found):
                causes = (_cause(components[source].automaton, view) for view in sorted(closure.views[source], key=str))
                if cause := next(filter(None, causes), None):
                    found.add(source)
                    yield Influence(components[source].name, component.name, action, cause)


def _cause(automaton: Automaton, view: View) -> str | None:
    looks: dict[Hashable, list[str]] = {}
    for name, look in zip(automaton.states, appearance(automaton, view), strict=True):
        looks.setdefault(look, []).append(name)
    if len(looks) == 1:
        return None
    if not isinstance(view[0], str):
        return f"a rate counts {listing((term[0] for term in view), 4)}"
    lacking = looks.pop(None, None)
    if lacking:
        offering = [name for names in looks.values() for name in names]
        return f"it is offered in {listing(offering, 4)} but not in {listing(lacking, 4)}"
    first, second, *_ = looks.values()
    return f"its rate in {listing(first, 3)} differs from that in {listing(second, 3)}"
