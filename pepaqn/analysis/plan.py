"""How a model would be solved, and why. A plan searches chains only a little way, and only to show their sizes."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

from pepaqn.analysis.planner import Agenda, Planner, Step
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import PepaqnError
from pepaqn.language.syntax import UNBOUNDED
from pepaqn.limits import Limits
from pepaqn.questions import AllMeans, Question
from pepaqn.routes.ctmc.isomorphic import Kind, Kinds
from pepaqn.routes.decomposition import Influence, influences
from pepaqn.routes.independence.account import accounts
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part, parts_table
from pepaqn.routes.rewriting import planned_parts
from pepaqn.statespace import Exploration
from pepaqn.system.instance import Instance
from pepaqn.system.text import system_text
from pepaqn.system.tree import Component, Node, Replication, fold
from pepaqn.tabular import UNCOUNTED, Table, Tabular, at_most, plain

_MOST_INFLUENCES = 2_000
_MOST_SHOWN = 12
_STATES_COUNTED = 50_000
_MOST_LINES = 400


@dataclass(frozen=True)
class ComponentSummary:
    """A number is None if it has no bound."""

    name: str
    copies: int | None
    local_states: int | None
    actions: tuple[str, ...]


@dataclass(frozen=True)
class Reason:
    """Why a cheaper `method` is not used for some components."""

    components: tuple[str, ...]
    method: str
    reason: str


@dataclass(frozen=True, eq=False)
class Plan(Tabular):
    """What `solve` would do. It also has the `reasons` against cheaper routes, the `influences` and the `submodels`.

    Attributes:
        components: Each one's `name`, `copies`, `local_states` and `actions`.
        states: A bound on the whole chain, with identical components aggregated. None if the model is unbounded.
        uncounted_states: The same, without aggregation.
        parts: The chains and networks to solve.
    """

    components: tuple[ComponentSummary, ...]
    states: int | None
    uncounted_states: int | None
    parts: tuple[Part, ...]
    warnings: tuple[Diagnostic, ...]
    _agendas: tuple[Agenda, ...] = field(repr=False)
    _steps: tuple[Step, ...] = field(repr=False)
    _kinds: list[Kind] = field(repr=False)
    _limits: Limits = field(repr=False)

    @cached_property
    def reasons(self) -> tuple[Reason, ...]:
        reasons = (
            Reason(step.block.names or (step.block.name,), method, refusal.reason)
            for step in self._steps
            for method, refusal in step.refusals.items()
        )
        return tuple(dict.fromkeys(reasons))

    @cached_property
    def influences(self) -> tuple[Influence, ...]:
        """Up to 2,000 direct influences between components that are solved by chains."""
        blocks = dict.fromkeys(step.block for step in self._steps if step.plan.submodels)
        links = (link for block in blocks for link in influences(block.dependencies))
        return tuple(islice(links, _MOST_INFLUENCES))

    @property
    def networks(self) -> tuple[Any, ...]:
        """Each `ClosedNetwork` that was recognised."""
        return tuple(recognised.network for recognised in self._recognised)

    @property
    def _recognised(self) -> list[Any]:
        return [recognised for step in self._steps for recognised in step.plan.networks]

    @property
    def _decomposes(self) -> bool:
        return any(not submodel.is_whole for step in self._steps for submodel in step.plan.submodels)

    @cached_property
    def submodels(self) -> tuple[str, ...]:
        """The text of each distinct submodel, which solves on its own. Empty if the model does not split."""
        if len(self._steps) == 1 and not self._decomposes:
            return ()
        return tuple(map(_submodel_text, self._kinds))

    @cached_property
    def sizes(self) -> tuple[tuple[int, int] | None, ...]:
        """For each part that is a chain, the least and the most states that it can have.

        They are equal for a small chain, which is counted. Only the first dozen are searched.
        """
        found: list[tuple[int, int] | None] = [None] * (len(self.parts) - len(self._kinds))
        for number, kind in enumerate(self._kinds):
            submodel, least, is_all = kind.members[0], 1, False
            with suppress(PepaqnError):  # a fault in a state is for `check` and `solve` to report
                if number < _MOST_SHOWN:
                    least, is_all = Exploration(submodel.system, self._limits, submodel.roles).size(_STATES_COUNTED)
            found.append((least, least if is_all else submodel.system.state_bound()))
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        data = {
            "components": [vars(component) for component in self.components],
            **{name: getattr(self, name) for name in ("states", "uncounted_states", "parts", "submodels", "warnings")},
            "reasons": [vars(reason) for reason in self.reasons],
            "influences": [vars(link) for link in self.influences],
            "networks": self._recognised,
        }
        least = (size and size[0] for size in self.sizes)
        data["parts"] = [
            part.to_dict() | {"states_at_least": n} for part, n in zip(self._sized_parts, least, strict=True)
        ]
        return dict(plain(data))

    @property
    def _sized_parts(self) -> tuple[Part, ...]:
        return tuple(
            replace(part, states=size[1]) if size else part for part, size in zip(self.parts, self.sizes, strict=True)
        )

    def records(self) -> Table:
        columns = "method", "solver", "states at most", "alike", "components"
        return replace(parts_table("Parts", self._sized_parts), columns=columns)

    def _parts_table(self) -> Table:
        table = parts_table("Parts", self._sized_parts, "states at most")
        if all(size is None or size[0] == size[1] for size in self.sizes):
            return table
        rows = [(*row[:3], size and size[0], *row[3:]) for row, size in zip(table.rows, self.sizes, strict=True)]
        return replace(table, columns=(*table.columns[:3], "at least", *table.columns[3:]), rows=rows)

    def sections(self) -> list[Table | str]:
        rows = [
            (part.name, part.copies or UNBOUNDED, part.local_states or UNBOUNDED, listing(part.actions, 6))
            for part in self.components
        ]
        whole = "The model is unbounded"
        if self.states is not None and self.uncounted_states is not None:
            whole = f"The whole chain has {at_most(self.states)} {'state' if self.states == 1 else 'states'}"
            if self.uncounted_states > self.states:
                whole += f" with identical components aggregated, and {at_most(self.uncounted_states)} without"
        sections: list[Table | str] = [
            Table("Components", ("component", "copies", "local states", "actions"), rows, rank_by=2),
            whole + ".",
            self._parts_table(),
        ]
        for reason in self.reasons[:_MOST_SHOWN]:
            sections.append(f"No {reason.method} for {listing(reason.components, 5)}: {reason.reason}")
        for plan in dict.fromkeys(step.plan for step in self._steps):
            sections += plan.sections()
        for agenda in self._agendas:
            sections += islice(accounts([step.plan for step in agenda.steps], agenda.questions), _MOST_SHOWN)
        if self._decomposes and self.influences:
            sections.append(_influence_summary(self.influences))
        for text in self.submodels[:_MOST_SHOWN]:
            lines = text.splitlines()
            if len(lines) > _MOST_LINES:
                lines[_MOST_LINES:] = [f"// ... {len(lines) - _MOST_LINES:,} more lines, which the JSON has"]
            sections.append("\n".join(lines))
        if len(self.submodels) > _MOST_SHOWN:
            sections.append(f"The JSON has the other {len(self.submodels) - _MOST_SHOWN:,} submodels.")
        return sections


def long_run_steps(instance: Instance, options: Options) -> tuple[Step, ...]:
    """How `solve` treats each block."""
    return Planner(instance, options).plan([AllMeans()])[0].steps


def make_plan(instance: Instance, options: Options, questions: Iterable[Question]) -> Plan:
    system, planner = instance.system, Planner(instance, options)
    agendas = planner.plan(questions)
    steps = [planner.with_approximations(step) for agenda in agendas for step in agenda.steps]
    kinds = Kinds()
    for step in steps:
        for submodel in step.plan.submodels:
            kinds.add(submodel)
    parts = list(dict.fromkeys(planned_parts(step.plan for step in steps)))
    parts += [kind.part(None, kind.members[0].system.state_bound()) for kind in kinds.all]
    streams = {number for cut in system.cuts if cut.is_stream for number in system.cut_components(cut)}
    indexed = {number for cut in system.cuts if not cut.is_stream for number in system.cut_components(cut)}
    components = tuple(
        ComponentSummary(
            part.automaton.states[0],
            None if number in streams else part.copies,
            None if number in indexed else len(part.automaton.states) - (number in streams),
            tuple(part.automaton.offers),
        )
        for number, part in enumerate(system.components)
    )
    uncounted = None if system.cuts else fold(instance.specification.root, _uncounted)
    warnings = instance.specification.warnings
    return Plan(
        components,
        None if system.cuts else system.state_bound(),
        uncounted,
        tuple(parts),
        warnings,
        tuple(agendas),
        tuple(steps),
        kinds.all,
        instance.limits,
    )


def _uncounted(node: Node, parts: list[int]) -> int:
    """Capped at `UNCOUNTED`, like the counted bound."""
    total = len(node.automaton.states) if isinstance(node, Component) else 1
    for part in parts:
        total = min(UNCOUNTED, total * part ** (min(node.copies, 3400) if isinstance(node, Replication) else 1))
    return total


def _influence_summary(links: tuple[Influence, ...]) -> str:
    sources: dict[str, dict[str, None]] = {}
    for link in links:
        sources.setdefault(link.target, {})[link.source] = None
    lines = [f"  {target} is influenced by {listing(names, 6)}" for target, names in sources.items()]
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = ["  and so on"]
    return "\n".join(["Influence", *lines])


def _submodel_text(kind: Kind) -> str:
    first, *others = kind.members
    remarks = [f"Submodel for {listing(first.own) or 'a throughput'}", *first.notes]
    if first.scale > 1:
        remarks.append(f"One copy stands for {first.scale:,}")
    if others:
        remarks.append(
            f"Identical but for names, and not solved again: {listing(name for o in others for name in o.own)}"
        )
    return "".join(f"// {remark}.\n" for remark in remarks) + system_text(first.system)
