"""How a model splits: its environments, its submodels, and what influences what."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice

from pepaqn.analysis.planner import Step
from pepaqn.diagnostics import counted, listing
from pepaqn.output.diagrams.diagram import INK, Box, Diagram
from pepaqn.routes.decomposition import Influence, Submodel, influences
from pepaqn.routes.rewriting import RewritePlan
from pepaqn.routes.route import Block
from pepaqn.system.system import System
from pepaqn.tabular import at_most

_MOST_INFLUENCES = 2_000
_MOST_ENVIRONMENTS = 3
_MOST_IN_A_ROW = 4
_MOST_COMPONENTS = 5
_ARROWS = "Arrows show influence, and an action that carries it."


def decomposition_diagram(system: System, steps: Sequence[Step]) -> Diagram:
    whole = _up_to(system.state_bound())
    if len(steps) == 1 and _is_one_chain(steps[0]):
        return _undivided(steps[0].block, whole)
    diagram = Diagram("Decomposition", [(f"Solved in parts, instead of one chain of {whole}.", INK)])
    for step in steps:
        if step.plan.submodels and not (_is_one_chain(step) or isinstance(step.plan, RewritePlan)):
            _add_submodels(diagram, step.block, step.plan.submodels)
        else:
            diagram.boxes[step.block] = _block_box(step)
    if diagram.arrows:
        diagram.notes.append((_ARROWS, INK))
    environments = [key for key, box in diagram.boxes.items() if box.kind == "environment"]
    others = [key for key, box in diagram.boxes.items() if box.kind != "environment"]
    if len(others) > _MOST_IN_A_ROW:
        others = sorted(others, key=_size, reverse=True)[: _MOST_IN_A_ROW - 1]
    return diagram.elided({*environments[:_MOST_ENVIRONMENTS], *others}, "parts")


def _is_one_chain(step: Step) -> bool:
    return not isinstance(step.plan, RewritePlan) and any(submodel.is_whole for submodel in step.plan.submodels)


def _block_box(step: Step) -> Box:
    names = _names(step.block.names)
    if step.plan.networks:
        return Box("queue", [names, "product-form network", "no chain needed"])
    if _is_one_chain(step):
        return Box("submodel", [names, "independent chain", _up_to(step.block.system.state_bound())])
    return Box(
        "submodel", [names, step.route.name, *(_up_to(part.states) for part in step.plan.parts() if part.states)]
    )


def _size(part: Hashable) -> int:
    return part.system.state_bound() if isinstance(part, Block | Submodel) else 0


def _up_to(states: int) -> str:
    return f"{at_most(states, 'up to')} {'state' if states == 1 else 'states'}"


def _names(names: Iterable[str]) -> str:
    return listing(dict.fromkeys(names), 3)


def _links(block: Block) -> list[Influence]:
    return list(islice(influences(block.dependencies), _MOST_INFLUENCES))


def _undivided(block: Block, whole: str) -> Diagram:
    """The influences that tie the components together."""
    diagram = Diagram("No decomposition", [(f"Solved as one chain of {whole}.", INK)])
    for part in block.system.components:
        size = len(part.automaton.states)
        diagram.boxes[part.name] = Box("submodel", [part.name, counted(size, "local state")])
    for link in _links(block):
        diagram.connect(link.source, link.target, link.action)
    if diagram.arrows:
        diagram.notes.append((_ARROWS, INK))
    diagram.boxes = diagram.boxes or {0: Box("submodel", ["Stop"])}
    degree = Counter(end for arrow in diagram.arrows for end in (arrow.source, arrow.target))
    kept = sorted(diagram.boxes, key=lambda name: -degree[name])[:_MOST_COMPONENTS]
    while len((shown := diagram.elided(set(kept), "components")).arrows) > 3 * _MOST_COMPONENTS:
        kept.pop()
    return shown


def _add_submodels(diagram: Diagram, block: Block, all_submodels: Sequence[Submodel]) -> None:
    """Submodels that influence each other do so through part of their state, which is drawn as an environment."""
    import networkx

    submodels = [submodel for submodel in all_submodels if submodel.own]
    owner = {name: submodel for submodel in submodels for name in submodel.own}
    graph, links = networkx.DiGraph(), []
    graph.add_nodes_from(submodels)
    for link in _links(block):
        source, target = owner.get(link.source), owner.get(link.target)
        if source and target and (source is not target or target.scale > 1):
            graph.add_edge(source, target)
            links.append((source, target, link.action))
    groups = networkx.condensation(graph)
    place = {submodel: number for number, submodel in enumerate(submodels)}
    members = {group: sorted(groups.nodes[group]["members"], key=place.__getitem__) for group in groups}
    origin: dict[Submodel, Hashable] = {}
    for group in networkx.lexicographical_topological_sort(groups, key=lambda group: place[members[group][0]]):
        first, *others = members[group]
        mutual = bool(others) or graph.has_edge(first, first)
        if mutual:
            names = _names(name for submodel in members[group] for name in submodel.own)
            diagram.boxes[block, group] = Box("environment", ["Environment", "part of the state of", names])
        for submodel in members[group]:
            origin[submodel] = (block, group) if mutual else submodel
            diagram.boxes[submodel] = _box(submodel, not mutual and graph.out_degree(submodel) > 0)
    for source, target, action in links:
        diagram.connect(origin[source], target, action)


def _box(submodel: Submodel, is_environment: bool) -> Box:
    role = "environment" if is_environment else "submodel"
    copies = [f"one copy stands for {submodel.scale:,}"] if submodel.scale > 1 else []
    return Box(role, [_names(submodel.own), role, *copies, _up_to(submodel.system.state_bound())])
