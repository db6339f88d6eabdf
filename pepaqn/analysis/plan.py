"""How a model would be solved, and why. Making a plan builds no state space."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from pepaqn.analysis.chains import Kind, Kinds
from pepaqn.analysis.options import Options
from pepaqn.analysis.parts import Part, parts_table
from pepaqn.analysis.routes import POPULATION_METHODS, Block, choose_routes, try_flow_equivalent
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import LimitError
from pepaqn.routes.decomposition import Influence, influences
from pepaqn.routes.product_form import solver_for
from pepaqn.system.instance import Instance
from pepaqn.system.text import system_text
from pepaqn.system.tree import Component, Node, Replication, fold
from pepaqn.tabular import Table, Tabular, format_count, plain

_MOST_INFLUENCES = 2_000
_MOST_SHOWN = 12
_MOST_LINES = 400


@dataclass(frozen=True)
class ComponentSummary:
    name: str
    copies: int
    local_states: int
    actions: tuple[str, ...]


@dataclass(frozen=True)
class Reason:
    """Why a cheaper `method` is not used for some components."""

    components: tuple[str, ...]
    method: str
    reason: str


@dataclass(frozen=True, eq=False)
class Plan(Tabular):
    """`states` bounds the whole chain with alike components counted, and `uncounted_states` without."""

    components: tuple[ComponentSummary, ...]
    states: int
    uncounted_states: int
    parts: tuple[Part, ...]
    warnings: tuple[Diagnostic, ...]
    _blocks: list[Block] = field(repr=False)
    _kinds: list[Kind] = field(repr=False)

    @cached_property
    def reasons(self) -> tuple[Reason, ...]:
        return tuple(
            Reason(tuple(part.name for part in block.system.components) or (block.name,), method, block.why_not(method))
            for block in self._blocks
            for method in block.refusals
        )

    @cached_property
    def influences(self) -> tuple[Influence, ...]:
        """Up to 2,000 direct influences between components that are solved by chains."""
        links = (link for block in self._blocks if block.submodels for link in influences(block.dependencies))
        return tuple(islice(links, _MOST_INFLUENCES))

    @property
    def networks(self) -> tuple[Any, ...]:
        """Each `ClosedNetwork` that was recognised."""
        return tuple(block.network.network for block in self._blocks if block.network)

    @cached_property
    def submodels(self) -> tuple[str, ...]:
        """The text of each distinct submodel, which solves on its own. Empty if the model does not split."""
        if len(self._blocks) == 1 and self._blocks[0].route != "decomposition":
            return ()
        return tuple(map(_submodel_text, self._kinds))

    def to_dict(self) -> dict[str, Any]:
        data = {
            "components": [vars(component) for component in self.components],
            **{name: getattr(self, name) for name in ("states", "uncounted_states", "parts", "submodels", "warnings")},
            "reasons": [vars(reason) for reason in self.reasons],
            "influences": [vars(link) for link in self.influences],
            "networks": [block.network for block in self._blocks if block.network],
        }
        return dict(plain(data))

    def records(self) -> Table:
        return parts_table("Parts", self.parts, "states at most")

    def sections(self) -> list[Table | str]:
        rows = [(part.name, part.copies, part.local_states, listing(part.actions, 6)) for part in self.components]
        whole = f"The whole chain has at most {format_count(self.states)} state{'s' * (self.states > 1)}"
        if self.uncounted_states > self.states:
            whole += f" with alike components counted, and at most {format_count(self.uncounted_states)} without"
        sections: list[Table | str] = [
            Table("Components", ("component", "copies", "local states", "actions"), rows, rank_by=2),
            whole + ".",
            self.records(),
        ]
        for reason in self.reasons[:_MOST_SHOWN]:
            sections.append(f"No {reason.method} for {listing(reason.components, 5)}: {reason.reason}")
        for block in self._blocks:
            sections += _network_tables(block) if block.network else ()
            sections += ["\n".join(block.reduction.describe())] if block.reduction else ()
        if any(block.route == "decomposition" for block in self._blocks) and self.influences:
            sections.append(_influence_summary(self.influences))
        for text in self.submodels[:_MOST_SHOWN]:
            lines = text.splitlines()
            cut = [f"// ... {len(lines) - _MOST_LINES:,} more lines, which --json has"] * (len(lines) > _MOST_LINES)
            sections.append("\n".join(lines[:_MOST_LINES] + cut))
        if len(self.submodels) > _MOST_SHOWN:
            sections.append(f"--json has the other {len(self.submodels) - _MOST_SHOWN:,} submodels.")
        return sections


def make_plan(instance: Instance, options: Options) -> Plan:
    system = instance.system
    everything = tuple(component.name for component in system.components)
    estimated = options.method in POPULATION_METHODS
    blocks = [] if estimated else choose_routes(system, options.method, options.solver)
    parts = [Part(options.method, None, everything)] if estimated else []
    kinds = Kinds()
    for block in blocks:
        names = tuple(component.name for component in block.system.components)
        if block.network:
            parts.append(Part("product-form", _network_solver(block, options), names))
        elif block.reduction:
            parts.append(Part("flow-equivalent", None, names, block.reduction.state_bound))
        elif block.route == "ctmc" and options.method == "auto" and try_flow_equivalent(Block(block.system)):
            block.refusals["flow-equivalent"] = "it applies but approximates, so it takes --method flow-equivalent"
        for submodel in block.submodels:
            kinds.add(submodel)
    parts += [kind.part(None, kind.members[0].system.state_bound()) for kind in kinds.all]
    components = tuple(
        ComponentSummary(
            part.automaton.states[0], part.copies, len(part.automaton.states), tuple(part.automaton.offers)
        )
        for part in system.components
    )
    uncounted = fold(instance.specification.root, _uncounted)
    warnings = instance.specification.warnings
    return Plan(components, system.state_bound(), uncounted, tuple(parts), warnings, blocks, kinds.all)


def _uncounted(node: Node, parts: list[int]) -> int:
    """Capped at 10^1000, like the counted bound."""
    total = len(node.automaton.states) if isinstance(node, Component) else 1
    for part in parts:
        total = min(10**1000, total * part ** (min(node.copies, 3400) if isinstance(node, Replication) else 1))
    return total


def _network_solver(block: Block, options: Options) -> str:
    assert block.network is not None
    try:
        return solver_for(block.network, options.solver, options.approximate)
    except LimitError:
        return "none that is exact and affordable: add --approximate"


def _network_tables(block: Block) -> list[Table]:
    assert block.network is not None
    found, network = block.network, block.network.network
    classes = [
        (job.name, job.population, float(think)) for job, think in zip(found.classes, network.think, strict=True)
    ]
    stations = [
        (station.name, station.describe_speeds(), job.name, float(found.visits[k][r]), float(network.demands[k][r]))
        for k, station in enumerate(found.stations)
        for r, job in enumerate(found.classes)
        if found.visits[k][r]
    ]
    return [
        Table(f"Classes of the product-form network of {block.name}", ("class", "jobs", "think time"), classes),
        Table("Stations", ("station", "speeds", "class", "visit ratio", "demand"), stations),
    ]


def _influence_summary(links: tuple[Influence, ...]) -> str:
    sources: dict[str, dict[str, None]] = {}
    for link in links:
        sources.setdefault(link.target, {})[link.source] = None
    lines = [f"  {target} is influenced by {listing(names, 6)}" for target, names in sources.items()]
    return "\n".join(["Influence", *lines[:_MOST_SHOWN], *["  and so on"] * (len(lines) > _MOST_SHOWN)])


def _submodel_text(kind: Kind) -> str:
    first, *others = kind.members
    remarks = [f"Submodel for {listing(first.own) or 'a throughput'}", *first.notes]
    remarks += [f"One copy stands for {first.scale:,}"] * (first.scale > 1)
    if others:
        remarks.append(f"Alike but for names, and not solved again: {listing(name for o in others for name in o.own)}")
    return "".join(f"// {remark}.\n" for remark in remarks) + system_text(first.system)
