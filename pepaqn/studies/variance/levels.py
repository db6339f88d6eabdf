"""The measure for a model that declares none: the sum of the levels of the components outside the environment."""

import re
from collections.abc import Iterator

from pepaqn.diagnostics import listing
from pepaqn.errors import ModelError
from pepaqn.routes.decomposition import Closure
from pepaqn.routes.route import Block
from pepaqn.system.rates.formula import Value, linear
from pepaqn.system.tree import Component

_LEVEL = re.compile(r"(?:(?<=[(,])-)?\d+(?=\)?$)")


def sum_of_levels(blocks: list[Block]) -> tuple[Value, str]:
    """The measure, and a sentence that says what it is."""
    chosen = [part for block in blocks for part in _outside_environment(block) if _levels(part)]
    whose = "the components outside the environment"
    if not chosen:
        chosen = [part for block in blocks for part in block.system.components if _levels(part)]
        whose = "the components whose states are numbered"
    if not chosen:
        raise ModelError(
            "the model declares no measure, and no component has states whose names end in their levels\n"
            "  hint: add one, such as `measure busy = #Waiting + #Served;`"
        )
    levels = {name: level for part in chosen for name, level in _levels(part).items()}
    highest = max(levels, key=levels.__getitem__)
    return linear(0.0, levels.items()), (
        f"The model declares no measure, so this is the sum of the levels of {whose}: "
        f"{listing(part.name for part in chosen)}. A level is the number that ends a state's name: "
        f"{highest} is {levels[highest]:g}."
    )


def _levels(component: Component) -> dict[str, float]:
    """Empty unless the names of the states give more than one level. In a composite, some members may have none."""
    found = {name: _LEVEL.search(name) for name in component.automaton.holders if not name.startswith("(")}
    levels = {name: float(match[0]) for name, match in found.items() if match}
    complete = len(levels) == len(found) or component.automaton.composition
    return levels if complete and len(set(levels.values())) > 1 else {}


def _outside_environment(block: Block) -> Iterator[Component]:
    """Those that no other sees, and those that are seen in part and themselves see others, as a node with a queue."""
    components = block.system.components
    closures = {number: Closure.of(block.dependencies, {number: 1}) for number in block.system.changing}
    environment = Closure.environment_of(closures.values()).seen if closures else {}
    seen = {number: lumping for number, lumping in environment.items() if lumping.size > 1}
    for number, closure in closures.items():
        influenced = any(lumping.size > 1 for lumping in closure.seen.values())
        whole = number in seen and (seen[number].is_full or closure.focus[number] > 1)
        if number not in seen or (influenced and not whole):
            yield components[number]
